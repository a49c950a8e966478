"""Reading a table of stations."""

from __future__ import annotations

import io
import json
import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gravgrid.errors import InputError, either, warn
from gravgrid.io.inputs import split_sheet
from gravgrid.io.tables.decimals import use_points
from gravgrid.io.tables.decoding import decode, is_zip, unpack
from gravgrid.io.tables.formulas import unguard
from gravgrid.io.tables.gdf2 import beside, parse_gdf2
from gravgrid.io.tables.layout import RawTable, parse_text
from gravgrid.io.tables.numeric import as_numbers
from gravgrid.io.tables.sidecar import read_record, recorded_columns
from gravgrid.io.tables.workbook import parse_workbook
from gravgrid.lineage import made_from
from gravgrid.tables.cells import LINES, RECORD, TWOFOLD
from gravgrid.tables.choices import HEADER, Choices, unnamed
from gravgrid.tables.headers import ColumnMap, parse_columns
from gravgrid.tables.instruments import read_dump

if TYPE_CHECKING:
    import pandas as pd


def read_table(
    path: str | os.PathLike[str],
    *,
    columns: ColumnMap = None,
    encoding: str | None = None,
    numeric: bool = False,
    sheet: str | int | None = None,
) -> pd.DataFrame:
    """Read a text table, compressed or not, a gravimeter's file, or an .xlsx workbook.

    Parameters
    ----------
    path : path
        A table of up to 10 million rows.
    columns : mapping or str, optional
        Which columns are the canonical ones, by name or number, such as "height=elev,gravity=4".
    encoding : str, optional
        A legacy code page, such as "cp1250".
    numeric : bool
        Whether columns of numbers become numbers, in the file's units, with NaN where one is
        missing. Names, identifiers such as 007 and anything ambiguous stay text. By default every
        cell is text, so that nothing is lost; only decimal commas become points.
    sheet : str or int, optional
        Of a workbook, by name or from 1. Any function's path may name one too: "book.xlsx:Day 2".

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
    with _in_memory(path):
        file = _File(path, parse_columns(columns), encoding, sheet)
        title, *others = file.sheets
        if others:
            how = either("--sheet NAME", f'"{file.path.name}:NAME"')
            warn(
                f"{file.path.name} has tables on {len(file.sheets)} sheets. Only {title!r} is "
                f"read. Pick another with {how}."
            )
        return file.table(title, file.mapping, numeric)


def read_sheets(
    path: str | os.PathLike[str], hints: ColumnMap, encoding: str | None
) -> list[pd.DataFrame]:
    """Every table in a file, as text. `hints` only help to find their headers."""
    with _in_memory(path):
        file = _File(path, parse_columns(hints), encoding, None)
        tables = {title: file.table(title, file.recorded, False) for title in file.sheets}
    for title, table in tables.items() if len(tables) > 1 else ():
        table.attrs["source"] += f":{title}"
    return list(tables.values())


@contextmanager
def _in_memory(path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except MemoryError as error:
        error.__traceback__ = None  # which holds what was read
        raise InputError(
            f"{Path(path).name} does not fit in memory. "
            "Split it, or use a machine with more memory."
        ) from None


class _File:
    """The tables in one file, by the title of their sheet; a text file's is empty."""

    def __init__(self, path: Any, given: dict[str, str], encoding: str | None, sheet: Any) -> None:
        path, named = split_sheet(Path(path).expanduser())
        sheet = named or (None if sheet is None else str(sheet))
        self._definitions = beside(path, ".dfn")
        self.path = path = (self._definitions and beside(path, ".dat")) or path
        data, self._record = unpack(path), read_record(path)
        self.recorded = recorded_columns(path, self._record, given)
        self.mapping, self._is_picked = self.recorded | given, sheet is not None
        wanted = {part for own in self.mapping.values() for part in re.split("[+:]", own.lower())}
        self.sheets: dict[str, Callable[[], RawTable]]
        if is_zip(data):
            self.sheets = parse_workbook(data, wanted, path.name, sheet)
        elif sheet is not None:
            raise InputError(
                f"{path.name} is no workbook, so it has no sheet {sheet!r}. Name none."
            )
        else:
            self.sheets = {"": partial(self._parse, decode(data, encoding, path.name), wanted)}

    def _parse(self, text: str, wanted: set[str]) -> RawTable:
        lines, source = io.StringIO(text, newline=None).readlines(), self.path.name
        if dfn := self._definitions:
            return parse_gdf2(lines, decode(unpack(dfn), "latin-1", dfn.name), source, dfn.name)
        if not (dump := read_dump(lines, source)):
            return parse_text(lines, wanted, source)
        names, rows = dump
        if not rows:
            raise InputError(
                f"{source} has a header but no readings. Check that it is the right file."
            )
        return RawTable(names, [cells for _, cells in rows], [at for at, _ in rows], " ")

    def table(self, title: str, mapping: dict[str, str], numeric: bool) -> pd.DataFrame:
        table = _frame(self.sheets[title](), self.path.name, mapping, numeric)
        if self._record:
            table.attrs[RECORD] = json.dumps(self._record)
        if self._is_picked:
            table.attrs["source"] += f":{title}"
        return made_from(table, list(filter(None, (self.path, self._definitions))))


def _frame(raw: RawTable, source: str, mapping: dict[str, str], numeric: bool) -> pd.DataFrame:
    import pandas as pd

    restore = unguard if raw.separator else list
    cells = [restore([row[at] for row in raw.rows]) for at in range(len(raw.names))]
    header = [name or unnamed(at) * any(cells[at]) for at, name in enumerate(restore(raw.names))]
    names, cells = (
        list(filter(None, header)),
        [own for own, n in zip(cells, header, strict=True) if n],
    )
    bare = pd.DataFrame(columns=names)
    bare.attrs = {"source": source, HEADER: json.dumps(header)}
    choices = Choices(bare, mapping)  # refuses a mapping to a column that is not there
    stations = {at for choice in choices.candidates.get("station", []) for at in choice.places}
    values = {at: own for at, own in enumerate(cells) if at not in stations}
    twofold = use_points(values, raw.separator or ",")

    table = pd.DataFrame({at: values.get(at, own) for at, own in enumerate(cells)}, dtype=str)
    for at in values.keys() - twofold if numeric else ():
        if (numbers := as_numbers(values[at], names[at], choices.mapping)) is not None:
            table[at] = numbers
    table.columns = bare.columns
    table.attrs = bare.attrs | {
        "columns": choices.mapping,
        LINES: json.dumps(raw.lines),
        TWOFOLD: json.dumps([names[at] for at in twofold]),
    }
    return table
