"""Headers that take two lines, or whose names hold the blanks that also part the columns."""

from __future__ import annotations

import re
from collections.abc import Sequence

from gravgrid.tables.headers import is_unit, recognise, unit_factor
from gravgrid.tables.numerals import MISSING

Span = tuple[int, int]  # of characters in a line
_NUMERIC = re.compile(r"\s*[+\-−]?[.,]?\d[\d.,]*([eE][+-]?\d+)?\s*")
_WORD = re.compile(r"[(\[][^)\]]*[)\]]|\S+(?: [(\[][^)\]]*[)\]])?")  # with its brackets


def is_numeric(cell: str) -> bool:
    return bool(_NUMERIC.fullmatch(cell))


def widely_split(line: str) -> list[str]:
    return re.split(r"\s{2,}|\t", line.strip())


def values_between_gaps(line: str) -> list[str]:
    """Nothing if that would join two numbers, which a narrow gap parts as well."""
    cells = widely_split(line)
    return [] if any(re.fullmatch(r"-?\d+\.\d* \S+", cell) for cell in cells) else cells


def needs_wide_gaps(header: str, lines: Sequence[str]) -> bool:
    """Whether they part every line alike, where single blanks would not."""
    words = [len(_WORD.findall(name)) for name in widely_split(header)]
    below = [[len(cell.split()) for cell in values_between_gaps(line)] for line in lines]
    return all(len(own) == len(words) > 1 for own in below) and any(own != words for own in below)


def spans_of(lines: Sequence[str]) -> list[Span]:
    """Where the columns lie, in lines that all have as many."""
    fields = [[found.span() for found in re.finditer(r"\S+", line.expandtabs())] for line in lines]
    return [(min(s[0] for s in own), max(s[1] for s in own)) for own in zip(*fields, strict=False)]


def over(line: str, spans: Sequence[Span]) -> list[str]:
    """A line's words, each over the first column that it overlaps, or else the nearest."""
    cells = [""] * len(spans)
    for word in _WORD.finditer(line.expandtabs()):
        gaps = [max(start - word.end() + 1, word.start() - end + 1, 0) for start, end in spans]
        at = gaps.index(min(gaps))
        cells[at] = f"{cells[at]} {word[0]}".strip()
    return cells


def grouped(line: str, spans: Sequence[Span]) -> list[str] | None:
    """One name for each column, from a line with more words than that."""
    closed = [
        name.strip() for name in re.findall(r"[^(\[]+[(\[][^)\]]*[)\]]|[^(\[]+$", line.strip())
    ]
    is_set_out = len(widely_split(line)) > 1  # else its words may lie anywhere
    for names in widely_split(line), closed, over(line, spans) * is_set_out:
        if len(names) == len(spans) and all(names):
            return names
    return None


def _is_qualifier(cell: str) -> bool:
    """A unit, or a part of an angle."""
    bare = cell.strip("()[]")
    return cell != bare or is_unit(bare) or bare in "'\"′″" or bool(unit_factor(bare, "time"))


def merged(upper: Sequence[str], lower: Sequence[str]) -> list[str]:
    """A heading with blanks after it spans those columns too."""
    names, heading = [], ""
    for at, (top, bottom) in enumerate(zip(upper, lower, strict=True)):
        bottom = {"'": "min", "′": "min", '"': "sec", "″": "sec"}.get(bottom, bottom.strip("-"))
        heading, is_spanning = top or heading, at + 1 < len(upper) and not upper[at + 1]
        if not bottom.strip("()[]-"):
            names.append(top)
        elif (
            heading and _is_qualifier(bottom) and (top or not recognise(bottom) or len(bottom) > 1)
        ):
            names.append(f"{heading} ({bottom.strip('()[]')})")
        elif not top or (is_spanning and lower[at + 1] and not recognise(f"{top} {bottom}")):
            names.append(bottom)
        else:
            names.append(f"{top} {bottom}")
    return names


def _known(names: Sequence[str]) -> int:
    return len({meaning.name for meaning in map(recognise, names) if meaning})


def completes_from_above(upper: Sequence[str], names: Sequence[str]) -> bool:
    """Whether the line above a header is its first, and not a title."""
    if len(upper) != len(names) or any(map(is_numeric, upper)) or sum(map(bool, upper)) < 2:
        return False
    given, whole = list(filter(None, names)), merged(upper, names)
    has_gaps = len(set(given)) < len(given) or any(len(n) > 1 and is_unit(n) for n in given)
    return _known(whole) > _known(names) or (has_gaps and _known(whole) == _known(names))


def has_units(cells: Sequence[str]) -> bool:
    return any(is_unit(cell) or cell.strip("()[]") in ("min", "sec") for cell in cells[1:])


def is_second_line(cells: Sequence[str], below: Sequence[str]) -> bool:
    """Whether the first row is units, or has words over most of the next row's numbers."""
    if any(re.match(r"[NSEW]?[\s+-]*\d", cell) for cell in cells):
        return False
    above = [cell for cell, value in zip(cells, below, strict=False) if is_numeric(value)]
    words = [cell for cell in above if cell.lower() not in MISSING]
    return has_units(cells) or len(set(words)) >= max(2, len(above) / 2)
