"""Pass two at stations: one task for each batch of neighbours."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from dask.base import tokenize
from dask.task_spec import Task
from numpy.typing import NDArray
from pyproj import CRS

from gravgrid.geometry.georeference import Footprint
from gravgrid.geometry.grid import Floats
from gravgrid.grids.sampling import sample
from gravgrid.terrain.exact import exact_sum
from gravgrid.terrain.fast.points import points_pull
from gravgrid.terrain.fast.pyramid import Blocks
from gravgrid.terrain.grids import largest_tile
from gravgrid.terrain.model.assembly import Model
from gravgrid.terrain.model.nesting import NestedDem
from gravgrid.terrain.paging import Pager, SheetPage, pages_by_sheet
from gravgrid.terrain.sectors import coverage, zone_pulls

WARP_CELLS = 1.0  # the reach of the bend towards a station
_MOST_STATIONS = {"exact": 64}
_MOST_BY_DEFAULT = 4096


class Sites(NamedTuple):
    """Stations. Their heights are above sea level, or NaN where the DEM's are used."""

    x: Floats
    y: Floats
    height: Floats
    crs: CRS | None

    def pick(self, which: NDArray[np.integer] | NDArray[np.bool_]) -> Sites:
        return Sites(self.x[which], self.y[which], self.height[which], self.crs)


class Placement(NamedTuple):
    """How stations stand on the DEM."""

    points: Floats  # rows of x, y, z, height, lift and reach
    ground: Floats  # the DEM's height
    misfit: Floats  # from the ground, or from the water if that is nearer
    relief: Floats  # the range of the cells round about


class Found(NamedTuple):
    correction: Floats
    coverage: Floats
    zones: Floats  # (stations, zones)
    ground: Floats
    misfit: Floats
    relief: Floats


def _placement(model: Model, part: NestedDem, sites: Sites) -> Placement:
    rows, columns = part.georef.indices(sites.x, sites.y, sites.crs)
    # A station on the DEM's very edge belongs to the last cell.
    on_rows = np.where(rows == part.extent.bottom, rows - 1e-9, rows)
    on_columns = np.where(columns == part.extent.right, columns - 1e-9, columns)
    steps = np.array([[0, 0, 0, -1, 1], [0, -1, 1, 0, 0]])[..., None]
    around = sample(part.surface, on_rows + steps[0], on_columns + steps[1], part.is_bilinear)
    ground, relief = around[0], np.fmax.reduce(around) - np.fmin.reduce(around)
    level = np.full_like(ground, np.nan)
    if model.materials.has_water:
        level = sample(lambda w: model.materials.water_level(part, w), on_rows, on_columns, False)
    top = np.where(level > ground, level, ground)
    height = top if model.station_height == "dem" else sites.height
    is_afloat = (level > ground) & (abs(sites.height - level) < abs(sites.height - ground))
    misfit = sites.height - np.where(is_afloat, level, ground)
    lift = np.nan_to_num(misfit) * ~is_afloat * (model.station_height == "warp")
    if model.materials.geoid is not None:
        height = height + model.materials.geoid.at(sites.x, sites.y, sites.crs)
    reach = np.full_like(lift, WARP_CELLS * max(part.georef.cell_sides()))
    points = np.column_stack([part.georef.places(rows, columns), height, lift, reach])
    return Placement(points, ground, misfit, relief)


def batch_result(
    model: Model, part: int, sites: Sites, names: tuple[SheetPage, ...], *blocks: Blocks
) -> Found:
    placement, settings = _placement(model, model.parts[part], sites), model.settings
    correction, shares = np.full((2, len(sites.x)), np.nan)
    zones = np.full((len(sites.x), len(settings.zones)), np.nan)
    if (is_known := np.isfinite(placement.points).all(axis=1)).any():
        points, pages = placement.points[is_known], pages_by_sheet(model, names, blocks)
        if settings.zones:
            zones[is_known] = zone_pulls(model, pages, points)
            correction = zones.sum(axis=1)
        elif settings.method == "exact":
            correction[is_known] = exact_sum(model, points)
        else:
            correction[is_known] = sum(
                sheet.sign * points_pull(sheet, own, points, settings, model.tolerance_each)
                for sheet, own in zip(model.sheets, pages, strict=True)
            )
        shares[is_known] = coverage(model, pages, points)
    return Found(
        np.maximum(correction, 0) if model.is_never_negative else correction,
        shares,
        zones,
        placement.ground,
        placement.misfit,
        placement.relief,
    )


def batches(model: Model, sites: Sites) -> Iterator[tuple[int, NDArray[np.intp]]]:
    """Each batch's part of the ground, and its stations. Those off every DEM take the coarsest."""
    owners = np.full(len(sites.x), len(model.parts) - 1)
    for index, part in reversed(list(enumerate(model.parts))):
        owners[part.holds(sites.x, sites.y, sites.crs)] = index
    most = _MOST_STATIONS.get(model.settings.method, _MOST_BY_DEFAULT)
    for index, part in enumerate(model.parts):
        rows, columns = part.georef.indices(sites.x, sites.y, sites.crs)
        own = np.flatnonzero((owners == index) & np.isfinite(rows + columns))
        size = largest_tile(part.georef, part.extent)
        tiles = np.stack([rows[own] // size, columns[own] // size])
        order = np.lexsort([columns[own], rows[own] // 64, *tiles])
        breaks = np.flatnonzero(np.diff(tiles[:, order], axis=1).any(axis=0)) + 1
        for tile in np.split(own[order], breaks) if own.size else ():
            yield from ((index, batch) for batch in np.array_split(tile, -(-tile.size // most)))


def placements(model: Model, sites: Sites) -> Placement:
    whole = Placement(np.full((len(sites.x), 6), np.nan), *np.full((3, len(sites.x)), np.nan))
    for part, batch in batches(model, sites):
        for values, piece in zip(
            whole, _placement(model, model.parts[part], sites.pick(batch)), strict=True
        ):
            values[batch] = piece
    return whole


def compute_at(model: Model, sites: Sites) -> Found:
    """Everything about each station; NaN for one whose position cannot be placed."""
    pager, name = Pager(model), f"stations-{tokenize(model.token, sites[:3], repr(sites.crs))}"
    members, keys = [], []
    for number, (part, batch) in enumerate(batches(model, sites)):
        own, georef = sites.pick(batch), model.parts[part].georef
        places = georef.places(*georef.indices(own.x, own.y, own.crs))
        if np.isfinite(places).all():
            names, pages = pager.needed(Footprint.around(places))
            key = name, number
            pager.graph[key] = Task(key, batch_result, pager.model_ref, part, own, names, *pages)
            members.append(batch)
            keys.append(key)
    widths = {"zones": (len(model.settings.zones),)}
    found = Found(*(np.full((len(sites.x), *widths.get(f, ())), np.nan) for f in Found._fields))
    for batch, piece in zip(members, pager.compute(keys), strict=True):
        for whole, values in zip(found, piece, strict=True):
            whole[batch] = values
    return found
