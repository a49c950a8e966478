"""Scattered points: how they stand on the DEM, and the sum at them by any method."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from pyproj import CRS

from gravgrid.geometry.georeference import Georeference
from gravgrid.geometry.grid import Floats, Window
from gravgrid.grids.sampling import sample
from gravgrid.terrain.exact import exact_sum
from gravgrid.terrain.fast.points import points_pull
from gravgrid.terrain.model.assembly import Model
from gravgrid.terrain.model.nesting import NestedDem
from gravgrid.terrain.near_joins import join_pulls
from gravgrid.terrain.paging import Pages
from gravgrid.terrain.sectors import zone_pulls

WARP_CELLS = 1.0  # the reach of the bend towards a station
HEIGHT = 3  # its place in a row of points
_MOST_POINTS = {"exact": 64}
_MOST_BY_DEFAULT = 4096
_LARGEST_TILE, _SMALLEST_TILE = 1024, 16  # cells along a side
_LONGEST_TILE = 300_000.0  # metres; a tile must be small beside the Earth

Indices = NDArray[np.intp]


class Sites(NamedTuple):
    """Positions on the map. Their heights are above sea level, or NaN where the DEM's are used."""

    x: Floats
    y: Floats
    height: Floats
    crs: CRS | None

    @property
    def crs_name(self) -> str:
        return self.crs.to_string() if self.crs else "local"

    def pick(self, which: NDArray[np.integer] | NDArray[np.bool_]) -> Sites:
        return Sites(self.x[which], self.y[which], self.height[which], self.crs)


class Placement(NamedTuple):
    """How sites stand on the DEM."""

    points: Floats  # rows of x, y, z, height, and the warp's lift and reach
    dem_height: Floats
    misfit: Floats  # from the ground, or from the water if that is nearer
    relief: Floats  # the range of the cells round about


def largest_tile(georef: Georeference, window: Window) -> int:
    side, size = max(georef.cell_sides(window)), _LARGEST_TILE
    if georef.grid.is_geographic:
        side = max(side, 111_000 * abs(georef.grid.transform.a))
    while size > _SMALLEST_TILE and size * side > _LONGEST_TILE:
        size //= 2
    return size


def neighbours(model: Model, sites: Sites) -> Iterator[tuple[NestedDem, Indices]]:
    """Groups of sites close together on one DEM. Those off every DEM take the coarsest."""
    owners = np.full(len(sites.x), len(model.nest) - 1)
    for index, dem in reversed(list(enumerate(model.nest))):
        owners[dem.holds(sites.x, sites.y, sites.crs)] = index
    most = _MOST_POINTS.get(model.options.method, _MOST_BY_DEFAULT)
    for index, dem in enumerate(model.nest):
        rows, columns = dem.georef.indices(sites.x, sites.y, sites.crs)
        own = np.flatnonzero((owners == index) & np.isfinite(rows + columns))
        size = largest_tile(dem.georef, dem.extent)
        tiles = np.stack([rows[own] // size, columns[own] // size])
        order = np.lexsort([columns[own], rows[own] // 64, *tiles])
        breaks = np.flatnonzero(np.diff(tiles[:, order], axis=1).any(axis=0)) + 1
        for tile in np.split(own[order], breaks) if own.size else ():
            yield from ((dem, group) for group in np.array_split(tile, -(-tile.size // most)))


def place(model: Model, sites: Sites) -> Placement:
    """NaN for a site whose position cannot be found on the DEM's CRS."""
    whole = Placement(np.full((len(sites.x), 6), np.nan), *np.full((3, len(sites.x)), np.nan))
    for dem, group in neighbours(model, sites):
        for values, piece in zip(whole, _place_on(model, dem, sites.pick(group)), strict=True):
            values[group] = piece
    return whole


def _place_on(model: Model, dem: NestedDem, sites: Sites) -> Placement:
    rows, columns = dem.georef.indices(sites.x, sites.y, sites.crs)
    # A station on the DEM's very edge belongs to the last cell.
    on_rows = np.where(rows == dem.extent.bottom, rows - 1e-9, rows)
    on_columns = np.where(columns == dem.extent.right, columns - 1e-9, columns)
    steps = np.array([[0, 0, 0, -1, 1], [0, -1, 1, 0, 0]])[..., None]
    around = sample(dem.surface, on_rows + steps[0], on_columns + steps[1], dem.is_bilinear)
    ground, relief = around[0], np.fmax.reduce(around) - np.fmin.reduce(around)
    level, materials, options = np.full_like(ground, np.nan), model.materials, model.options
    if options.has_water:
        level = sample(lambda w: materials.water_level(dem, w), on_rows, on_columns, False)
    top = np.where(level > ground, level, ground)
    height = top if options.station_height == "dem" else sites.height
    is_afloat = (level > ground) & (abs(sites.height - level) < abs(sites.height - ground))
    misfit = sites.height - np.where(is_afloat, level, ground)
    lift = np.nan_to_num(misfit) * ~is_afloat * (options.station_height == "warp")
    if materials.geoid is not None:
        height = height + materials.geoid.at(sites.x, sites.y, sites.crs)
    reach = np.full_like(lift, WARP_CELLS * max(dem.georef.cell_sides()))
    points = np.column_stack([dem.georef.places(rows, columns), height, lift, reach])
    return Placement(points, ground, misfit, relief)


def pulls_at(model: Model, pages: Pages, points: Floats) -> Floats:
    """As (points, zones), with one zone for a method that has none. NaN if a point is unknown."""
    options = model.options
    pulls = np.full((len(points), len(options.chart) or 1), np.nan)
    if not (is_known := np.isfinite(points).all(axis=1)).any():
        return pulls
    if options.chart:
        pulls[is_known] = zone_pulls(model, pages, points[is_known])
    elif options.method == "exact":
        pulls[is_known, 0] = exact_sum(model, points[is_known])
    else:
        pulls[is_known, 0] = sum(
            sheet.sign * points_pull(sheet, own, points[is_known], options, model.tolerance_each)
            for sheet, own in zip(model.sheets, pages, strict=True)
        )
    if not options.chart:
        pulls[is_known, 0] += join_pulls(model, points[is_known])
    return np.maximum(pulls, 0) if model.is_never_negative else pulls
