"""Reading a table of stations."""

from __future__ import annotations

import json
import os
from pathlib import Path
from typing import TYPE_CHECKING

from gravgrid.io.lineage import made_from
from gravgrid.io.tables.decimals import use_points
from gravgrid.io.tables.decoding import decode, is_zip, unpack
from gravgrid.io.tables.formulas import unguard
from gravgrid.io.tables.layout import parse_text
from gravgrid.io.tables.sidecar import recorded_columns
from gravgrid.io.tables.workbook import parse_workbook
from gravgrid.tables.headers import ColumnMap, parse_columns, recognise
from gravgrid.tables.stations import HEADER, LINES, TWOFOLD, StationTable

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

    The frame has the file's own column names and row order. Every cell is text, so that nothing
    is lost; only decimal commas become points. `columns` says which columns are the canonical
    ones, as a mapping or as "height=elev,gravity=OG". `encoding` names a legacy code page.
    """
    import pandas as pd

    path = Path(path).expanduser()
    data = unpack(path)
    mapping = parse_columns(columns)
    mapping = recorded_columns(path, mapping) | mapping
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
    table.columns = pd.Index(names.values())
    table.attrs = {"source": path.name, "columns": mapping}
    StationTable(table)  # refuses a mapping to a column that is not there
    table.attrs |= {
        LINES: json.dumps(raw.lines),
        HEADER: json.dumps(list(names.values())),
        TWOFOLD: json.dumps([names[at] for at in twofold]),
    }
    return made_from(table, [path])


def _is_station(column: str, mapping: dict[str, str]) -> bool:
    if "station" in mapping:
        return column.lower() == mapping["station"].lower()
    header = recognise(column)
    return header is not None and header.name == "station"
