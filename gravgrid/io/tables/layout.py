"""From text to a header and rows: titles, comments, second lines and ragged rows."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Sequence
from itertools import islice
from typing import NamedTuple

from gravgrid.errors import InputError, option, warn
from gravgrid.io.tables import headings
from gravgrid.io.tables.separators import (
    MARK,
    MARKS,
    SEPARATORS,
    SURVEY_LINE,
    Line,
    data_among,
    find_header,
    first_of_data,
    has_digit,
    rows_from,
    split,
)
from gravgrid.tables.choices import unnamed
from gravgrid.tables.instruments.instrument import Row

_SUMMARIES = ("total", "totals", "grand total", "average", "mean")
SEARCHED = 300  # lines, for the header


class RawTable(NamedTuple):
    names: list[str]
    rows: list[list[str]]
    lines: list[int]
    separator: str  # empty for a workbook


def parse_text(lines: Sequence[str], wanted: Collection[str], source: str) -> RawTable:
    """Split a text table. `wanted` holds the names or numbers of columns that it has."""
    top = list(islice(((at, line) for at, line in enumerate(lines) if line.strip()), SEARCHED))
    if (header := find_header(top, wanted)) is None:
        return _without_header(lines, top, source)
    at, separator = header
    try:
        return _under_header(lines, at, separator, source)
    except InputError:
        if not any(map(str.isdecimal, wanted)):
            raise
    return _without_header(lines, [line for line in top if line[0] > at], source)


def no_header(source: str) -> InputError:
    return InputError(
        f"{source} has no header with rows under it. Put a line of column names, such as "
        "station,longitude,latitude,height, above the values."
    )


def _without_header(lines: Sequence[str], top: Sequence[Line], source: str) -> RawTable:
    found = [
        (start[0], -order, *start[1:], separator)
        for order, separator in enumerate(SEPARATORS)
        if (start := first_of_data([(at, split(line, separator)) for at, line in top]))
    ]
    if not found:
        raise no_header(source)
    *_, at, width, separator = max(found)
    names, body = list(map(unnamed, range(width))), list(rows_from(lines, at, separator, source))
    if separator == " ":
        return _spaced(names, body, lines, source)
    return assemble(names, body, separator, source)


def _under_header(lines: Sequence[str], at: int, separator: str, source: str) -> RawTable:
    (_, names), *body = rows_from(lines, at, separator, source)
    above = lines[at - 1] if at and not lines[at - 1].startswith(MARKS) else ""
    if separator == " ":
        names, upper = _spaced_header(lines, at, above, body)
        return _spaced(with_upper(upper, names), body, lines, source)
    # The header may be a comment, but a quoted mark is part of a name.
    names[0] = MARK.sub("", names[0]) or names[0] if lines[at][0] != '"' else names[0]
    upper = split(above, separator) if above.strip() else []
    return assemble(with_upper(upper, names), body, separator, source)


def with_upper(upper: list[str], names: list[str]) -> list[str]:
    return headings.merged(upper, names) if headings.completes_from_above(upper, names) else names


def _words(line: str) -> list[str]:
    """Brackets stay with the word before them."""
    return [word.replace("\0", " ") for word in split(re.sub(r"\s+(?=[(\[])", "\0", line), " ")]


def _spaced_header(
    lines: Sequence[str], at: int, above: str, body: list[Row]
) -> tuple[list[str], list[str]]:
    """The names, and the line above them. A second line below is set out as they are."""
    line = MARK.sub(lambda mark: " " * len(mark[0]), lines[at])
    names, data = _words(line), data_among(body[:40])
    sample = [(n, cells) for n, cells in data if any(map(headings.is_numeric, cells))]
    width = Counter(len(cells) for _, cells in sample).most_common(1)[0][0] if sample else 0
    spans = headings.spans_of([lines[n - 1] for n, cells in sample if len(cells) == width])
    if not sample or len(spans) != width:
        return names, []
    if headings.needs_wide_gaps(line, [lines[n - 1] for n, _ in sample]):
        names = headings.widely_split(line)
        width = len(names)
        if len(spans) != width:  # values hold blanks too
            return names, []
    number, second = data[0]
    has_second = data[0] != sample[0] and headings.is_second_line(second, sample[0][1])
    if len(names) > width:
        names = headings.grouped(line, spans) or names
    elif len(names) < width and has_second:
        names = headings.over(line, spans)
    if has_second and len(second) != width == len(names):
        second[:] = headings.over(lines[number - 1], spans)
    upper = headings.widely_split(above) if "  " in above.strip() else _words(above)
    return names, upper if len(upper) == width else headings.over(above, spans)


def _spaced(names: list[str], body: list[Row], lines: Sequence[str], source: str) -> RawTable:
    """Geosoft's `Line 10` rows become a last column. Wide gaps may settle a value with blanks."""
    labels, label, rows = {}, "", []
    for at, cells in body:
        if len(cells) == 2 and (found := SURVEY_LINE.fullmatch(" ".join(cells))):
            label = found[2]
            continue
        if len(cells) > len(names) and not cells[0].startswith(MARKS):
            wide = headings.values_between_gaps(lines[at - 1])
            cells = wide if len(wide) == len(names) else cells
        labels[at] = label
        rows.append((at, cells))
    raw = assemble(names, rows, " ", source)
    if label:
        raw.names.append("survey_line" if "line" in map(str.lower, names) else "line")
        for at, cells in zip(raw.lines, raw.rows, strict=True):
            cells.append(labels[at])
    return raw


