"""Dates and times of day, as people write them, with nothing guessed."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from gravgrid.errors import option
from gravgrid.survey.times.columns import refuse
from gravgrid.tables.stations import StationTable

_YEAR_LAST = re.compile(r"^(\d\d?)[./-]\s?(\d\d?)[./-]\s?(\d{4})\.?(?=\D)")
_YEAR_FIRST = re.compile(r"^(\d{4})[./-](\d\d?)[./-](\d\d?)(?=\D)")
_IN_WORDS = re.compile(r"\b[a-z]{3,9}\b.*\b\d{4}\b|\b\d{4}\b.*\b[a-z]{3,9}\b.*\d:\d", re.I)
_HAS_CLOCK = re.compile(r"(\d:\d\d[\d:.]*|T\d{4}[\d.]*)(\s*[AP]M)?$", re.I)
_HOW = "Write it as 2024-05-31 14:05, with any offset as +02:00"


def year_first(columns: StationTable, texts: list[str], order: str | None) -> list[str]:
    found = [_YEAR_LAST.match(text) for text in texts]
    if order is None:
        is_day = [any(match and int(match[k]) > 12 for match in found) for k in (1, 2)]
        if is_day[0] == is_day[1]:
            is_open = [bool(match and int(match[1]) != int(match[2])) for match in found]
            cause = (
                "could be day-first or month-first. "
                f"Give {option('date_order', 'day-first')} or month-first"
            )
            refuse(columns, texts, is_open, cause)
        order = "month-first" if is_day[1] else "day-first"
    pattern = r"\3-\2-\1" if order == "day-first" else r"\3-\1-\2"
    return [_YEAR_FIRST.sub(r"\1-\2-\3", _YEAR_LAST.sub(pattern, text)) for text in texts]


def clock_times(columns: StationTable, texts: list[str], local: list[str]) -> pd.DatetimeIndex:
    local = [re.sub(r"(?<=:\d\d),(?=\d)", ".", text) for text in local]
    has_date = [
        bool(re.match(r"\d{4}-\d|\d{8}T", text) or _IN_WORDS.search(text)) for text in local
    ]
    is_whole = np.array(has_date) & [bool(_HAS_CLOCK.search(text)) for text in local]
    is_given = np.array(local) != ""
    refuse(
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
    refuse(columns, texts, is_given & times.isna().to_numpy(), f"cannot be read. {_HOW}")
    return pd.DatetimeIndex(times)
