"""Reading a table of stations."""

from __future__ import annotations

import json
import os
from pathlib import Path
from typing import TYPE_CHECKING

from gravgrid.errors import InputError
from gravgrid.io.tables.decimals import use_points
from gravgrid.io.tables.decoding import decode, is_zip, unpack
from gravgrid.io.tables.formulas import unguard
from gravgrid.io.tables.layout import parse_text
from gravgrid.io.tables.numeric import as_numbers
from gravgrid.io.tables.sidecar import read_record, recorded_columns
from gravgrid.io.tables.workbook import parse_workbook
from gravgrid.lineage import made_from
from gravgrid.tables.headers import ColumnMap, parse_columns, recognise
from gravgrid.tables.stations import HEADER, LINES, RECORD, TWOFOLD, StationTable

if TYPE_CHECKING:
    import pandas as pd


def read_table(
    path: str | os.PathLike[str],
    *,
    columns: ColumnMap = None,
    encoding: str | None = None,
    numeric: bool = False,
) -> pd.DataFrame:
    """Read a text table, compressed or not, or an .xlsx workbook.

    Parameters
    ----------
    path : path
        A table of up to 10 million rows.
    columns : mapping or str, optional
        Which columns are the canonical ones, such as "height=elev,gravity=OG".
    encoding : str, optional
        A legacy code page, such as "cp1250".
    numeric : bool
        Whether columns of numbers become numbers, in the file's units, with NaN where one is
        missing. Names, identifiers such as 007 and anything ambiguous stay text. By default every
        cell is text, so that nothing is lost; only decimal commas become points.

    Returns
    -------
    DataFrame
        With the file's own column names and row order.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("tops.csv").write_text("Name;Lon;Lat;Top\\n007;18,5;-34,25;105,60\\n")
    >>> gravgrid.read_table("tops.csv").Top.tolist()
    ['105.60']
    >>> gravgrid.read_table("tops.csv", numeric=True).iloc[0].to_dict()
    {'Name': '007', 'Lon': 18.5, 'Lat': -34.25, 'Top': 105.6}
    """
    path = Path(path).expanduser()
    try:
        return _read(path, parse_columns(columns), encoding, numeric)
    except MemoryError:
        pass  # leaving the handler frees what was read
    raise InputError(
        f"{path.name} does not fit in memory. Split it, or use a machine with more memory."
    )


def _read(path: Path, given: dict[str, str], encoding: str | None, numeric: bool) -> pd.DataFrame:
    import pandas as pd

    data, record = unpack(path), read_record(path)
    mapping = recorded_columns(path, record, given) | given
    wanted = {column.lower().split(":")[0] for column in mapping.values()}
    if is_zip(data):
        raw = parse_workbook(data, wanted, path.name)
    else:
        raw = parse_text(decode(data, encoding, path.name), wanted, path.name)

    restore = unguard if raw.separator else list
    cells = {at: restore([row[at] for row in raw.rows]) for at in range(len(raw.names))}
    names = {
        at: name or f"column_{at + 1}"
        for at, name in enumerate(restore(raw.names))
        if name or any(cells[at])
    }
    values = {at: cells[at] for at, name in names.items() if not _is_station(name, mapping)}
    twofold = use_points(values, raw.separator or ",")

    table = pd.DataFrame({at: values.get(at, cells[at]) for at in names}, dtype=str)
    for at in values if numeric else ():
        if (
            at not in twofold
            and (numbers := as_numbers(values[at], names[at], mapping)) is not None
        ):
            table[at] = numbers
    table.columns = pd.Index(names.values())
    table.attrs = {"source": path.name, "columns": mapping}
    StationTable(table)  # refuses a mapping to a column that is not there
    table.attrs |= {
        LINES: json.dumps(raw.lines),
        HEADER: json.dumps(list(names.values())),
        TWOFOLD: json.dumps([names[at] for at in twofold]),
    }
    if record:
        table.attrs[RECORD] = json.dumps(record)
    return made_from(table, [path])


def _is_station(column: str, mapping: dict[str, str]) -> bool:
    if "station" in mapping:
        return column.lower() == mapping["station"].lower()
    header = recognise(column)
    return header is not None and header.name == "station"
