"""The times in a table's columns: as texts, or as numbers from the start."""

from __future__ import annotations

import re

import numpy as np
from numpy.typing import NDArray

from gravgrid.errors import InputError, option, warn
from gravgrid.geometry.grid import Floats
from gravgrid.tables.headers import unit_factor
from gravgrid.tables.numerals import MISSING, NUMBER
from gravgrid.tables.stations import StationTable

_MISSING = MISSING | {"nat"}
_CLOCK = re.compile(r"\d\d?:\d\d(:\d\d(\.\d+)?)?")


def refuse(
    columns: StationTable, texts: list[str], is_bad: NDArray[np.bool_] | list[bool], cause: str
) -> None:
    if np.any(is_bad):
        text = texts[int(np.argmax(is_bad))]
        raise InputError(
            f"{columns.source}, {columns.name_rows(is_bad, 1)}: the time {text!r} {cause}."
        )


def cells_of(columns: StationTable, name: str) -> list[str]:
    """Whole numbers lose the ".0" that pandas gives them."""
    cells = ("" if cell.lower() in _MISSING else cell for cell in columns.text(name))
    return [cell[:-2] if cell.endswith(".0") and cell[:-2].isdecimal() else cell for cell in cells]


def _dates(columns: StationTable) -> list[str] | None:
    if not columns.has("date") and any(map(columns.has, ("year", "month"))):
        rows = zip(*(cells_of(columns, name) for name in ("year", "month", "day")), strict=True)
        return [f"{y}-{m}-{d}" if m.isdecimal() else f"{d} {m} {y}".strip() for y, m, d in rows]
    if not columns.has("date"):
        return None
    dates = (re.sub(r"[ T]00:00(:00)?$", "", date) for date in cells_of(columns, "date"))
    return [re.sub(r"^((?:19|20)\d\d)(\d\d)(\d\d)$", r"\1-\2-\3", date) for date in dates]


def _clocks(columns: StationTable) -> list[str]:
    """From columns of hours, minutes and seconds."""
    if any(":" in cell for cell in columns.text("hour")):
        return cells_of(columns, "hour")
    seconds = 3600 * columns.numbers("hour")
    for name, length in ("minute", 60), ("second", 1):
        if columns.has(name):
            columns.refuse(
                name, abs(columns.numbers(name) - 30) > 30, "is not from 0 to 60. Mend it"
            )
            seconds += length * columns.numbers(name)
    return [
        "" if np.isnan(s) else f"{s // 3600:02.0f}:{s // 60 % 60:02.0f}:{s % 60:06.3f}"
        for s in seconds.round(3)
    ]


def texts_of(columns: StationTable) -> list[str]:
    """With the date in front, if that has columns of its own."""
    if columns.has("time") or not (columns.has("date") or columns.has("hour")):
        texts = cells_of(columns, "time")
    else:
        texts = _clocks(columns) if columns.has("hour") else cells_of(columns, "date")
    are_bare = [bool(re.match(r"\d\d?:", text)) for text in texts]
    if not (dates := any(are_bare) and _dates(columns)):
        return texts
    is_undated = [
        is_bare and not date.strip("-") for date, is_bare in zip(dates, are_bare, strict=True)
    ]
    refuse(columns, texts, is_undated, "has no date. Write one on every row")
    rows = zip(dates, texts, are_bare, strict=True)
    return [f"{date} {text}" if is_bare else text for date, text, is_bare in rows]


def elapsed(columns: StationTable) -> Floats | None:
    """Hours, where the times are numbers from the start, or times of day with no date."""
    name = next(filter(columns.has, ("time", "hour", "minute", "second")), "")
    cells = list(filter(None, cells_of(columns, name))) if name else []
    if cells and all(map(_CLOCK.fullmatch, cells)) and not _dates(columns):
        parts = [cell.split(":") if cell else ["nan"] for cell in cells_of(columns, name)]
        return np.array([sum(float(n) / 60**at for at, n in enumerate(own)) for own in parts])
    if not (cells and all(NUMBER.fullmatch(cell) for cell in cells)):
        return None
    if name != "time":
        if _dates(columns) or (name == "hour" and columns.has("minute")):
            return None
        return columns.numbers(name) * (unit_factor(name, "time") or 1) / 60
    column, _, unit = columns.choices.of("time")
    if not unit_factor(unit, "time"):
        if _dates(columns):
            return None
        warn(
            f"The times in {columns.source} are taken as minutes from the start. To state their "
            f"unit, give {option('columns', f'time={column}:min')}, or s, h or d."
        )
    return columns.numbers("time") / 60
