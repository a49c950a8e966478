"""Numbers and angles as people write them. What cannot be read raises ValueError with the cause."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable

MISSING = frozenset(
    ["", "-", "--", "–", "—", ".", "?", "na", "n/a", "n.a.", "<na>", "nan", "nd", "null", "none"]
    + ["nodata", "missing", "#n/a", "#div/0!", "#value!", "#ref!", "#num!"]
    + ["*" * count for count in range(1, 16)]  # Fortran fills a field that overflows
)
NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
# With either mark, these are a fraction in one country and thousands in another.
TWOFOLD = {mark: re.compile(rf"[+\-−]?[1-9]\d{{0,2}}[{mark}]\d{{3}}") for mark in ".,"}
_WRITTEN = {
    mark: re.compile(
        rf"[+\-−–]?(\d+|[1-9]\d{{0,2}}([{group}'’ \xa0\u202f\u2009]\d{{3}})+|(?=[{mark}]\d))"
        rf"([{mark}]\d*)?([eEdD][+-]?\d+)?"
    )
    for mark, group in (".,", ",.")
}
_PLAIN = {
    mark: str.maketrans(f"{mark}−–dD", ".--ee", f"{group}'’ \xa0\u202f\u2009")
    for mark, group in (".,", ",.")
}
_PART = r"(\d+(?:[.,]\d+)?)"
_ANGLE = re.compile(
    rf"([NSEW]?)\s*([+\-−–]?)\s*{_PART}"
    rf"(?:(?:\s*(?:[°º˚:d-]|deg)\s*|\s+){_PART}"
    rf"(?:(?:\s*['′’´:m-]\s*|\s+){_PART}\s*(?:[\"″”]|['′’´]{{2}})?|\s*['′’´m])?|\s*(?:[°º˚d]|deg))?"
    r"\s*([NSEW]?)",
    re.IGNORECASE,
)


def with_point(text: str, mark: str) -> str | None:
    """The digits of a number whose decimal mark is `mark`, ungrouped and with a point."""
    return text.translate(_PLAIN[mark]) if _WRITTEN[mark].fullmatch(text) else None


def shows_mark(cells: Iterable[str], mark: str) -> bool:
    """Whether some cell can only be read with `mark` as the decimal mark."""
    other = "," if mark == "." else "."
    return any(
        mark in cell and _WRITTEN[mark].fullmatch(cell) and not _WRITTEN[other].fullmatch(cell)
        for cell in cells
    )


def parse_number(text: str, mark: str | None = None) -> float:
    """One cell. `mark` is the decimal mark that the rest of its column shows, if any."""
    if text.lower() in MISSING:
        return math.nan
    point, comma = with_point(text, "."), with_point(text, ",")
    if point and comma and point != comma:
        if mark is None:
            raise ValueError(f"could be {comma} or {point}. Write it without thousands separators")
        return float(point if mark == "." else comma)
    if plain := point or comma:
        return float(plain)
    raise ValueError("is not a number. Correct it or leave it empty")


def parse_angle(text: str, hemispheres: str) -> float:
    """Degrees from a decimal or degrees-minutes-seconds. `hemispheres` is "NS" or "EW"."""
    if text.lower() in MISSING:
        return math.nan
    if NUMBER.fullmatch(plain := text.replace(",", ".")):
        return float(plain)
    # In 12d30m15s the last letter means seconds, not south.
    found = _ANGLE.fullmatch(re.sub(r"(m\s*[\d.,]+)s|(M\s*[\d.,]+)S(?=\s*[NSEW])", r"\1\2", text))
    if not found:
        raise ValueError("is not an angle. Write it as -26.2633 or 26°15'48\"S")
    before, sign, *parts, after = found.groups()
    letter = (before + after).upper()
    if len(letter) > 1 or (letter and sign and (sign == "+") == (letter in "SW")):
        raise ValueError("names two hemispheres. Keep one sign or one letter")
    if letter not in hemispheres:
        raise ValueError(f"is marked {letter}. Latitude and longitude are probably swapped")
    values = [float(part.replace(",", ".")) for part in parts if part]
    if any(value > 60 for value in values[1:]) or any(value % 1 for value in values[:-1]):
        raise ValueError("is not degrees, minutes and seconds. Correct it")
    degrees = sum(value / 60**place for place, value in enumerate(values))
    return -degrees if letter in ("S", "W") or sign not in "+" else degrees
