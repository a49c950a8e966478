"""The times of readings, in UTC, with nothing guessed."""

from __future__ import annotations

import re
from datetime import timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gravgrid.checks import check_choice
from gravgrid.errors import InputError, option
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


def _minutes(match: re.Match[str]) -> int:
    if not match["sign"]:
        return 0
    return int(match["sign"] + "1") * (60 * int(match["hours"]) + int(match["minutes"] or 0))


def _zone(name: str) -> tzinfo:
    if (match := re.fullmatch(_OFFSET, name.strip(), re.I)) and abs(_minutes(match)) <= 14 * 60:
        return timezone(timedelta(minutes=_minutes(match)))
    try:
        return ZoneInfo("UTC" if name.upper() in ("UTC", "Z") else name)
    except (KeyError, ValueError, OSError):
        raise InputError(
            f"{option('timezone')} is {name!r}. Give one such as UTC, Europe/Budapest or +02:00."
        ) from None


def _refuse(
    columns: StationTable, texts: list[str], is_bad: NDArray[np.bool_] | list[bool], cause: str
) -> None:
    if np.any(is_bad):
        text = texts[int(np.argmax(is_bad))]
        raise InputError(
            f"{columns.source}, {columns.name_rows(is_bad, 1)}: the time {text!r} {cause}."
        )


def _texts(columns: StationTable) -> list[str]:
    """With the date in front, if that has a column of its own."""
    texts = [
        text if text.upper() not in ("*", "NA", "N/A", "NAN", "NAT") else ""
        for text in columns.text("time")
    ]
    if columns.has("date") and columns.chosen.get("time", "").strip().lower() != "date":
        dates = (re.sub(r"[ T]00:00(:00)?$", "", date) for date in columns.text("date"))
        pairs = zip(dates, texts, strict=True)
        texts = [f"{date} {text}" if re.match(r"\d\d?:", text) else text for date, text in pairs]
    return texts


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


def utc_times(
    columns: StationTable, zone: str | None, date_order: str | None
) -> NDArray[np.datetime64]:
    """NaT where a time is missing."""
    if date_order is not None:
        check_choice("date_order", date_order, ("day-first", "month-first"))
    texts, place = _texts(columns), None if zone is None else _zone(zone)
    zoned = [_ZONED.match(text) for text in texts]
    local = [match["local"] if match else text for match, text in zip(zoned, texts, strict=True)]
    clock = _clock_times(columns, texts, _year_first(columns, local, date_order))
    offsets = np.array([_minutes(match) if match else 0 for match in zoned], "timedelta64[m]")
    times: NDArray[np.datetime64] = clock.to_numpy() - offsets
    is_bare = np.array([match is None for match in zoned]) & ~np.isnat(times)
    if place is None:
        _refuse(
            columns,
            texts,
            is_bare,
            f"has no offset from UTC. Give {option('timezone')}, such as UTC or Europe/Budapest",
        )
        return times
    placed = (
        clock.tz_localize(place, ambiguous="NaT", nonexistent="NaT").tz_convert(None).to_numpy()
    )
    cause = f"is skipped or repeated when clocks change in {zone}. Write its offset, such as +02:00"
    _refuse(columns, texts, is_bare & np.isnat(placed), cause)
    return np.where(is_bare, placed, times)
