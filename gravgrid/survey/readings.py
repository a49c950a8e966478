"""From a table of readings to a table of stations with observed gravity."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from pyproj import CRS

from gravgrid._version import __version__
from gravgrid.checks import check_range, check_whole
from gravgrid.errors import InputError, either, option, warn
from gravgrid.geometry.georeference import transformer
from gravgrid.geometry.grid import Floats
from gravgrid.io.inputs import TableLike, as_table
from gravgrid.lineage import files_of, made_from
from gravgrid.survey.network import Adjustment, adjust, listing
from gravgrid.survey.tide import EPOCH, longman
from gravgrid.survey.times import utc_times
from gravgrid.tables.headers import ColumnMap
from gravgrid.tables.stations import StationTable

_FREE_AIR_GRADIENT = 0.3086  # mGal/m
_LEAST_GRAVITY, _MOST_GRAVITY = 970_000, 985_000  # mGal, anywhere on Earth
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


def _checked_bases(bases: Any) -> dict[str, float]:
    if not isinstance(bases, Mapping | pd.Series) or not len(bases):
        how = either("--base NAME=MGAL", '`bases` as {"NAME": MGAL}')
        raise InputError(f"There is no base. Give {how} for a station of known gravity.")
    return {str(name).strip(): _absolute(name, given) for name, given in bases.items()}


def _absolute(base: object, given: Any) -> float:
    with suppress(TypeError, ValueError):
        if _LEAST_GRAVITY <= float(given) <= _MOST_GRAVITY:
            return float(given)
    raise InputError(
        f"{either('--base', '`bases`')} gives {base} as {given}. "
        f"Give a number from {_LEAST_GRAVITY} to {_MOST_GRAVITY} mGal of absolute gravity."
    )


def _check_visited(bases: Mapping[str, float], names: Any, source: str) -> None:
    if missing := [name for name in bases if name not in set(names)]:
        raise InputError(
            f"{source} has no usable reading of the base {listing(missing)}. "
            f"Give a name as the table has it: {listing(dict.fromkeys(names), 5)}."
        )


def _tide(columns: StationTable, places: pd.DataFrame, days: Floats) -> Floats:
    if "latitude" not in places:
        raise InputError(
            f"{columns.source} has x and y, but the tide needs longitude and latitude. "
            f"Give their CRS with {option('crs')}, or {option('tide', False)}."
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
    table: TableLike,
    bases: Mapping[str, float],
    *,
    tide: bool = True,
    drift_degree: int = 1,
    max_gap: float = 6.0,
    timezone: str | None = None,
    date_order: str | None = None,
    crs: Any = None,
    columns: ColumnMap = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Observed gravity at each station, from relative readings.

    Parameters
    ----------
    table : pandas.DataFrame or path
        `station`, `time`, `reading` in mGal, position and height; and optionally `loop`,
        `meter`, `reading_error` and `instrument_height`.
    bases : mapping of str to float
        The absolute gravity, in mGal, of one or more stations.
    tide : bool, default True
        False if the instrument has already corrected the readings.
    drift_degree : int, default 1
        Of each loop's polynomial in time.
    max_gap : float, default 6
        Hours between readings after which a new loop starts, without a `loop` column.
    timezone : str, optional
        Of times that have no offset, such as "UTC" or "Europe/Budapest".
    date_order : str, optional
        "day-first" or "month-first", for dates such as 03/04/2024.
    crs : optional
        Of x and y.
    columns : mapping or str, optional
        The table's own names for canonical columns, such as ``{"x": "east"}``.
    encoding : str, optional
        Of a table's file in a legacy code page, such as "cp1250".

    Returns
    -------
    pandas.DataFrame
        `station`, position, `height`, `gravity` and `gravity_error`. Its attrs hold `loops`, with
        their drift in mGal per hour, and `outliers`.

    Raises
    ------
    InputError
        If a time is ambiguous, a station has no tie to a base, or a drift cannot be determined.

    Examples
    --------
    >>> readings = pd.DataFrame(
    ...     {
    ...         "station": ["BASE", "A1", "BASE"],
    ...         "time": ["2024-05-14 08:00Z", "2024-05-14 09:00Z", "2024-05-14 10:00Z"],
    ...         "reading": [3120.40, 3115.91, 3120.42],
    ...     }
    ... ).assign(longitude=19.04, latitude=47.5, height=110.0)
    >>> stations = gravgrid.adjust_survey(readings, {"BASE": 980_824.0}, tide=False)
    >>> stations["gravity"].round(3).tolist(), stations.attrs["loops"][0]["drift"]
    ([980824.0, 980819.5], 0.01)
    """
    drift_degree = check_whole("drift_degree", drift_degree, 0, 5)
    max_gap = check_range("max_gap", max_gap, 0.01, 1e5, "hours")
    timezone = None if timezone is None else str(timezone)  # a ZoneInfo prints as its name
    named, held = StationTable(as_table(table, columns, encoding), columns), _checked_bases(bases)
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
    _check_visited(held, usable["station"].to_numpy(), named.source)
    found = adjust(usable, held, drift_degree)
    result = places.join(found.stations).rename_axis("station").reset_index()
    result.attrs = {
        "source": named.source,
        "bases": held,
        "tide": bool(tide),
        "drift_degree": drift_degree,
        "max_gap": max_gap,
        "timezone": timezone,
        "date_order": date_order,
        "station_crs": None if crs is None else str(crs),
        "input_columns": named.mapping,
        "input_encoding": encoding,
        "gravgrid_version": __version__,
    }
    result.attrs.update(_report(named, found))
    return made_from(result, files_of(named.table))
