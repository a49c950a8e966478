"""A table of stations as targets, and what is said of each."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from gravgrid.errors import InputError, option, warn
from gravgrid.geometry.grid import Floats
from gravgrid.tables.stations import StationTable
from gravgrid.terrain.batches import Batch
from gravgrid.terrain.model.assembly import Model
from gravgrid.terrain.paging import Pages
from gravgrid.terrain.points import Sites, place, pulls_at
from gravgrid.terrain.sectors import coverage
from gravgrid.terrain.targets import StationTargets

_PLAUSIBLE, _NEVER_PLAUSIBLE = 10.0, 100.0  # metres off the DEM, besides the relief round about
_FOOT = 0.3048


def whole_rows(table: StationTable, *names: str) -> NDArray[np.bool_]:
    """Which rows have all these values. At least one must."""
    if not (is_whole := table.complete(*names)).any():
        raise InputError(
            f"No row of {table.source} has all of {', '.join(names)}. "
            f"Fill them in, or name other columns with {option('columns')}."
        )
    return is_whole


def sites_of(model: Model, table: StationTable) -> Sites:
    """The stations' positions, refused if none lies on a DEM. Incomplete rows are NaN."""
    own, source, crs = model.georef.grid.crs, table.source, model.options.crs
    x, y, system = table.positions(crs, own or "local", geographic=model.georef.datum)
    if (system is None) != (own is None):
        raise InputError(
            f"{source} cannot be placed on a DEM in plain metres unless both are. "
            f"Give x and y in the DEM's coordinates, or the DEM's CRS with {option('dem_crs')}."
        )
    needs_height = model.options.station_height != "dem"
    if needs_height and not table.has("height"):
        raise InputError(
            f"{source} has no heights. Name their column with {option('columns', 'height=NAME')}, "
            f"or give {option('station_height', 'dem')}."
        )
    names = table.position_names(crs)
    is_whole = whole_rows(table, *names, *(["height"] if needs_height else []))
    height = table.numbers("height") if table.has("height") else np.full(len(x), np.nan)
    if not model.holds(x[is_whole], y[is_whole], system).any():
        fix = f"Check the DEM, and give the CRS of x and y with {option('crs')}."
        if model.holds(y, x, system).any():
            first, second = (table.chosen[name] for name in names)
            swap = option("columns", f"{names[0]}={second},{names[1]}={first}")
            fix = f"Its {names[0]} and {names[1]} look swapped. Give {swap}."
        raise InputError(f"No station of {source} lies on the DEM. {fix}")
    return Sites(np.where(is_whole, x, np.nan), y, height, system)


def terrain_columns(targets: StationTargets, table: StationTable) -> dict[str, Floats]:
    """What a terrain correction adds to the table."""
    options = targets.model.options
    dem_height, misfit, relief, shares, *pulls = targets.sum(_findings, targets.model).T
    _warn_of_strays(table, np.isfinite(targets.sites.x) & np.isnan(dem_height))
    advice = _feet_advice(targets.sites.height, dem_height) or _height_advice(
        options.station_height
    )
    _warn_of_misfits(table, misfit, relief, advice)
    zones = np.where((shares > 0) | np.isfinite(dem_height), pulls, np.nan)
    added = {"terrain_correction": zones.sum(axis=0), "dem_height": dem_height, "coverage": shares}
    if options.zones:
        added |= {f"terrain_zone_{z.name}": s for z, s in zip(options.chart, zones, strict=True)}
    return added


def _findings(batch: Batch, model: Model, pages: Pages) -> Floats:
    """For each station the DEM's height, the misfit, the relief, the coverage and the pulls."""
    points, *standing = place(model, batch.sites())
    shares = np.full(len(points), np.nan)
    if (is_known := np.isfinite(points).all(axis=1)).any():
        shares[is_known] = coverage(model, pages, points[is_known])
    return np.column_stack([*standing, shares, pulls_at(model, pages, points)])


def _warn_of_strays(table: StationTable, is_off: NDArray[np.bool_]) -> None:
    if is_off.any():
        warn(
            f"Stations off the DEM or in a void, which lack near ground: {is_off.sum()}. "
            f"See {table.name_rows(is_off)}."
        )


def _warn_of_misfits(table: StationTable, misfit: Floats, relief: Floats, advice: str) -> None:
    is_odd = abs(misfit) > np.minimum(_PLAUSIBLE + 0.5 * relief, _NEVER_PLAUSIBLE)
    if is_odd.any():
        warn(
            f"Heights that disagree with the DEM: {is_odd.sum()}, by up to "
            f"{abs(misfit[is_odd]).max():.0f} m. {advice} See {table.name_rows(is_odd)}."
        )


def _height_advice(station_height: str) -> str:
    if station_height == "measured":
        return "Unless they are airborne or underground, check their heights and positions."
    done = "The DEM was bent to them" if station_height == "warp" else "They were moved to it"
    measured = option("station_height", "measured")
    return f"{done}; for airborne or underground stations, give {measured}."


def _feet_advice(heights: Floats, ground: Floats) -> str | None:
    """The fix, if the stations and the DEM differ by the factor between feet and metres."""
    is_telling = (abs(ground) > _PLAUSIBLE) & np.isfinite(heights)
    ratio = np.median(heights[is_telling] / ground[is_telling]) if is_telling.any() else 1
    if abs(ratio * _FOOT - 1) < 0.1:
        return f"They look like feet: give {option('columns', 'height=NAME:ft')}."
    if abs(ratio / _FOOT - 1) < 0.1:
        return f"The DEM looks like feet: give {option('dem_units', 'ft')}."
    return None
