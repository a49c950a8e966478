"""Rings of sectors round each point: the Hammer and Hayford methods, and the coverage."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping

import numpy as np

from gravgrid.constants import EARTH_RADIUS, MGAL, G
from gravgrid.geometry.georeference import Footprint, Georeference
from gravgrid.geometry.grid import Floats, Window
from gravgrid.geometry.overlap import nearest_turn
from gravgrid.kernels.terrain.moments import FINEST_STORED, Moments
from gravgrid.kernels.terrain.sectors import (
    SAMPLES,
    LocalFrames,
    Ring,
    add_sector_means,
    sample_offsets,
)
from gravgrid.kernels.terrain.surface import Cells
from gravgrid.options.zones import Zone, clipped
from gravgrid.terrain.fast.lattices import lattice_over
from gravgrid.terrain.fast.pyramid import Blocks, PageKey, Pyramid
from gravgrid.terrain.model.assembly import Model
from gravgrid.terrain.model.sheets import NO_CEILING, Sheet
from gravgrid.terrain.paging import Pages
from gravgrid.terrain.point_rows import HEIGHT, LIFT, PLACE, REACH

_POLAR_RADII = 6  # farther from a pole, a sample is misplaced by under 0.5 % of the radius
_LOCATED_AT_ONCE = 256  # points, whose samples take 25 MB
_MASS, _HEIGHT, _CELLS = (Moments._fields.index(name) for name in ("mass", "h", "cells"))


def _frames(points: Floats, origin: Floats, is_plane: bool, is_bent: bool) -> LocalFrames:
    frames = np.zeros((len(points), 4, 4))
    frames[:, 0, :3], frames[:, 1:, :3] = points[:, PLACE] - origin, np.eye(3)
    if not is_plane:
        normal = points[:, PLACE] * [1, 1, 1.00674]  # of the ellipsoid
        up = normal / np.linalg.norm(normal, axis=1, keepdims=True)
        longitude = np.arctan2(up[:, 1], up[:, 0])
        east = np.column_stack([-np.sin(longitude), np.cos(longitude), 0 * longitude])
        frames[:, 1:, :3] = np.stack([east, np.cross(up, east), up], axis=1)
    return LocalFrames(
        frames,
        np.ascontiguousarray(points[:, [LIFT, REACH]] * [is_bent, 1]),
        np.empty((0, 0, 0, 2)),
    )


def _is_curved(georef: Georeference, extent: Window, points: Floats, radius: float) -> bool:
    """Whether columns of longitude converge, or start again, within the width of a sector."""
    if not georef.grid.columns_per_turn:
        return False
    from_axis = np.hypot(points[:, 0], points[:, 1]).min()
    return bool(from_axis < _POLAR_RADII * radius) or extent.shape[1] == georef.grid.period


def _located(
    georef: Georeference, extent: Window, local: LocalFrames, origin: Floats, ring: Ring
) -> LocalFrames:
    """With the row and column of every sample."""
    offsets = sample_offsets(ring)
    drops = -0.5 * ring.sag * (offsets**2).sum(axis=-1, keepdims=True)
    steps = np.einsum(
        "ska,pax->pskx", np.concatenate([offsets, drops], -1), local.frames[:, 1:, :3]
    )
    rows, columns = georef.locate(origin + local.frames[:, None, None, 0, :3] + steps)
    columns = nearest_turn(georef, columns, (extent.left + extent.right) / 2)
    return local._replace(indices=np.stack([rows, columns], axis=-1))


def _raster(pyramid: Pyramid, level: int, window: Window, count_cells: bool) -> Cells:
    """A level as cells, with the share that has data for a density if `count_cells`."""
    if level == 0:
        cells = pyramid.cells(window)
        return cells._replace(density=np.sign(cells.density)) if count_cells else cells
    blocks = pyramid.blocks(level, window.coarsened(1 << level))
    density = blocks.moments[..., _CELLS if count_cells else _MASS] / np.float32(4**level)
    heights = np.ascontiguousarray(blocks.moments[..., _HEIGHT])
    return Cells(heights, density, NO_CEILING, blocks.window.top, blocks.window.left, False)


def _sector_sums(
    sheet: Sheet,
    pages: Mapping[PageKey, Blocks],
    points: Floats,
    zones: list[Zone],
    count_cells: bool,
) -> Iterator[tuple[Zone, Floats]]:
    """Each zone's sums, as (points, sectors, 2), from blocks small enough to keep within it."""
    footprint, is_plane = Footprint.around(points[:, PLACE]), sheet.georef.datum is None
    local = _frames(points, footprint.centre, is_plane, sheet.is_bent)
    for extent in sheet.georef.reach(sheet.extent, footprint, zones[-1].outer):
        pyramid, side = Pyramid(sheet, extent, pages), math.hypot(*sheet.georef.cell_sides(extent))
        lattice = lattice_over(sheet.georef, extent, footprint.centre)
        for zone in reversed(zones):
            width = max(zone.outer - zone.inner, 0.2 * zone.outer)
            level = math.floor(math.log2(width / (2.5 * SAMPLES * side)))
            level = level if level >= FINEST_STORED else 0
            ring = Ring(zone.inner, zone.outer, zone.sectors, 0.0 if is_plane else 1 / EARTH_RADIUS)
            sums = np.zeros((len(points), zone.sectors, 2))
            if windows := sheet.georef.reach(extent, footprint, zone.outer):
                window = windows[0].union(windows[-1])
                cells = _raster(pyramid, level, window, count_cells)
                is_curved = _is_curved(sheet.georef, extent, points, zone.outer)
                step = _LOCATED_AT_ONCE if is_curved else len(points)
                for some in (slice(at, at + step) for at in range(0, len(points), step)):
                    own = local._replace(frames=local.frames[some], bends=local.bends[some])
                    if is_curved:
                        own = _located(sheet.georef, extent, own, footprint.centre, ring)
                    offsets = sample_offsets(ring)
                    add_sector_means(cells, 1 << level, lattice, own, ring, offsets, sums[some])
            yield zone, sums


