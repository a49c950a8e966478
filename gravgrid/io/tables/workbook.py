"""Excel workbooks."""

from __future__ import annotations

import datetime
import io
import re
import zipfile
from collections.abc import Callable, Collection, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from gravgrid.errors import InputError, without_warnings
from gravgrid.io.tables.layout import SEARCHED, RawTable, assemble, no_header, with_upper
from gravgrid.io.tables.limits import check_workbook
from gravgrid.io.tables.separators import first_of_data, header_scores
from gravgrid.tables.choices import unnamed
from gravgrid.tables.instruments.instrument import Row

SHEET_ROWS = 1_048_575  # under the header
# What a spreadsheet can hold as a number without loss: not 007, nor a 20-digit identifier.
_NUMBER = re.compile(r"-?(0|[1-9]\d{0,14})(\.\d+([eE][+-]?\d\d?)?|[eE][+-]\d\d?)?")


Sheet = Callable[[], RawTable]  # made when it is wanted, so that the others' faults do not matter


def parse_workbook(
    data: bytes, wanted: Collection[str], source: str, sheet: str | None
) -> dict[str, Sheet]:
    """The sheet of this name or number; else those with known column names, or with any table."""
    sheets = _sheets(data, source)
    if sheet is not None:
        title = _title(list(sheets), sheet, source)
        sheets = {title: sheets[title]}
    found = {title: _table_on(rows, wanted, source) for title, rows in sheets.items()}
    tables = {title: table for title, table in found.items() if table}
    if not tables:
        raise no_header(source)
    best = max(rank for rank, _ in tables.values())
    return {title: table for title, (rank, table) in tables.items() if rank == best}


def _title(titles: list[str], sheet: str, source: str) -> str:
    numbered = {str(number): title for number, title in enumerate(titles, 1)}
    known = numbered | {t.strip().lower(): t for t in titles}
    if (title := known.get(sheet.strip().lower())) is None:
        raise InputError(f"{source} has no sheet {sheet!r}. Give one of: {', '.join(titles)}.")
    return title


def _table_on(rows: list[Row], wanted: Collection[str], source: str) -> tuple[int, Sheet] | None:
    """With a rank: 2 for a header with known names, 1 for another, and 0 for none."""
    width = max((len(cells) for _, cells in rows), default=0)
    top = [row for row in rows if any(row[1])][:SEARCHED]
    cells = [(at, row + [""] * (width - len(row))) for at, row in rows]
    if scores := [(score, -at) for score, at in header_scores(top, wanted)]:
        score, at = max(scores)[0], -max(scores)[1]
        if top[-1][0] == at:  # an empty form
            return None
        names = with_upper(cells[at - 2][1] if at > 1 else [], cells[at - 1][1])
        return 1 + bool(score.known), partial(assemble, names, cells[at:], "", source)
    if start := first_of_data(top):
        names = list(map(unnamed, range(width)))
        return 0, partial(assemble, names, cells[start[1] - 1 :], "", source)
    return None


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
