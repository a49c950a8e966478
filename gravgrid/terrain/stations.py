"""Terrain corrections for a table of stations."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray
from pandas import DataFrame
from pyproj import CRS

from gravgrid.errors import InputError, warn
from gravgrid.geometry.grid import Floats
from gravgrid.tables.stations import StationTable
from gravgrid.terrain.batches import Found, Sites, compute_at
from gravgrid.terrain.model.assembly import Model

_PLAUSIBLE, _NEVER_PLAUSIBLE = 10.0, 100.0  # metres off the DEM, besides the relief round about
_FOOT = 0.3048


def _is_on_a_dem(model: Model, x: Any, y: Any, crs: CRS | None) -> NDArray[np.bool_]:
    return np.asarray(np.any([part.holds(x, y, crs) for part in model.parts], axis=0))


def whole_rows(columns: StationTable, *names: str) -> NDArray[np.bool_]:
    """Which rows have all these values. At least one must."""
    if not (is_whole := columns.complete(*names)).any():
        raise InputError(
            f"No row of {columns.source} has all of {', '.join(names)}. "
            "Fill them in, or name other columns with --columns."
        )
    return is_whole


def sites_of(model: Model, columns: StationTable, crs: Any) -> Sites:
    """The stations' positions, refused if none lies on a DEM. Incomplete rows are NaN."""
    own, source = model.georef.grid.crs, columns.source
    x, y, system = columns.positions(crs, own or "local", geographic=model.georef.datum)
    if (system is None) != (own is None):
        raise InputError(
            f"{source} cannot be placed on a DEM in plain metres unless both are. "
            "Give x and y in the DEM's coordinates, or give the DEM's CRS with --dem-crs."
        )
    if not columns.has("height") and model.station_height != "dem":
        raise InputError(
            f"{source} has no heights. Name their column with --columns height=NAME, "
            "or give --station-height dem."
        )
    names = columns.position_names(crs)
    is_whole = whole_rows(columns, *names, *(() if model.station_height == "dem" else ("height",)))
    height = columns.numbers("height") if columns.has("height") else np.full(len(x), np.nan)
    if not _is_on_a_dem(model, x, y, system).any():
        fix = "Check the DEM, and give the CRS of x and y with --crs."
        if _is_on_a_dem(model, y, x, system).any():
            first, second = (columns.chosen[name] for name in names)
            swap = f"{names[0]}={second},{names[1]}={first}"
            fix = f"Its {names[0]} and {names[1]} look swapped. Give --columns {swap}."
        raise InputError(f"No station of {source} lies on the DEM. {fix}")
    return Sites(np.where(is_whole, x, np.nan), y, height, system)


def _feet_advice(heights: Floats, ground: Floats) -> str | None:
    """The fix, if the stations and the DEM differ by the factor between feet and metres."""
    is_telling = (abs(ground) > _PLAUSIBLE) & np.isfinite(heights)
    ratio = np.median(heights[is_telling] / ground[is_telling]) if is_telling.any() else 1
    if abs(ratio * _FOOT - 1) < 0.1:
        return "They look like feet: give --columns height=NAME:ft."
    if abs(ratio / _FOOT - 1) < 0.1:
        return "The DEM looks like feet: give --dem-units ft."
    return None


def _comment(model: Model, columns: StationTable, sites: Sites, found: Found) -> None:
    def name(rows: NDArray[np.bool_], message: str) -> None:
        if rows.any():
            warn(f"{message} See {columns.name_rows(rows)}.")

    is_off = np.isfinite(sites.x) & np.isnan(found.ground)
    name(
        is_off,
        f"Stations off the DEM or in a void, which lack near ground: {is_off.sum()}.",
    )
    is_odd = abs(found.misfit) > np.minimum(_PLAUSIBLE + 0.5 * found.relief, _NEVER_PLAUSIBLE)
    if model.station_height != "measured":
        done = (
            "The DEM was bent to them"
            if model.station_height == "warp"
            else "They were moved to it"
        )
        advice = f"{done}; for airborne or underground stations, give --station-height measured."
    else:
        advice = "Unless they are airborne or underground, check their heights and positions."
    advice = _feet_advice(sites.height, found.ground) or advice
    worst = abs(found.misfit[is_odd]).max(initial=0)
    name(
        is_odd,
        f"Heights that disagree with the DEM: {is_odd.sum()}, by up to {worst:.0f} m. {advice}",
    )


def terrain_columns(
    model: Model, columns: StationTable, sites: Sites, zones: bool
) -> dict[str, Floats]:
    found = compute_at(model, sites)
    _comment(model, columns, sites, found)
    has_ground = (found.coverage > 0) | np.isfinite(found.ground)
    added = {
        "terrain_correction": np.where(has_ground, found.correction, np.nan),
        "dem_height": found.ground,
        "coverage": found.coverage,
    }
    for zone, share in zip(model.settings.zones if zones else (), found.zones.T, strict=False):
        added[f"terrain_zone_{zone.name}"] = np.where(has_ground, share, np.nan)
    return added


def correct_stations(
    model: Model, table: DataFrame, crs: Any, columns: Any, zones: bool
) -> DataFrame:
    if zones and not model.settings.zones:
        raise InputError("--zones needs a method that has them. Give --method hammer or hayford.")
    named = StationTable(table, columns)
    sites = sites_of(model, named, crs)
    result = named.with_results(terrain_columns(model, named, sites, zones))
    result.attrs.update(model.attrs, station_crs=sites.crs.to_string() if sites.crs else "local")
    return result
