"""Lines of text as cells, and which line and which separator the header has."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from gravgrid.errors import InputError
from gravgrid.io.tables.headings import is_numeric
from gravgrid.tables.headers import recognise
from gravgrid.tables.instruments.instrument import Row

SEPARATORS = "\t;,| "  # in order of preference; the space stands for any run of blanks
MARKS = ("#", "/", "%", "!", "```")
MARK = re.compile(r"^\s*[#/%!]+ *")
SURVEY_LINE = re.compile(r"(?i)(line|tie|trend|test|base|random)\s+(\S*\d\S*)")
_FIELD = re.compile(r'"((?:[^"]|"")*)"(?!\S)|(\S+)')

Line = tuple[int, str]  # counted from 0


class Score(NamedTuple):
    """How much a row looks like the header. The first of these matter most."""

    fits: bool  # most rows below are about as wide
    known: int  # names, if there are several
    is_even: bool  # some are just as wide
    is_next: bool  # numbers come right after it
    is_plain: bool  # not a comment
    width: int


def has_digit(cell: str) -> bool:
    return any(map(str.isdigit, cell))


def split(line: str, separator: str) -> list[str]:
    if separator != " ":
        cells = next(csv.reader([line[:100_000]], delimiter=separator, skipinitialspace=True))
        return [cell.strip() for cell in cells]
    if '"' not in line:
        return line.split()
    return [bare or quoted.replace('""', '"') for quoted, bare in _FIELD.findall(line)]


def rows_from(lines: Sequence[str], start: int, separator: str, source: str) -> Iterator[Row]:
    if separator == " ":
        yield from enumerate((split(line, " ") for line in lines[start:]), start + 1)
        return
    # The extra line stays a row of its own unless an open quote swallows it.
    reader = csv.reader([*lines[start:], "\n"], delimiter=separator, skipinitialspace=True)
    at = last = start + 1
    cells: list[str] = []
    try:
        for cells in reader:
            yield at, [cell.strip() for cell in cells]
            last, at = at, start + reader.line_num + 1
    except csv.Error:
        last, cells = at, [""]
    if cells:
        raise InputError(f"{source}, line {last}: a quote is never closed. Close or remove it.")


def data_among(rows: Sequence[Row]) -> list[Row]:
    data = [(at, cells) for at, cells in rows if any(cells) and not cells[0].startswith(MARKS)]
    return [(at, cells) for at, cells in data if not SURVEY_LINE.fullmatch(" ".join(cells))]


def header_scores(top: Sequence[Row], wanted: Collection[str]) -> Iterator[tuple[Score, int]]:
    """Of each row that could be the header, with its line. `wanted` holds names that it has."""
    data = data_among(top)
    for at, cells in top:
        names = [name for cell in cells if (name := MARK.sub("", cell))]
        if len(names) < 2 or 2 * sum(map(is_numeric, names)) >= len(names):
            continue
        words = [name for name in names if not is_numeric(name)]
        known = len({name for name in words if name.lower() in wanted or recognise(name)})
        before = [row for line, row in data if line < at and len(row) == len(cells)]
        if known < 2 and (words != names or any(is_numeric(c) for row in before[1:] for c in row)):
            continue
        width = sum(not name.startswith(("(", "[")) for name in names)
        below = [row for line, row in data if line > at][:20]
        fitting = [row for row in below if 2 * len(row) > width and any(map(has_digit, row))]
        if known >= 2 or fitting:
            fits = 2 * len(fitting) >= len(below)
            is_even = any(len(row) in (width, len(cells)) for row in fitting)
            is_next = bool(below) and any(map(is_numeric, below[0]))
            is_plain = not cells[0].startswith(MARKS)
            yield Score(fits, known if known > 1 else 0, is_even, is_next, is_plain, width), at


def find_header(top: Sequence[Line], wanted: Collection[str]) -> tuple[int, str] | None:
    """Its line and its separator."""
    found, delimited = [], set()
    for order, separator in enumerate(SEPARATORS):
        rows = [(at, split(line, separator)) for at, line in top]
        for score, at in header_scores(rows, wanted):
            # Split at blanks too, names such as "Meter Type" would seem better known than they are.
            if separator != " " or at not in delimited:
                found.append((score, -at, -order, separator))
            below = [cells for line, cells in data_among(rows) if line > at][:1]
            is_mixed = any(re.search(r"\d\s+-?\d+\.\d", cell) for cells in below for cell in cells)
            if score.fits and score.is_even and (score.known or not is_mixed):
                delimited.add(at)
    return (-max(found)[1], max(found)[3]) if found else None


def first_of_data(rows: Sequence[Row]) -> tuple[float, int, int] | None:
    """Where there is no header: the share of cells that are numbers, the first line, the width."""
    data = [(at, cells) for at, cells in data_among(rows) if len(cells) > 1]
    numeric = [cells for _, cells in data if any(map(is_numeric, cells))]
    if not numeric:
        return None
    width = Counter(map(len, numeric)).most_common(1)[0][0]
    usual = [cell for cells in numeric if len(cells) == width for cell in cells]
    first = next(
        at
        for at, cells in data
        if sum(map(is_numeric, cells)) > (0 if len(cells) == width else len(cells) / 2)
    )
    return len(numeric) * sum(map(is_numeric, usual)) / len(usual), first, width
