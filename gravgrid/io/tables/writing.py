"""Writing a table of stations."""

from __future__ import annotations

import csv
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gravgrid.errors import InputError
from gravgrid.io.output.files import check_output, working_copy
from gravgrid.io.tables.formulas import guard
from gravgrid.io.tables.sidecar import describe, sidecar_of
from gravgrid.io.tables.workbook import MAX_ROWS, write_workbook
from gravgrid.tables.stations import StationTable

if TYPE_CHECKING:
    import pandas as pd

TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx")


def write_table(
    table: pd.DataFrame, path: str | os.PathLike[str], *, overwrite: bool = False
) -> None:
    """Write .csv, .tsv or .xlsx, whole or not at all, and `table.attrs` as JSON beside it.

    Numbers keep every digit, and NaN is an empty cell. The index is written only if it is named.
    """
    path = check_output(path, overwrite=overwrite, suffixes=TABLE_SUFFIXES)
    suffix = path.suffix.lower()
    if suffix == ".xlsx" and len(table) > MAX_ROWS:
        raise InputError(f"{path} cannot hold more than {MAX_ROWS:,} rows. End the name in .csv.")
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
            record = describe(draft, table.attrs, found.mapping)
            sidecar_of(draft).write_text(record, encoding="utf-8")
            sidecar_of(draft).replace(sidecar_of(path))
    except OSError as error:
        raise InputError(f"{path} cannot be written ({error}). Choose another place.") from None


def _texts(series: pd.Series[Any]) -> list[str]:
    # NumPy prints a float32 with its own few digits.
    cells = series.to_numpy() if series.dtype == "float32" else series.tolist()
    gaps = series.isna().tolist()
    return ["" if gap else str(cell) for cell, gap in zip(cells, gaps, strict=True)]


def _write_text(path: Path, names: list[str], columns: list[list[str]], separator: str) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, delimiter=separator, lineterminator="\n")
        writer.writerow(guard(names))
        writer.writerows(zip(*map(guard, columns), strict=True))
