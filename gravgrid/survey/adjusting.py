"""From tables of readings to a table of stations with observed gravity."""

from __future__ import annotations

import io
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from gravgrid._version import __version__
from gravgrid.checks import check_range, check_whole
from gravgrid.errors import InputError, option
from gravgrid.io.inputs import TableLike
from gravgrid.lineage import files_of, made_from
from gravgrid.survey import report
from gravgrid.survey.bases import as_visited, checked_bases
from gravgrid.survey.calibration import calibrated
from gravgrid.survey.meter_tide import with_tide
from gravgrid.survey.names import by_meter
from gravgrid.survey.network import HIGHEST_DEGREE, adjust
from gravgrid.survey.places import places_of
from gravgrid.survey.readings import all_readings, table_names
from gravgrid.survey.setups import in_setups, setups_of, with_tares
from gravgrid.survey.sources import gather
from gravgrid.survey.times.hours import are_later
from gravgrid.tables.headers import ColumnMap

_SETUPS = "_setups"  # in the result's attrs, as JSON text, since pandas deep-copies attrs
_SOLVE = "solve"


def adjust_survey(
    table: TableLike | Sequence[TableLike],
    bases: Mapping[str, float | tuple[float, float]],
    *,
    tide: bool = True,
    drift_degree: int = 1,
    max_gap: float = 6.0,
    setup_gap: float = 30.0,
    positions: TableLike | None = None,
    calibration: Mapping[str, TableLike] | TableLike | None = None,
    scale: Mapping[str, float | str] | float | str | None = None,
    tare: Sequence[str] | str = (),
    clock: Mapping[str, float] | float | None = None,
    timezone: str | None = None,
    date_order: str | None = None,
    crs: Any = None,
    columns: ColumnMap = None,
    positions_columns: ColumnMap = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Observed gravity at each station, from relative readings.

    Parameters
    ----------
    table : pandas.DataFrame or path, or a list of them
        A CG-5, CG-6 or Burris file, or a table with `station`, `time` and `reading`.
    bases : mapping of str to float
        The absolute gravity, in mGal, of one or more stations; or a pair of that and its error.
    tide : bool, default True
        False leaves the readings as they are. A meter's own file says whether it holds the tide.
    drift_degree : int, default 1
        Of each loop's polynomial in time.
    max_gap : float, default 6
        Hours between readings after which a new loop starts, without a `loop` column.
    setup_gap : float, default 30
        Minutes between readings at one station after which a new setup starts.
    positions : pandas.DataFrame or path, optional
        Positions and heights, by `station`.
    calibration : mapping of meter to table, optional
        Converts counter readings to mGal. For a single meter, the table alone will do.
    scale : mapping of meter to float or "solve", optional
        Multiplies the readings in mGal. For a single meter, the value alone will do.
    tare : str or sequence of str, optional
        Times at which the readings jumped, such as "2024-05-14 10:30" or "G106=2024-05-14 10:30".
    clock : mapping of meter to float, optional
        Hours to add to the times of a meter whose clock was wrong.
    timezone : str, optional
        Of times whose table states none, such as "UTC" or "Europe/Budapest".
    date_order : str, optional
        "day-first" or "month-first", for dates such as 03/04/2024.
    crs : optional
        Of x and y.
    columns, positions_columns : mapping or str, optional
        The tables' own names for canonical columns, such as ``{"x": "east"}``.
    encoding : str, optional
        Of a table's file in a legacy code page, such as "cp1250".

    Returns
    -------
    pandas.DataFrame
        `station`, position, `height`, `gravity` and `gravity_error`. Its attrs hold `loops`, with
        their drift in mGal per hour, `scales`, `tares` and `outliers`. See also `survey_setups`.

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
    drift_degree = check_whole("drift_degree", drift_degree, 0, HIGHEST_DEGREE)
    max_gap = check_range("max_gap", max_gap, 0.01, 1e5, "hours")
    setup_gap = check_range("setup_gap", setup_gap, 0, 1e5, "minutes")
    timezone = None if timezone is None else str(timezone)  # a ZoneInfo prints as its name
    held = checked_bases(bases)
    sources = gather(table, positions, columns, positions_columns, encoding, list(held.index))
    rows = all_readings(sources, timezone, date_order)
    meters = list(rows["meter"][rows["is_usable"]].unique())
    scales, shifts = _scales(scale, meters), _clock_shifts(clock, meters)
    rows = with_tares(rows, [_tare(str(one), rows, meters, date_order) for one in _listed(tare)])
    rows["hours"] += rows["meter"].map(shifts).astype(float).fillna(0)
    rows["is_clock_mended"] = rows["meter"].isin(list(shifts))
    places = places_of(rows, sources, crs)
    rows, tables, files = calibrated(
        with_tide(rows, sources, places, tide), sources, calibration, encoding
    )
    rows = rows[rows["is_usable"] & rows["tide"].notna()]
    rows = in_setups(rows, table_names(sources), max_gap, setup_gap)
    source = ", ".join(table_names(sources))
    held = as_visited(held, rows["station"], source)
    setups = setups_of(rows).assign(is_calibrated=lambda own: own["meter"].isin(list(tables)))
    found = adjust(setups, held, drift_degree, scales)
    result = places.stations.join(found.stations).rename_axis("station").reset_index()
    result.attrs = {
        "source": source,
        "bases": held["gravity"].to_dict(),
        "base_errors": held["error"][held["error"] > 0].to_dict(),
        "tide": bool(tide),
        "drift_degree": drift_degree,
        "max_gap": max_gap,
        "setup_gap": setup_gap,
        "calibration": tables,
        "clock": shifts,
        "timezone": timezone,
        "date_order": date_order,
        "station_crs": None if crs is None else str(crs),
        "input_encoding": encoding,
        **report.of_sources(sources, len(places.rough)),
        **report.of_adjustment(found, rows, sources, held, drift_degree),
        "gravgrid_version": __version__,
        _SETUPS: report.setup_table(found).to_json(orient="table", index=False),
    }
    return made_from(result, sources.files + files)


def survey_setups(stations: pd.DataFrame) -> pd.DataFrame:
    """What happened at each setup of a survey.

    Parameters
    ----------
    stations : pandas.DataFrame
        As `adjust_survey` returned it.

    Returns
    -------
    pandas.DataFrame
        `station`, `meter`, `loop`, `time`, `hours` into the loop, the number of `readings` and, in
        mGal: their mean `reading` and `scatter`, `tide`, `height_correction`, `drift`, `tare`,
        `gravity` by this setup alone, and its `residual`.

    Examples
    --------
    >>> readings = pd.DataFrame({"station": [*"ABBA"], "time_min": [0, 50, 70, 120]})
    >>> readings["reading"] = [3120.40, 3115.90, 3115.92, 3120.42]
    >>> stations = gravgrid.adjust_survey(readings, {"A": 980_824.0}, tide=False)
    >>> gravgrid.survey_setups(stations)[["station", "readings", "drift"]]
      station  readings  drift
    0       A         1   0.00
    1       B         2   0.01
    2       A         1   0.02
    """
    if _SETUPS not in getattr(stations, "attrs", {}):
        raise InputError("Only the table that `adjust_survey` returns has setups. Give that.")
    setups = pd.read_json(io.StringIO(stations.attrs[_SETUPS]), orient="table").round(6)
    setups.attrs = {k: v for k, v in stations.attrs.items() if not str(k).startswith("_")}
    return made_from(setups, files_of(stations))


def _listed(tares: Any) -> list[Any]:
    return list(tares) if isinstance(tares, list | tuple) else [] if tares is None else [tares]


def _tare(
    spelled: str, rows: pd.DataFrame, meters: list[str], date_order: str | None
) -> tuple[str, str, Any]:
    named, _, time = spelled.rpartition("=")
    meter = next(iter(by_meter("tare", {named: time}, meters, may_share=False))) if named else ""
    return spelled, meter, are_later(rows, time, date_order)


def _scales(given: Any, meters: list[str]) -> dict[str, float | None]:
    """None for a scale that is to be found."""
    scales = by_meter("scale", given, meters, may_share=isinstance(given, str) or _shares(given))
    if odd := [value for value in scales.values() if isinstance(value, str) and value != _SOLVE]:
        raise InputError(f"{option('scale')} is {odd[0]!r}. Give a factor, or {_SOLVE}.")
    return {
        meter: None if value == _SOLVE else check_range("scale", value, 0.01, 100, "times")
        for meter, value in scales.items()
    }


def _shares(given: Any) -> bool:
    return isinstance(given, Mapping) and given.get("") == _SOLVE


def _clock_shifts(given: Any, meters: list[str]) -> dict[str, float]:
    shifts = by_meter("clock", given, meters, may_share=False).items()
    return {meter: check_range("clock", hours, -1e6, 1e6, "hours") for meter, hours in shifts}