def assemble(names: list[str], body: list[Row], separator: str, source: str) -> RawTable:
    """The rows that hold data, all as wide as the header."""
    if body and (units := _commented_units(body[0][1], len(names))):
        names, body = headings.merged(names, units), body[1:]
    body = [row for row in body if _is_data(row[1], names, separator)]
    first, second = ([cells for _, cells in body[:2]] + [[], []])[:2]
    if len(first) == len(names) and headings.is_second_line(first, second):
        names = headings.merged(names, body.pop(0)[1])
    if body and body[-1][1][0].lower().rstrip(":") in _SUMMARIES:
        at, (label, *_) = body.pop()
        warn(f"{source}, line {at}: {label!r} is taken for a summary, and left out.")
    if not body:
        raise InputError(f"{source} has a header but no rows. Check that it is the right file.")
    _check_widths(names, body, separator, source)
    width = len(names)
    rows = [cells if len(cells) == width else (cells + [""] * width)[:width] for _, cells in body]
    return RawTable(names, rows, [at for at, _ in body], separator)


def _commented_units(cells: list[str], width: int) -> list[str]:
    if not (cells and MARK.match(cells[0])):
        return []
    first = MARK.sub("", cells[0])
    units = cells[1:] if len(cells) > width and not first else [first, *cells[1:]]
    has_numbers = any(map(headings.is_numeric, units))
    return units if len(units) == width and headings.has_units(units) and not has_numbers else []


def _is_data(cells: list[str], names: list[str], separator: str) -> bool:
    if not any(cells) or cells == names:
        return False
    if cells[0].startswith(MARKS):  # a comment, unless it is a whole row of a station like #12
        is_bare = separator == " " and not MARK.sub("", cells[0])
        return len(cells) >= len(names) and not is_bare and any(map(has_digit, cells[1:]))
    return any(cell.strip("-=+:") for cell in cells)  # not a rule under the header


def _check_widths(names: list[str], body: list[Row], separator: str, source: str) -> None:
    named = max(at for at, name in enumerate(names, 1) if name)
    usual = Counter(len(cells) for _, cells in body).most_common(1)[0][0]
    odd = []
    for at, cells in body:
        if len(cells) == len(names):
            continue
        if separator == " " or any(cells[len(names) :]):
            fix = "Quote values that hold the separator, or name every column"
            if separator == " ":
                fix = "Write * for a missing value, and quote names that hold spaces"
            if len(cells) == usual:
                fix += f", or give the columns' numbers with {option('columns')}"
            others = "the other rows have" if names[0] == unnamed(0) else "the header has"
            raise InputError(
                f"{source}, line {at} has {len(cells)} fields, but {others} {named}. {fix}."
            )
        if len(cells) < named or len(cells) > max(usual, len(names)):
            odd.append(at)
    if odd:
        warn(
            f"{source} has {named} columns, but another number of fields on {_name_lines(odd)}. "
            "They are read from the left: check that no value has shifted."
        )


def _name_lines(lines: Sequence[int]) -> str:
    more = f" and {len(lines) - 5} more" if len(lines) > 5 else ""
    return ", ".join(f"line {line}" for line in lines[:5]) + more
