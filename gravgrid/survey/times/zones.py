"""Time zones: a time's own offset, the one that its table states, or an option."""

from __future__ import annotations

import re
from datetime import timedelta, timezone, tzinfo
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gravgrid.errors import InputError, option, warn
from gravgrid.survey.times.columns import cells_of, refuse
from gravgrid.tables.headers import stated_time_zone
from gravgrid.tables.numerals import NUMBER
from gravgrid.tables.stations import StationTable

_OFFSET = r"(?:UTC|GMT)?\s*(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?"
ZONED = re.compile(
    rf"^(?P<local>.*\d:\d\d[\d:.,]*(?:\s*[AP]M)?|\d{{8}}T[\d.]+)\s*(?P<zone>{_OFFSET}|Z|UTC|GMT)$",
    re.I,
)
_TIME_COLUMNS = ("time", "hour", "date")  # whose names may state a zone


def offset_minutes(match: re.Match[str]) -> int:
    if not match["sign"]:
        return 0
    return int(match["sign"] + "1") * (60 * int(match["hours"]) + int(match["minutes"] or 0))


def _zone(name: str) -> tzinfo | None:
    if NUMBER.fullmatch(name) and abs(float(name)) <= 14 and not re.match(r"[+-]0\d\d\d$", name):
        return timezone(timedelta(hours=float(name)))
    if (match := re.fullmatch(_OFFSET, name.strip(), re.I)) and abs(
        offset_minutes(match)
    ) <= 14 * 60:
        return timezone(timedelta(minutes=offset_minutes(match)))
    try:
        return ZoneInfo("UTC" if name.upper() in ("UTC", "Z") else name)
    except (KeyError, ValueError, OSError):
        return None


def _stated_zones(columns: StationTable) -> NDArray[Any]:
    """For each row: by a column of zones, the name of the times' column, or the instrument."""
    names = (columns.choices.of(name).column for name in filter(columns.has, _TIME_COLUMNS))
    instrument = columns.choices.instrument
    zone = next(filter(None, map(stated_time_zone, names)), instrument.zone if instrument else "")
    own = cells_of(columns, "timezone") if columns.has("timezone") else [""] * len(columns.table)
    return np.array([cell or zone for cell in own], object)


def _in_utc(clock: pd.DatetimeIndex, zone: tzinfo) -> NDArray[np.datetime64]:
    return clock.tz_localize(zone, ambiguous="NaT", nonexistent="NaT").tz_convert(None).to_numpy()


def placed_in_zones(
    columns: StationTable, texts: list[str], clock: pd.DatetimeIndex, given: str | None
) -> tuple[NDArray[np.datetime64], NDArray[np.bool_]]:
    """In UTC, and which of them have a zone. The table's own wins over the one that is given."""
    instrument, stated = columns.choices.instrument, _stated_zones(columns)
    if given is not None and not _zone(given):
        raise InputError(
            f"{option('timezone')} is {given!r}. Give one such as UTC, Europe/Budapest or +02:00."
        )
    other = given or (instrument.usual_zone if instrument else "")
    times, has_zone = clock.to_numpy().copy(), np.zeros(len(clock), bool)
    for name in dict.fromkeys(stated):
        own, is_own = _zone(name) if name else None, stated == name
        if zone := own or (_zone(other) if other else None):
            times[is_own], has_zone[is_own] = _in_utc(clock[is_own], zone), True
        clash = _zone(given) if own and given else None
        if clash and (abs(_in_utc(clock[is_own], clash) - times[is_own]) > np.timedelta64(0)).any():
            warn(
                f"The times of {columns.source} are in {name}, and are taken so in spite of "
                f"{option('timezone', given)}. If its clock was wrong, give {option('clock')}."
            )
    cause = "is skipped or repeated when clocks change. Write its offset, such as +02:00"
    refuse(columns, texts, np.isnat(times) & clock.notna(), cause)
    return times, has_zone
