"""Writing a table of stations."""

from __future__ import annotations

import csv
import json
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gravgrid.errors import InputError
from gravgrid.io.inputs import Location, TableLike, as_table
from gravgrid.io.output.files import TABLE_SUFFIXES, check_output
from gravgrid.io.output.publishing import working_copy
from gravgrid.io.tables.formulas import guard
from gravgrid.io.tables.reading import read_table
from gravgrid.io.tables.sidecar import describe, sidecar_of
from gravgrid.io.tables.workbook import SHEET_ROWS, write_workbook
from gravgrid.lineage import files_of
from gravgrid.tables.cells import RECORD
from gravgrid.tables.stations import StationTable

if TYPE_CHECKING:
    import pandas as pd


def write_table(table: TableLike, path: Location, *, overwrite: bool = False) -> None:
    """Write a table, and its `attrs` as JSON beside it: both whole, or neither.

    Numbers keep every digit, and NaN is an empty cell. The index is written only if it is named.

    Parameters
    ----------
    table : DataFrame or path
        A table, or a file to convert along with its JSON record.
    path : path
        The output: .csv, .tsv or .xlsx. It may not be a file that the table was made from.
    overwrite : bool
        Whether to replace an existing output.

    Examples
    --------
    >>> gravgrid.write_table(pd.DataFrame({"station": ["007"], "height": [105.6]}), "one.xlsx")
    >>> gravgrid.write_table("one.xlsx", "one.csv")
    >>> gravgrid.read_table("one.csv")
      station height
    0     007  105.6
    """
    table = _with_record(table) if isinstance(table, str | os.PathLike) else as_table(table)
    path = check_output(path, files_of(table), overwrite, TABLE_SUFFIXES)
    suffix = path.suffix.lower()
    if suffix == ".xlsx" and len(table) > SHEET_ROWS:
        raise InputError(f"{path} cannot hold more than {SHEET_ROWS:,} rows. End the name in .csv.")
    if all(name is not None and name not in table.columns for name in table.index.names):
        table = table.reset_index()
    found = StationTable(table)
    names = [str(name) for name in table.columns]
    columns = [_texts(series) for _, series in table.items()]
    try:
        with working_copy(path, overwrite) as draft:
            if suffix == ".xlsx":
                write_workbook(draft, names, columns, [found.chosen.get("station", "")])
            else:
                _write_text(draft, names, columns, "\t" if suffix == ".tsv" else ",")
            sidecar_of(draft).write_bytes(describe(draft, table.attrs, found.mapping))
    except OSError as error:
        cause = error.strerror or error
        raise InputError(f"{path} cannot be written ({cause}). Choose another place.") from None


def _with_record(path: Location) -> pd.DataFrame:
    """A file's table, as text. Converting it changes nothing of how it was made."""
    table = read_table(path)
    record = json.loads(table.attrs.get(RECORD, "{}"))
    table.attrs = {**table.attrs, **record, "columns": table.attrs["columns"]}
    return table


def _texts(series: pd.Series[Any]) -> list[str]:
    # NumPy prints a float32 with its own few digits.
    cells = series.to_numpy() if series.dtype == "float32" else series.tolist()
    gaps = series.isna().tolist()
    return ["" if gap else str(cell) for cell, gap in zip(cells, gaps, strict=True)]


def _write_text(path: Path, names: list[str], columns: list[list[str]], separator: str) -> None:
    with path.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
        writer = csv.writer(file, delimiter=separator, lineterminator="\n")
        writer.writerow(guard(names))
        writer.writerows(zip(*map(guard, columns), strict=True))
