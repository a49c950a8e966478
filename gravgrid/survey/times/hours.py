"""The times of readings as hours, in UTC where that can be known, and back to words."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gravgrid.checks import check_choice
from gravgrid.errors import option
from gravgrid.geometry.grid import Floats
from gravgrid.survey.tide import EPOCH
from gravgrid.survey.times.clocks import clock_times, year_first
from gravgrid.survey.times.columns import elapsed, refuse, texts_of
from gravgrid.survey.times.zones import ZONED, offset_minutes, placed_in_zones
from gravgrid.tables.stations import StationTable

_HOUR = np.timedelta64(1, "h")


class Times(NamedTuple):
    hours: Floats  # since the tide's `EPOCH`, or from the start; NaN where a time is missing
    clock: Floats  # the same as it was written, whatever its zone
    is_dated: bool
    is_utc: bool  # whether `hours` is


def read_times(columns: StationTable, zone: str | None, date_order: str | None) -> Times:
    if date_order is not None:
        check_choice("date_order", date_order, ("day-first", "month-first"))
    if (hours := elapsed(columns)) is not None:
        return Times(hours, hours, is_dated=False, is_utc=False)
    texts = texts_of(columns)
    zoned = [ZONED.match(text) for text in texts]
    local = [match["local"] if match else text for match, text in zip(zoned, texts, strict=True)]
    clock = clock_times(columns, texts, year_first(columns, local, date_order))
    offsets = np.array([offset_minutes(match) if match else 0 for match in zoned], "timedelta64[m]")
    is_bare = np.array([match is None for match in zoned]) & clock.notna()
    placed, has_zone = placed_in_zones(columns, texts, pd.DatetimeIndex(clock.where(is_bare)), zone)
    is_open = is_bare & ~has_zone
    if (is_open != clock.notna()).any():  # some have a zone, so the rest cannot do without
        how = f"Give {option('timezone')}, such as UTC or Europe/Budapest"
        refuse(columns, texts, is_open, f"has no offset from UTC. {how}")
    times = np.where(is_bare, placed, clock.to_numpy() - offsets)
    return Times(
        (times - EPOCH) / _HOUR, (clock.to_numpy() - EPOCH) / _HOUR, True, not is_open.any()
    )


def are_later(rows: pd.DataFrame, time: str, date_order: str | None) -> NDArray[np.bool_]:
    """Which readings are at or after a time that is written as theirs are, or with an offset."""
    lone = pd.DataFrame({"time (min)": [time]})
    lone.attrs["source"] = option("tare")
    at = read_times(StationTable(lone), None, date_order)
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
