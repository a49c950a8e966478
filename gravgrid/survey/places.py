"""Where the stations are: by a table of positions, by the readings, or roughly by the meter."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pyproj import CRS

from gravgrid.errors import listing, warn
from gravgrid.geometry.georeference import transformer
from gravgrid.survey.names import matching
from gravgrid.survey.sources import Sources
from gravgrid.tables.stations import StationTable

ANGLES = ["longitude", "latitude"]
_SAME_PLACE = {"longitude": 0.002, "latitude": 0.001, "x": 100.0, "y": 100.0, "height": 5.0}
_ORDER = ["x", "y", *ANGLES, "height"]
_ROUGHER = 40  # times, for what a meter notes


class Places(NamedTuple):
    stations: pd.DataFrame  # by name, with the columns that are known
    rough: list[str]  # the stations that only a meter has placed
    for_tide: pd.DataFrame  # by reading: the best longitude, latitude and height
    of_meter: pd.DataFrame  # and those that its own table has


def _located(table: StationTable, crs: Any) -> pd.DataFrame:
    rows = pd.DataFrame(index=range(len(table.table)))
    if table.has_positions:
        x, y, system = table.positions(crs)
        rows[list(table.position_names(crs))] = np.column_stack([x, y])
        if system is not None and "x" in rows:
            rows["longitude"], rows["latitude"] = transformer(system, CRS(4326)).transform(x, y)
        if system is not None and (has_no_fix := (x == 0) & (y == 0)).any() and (x != 0).any():
            rows[has_no_fix] = np.nan
    if table.has("height"):
        rows["height"] = table.numbers("height")
    return rows


def _is_rough(table: StationTable) -> bool:
    """Unless the user has named other columns than the instrument's."""
    instrument = table.choices.instrument
    column = table.chosen.get("height", "")
    return instrument is not None and column.rstrip(".") in ("", instrument.meanings.get("height"))


def _best_of_meter(table: StationTable, own: pd.DataFrame) -> pd.DataFrame:
    """Its GPS, where the position that the crew typed never changes. A height of 0 is none."""
    gps = table.choices.instrument.gps if table.choices.instrument else None
    if gps and all(map(table.has, gps)) and len(own.drop_duplicates()) == 1:
        fixes = pd.DataFrame(dict(zip(_ORDER[2:], map(table.numbers, gps), strict=True)))
        if "longitude" not in table.mapping and fixes["longitude"].fillna(0).any():
            own = fixes[fixes["longitude"].fillna(0) != 0].reindex(fixes.index)
    return own.drop(columns="height") if "height" in own and not own["height"].any() else own


def _warn_of_moves(rows: pd.DataFrame, names: Any, slack: float = 1) -> None:
    groups = rows.groupby(names, sort=False)
    limits = [slack * _SAME_PLACE[str(name)] for name in rows]
    if rows.size and (is_moved := (groups.max() - groups.min() > limits).any(axis=1)).any():
        warn(
            f"The rows of {listing(is_moved.index[is_moved])} disagree on position or height. "
            "Check for two stations of one name."
        )


def _joined(table: StationTable, stations: pd.Index[Any], crs: Any) -> pd.DataFrame:
    own = table.text("station")
    names = matching(stations, own)
    is_used = pd.Series(own).isin(set(names.values())).to_numpy()
    rows = _located(table, crs)[is_used]
    _warn_of_moves(rows, own[is_used])
    found = rows.groupby(own[is_used]).median()
    if missing := [name for name in stations if name not in names]:
        warn(
            f"{table.source} has no position for {listing(missing)}. "
            f"It has such names as {listing(dict.fromkeys(own), 3)}."
        )
    if not (gaps := found.index[found.isna().any(axis=1)]).empty:
        warn(f"{table.source} lacks a coordinate or the height of {listing(gaps)}.")
    return found.reindex([names.get(name) for name in stations]).set_axis(stations)


def places_of(readings: pd.DataFrame, sources: Sources, crs: Any) -> Places:
    names, stations = readings["station"], pd.Index(readings["station"].unique())
    tables, rows = sources.readings, pd.MultiIndex.from_frame(readings[["table", "row"]])

    def by_reading(frames: list[pd.DataFrame]) -> pd.DataFrame:
        return pd.concat(frames, keys=range(len(frames))).reindex(rows).set_axis(readings.index)

    own, are_rough = [_located(one, crs) for one in tables], list(map(_is_rough, tables))
    best = by_reading(
        [_best_of_meter(t, o) if r else o for t, o, r in zip(tables, own, are_rough, strict=True)]
    )
    is_rough = np.array(are_rough)[readings["table"]]
    _warn_of_moves(best[~is_rough], names[~is_rough])
    for _, noted in best[is_rough].groupby(readings["table"]):  # two meters need not agree
        _warn_of_moves(noted, names, _ROUGHER)
    exact, rough = (
        best[m].groupby(names).median().reindex(stations) for m in (~is_rough, is_rough)
    )
    if sources.positions:
        exact = _joined(sources.positions, stations, crs).combine_first(exact)
    whole, of_meter = exact.combine_first(rough), by_reading(own).reindex(columns=_ORDER[2:])
    for_tide = whole.reindex(names, columns=_ORDER[2:]).set_axis(readings.index).fillna(of_meter)
    # Beside surveyed positions, a meter's own would pass unseen.
    chosen = (exact if sources.positions else whole).reindex(stations)
    is_metered = (chosen.notna() & exact.reindex_like(chosen).isna()).any(axis=1)
    known = [name for name in _ORDER if name in chosen and chosen[name].notna().any()]
    return Places(chosen[known], list(stations[is_metered]), for_tide, of_meter)
