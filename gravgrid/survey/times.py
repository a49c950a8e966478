"""The times of readings, in UTC where that can be known, with nothing guessed."""

from __future__ import annotations

import re
from datetime import timedelta, timezone, tzinfo
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gravgrid.checks import check_choice
from gravgrid.errors import InputError, option, warn
from gravgrid.geometry.grid import Floats
from gravgrid.survey.tide import EPOCH
from gravgrid.tables.headers import stated_time_zone, unit_factor
from gravgrid.tables.numerals import MISSING, NUMBER
from gravgrid.tables.stations import StationTable

_OFFSET = r"(?:UTC|GMT)?\s*(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?"
_ZONED = re.compile(
    rf"^(?P<local>.*\d:\d\d[\d:.,]*(?:\s*[AP]M)?|\d{{8}}T[\d.]+)\s*(?P<zone>{_OFFSET}|Z|UTC|GMT)$",
    re.I,
)
_YEAR_LAST = re.compile(r"^(\d\d?)[./-]\s?(\d\d?)[./-]\s?(\d{4})\.?(?=\D)")
_YEAR_FIRST = re.compile(r"^(\d{4})[./-](\d\d?)[./-](\d\d?)(?=\D)")
_IN_WORDS = re.compile(r"\b[a-z]{3,9}\b.*\b\d{4}\b|\b\d{4}\b.*\b[a-z]{3,9}\b.*\d:\d", re.I)
_HAS_CLOCK = re.compile(r"(\d:\d\d[\d:.]*|T\d{4}[\d.]*)(\s*[AP]M)?$", re.I)
_HOW = "Write it as 2024-05-31 14:05, with any offset as +02:00"
_HOUR = np.timedelta64(1, "h")
_TIME_COLUMNS = ("time", "hour", "date")  # whose names may state a zone


class Times(NamedTuple):
    hours: Floats  # since the tide's `EPOCH`, or from the start; NaN where a time is missing
    clock: Floats  # the same as it was written, whatever its zone
    is_dated: bool
    is_utc: bool  # whether `hours` is


def _minutes(match: re.Match[str]) -> int:
    if not match["sign"]:
        return 0
    return int(match["sign"] + "1") * (60 * int(match["hours"]) + int(match["minutes"] or 0))


def _zone(name: str) -> tzinfo | None:
    if NUMBER.fullmatch(name) and abs(float(name)) <= 14 and not re.match(r"[+-]0\d\d\d$", name):
        return timezone(timedelta(hours=float(name)))
    if (match := re.fullmatch(_OFFSET, name.strip(), re.I)) and abs(_minutes(match)) <= 14 * 60:
        return timezone(timedelta(minutes=_minutes(match)))
    try:
        return ZoneInfo("UTC" if name.upper() in ("UTC", "Z") else name)
    except (KeyError, ValueError, OSError):
        return None


def _refuse(
    columns: StationTable, texts: list[str], is_bad: NDArray[np.bool_] | list[bool], cause: str
) -> None:
    if np.any(is_bad):
        text = texts[int(np.argmax(is_bad))]
        raise InputError(
            f"{columns.source}, {columns.name_rows(is_bad, 1)}: the time {text!r} {cause}."
        )


def _cells(columns: StationTable, name: str) -> list[str]:
    """Whole numbers lose the ".0" that pandas gives them."""
    cells = ("" if cell.lower() in (*MISSING, "nat") else cell for cell in columns.text(name))
    return [re.sub(r"^(\d+)\.0$", r"\1", cell) for cell in cells]


def _dates(columns: StationTable) -> list[str] | None:
    if not columns.has("date") and any(map(columns.has, ("year", "month"))):
        rows = zip(*(_cells(columns, name) for name in ("year", "month", "day")), strict=True)
        return [f"{y}-{m}-{d}" if m.isdecimal() else f"{d} {m} {y}".strip() for y, m, d in rows]
    if not columns.has("date"):
        return None
    dates = (re.sub(r"[ T]00:00(:00)?$", "", date) for date in _cells(columns, "date"))
    return [re.sub(r"^((?:19|20)\d\d)(\d\d)(\d\d)$", r"\1-\2-\3", date) for date in dates]


def _clocks(columns: StationTable) -> list[str]:
    """From columns of hours, minutes and seconds."""
    if any(":" in cell for cell in columns.text("hour")):
        return _cells(columns, "hour")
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


def _texts(columns: StationTable) -> list[str]:
    """With the date in front, if that has columns of its own."""
    if columns.has("time") or not (columns.has("date") or columns.has("hour")):
        texts = _cells(columns, "time")
    else:
        texts = _clocks(columns) if columns.has("hour") else _cells(columns, "date")
    are_bare = [bool(re.match(r"\d\d?:", text)) for text in texts]
    if not (dates := any(are_bare) and _dates(columns)):
        return texts
    rows = zip(dates, texts, are_bare, strict=True)
    return [f"{date} {text}" if is_bare else text for date, text, is_bare in rows]


def _elapsed(columns: StationTable) -> Floats | None:
    """Hours, where the times are numbers from the start."""
    name = next(filter(columns.has, ("time", "hour", "minute", "second")), "")
    cells = list(filter(None, _cells(columns, name))) if name else []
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


