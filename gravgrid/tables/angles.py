"""Angles whose degrees, minutes, seconds and hemisphere have columns of their own."""

from __future__ import annotations

import re
from collections.abc import Sequence

from gravgrid.tables.headers import recognise, squashed
from gravgrid.tables.numerals import MISSING, NUMBER

HEMISPHERES = {"longitude": "EW", "latitude": "NS"}
_AXIS = "(?P<axis>lat(?:itude)?|lo?ng?(?:itude)?)"
_PARTS = {
    "minutes": "(?:dec(?:imal)?)?min(?:ute)?s?",
    "seconds": "sec(?:ond)?s?",
    "side": "hem(?:i|isphere)?|dir(?:ection)?|ns|ew",
}
_LETTERS = {"minutes": "m", "seconds": "s", "side": "h"}  # only after the name of the axis


def _part_of(column: str) -> tuple[str | None, str] | None:
    """The angle that a column names, if it names one, and which part it is, perhaps twice over."""
    column = re.sub(r"""["″]\)?$""", " sec", re.sub(r"['′]\)?$", " min", column))
    text = squashed(column).rstrip("0123456789")  # pandas numbers the names that repeat
    for part, words in _PARTS.items():
        for pattern in f"{_AXIS}(?:{words}|{_LETTERS[part]}){{1,2}}", f"(?:{words}){{1,2}}{_AXIS}?":
            if found := re.fullmatch(pattern, text):
                axis = found["axis"]
                return axis and ("latitude" if axis.startswith("lat") else "longitude"), part
    return None


def angle_parts(names: Sequence[str]) -> dict[str, dict[str, int]]:
    """For each angle, the columns besides its degrees. A bare "min" belongs to the one before."""
    parts: dict[str, dict[str, int]] = {name: {} for name in HEMISPHERES}
    before = None
    for at, column in enumerate(names):
        angle, part = _part_of(column) or (None, "")
        angle = angle or (before if part else None)
        # Without minutes, "lat_s" is degrees south.
        if angle and (part != "seconds" or "minutes" in parts[angle]):
            parts[angle].setdefault(part, at)
            before = angle
        else:
            meaning = recognise(column)
            before = meaning.name if meaning and meaning.name in parts else None
    return parts


def are_whole_degrees(cells: Sequence[str]) -> bool:
    given = [cell for cell in cells if cell.lower() not in MISSING]
    return 2 * sum(bool(re.search(r"[.,]\d*[1-9]|\d\D+\d+\D+\d", cell)) for cell in given) < len(
        given
    )


def are_sides(cells: Sequence[str]) -> bool:
    return any(
        cell[:1].upper() in ("N", "S", "E", "W") for cell in cells if cell.lower() not in MISSING
    )


def joined_angle(parts: Sequence[str]) -> str:
    """As one cell would hold it. Under a degree, the sign may stand on the minutes."""
    if any(part.lower() in MISSING for part in parts):
        return ""
    sign = "-" * any(part.startswith(("-", "−")) for part in parts)
    return sign + " ".join(map(_plain, parts))


def _plain(part: str) -> str:
    if part.lower() in ("north", "south", "east", "west"):
        return part[0]
    return f"{abs(float(part)):.12f}" if NUMBER.fullmatch(part) else part.lstrip("-−")