def cylinder(zone: Zone, rise: Floats | float) -> Floats:
    """The pull of a flat ring of unit density and this height, in mGal."""
    slants = np.hypot(zone.inner, rise) - np.hypot(zone.outer, rise)
    pull: Floats = 2 * math.pi * G / MGAL * (zone.outer - zone.inner + slants)
    return pull


def zone_pulls(model: Model, pages: Pages, points: Floats) -> Floats:
    """Each zone's share of the correction, as (points, zones)."""
    zones, pulls = model.options.chart, np.zeros((len(points), len(model.options.chart)))
    # Nested DEMs share a sector, so their heights are averaged before the formula.
    sums: dict[tuple[str, float, Zone], Floats | float] = defaultdict(float)
    for sheet, own in zip(model.sheets, pages, strict=True):
        for zone, found in _sector_sums(sheet, own, points, zones, False):
            sums[sheet.role, sheet.sign, zone] += found
    for (_, sign, zone), total in sums.items():
        density, moment = np.moveaxis(np.asarray(total), -1, 0)
        rise = moment / np.where(density > 0, density, 1) - points[:, HEIGHT, None]
        drop = 0.5 * model.options.earth_curvature * zone.inner * zone.outer  # of the horizon
        sectors = density * (cylinder(zone, rise - drop) - cylinder(zone, drop))
        pulls[:, zones.index(zone)] += sign * sectors.mean(axis=1)
    return pulls


def coverage(model: Model, pages: Pages, points: Floats) -> Floats:
    """The share of the ground between the radii that has data."""
    inner, outer = model.options.inner_radius, model.options.radius
    rings = [Zone("", 0.0, outer / 2, 6), Zone("", outer / 2, outer, 14)]
    zones, shares = clipped(rings, inner, outer), np.zeros(len(points))
    for sheet, own in zip(model.sheets, pages, strict=True):
        for zone, sums in (
            _sector_sums(sheet, own, points, zones, True) if sheet.role == "rock" else ()
        ):
            shares += sums[..., 0].mean(axis=1) * (zone.outer**2 - zone.inner**2)
    return np.minimum(shares / (outer**2 - inner**2), 1).round(3)