def _year_first(columns: StationTable, texts: list[str], order: str | None) -> list[str]:
    found = [_YEAR_LAST.match(text) for text in texts]
    if order is None:
        is_day = [any(match and int(match[k]) > 12 for match in found) for k in (1, 2)]
        if is_day[0] == is_day[1]:
            is_open = [bool(match and int(match[1]) != int(match[2])) for match in found]
            cause = (
                "could be day-first or month-first. "
                f"Give {option('date_order', 'day-first')} or month-first"
            )
            _refuse(columns, texts, is_open, cause)
        order = "month-first" if is_day[1] else "day-first"
    pattern = r"\3-\2-\1" if order == "day-first" else r"\3-\1-\2"
    return [_YEAR_FIRST.sub(r"\1-\2-\3", _YEAR_LAST.sub(pattern, text)) for text in texts]


def _clock_times(columns: StationTable, texts: list[str], local: list[str]) -> pd.DatetimeIndex:
    local = [re.sub(r"(?<=:\d\d),(?=\d)", ".", text) for text in local]
    has_date = [
        bool(re.match(r"\d{4}-\d|\d{8}T", text) or _IN_WORDS.search(text)) for text in local
    ]
    is_whole = np.array(has_date) & [bool(_HAS_CLOCK.search(text)) for text in local]
    is_given = np.array(local) != ""
    _refuse(
        columns,
        texts,
        is_given & ~is_whole,
        f"is not a date with a four-digit year and a time of day. {_HOW}",
    )
    series = pd.Series(local, dtype=object)
    times = pd.to_datetime(series, format="ISO8601", errors="coerce").astype("datetime64[us]")
    # Only 12-hour clocks and months in words: this parser would swap a bad month with its day.
    others = times.isna() & series.str.contains(r"[a-z]{2}", case=False)
    times[others] = pd.to_datetime(series[others], format="mixed", errors="coerce")
    _refuse(columns, texts, is_given & times.isna().to_numpy(), f"cannot be read. {_HOW}")
    return pd.DatetimeIndex(times)


def _stated_zones(columns: StationTable) -> NDArray[Any]:
    """For each row: by a column of zones, the name of the times' column, or the instrument."""
    names = (columns.choices.of(name).column for name in filter(columns.has, _TIME_COLUMNS))
    instrument = columns.choices.instrument
    zone = next(filter(None, map(stated_time_zone, names)), instrument.zone if instrument else "")
    own = _cells(columns, "timezone") if columns.has("timezone") else [""] * len(columns.table)
    return np.array([cell or zone for cell in own], object)


def _in_utc(clock: pd.DatetimeIndex, zone: tzinfo) -> NDArray[np.datetime64]:
    return clock.tz_localize(zone, ambiguous="NaT", nonexistent="NaT").tz_convert(None).to_numpy()


def _placed(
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
        if clash and (abs(_in_utc(clock[is_own], clash) - times[is_own]) > 0 * _HOUR).any():
            warn(
                f"The times of {columns.source} are in {name}, and are taken so in spite of "
                f"{option('timezone', given)}. If its clock was wrong, give {option('clock')}."
            )
    cause = "is skipped or repeated when clocks change. Write its offset, such as +02:00"
    _refuse(columns, texts, np.isnat(times) & clock.notna(), cause)
    return times, has_zone


def read_times(columns: StationTable, zone: str | None, date_order: str | None) -> Times:
    if date_order is not None:
        check_choice("date_order", date_order, ("day-first", "month-first"))
    if (hours := _elapsed(columns)) is not None:
        return Times(hours, hours, is_dated=False, is_utc=False)
    texts = _texts(columns)
    zoned = [_ZONED.match(text) for text in texts]
    local = [match["local"] if match else text for match, text in zip(zoned, texts, strict=True)]
    clock = _clock_times(columns, texts, _year_first(columns, local, date_order))
    offsets = np.array([_minutes(match) if match else 0 for match in zoned], "timedelta64[m]")
    is_bare = np.array([match is None for match in zoned]) & clock.notna()
    placed, has_zone = _placed(columns, texts, pd.DatetimeIndex(clock.where(is_bare)), zone)
    is_open = is_bare & ~has_zone
    if (is_open != clock.notna()).any():  # some have a zone, so the rest cannot do without
        how = f"Give {option('timezone')}, such as UTC or Europe/Budapest"
        _refuse(columns, texts, is_open, f"has no offset from UTC. {how}")
    times = np.where(is_bare, placed, clock.to_numpy() - offsets)
    return Times(
        (times - EPOCH) / _HOUR, (clock.to_numpy() - EPOCH) / _HOUR, True, not is_open.any()
    )


def are_later(rows: pd.DataFrame, time: str) -> NDArray[np.bool_]:
    """Which readings are at or after a time that is written as theirs are, or with an offset."""
    lone = pd.DataFrame({"time (min)": [time]})
    lone.attrs["source"] = option("tare")
    at = read_times(StationTable(lone), None, None)
    own = rows["hours" if at.is_utc else "clock"]
    return np.asarray((own >= at.hours[0] - 1e-7) & (rows["is_dated"] == at.is_dated))


def spelled_times(rows: pd.DataFrame, as_option: bool = False) -> pd.Series[Any]:
    """For a message or, to the second, as `are_later` reads them."""
    seconds = (3600 * rows["hours"].to_numpy()).round().astype("m8[s]")
    dates = np.datetime_as_string(EPOCH + seconds, "s" if as_option else "m").astype(object)
    zones = np.where(rows["is_utc"], "Z" if as_option else " UTC", "").astype(object)
    if not as_option:
        dates = np.array([date.replace("T", " ") for date in dates], object)
    minutes = [
        f"{'minute ' * (not as_option)}{round(60 * hours, 6):.10g}" for hours in rows["hours"]
    ]
    return pd.Series(np.where(rows["is_dated"], dates + zones, minutes), rows.index, object)
