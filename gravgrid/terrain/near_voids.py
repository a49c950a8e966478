"""Voids close to a station, which cost it far more than their share of the disc."""

from __future__ import annotations

import math

import numpy as np

from gravgrid.constants import MGAL, ROCK_DENSITY, G
from gravgrid.geometry.grid import Floats, Window
from gravgrid.geometry.overlap import indices_in
from gravgrid.terrain.model.assembly import Model
from gravgrid.terrain.model.nesting import Mask, NestedDem
from gravgrid.terrain.points import Sites, neighbours

_REACH, _BESIDE = 64, 3  # cells within which voids are looked for, and always matter
# What ground at 30° pulls, in mGal for each metre of area over distance.
_ON_A_SLOPE = G / MGAL * ROCK_DENSITY * (1 - math.cos(math.radians(30)))


def near_voids(model: Model, sites: Sites) -> Floats:
    """For each site, what the voids that matter might pull and the nearest's distance; else 0."""
    found = np.zeros((len(sites.x), 2))
    for dem, group in neighbours(model, sites):
        x, y, _, crs = sites.pick(group)
        at = np.array(dem.georef.indices(x, y, crs))
        is_on = dem.holds(x, y, crs)
        if is_on.any():
            found[group[is_on]] = _on_one_dem(model, dem, at[:, is_on])
    return found


def _on_one_dem(model: Model, dem: NestedDem, at: Floats) -> Floats:
    cells, options = np.floor(at).astype(int), model.options
    (top, left), (bottom, right) = cells.min(axis=1).tolist(), (cells.max(axis=1) + 1).tolist()
    window, found = Window(top, bottom, left, right).padded(_REACH), np.zeros((at.shape[1], 2))
    if not (is_void := _voids(dem, window)).any():
        return found
    sides = np.array(dem.georef.cell_sides(Window(top, bottom, left, right)))
    for index, (row, column) in enumerate(cells.T.tolist()):
        near = Window(row, row + 1, column, column + 1).padded(_REACH)
        centres = np.argwhere(is_void[near.within(window)]) + np.add((near.top, near.left), 0.5)
        distances = np.hypot(*((centres - at[:, index]) * sides).T)
        distances = distances[(distances >= options.inner_radius) & (distances <= options.radius)]
        pull = _ON_A_SLOPE * (sides.prod() / np.maximum(distances, sides.min() / 2)).sum()
        if pull > options.tolerance or (distances < _BESIDE * sides.max()).any():
            found[index] = pull, distances.min()
    return found


def _voids(dem: NestedDem, window: Window) -> Mask:
    """Cells with no height, but for those beyond the edges of all DEMs."""
    is_void, is_inside = np.isnan(dem.surface(window)), dem.is_own(window)
    i, j = np.nonzero(is_void & ~is_inside) if dem.parent else ((), ())
    coarser = dem.parent
    while coarser and len(i):
        centres = np.add(i, window.top + 0.5), np.add(j, window.left + 0.5)
        at = np.array(indices_in(coarser.georef, dem.georef, *centres)).T
        is_inside[i, j] |= ((at >= 0) & (at < coarser.heights.extent.shape)).all(axis=1)
        coarser = coarser.parent
    for hole in dem.holes:
        is_inside[hole.intersection(window).within(window)] = False
    return is_void & is_inside
