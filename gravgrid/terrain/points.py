"""Scattered points: how they stand on the DEM, and the sum at them by any method."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pyproj import CRS

from gravgrid.geometry.georeference import Georeference
from gravgrid.geometry.grid import Floats, Window
from gravgrid.grids.sampling import sample
from gravgrid.terrain.exact import exact_sum
from gravgrid.terrain.fast.lattices import interpolated_places
from gravgrid.terrain.fast.points import Scatter
from gravgrid.terrain.fast.tiles import Tile
from gravgrid.terrain.fast.trees import Wanted
from gravgrid.terrain.model.assembly import Model
from gravgrid.terrain.model.nesting import NestedDem
from gravgrid.terrain.near_joins import join_pulls
from gravgrid.terrain.paging import Pages
from gravgrid.terrain.point_rows import FIELDS, HEIGHT
from gravgrid.terrain.sectors import zone_pulls

WARP_CELLS = 1.0  # the reach of the bend towards a station
HEIGHTS, POINTS, ALL = range(3)  # how much of a `Placement` is wanted: the rest is left at 0
_MOST_POINTS = {"exact": 64, "fast": 1 << 16}
_FEW = 4000  # points, which PROJ places as soon as a lattice does
_MOST_BY_DEFAULT = 4096
_LARGEST_TILE, _SMALLEST_TILE = 1024, 16  # cells along a side
# Metres. A tile must be small beside the Earth, and float32 must place its blocks to the tolerance.
_LONGEST_TILE, _LENGTH_PER_MGAL = 3e6, 3e8
_LONGEST_IN_A_NEST = 3e5  # a batch on a coarse DEM reads all of a finer one that lies within it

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

    points: Floats  # see `point_rows`
    dem_height: Floats
    misfit: Floats  # from the ground, or from the water if that is nearer
    relief: Floats  # the range of the cells round about


def largest_tile(model: Model, georef: Georeference, window: Window) -> int:
    longest = min(_LONGEST_TILE, _LENGTH_PER_MGAL * model.options.tolerance)
    longest = min(longest, _LONGEST_IN_A_NEST) if len(model.nest) > 1 else longest
    side, size = georef.widest_side(window), _LARGEST_TILE
    while size > _SMALLEST_TILE and size * side > longest:
        size //= 2
    return size


def neighbours(
    model: Model, sites: Sites, most: float = math.inf
) -> Iterator[tuple[NestedDem, Indices]]:
    """Groups of sites close together on one DEM. Those off every DEM take the coarsest."""
    owners = np.full(len(sites.x), len(model.nest) - 1)
    for index, dem in reversed(list(enumerate(model.nest[:-1]))):
        owners[dem.holds(sites.x, sites.y, sites.crs)] = index
    most = int(min(most, _MOST_POINTS.get(model.options.method, _MOST_BY_DEFAULT)))
    for index, dem in enumerate(model.nest):
        rows, columns = dem.georef.indices(sites.x, sites.y, sites.crs)
        own = np.flatnonzero((owners == index) & np.isfinite(rows + columns))
        size = largest_tile(model, dem.georef, dem.extent)
        if 0 < own.size <= most and max(np.ptp(rows[own]), np.ptp(columns[own])) < size:
            yield dem, own
            continue
        tiles = np.stack([rows[own] // size, columns[own] // size])
        order = np.lexsort([columns[own], rows[own] // 64, *tiles])
        breaks = np.flatnonzero(np.diff(tiles[:, order], axis=1).any(axis=0)) + 1
        for tile in np.split(own[order], breaks) if own.size else ():
            yield from ((dem, group) for group in np.array_split(tile, -(-tile.size // most)))


def place(model: Model, sites: Sites, wanted: int = ALL) -> Placement:
    """NaN for a site whose position cannot be found on the DEM's CRS."""
    whole = Placement(np.full((len(sites.x), FIELDS), np.nan), *np.full((3, len(sites.x)), np.nan))
    for dem, group in neighbours(model, sites):
        part = place_on(model, dem, sites.pick(group), wanted)
        for values, piece in zip(whole, part, strict=True):
            values[group] = piece
    return whole


def place_on(model: Model, dem: NestedDem, sites: Sites, wanted: int = ALL) -> Placement:
    rows, columns = dem.georef.indices(sites.x, sites.y, sites.crs)
    # A station on the DEM's very edge belongs to the last cell.
    on_rows = np.where(rows == dem.extent.bottom, rows - 1e-9, rows)
    on_columns = np.where(columns == dem.extent.right, columns - 1e-9, columns)
    steps = np.array([[0, 0, 0, -1, 1], [0, -1, 1, 0, 0]])[:, : 5 if wanted == ALL else 1, None]
    around = sample(dem.surface, on_rows + steps[0], on_columns + steps[1], dem.is_bilinear)
    ground, relief = around[0], np.fmax.reduce(around) - np.fmin.reduce(around)
    level, materials, options = np.full_like(ground, np.nan), model.materials, model.options
    if materials.has_water(dem):
        level = sample(lambda w: materials.water_level(dem, w), on_rows, on_columns, False)
    top = np.where(level > ground, level, ground)
    height = materials.standing(top) if options.station_height == "dem" else sites.height
    is_afloat = (level > ground) & (abs(sites.height - level) < abs(sites.height - ground))
    misfit = sites.height - np.where(is_afloat, level, ground)
    lift = np.nan_to_num(misfit) * ~is_afloat * (options.station_height == "warp")
    if materials.geoid is not None:
        height = height + materials.geoid.at(sites.x, sites.y, sites.crs)
    reach = np.full_like(lift, WARP_CELLS * max(dem.georef.cell_sides()))
    places = np.zeros((rows.size, 3))
    if wanted != HEIGHTS:
        is_many = rows.size > _FEW and options.method == "fast"
        find = partial(interpolated_places, dem.georef) if is_many else dem.georef.places
        places = find(rows, columns)
    points = np.column_stack([places, height, lift, reach, rows, columns])
    return Placement(points, ground, misfit, relief)


def add_sheets(
    totals: Floats, model: Model, pages: Pages, targets: Tile | Scatter, wanted: Wanted | None
) -> None:
    for sheet, own in zip(model.sheets, pages, strict=True):
        for pull in targets.pulls(sheet, own, model.options, model.tolerance_each, wanted):
            (np.add if sheet.sign > 0 else np.subtract)(totals, pull, out=totals)


def fast_pull(model: Model, pages: Pages, targets: Tile | Scatter, heights: NDArray[Any]) -> Floats:
    totals = np.zeros(heights.shape)
    add_sheets(totals, model, pages, targets, None)
    totals += totals * (heights * model.options.earth_curvature)
    return totals


def pulls_at(model: Model, pages: Pages, points: Floats, dem: NestedDem) -> Floats:
    """At points close together on `dem`, as (points, zones). NaN if a point is unknown.

    A method that has no zones has one.
    """
    options = model.options
    pulls = np.full((len(points), len(options.chart) or 1), np.nan)
    if not (is_known := np.isfinite(points).all(axis=1)).any():
        return pulls
    if options.chart:
        pulls[is_known] = zone_pulls(model, pages, points[is_known])
    elif options.method == "exact":
        pulls[is_known, 0] = exact_sum(model, points[is_known])
    else:
        known = points[is_known]
        pulls[is_known, 0] = fast_pull(model, pages, Scatter(dem.georef, known), known[:, HEIGHT])
    if not options.chart:
        pulls[is_known, 0] += join_pulls(model, points[is_known])
    return np.maximum(pulls, 0) if model.is_never_negative else pulls
