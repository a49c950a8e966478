"""The tide, applied exactly once, and checked against the meter's own."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from gravgrid.errors import InputError, listing, option, warn
from gravgrid.geometry.grid import Floats
from gravgrid.survey.places import ANGLES, Places
from gravgrid.survey.sources import Sources
from gravgrid.survey.tide import longman
from gravgrid.tables.headers import squashed
from gravgrid.tables.stations import StationTable

_AGREEMENT = 0.01  # mGal; meters come within 0.005 of Longman, and ten minutes can make as much
_SHIFTS = np.arange(-14, 14.1, 0.25)  # hours by which a clock may be out
_SAMPLED = 200  # readings, in the search for that


def _tide(hours: Any, places: pd.DataFrame) -> Floats:
    longitude, latitude, height = places.to_numpy(float).T
    return longman(np.asarray(hours) / 24, longitude, latitude, np.nan_to_num(height))


def _meters_own(table: StationTable) -> Floats:
    """NaN throughout a day on which a meter's is 0, as then its tide was switched off."""
    if not (table.has("meter_tide") and (table.choices.instrument or table.has("tide_applied"))):
        return np.full(len(table.table), np.nan)
    own = pd.Series(table.numbers("meter_tide"))
    days = [table.text(name) for name in ("meter", "date") if table.has(name)] or 0 * own.index
    return np.where(own.abs().groupby(days).transform("max") > 0, own, np.nan)


def _flags(table: StationTable, own: Floats, wanted: bool) -> Floats:
    """1 where a reading holds the tide, 0 where it does not, and NaN where its table is silent."""
    instrument, reading = table.choices.instrument, table.choices.of("reading").column
    flags = np.full(own.size, np.nan)
    if instrument and squashed(reading) != squashed(instrument.meanings["reading"]):
        return flags  # such as RawGrav
    if table.has("tide_applied"):
        cells = table.text("tide_applied")
        flags = table.truths(
            "tide_applied", [*map(instrument.tide_flag, cells)] if instrument else cells
        )
    if instrument:
        flags = np.where(np.isnan(flags) & np.isfinite(own), 1.0, flags)
    if wanted and (np.isnan(flags).any() if instrument else np.isnan(flags).all()):
        sign = table.chosen.get("meter_tide") or reading * (squashed(reading) == "corrgrav")
        if instrument:
            rows = table.name_rows(np.isnan(flags), 1)
            warn(
                f"The meter gives no tide in {table.source}, on {rows}, so it is added there. "
                f"If the readings need none, give {option('tide', False)}."
            )
        elif sign:
            warn(
                f"The tide is added to {table.source}, though {sign!r} suggests that the meter has "
                f"done so. If it has, give {option('tide', False)}."
            )
    return flags


def _warn_of_clock(rows: pd.DataFrame, places: pd.DataFrame, own: Floats, source: str) -> None:
    some = slice(None, None, 1 + len(rows) // _SAMPLED)
    misses = [
        abs(_tide(rows["hours"][some] + by, places[some]) - own[some]).max() for by in _SHIFTS
    ]
    most, shift = abs(_tide(rows["hours"], places) - own).max(), _SHIFTS[np.argmin(misses)]
    cause = "Check its clock, its time zone and its position."
    if min(misses) <= _AGREEMENT:
        cause = (
            f"It fits times {abs(shift):g} h {'later' if shift > 0 else 'earlier'}, so the clock, "
            "the time zone or the longitude is wrong. "
            f"If it is the time, give {option('clock', shift)}."
        )
    warn(f"The meter's tide in {source} is up to {most:.3f} mGal from gravgrid's. {cause}")


def _vouches_for_times(rows: pd.DataFrame, places: Places, own: Floats, source: str) -> bool:
    """Whether the meter reckoned its tide at the times that its file gives."""
    best, at_meter = places.for_tide.loc[rows.index], places.of_meter.loc[rows.index]
    at_meter = at_meter.fillna(best)
    there, here = _tide(rows["hours"], at_meter), _tide(rows["hours"], best)
    is_known = np.isfinite(own + there) & rows["is_utc"].to_numpy()
    if not is_known.any():
        return False
    misses = [abs(tide - own)[is_known].max() for tide in (there, here)]
    if min(misses) > _AGREEMENT:
        _warn_of_clock(rows[is_known], at_meter[is_known], own[is_known], source)
        return False
    if misses[1] > _AGREEMENT:
        warn(
            f"The meter's position in {source} is far from the stations', which puts its tide out "
            f"by up to {misses[1]:.3f} mGal. Check which is right."
        )
    return True


def _check_computable(rows: pd.DataFrame, places: Places, table: StationTable) -> None:
    off = option("tide", False)
    if not rows["is_dated"].all():
        raise InputError(
            f"{table.source} has no dates, which the tide needs. Add them, or give {off}."
        )
    if not rows["is_utc"].all():
        raise InputError(
            f"The times in {table.source} have no offset from UTC, which the tide needs. Give "
            f"{option('timezone')}, such as UTC or Europe/Budapest, or {off}."
        )
    is_lost = places.for_tide.loc[rows.index, ANGLES].isna().any(axis=1)
    if is_lost.all() and "x" in places.stations:
        raise InputError(
            f"{table.source} has x and y, but the tide needs longitude and latitude. "
            f"Give their CRS with {option('crs')}, or {off}."
        )
    if is_lost.all():
        raise InputError(
            f"{table.choices.lacking('positions, which the tide needs,')} Give "
            f"{option('positions')}, name them with {option('columns')}, or give {off}."
        )
    if is_lost.any():
        names = listing(rows["station"][is_lost].unique())
        warn(f"{table.source} has no position, so no tide and no result, for {names}.")


def with_tide(
    readings: pd.DataFrame, sources: Sources, places: Places, wanted: bool
) -> pd.DataFrame:
    """The meter's tide comes off `reading`, and `tide` is the one that is to be added.

    That is gravgrid's, unless it is not `wanted`, or the meter's own casts doubt on the times.
    """
    held, tide = np.zeros((2, len(readings)))
    for number, table in enumerate(sources.readings):
        rows = readings[readings["is_usable"] & (readings["table"] == number)]
        if not len(at := rows.index):
            continue
        own = _meters_own(table)
        flags, own = _flags(table, own, wanted)[rows["row"]], own[rows["row"]]
        holds, is_sure = flags == 1, rows["is_clock_mended"].to_numpy()
        if not is_sure.all():
            is_sure = is_sure | _vouches_for_times(
                rows[~is_sure], places, own[~is_sure], table.source
            )
        held[at] = tide[at] = np.where(holds, np.nan_to_num(own), 0)
        if wanted:
            if not holds.all():
                _check_computable(rows[~holds], places, table)
            ours = _tide(rows["hours"], places.for_tide.loc[at])
            tide[at] = np.where(~holds | (is_sure & np.isfinite(ours + own)), ours, tide[at])
        elif (flags == 0).any():
            warn(
                f"{table.source} says that it holds no tide, and {option('tide', False)} adds none."
            )
    return readings.assign(reading=readings["reading"] - held, tide=tide)
