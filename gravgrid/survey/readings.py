"""From a table of readings to a table of stations with observed gravity."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from pyproj import CRS

from gravgrid.checks import check_range
from gravgrid.errors import InputError, warn
from gravgrid.geometry.georeference import transformer
from gravgrid.geometry.grid import Floats
from gravgrid.survey.network import Adjustment, adjust, listing
from gravgrid.survey.tide import EPOCH, longman
from gravgrid.survey.times import utc_times
from gravgrid.tables.stations import StationTable

_FREE_AIR_GRADIENT = 0.3086  # mGal/m
_SAME_PLACE = {"longitude": 0.002, "latitude": 0.001, "x": 100.0, "y": 100.0, "height": 5.0}


def _places(columns: StationTable, names: Any, crs: Any) -> pd.DataFrame:
    """Each station's position and height: the median of the rows that give one."""
    x, y, system = columns.positions(crs)
    rows = pd.DataFrame(dict(zip(columns.position_names(crs), (x, y), strict=True)))
    if system is not None and "x" in rows:
        rows["longitude"], rows["latitude"] = transformer(system, CRS(4326)).transform(x, y)
    rows["height"] = columns.numbers("height")
    groups = rows[names != ""].groupby(names[names != ""], sort=False)
    is_moved = ((groups.max() - groups.min()) > [_SAME_PLACE[str(name)] for name in rows]).any(
        axis=1
    )
    if is_moved.any():
        message = f"The rows of {listing(is_moved.index[is_moved])} disagree on position or height."
        warn(f"{message} Check for two stations of one name.")
    return pd.DataFrame(groups.median())


def _loops(columns: StationTable, times: Any, max_gap: float) -> pd.Series[Any]:
    """A name for each reading's loop. Each meter has loops of its own."""
    meters = columns.text("meter") if columns.has("meter") else np.full(len(times), "", object)
    suffix = np.where(meters == "", "", " of meter " + meters)
    if columns.has("loop"):
        return pd.Series("loop " + columns.text("loop") + suffix)
    rows = pd.DataFrame({"meter": meters, "time": times}).dropna().sort_values(["meter", "time"])
    is_first = ~(rows.groupby("meter")["time"].diff() <= pd.Timedelta(hours=max_gap))
    starts = rows["time"][is_first].dt.strftime("the loop from %Y-%m-%d %H:%M UTC")
    return pd.Series(
        starts.reindex(rows.index).ffill().reindex(range(len(times))), dtype=object
    ).add(suffix)


def _checked(bases: Mapping[str, float], names: Any, source: str) -> dict[str, float]:
    held = {str(name).strip(): float(value) for name, value in bases.items()}
    if not held:
        raise InputError("There is no base. Give --base NAME=MGAL for a station of known gravity.")
    for name, value in held.items():
        check_range(f"base {name}", value, 970_000, 985_000, "mGal of absolute gravity")
    if missing := [name for name in held if name not in set(names)]:
        raise InputError(
            f"{source} has no usable reading of the base {listing(missing)}. "
            f"Give a name as the table has it: {listing(dict.fromkeys(names), 5)}."
        )
    return held


def _tide(columns: StationTable, places: pd.DataFrame, days: Floats) -> Floats:
    if "latitude" not in places:
        raise InputError(
            f"{columns.source} has x and y, but the tide needs longitude and latitude. "
            "Give their CRS with --crs, or --no-tide."
        )
    longitude, latitude, height = (
        places[name].to_numpy() for name in ("longitude", "latitude", "height")
    )
    if (is_lost := np.isnan(longitude + latitude) & (places.index != "")).any():
        message = f"{columns.source} has no position, so no tide, for {columns.name_rows(is_lost)}."
        warn(message)
    return longman(days, longitude, latitude, np.nan_to_num(height))


def _usable(columns: StationTable, readings: pd.DataFrame) -> pd.DataFrame:
    needed = [
        name
        for name in ("loop", "meter", "instrument_height", "reading_error")
        if columns.has(name)
    ]
    is_whole = columns.complete("station", "time", "reading", *needed)
    if columns.has("reading_error"):
        readings["error"] = columns.numbers("reading_error")
        if (is_certain := readings["error"] <= 0).any():
            raise InputError(
                f"{columns.source}, {columns.name_rows(is_certain)}: reading_error must be above 0."
            )
    if (is_lost := is_whole & readings["hours"].isna()).any():
        warn(f"{columns.source} has no time on {columns.name_rows(is_lost)}.")
    return readings[is_whole].dropna()


def _report(columns: StationTable, found: Adjustment) -> dict[str, Any]:
    rows = np.arange(len(columns.table))
    outliers = [
        {
            "reading": columns.name_rows(rows == row),
            "residual": round(residual, 4),
            "score": round(score, 1),
        }
        for row, residual, score in found.outliers.head(200).itertuples()
    ]
    if outliers:
        named = listing(f"{each['reading']} by {each['residual']:+.3f} mGal" for each in outliers)
        message = f"Outlying readings, the worst first: {named}. They are still in the adjustment."
        warn(f"{message} Correct or remove them, and run again.")
    loops = found.loops.round(6).rename_axis("loop").reset_index().to_dict("records")
    return {"reading_error": found.reading_error, "outliers": outliers, "loops": loops}


def adjust_survey(
    table: pd.DataFrame,
    bases: Mapping[str, float],
    *,
    tide: bool = True,
    drift_degree: int = 1,
    max_gap: float = 6.0,
    timezone: str | None = None,
    date_order: str | None = None,
    crs: Any = None,
    columns: Mapping[str, str] | str | None = None,
) -> pd.DataFrame:
    """Observed gravity at each station, from relative readings.

    Args:
        table: `station`, `time`, `reading` in mGal, position and height; and optionally `loop`,
            `meter`, `reading_error` and `instrument_height`.
        bases: The absolute gravity, in mGal, of one or more stations.
        tide: False if the instrument has already corrected the readings.
        drift_degree: Of each loop's polynomial in time.
        max_gap: Hours between readings after which a new loop starts, without a `loop` column.
        timezone: Of times that have no offset, such as "UTC" or "Europe/Budapest".
        date_order: "day-first" or "month-first", for dates such as 03/04/2024.
        crs: Of x and y.
        columns: The table's names for canonical columns.

    Returns:
        `station`, position, `height`, `gravity` and `gravity_error`. Its attrs hold `loops`, with
        their drift in mGal per hour, and `outliers`.
    """
    check_range("drift_degree", drift_degree, 0, 5, "for the polynomial")
    check_range("max_gap", max_gap, 0.01, 1e5, "hours")
    named = StationTable(table, columns)
    names, times = named.text("station"), utc_times(named, timezone, date_order)
    places, days = _places(named, names, crs), (times - EPOCH) / np.timedelta64(1, "D")
    values = named.numbers("reading") + (_tide(named, places.reindex(names), days) if tide else 0)
    if named.has("instrument_height"):
        values += _FREE_AIR_GRADIENT * named.numbers("instrument_height")
    readings = {
        "station": names,
        "loop": _loops(named, times, max_gap),
        "hours": 24 * days,
        "value": values,
    }
    usable = _usable(named, pd.DataFrame(readings))
    held = _checked(bases, usable["station"].to_numpy(), named.source)
    found = adjust(usable, held, int(drift_degree))
    result = places.join(found.stations).rename_axis("station").reset_index()
    options = {"tide": tide, "drift_degree": drift_degree, "max_gap": max_gap, "timezone": timezone}
    options["date_order"] = date_order
    result.attrs.update(source=named.source, bases=held, **options, **_report(named, found))
    return result
