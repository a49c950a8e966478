"""Excel workbooks."""

from __future__ import annotations

import datetime
import io
import re
import zipfile
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

from gravgrid.errors import InputError, warn, without_warnings
from gravgrid.io.tables.layout import RawTable, Row, assemble, header_scores, no_header
from gravgrid.io.tables.limits import check_workbook

SHEET_ROWS = 1_048_575  # under the header
# What a spreadsheet can hold as a number without loss: not 007, nor a 20-digit identifier.
_NUMBER = re.compile(r"-?(0|[1-9]\d{0,14})(\.\d+([eE][+-]?\d\d?)?|[eE][+-]\d\d?)?")


def parse_workbook(data: bytes, wanted: Collection[str], source: str) -> RawTable:
    """The first sheet with known column names, or failing that the first with any table."""
    tables = []
    for title, rows in _sheets(data, source).items():
        top = [row for row in rows if any(row[1])][:300]
        if best := max(header_scores(top, wanted), default=None):
            (_, known, *_), at = best
            tables.append((known, title, rows[at - 1 :]))
    if not tables:
        raise no_header(source)
    tables = [table for table in tables if table[0]] or tables
    _, title, rows = tables[0]
    if len(tables) > 1:
        message = f"{source} has tables on {len(tables)} sheets. Only {title!r} is read."
        warn(message)
    width = max(len(cells) for _, cells in rows)
    (_, names), *body = [(at, cells + [""] * (width - len(cells))) for at, cells in rows]
    return assemble(names, body, "", source)


def _sheets(data: bytes, source: str) -> dict[str, list[Row]]:
    from openpyxl import load_workbook

    sheets = {}
    try:
        check_workbook(zipfile.ZipFile(io.BytesIO(data)), source)
        with without_warnings():  # about styles and extensions
            for sheet in load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()  # some programs record them wrongly
                rows = ([_text(cell) for cell in row] for row in sheet.iter_rows())
                sheets[sheet.title] = list(enumerate(rows, 1))
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise InputError(f"{source} is no readable workbook ({error}). Save it as CSV.") from None
    return sheets


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime.datetime) and "h" not in cell.number_format.lower():
        return value.isoformat().removesuffix("T00:00:00")
    if type(value) is int and re.fullmatch("00+", cell.number_format):  # 7 shown as 007
        return f"{value:0{len(cell.number_format)}}"
    return "" if value is None else str(value).strip()


def write_workbook(
    path: Path, names: list[str], columns: Sequence[list[str]], labels: Collection[str]
) -> None:
    """Numbers go in as numbers, except in the columns `labels`. Text is never a formula."""
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    book = Workbook(write_only=True)
    sheet = book.create_sheet("stations")

    def cell(text: str, is_label: bool) -> Any:
        if not text:
            return None
        made = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("\ufffd", text))
        made.data_type = "n" if not is_label and _NUMBER.fullmatch(text) else "s"
        return made

    are_labels = [name in labels for name in names]
    sheet.append([cell(name, True) for name in names])
    for row in zip(*columns, strict=True):
        sheet.append(list(map(cell, row, are_labels)))
    book.save(path)
