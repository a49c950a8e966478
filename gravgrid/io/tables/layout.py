"""From text to a header and rows: separators, titles, comments and ragged rows."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

from gravgrid.errors import InputError, warn
from gravgrid.tables.headers import is_unit, recognise

_SEPARATORS = "\t;,| "  # in order of preference; the space stands for any run of blanks
_MARKS = ("#", "/", "%", "!", "```")
_MARK = re.compile(r"^\s*[#/%!]+ *")
_NUMERIC = re.compile(r"\s*[+\-−]?[.,]?\d[\d.,]*([eE][+-]?\d+)?\s*")
_FIELD = re.compile(r'"((?:[^"]|"")*)"(?!\S)|(\S+)')
_SURVEY_LINE = re.compile(r"(?i)(line|tie|trend|test|base|random)\s+(\S*\d\S*)")
_SUMMARIES = ("total", "totals", "grand total", "average", "mean")
_SEARCHED = 300  # lines, for the header

Row = tuple[int, list[str]]  # its line and its cells


class RawTable(NamedTuple):
    names: list[str]
    rows: list[list[str]]
    lines: list[int]
    separator: str  # empty for a workbook


def parse_text(text: str, wanted: Collection[str], source: str) -> RawTable:
    """Split a text table. `wanted` holds names that the header is known to have."""
    lines = io.StringIO(text, newline=None).readlines()
    top = list(islice(((at, line) for at, line in enumerate(lines) if line.strip()), _SEARCHED))
    found = [
        (score, -order, at, separator)
        for order, separator in enumerate(_SEPARATORS)
        for score, at in header_scores([(n, _split(line, separator)) for n, line in top], wanted)
    ]
    if not found:
        raise no_header(source)
    *_, at, separator = max(found)
    body = _rows(lines, at, separator, source)
    _, names = next(body)
    if separator == " ":
        names = _split(re.sub(r"\s+(?=[(\[])", "\0", _MARK.sub("", lines[at])), " ")
        return _with_survey_lines([name.replace("\0", " ") for name in names], list(body), source)
    # The header may be a comment, but a quoted mark is part of a name.
    names[0] = _MARK.sub("", names[0]) or names[0] if lines[at][0] != '"' else names[0]
    return assemble(names, list(body), separator, source)


def no_header(source: str) -> InputError:
    return InputError(
        f"{source} has no header with rows under it. Put a line of column names, such as "
        "station,longitude,latitude,height, above the values."
    )


def header_scores(top: list[Row], wanted: Collection[str]) -> Iterator[tuple[tuple[int, ...], int]]:
    """How much each row looks like the header, with its line."""
    data = [(at, cells) for at, cells in top if any(cells) and not cells[0].startswith(_MARKS)]
    data = [(at, cells) for at, cells in data if not _SURVEY_LINE.fullmatch(" ".join(cells))]
    for at, cells in top:
        names = [name for cell in cells if (name := _MARK.sub("", cell))]
        if len(names) < 2 or 2 * sum(map(_is_numeric, names)) >= len(names):
            continue
        known = len({name for name in names if name.lower() in wanted or recognise(name)})
        if known < 2 and any(map(_is_numeric, names)):
            continue
        width = sum(not name.startswith(("(", "[")) for name in names)
        below = [row for line, row in data if line > at][:20]
        fitting = [row for row in below if 2 * len(row) > width and any(map(_has_digit, row))]
        if known >= 2 or fitting:
            fits = 2 * len(fitting) >= len(below)
            is_even = any(len(row) in (width, len(cells)) for row in fitting)
            is_plain = not cells[0].startswith(_MARKS)
            is_next = bool(below) and any(map(_is_numeric, below[0]))
            yield (fits, known if known > 1 else 0, is_even, is_next, is_plain, width, -at), at


def _is_numeric(cell: str) -> bool:
    return bool(_NUMERIC.fullmatch(cell))


def _has_digit(cell: str) -> bool:
    return any(map(str.isdigit, cell))


def _split(line: str, separator: str) -> list[str]:
    if separator != " ":
        cells = next(csv.reader([line[:100_000]], delimiter=separator, skipinitialspace=True))
        return [cell.strip() for cell in cells]
    if '"' not in line:
        return line.split()
    return [bare or quoted.replace('""', '"') for quoted, bare in _FIELD.findall(line)]


def _rows(lines: list[str], start: int, separator: str, source: str) -> Iterator[Row]:
    if separator == " ":
        yield from enumerate((_split(line, " ") for line in lines[start:]), start + 1)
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


def _with_survey_lines(names: list[str], body: list[Row], source: str) -> RawTable:
    """Geosoft's `Line 10` rows become a last column."""
    labels, label, rows = {}, "", []
    for at, cells in body:
        found = len(cells) == 2 and _SURVEY_LINE.fullmatch(" ".join(cells))
        if found:
            label = found[2]
        else:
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
    body = [row for row in body if _is_data(row[1], names, separator)]
    if body and len(body[0][1]) == len(names) and _is_units(body[0][1]):
        units = [unit.strip("()[]-") for unit in body.pop(0)[1]]
        names = [f"{n} ({unit})" if unit else n for n, unit in zip(names, units, strict=True)]
    if body and body[-1][1][0].lower().rstrip(":") in _SUMMARIES:
        at, (label, *_) = body.pop()
        message = f"{source}, line {at}: {label!r} is taken for a summary, and left out."
        warn(message)
    if not body:
        raise InputError(f"{source} has a header but no rows. Check that it is the right file.")
    _check_widths(names, body, separator, source)
    width = len(names)
    rows = [cells if len(cells) == width else (cells + [""] * width)[:width] for _, cells in body]
    return RawTable(names, rows, [at for at, _ in body], separator)


def _is_data(cells: list[str], names: list[str], separator: str) -> bool:
    if not any(cells) or cells == names:
        return False
    if cells[0].startswith(_MARKS):  # a comment, unless it is a whole row of a station like #12
        is_bare = separator == " " and not _MARK.sub("", cells[0])
        return len(cells) >= len(names) and not is_bare and any(map(_has_digit, cells[1:]))
    return any(cell.strip("-=+:") for cell in cells)  # not a rule under the header


def _is_units(cells: list[str]) -> bool:
    has_values = any(re.match(r"[NSEW]?[\s+-]*\d", cell) for cell in cells)
    return not has_values and any(map(is_unit, cells[1:]))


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
            raise InputError(
                f"{source}, line {at} has {len(cells)} fields, but the header has {named}. {fix}."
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
