"""Every table's readings as the rows of one frame."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from gravgrid.errors import InputError, listing, option, warn
from gravgrid.geometry.grid import Floats
from gravgrid.survey.names import warn_of_lookalikes
from gravgrid.survey.sources import Flags, Sources, carried
from gravgrid.survey.times.hours import read_times
from gravgrid.tables.headers import squashed
from gravgrid.tables.stations import StationTable

_SETUP_ERROR = 0.005  # mGal, by which a good meter repeats when it is set up again
_HIGHEST_TRIPOD = 3.0  # metres
_FAR_BACK = 8.0  # hours
_TWO_PLACES = 1.0  # mGal between the readings of one name on two lines
_OPTIONAL = ("loop", "meter", "instrument_height")


def _labels(table: StationTable, name: str) -> Any:
    return table.text(name) if table.has(name) else ""


def _usable_errors(table: StationTable, errors: Floats) -> Floats:
    is_bad = ~(errors > 0)
    if is_bad.any() and not table.choices.instrument:
        instead = "The readings count alike" if is_bad.all() else "They get the others' median"
        warn(f"{table.source} has no usable reading_error on {table.name_rows(is_bad)}. {instead}.")
    return np.where(is_bad, np.nan if is_bad.all() else np.median(errors[~is_bad]), errors)


def _errors(table: StationTable) -> dict[str, Any]:
    """An instrument's deviation is the scatter within a reading, so it only sets the weights."""
    instrument = table.choices.instrument
    if table.has("reading_error"):
        errors = _usable_errors(table, table.numbers("reading_error"))
        return {"error": errors, "is_error_given": np.isfinite(errors)}
    if not (instrument and instrument.scatter and all(map(table.has, instrument.scatter))):
        return {"error": np.nan, "is_error_given": False}
    deviation, seconds = (pd.to_numeric(table.text(n), errors="coerce") for n in instrument.scatter)
    of_mean = _usable_errors(table, deviation / np.sqrt(np.fmax(seconds, 1)))
    return {"error": np.hypot(_SETUP_ERROR, np.nan_to_num(of_mean)), "is_error_given": False}


def _instrument_heights(table: StationTable) -> Floats | float:
    if not table.has("instrument_height"):
        return 0.0
    heights = table.numbers("instrument_height")
    if (is_odd := abs(heights) > _HIGHEST_TRIPOD).any():
        spelled = f"instrument_height={table.choices.of('instrument_height').column}:cm"
        warn(
            f"{table.source} has an instrument_height of up to {abs(heights[is_odd]).max():g} m, "
            f"on {table.name_rows(is_odd)}. "
            f"If those are centimetres, give {option('columns', spelled)}."
        )
    return heights


def _doubt_order(table: StationTable, rows: pd.DataFrame) -> None:
    """A sheet that is in order, but for a 12-hour clock or a date that missed midnight."""
    days = (rows["clock"] + 12 * rows["is_dated"]) // 24  # the tide's epoch is a noon
    steps = rows["clock"].groupby([rows["meter"], rows["loop"], days]).diff()
    is_back = steps < -_FAR_BACK
    if is_back.any() and (is_back == (steps < 0)).all():
        warn(
            f"In {table.source}, the time goes back by {-steps.min():.1f} hours on "
            f"{table.name_rows(is_back)}. Check for a 12-hour clock, or a date past midnight."
        )


def _doubt_lines(table: StationTable, rows: pd.DataFrame) -> None:
    """Scintrex crews may number each line's stations from 1."""
    if not (table.choices.instrument and table.has("line")) or "station" in table.mapping:
        return
    keys = [rows["station"], rows["meter"], rows["hours"] // 24]
    levels = rows["reading"].groupby([*keys, table.text("line")]).median().groupby(level=[0, 1, 2])
    if (is_split := levels.max() - levels.min() > _TWO_PLACES).any():
        spelled = f"station={table.choices.of('line').column}+{table.chosen['station']}"
        names = listing(is_split[is_split].index.unique(0))
        warn(
            f"In {table.source}, the readings of {names} differ from line to line. If each line "
            f"has stations of its own, give {option('columns', spelled)}."
        )


def _rows_of(
    table: StationTable, tares: Flags, zone: str | None, date_order: str | None
) -> pd.DataFrame:
    names, values = table.text("station"), table.numbers("reading")
    times = read_times(table, zone, date_order)
    rows = pd.DataFrame({"row": np.arange(len(names)), "station": names, "reading": values})
    rows = rows.assign(
        **times._asdict(),
        **_errors(table),
        meter=_labels(table, "meter"),
        loop=_labels(table, "loop"),
        instrument_height=_instrument_heights(table),
        is_counter=squashed(table.choices.of("reading").column).startswith(("counter", "dial")),
    )
    is_whole = table.complete("station", "reading", *filter(table.has, _OPTIONAL))
    if (is_lost := is_whole & np.isnan(times.hours)).any():
        warn(f"{table.source} has no time on {table.name_rows(is_lost)}: no results there.")
    _doubt_lines(table, rows)
    _doubt_order(table, rows)
    is_usable = is_whole & ~is_lost
    return rows.assign(is_usable=is_usable, is_after_tare=carried(tares, is_usable, table))


def _without_copies(rows: pd.DataFrame, sources: Sources) -> pd.DataFrame:
    """A meter's dump may repeat the days of an earlier one."""
    same = rows.groupby(["meter", "station", "hours", "reading"])["table"]
    if (is_copy := rows["table"] > same.transform("min")).any():
        first = listing(sources.name_rows(rows[is_copy].head(1)))
        warn(f"{is_copy.sum():,} readings are in two tables, and count once. The first: {first}.")
    return rows[~is_copy]


def _with_meters_apart(rows: pd.DataFrame, sources: Sources) -> pd.DataFrame:
    """Tables that name no meter, and overlap in time, cannot be of one."""
    is_unnamed = (rows["meter"] == "") & rows["is_dated"]
    spans = rows[is_unnamed].groupby("table")["hours"].agg(["min", "max"]).sort_values("min")
    if (spans["min"] < spans["max"].cummax().shift()).any():
        names = table_names(sources)[rows["table"]]
        return rows.assign(meter=rows["meter"].mask(is_unnamed, names))
    return rows


def table_names(sources: Sources) -> Any:
    """Their sources, with a number where two are alike."""
    names = [one.source for one in sources.readings]
    apart = [name if names.count(name) == 1 else f"{name} {at}" for at, name in enumerate(names, 1)]
    return np.array(apart, object)


def all_readings(sources: Sources, zone: str | None, date_order: str | None) -> pd.DataFrame:
    """With `table` and `row`, which say where each came from. Those not `is_usable` only place."""
    parts = [
        _rows_of(*own, zone, date_order)
        for own in zip(sources.readings, sources.tares, strict=True)
    ]
    rows = pd.concat([own.assign(table=at) for at, own in enumerate(parts)], ignore_index=True)
    if not rows["is_usable"].any():
        raise InputError(f"{sources.readings[0].source} has no whole reading. Fill in its rows.")
    if len(parts) > 1:
        rows = _with_meters_apart(_without_copies(rows, sources), sources)
    stations = rows["station"].unique()
    warn_of_lookalikes(stations)
    if lost := sorted({name for off in sources.switched_off for name in off} - {*stations, ""}):
        warn(f"Every reading of {listing(lost)} is switched off, by `active` or a leading #.")
    return rows[rows["station"] != ""].reset_index(drop=True)
