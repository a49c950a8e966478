"""The pull of distant ground at any points, interpolated from the lattices of its belts."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from functools import partial

import dask
import numpy as np
from dask.base import tokenize
from numpy.polynomial.chebyshev import chebval

from gravgrid.constants import EARTH_RADIUS
from gravgrid.geometry.georeference import Georeference, angles_of
from gravgrid.geometry.grid import Floats, Grid, Window
from gravgrid.kernels.distant.sums import Indices
from gravgrid.terrain.distant.belts import Belt, groups
from gravgrid.terrain.distant.bins import check_global
from gravgrid.terrain.distant.profiles import Body, Span
from gravgrid.terrain.model.heights import Heights
from gravgrid.terrain.model.sheets import Singles

_FAR, _GROWTH = math.radians(6), 4.1  # where the last belt begins, and how the others widen
_REGION, _MOST_POINTS = math.radians(20), 1 << 16  # of one task
_ROWS_AT_ONCE = 16  # of bins, in one task of the pass over the whole Earth
_LINEAR = 1 / 8  # of the finest lattice's step, over which the pull is as good as straight
_CUBIC = np.linalg.inv(np.vander(np.arange(-1.0, 3), increasing=True))  # Lagrange's, by power


class DistantGround:
    """Bodies beyond `radius`. Making one reads the whole world relief, for the last belt."""

    def __init__(self, world: Heights, bodies: Sequence[Body], radius: float) -> None:
        check_global(world)
        self._radius, self.count, inner = radius, len(bodies), radius / EARTH_RADIUS
        self._key = tokenize(world.key, *map(tuple, bodies), radius)
        edges = np.geomspace(inner, _FAR, math.ceil(math.log(_FAR / inner, _GROWTH)) + 1)
        ends = itertools.pairwise([*edges, math.pi])
        *_, last = self._belts = [Belt(world, bodies, *pair) for pair in ends]
        bins = last.bins()
        bands = (
            bins.whole.intersection(bins.whole._replace(top=top, bottom=top + _ROWS_AT_ONCE))
            for top in range(0, bins.whole.bottom, _ROWS_AT_ONCE)
        )
        last.kept = np.vstack(_computed([partial(bins.means, band, last.table) for band in bands]))

    def __dask_tokenize__(self) -> str:
        return str(self._key)

    def at(self, longitudes: Floats, latitudes: Floats, heights: Floats) -> Floats:
        """Each body's downward pull, as (bodies, points). Angles are in radians."""
        found = np.full((self.count, heights.size), np.nan)
        known = np.flatnonzero(np.isfinite(longitudes + latitudes + heights))
        regions = groups(longitudes[known] // _REGION, latitudes[known] // _REGION)
        batches = [batch for region in regions for batch in _batches(known[region])]
        work = [partial(self._at, longitudes[b], latitudes[b], heights[b]) for b in batches]
        for batch, pulls in zip(batches, _computed(work), strict=True):
            found[:, batch] = pulls
        return found

    def _at(self, longitudes: Floats, latitudes: Floats, heights: Floats) -> Floats:
        span = Span.of(heights, self._radius)
        series = _series(self._belts, longitudes, latitudes, span)
        return np.asarray(chebval(span.scaled(heights), series.T, tensor=False))

    def on(self, grid: Grid, window: Window, heights: Floats) -> Singles:
        """The same on a window of cells, of which only a few are placed on the Earth."""
        found = np.full((self.count, *window.shape), np.nan, np.float32)
        if np.isnan(heights).all():
            return found
        georef, span = Georeference.of(grid), Span.of(heights, self._radius)
        steps = _LINEAR * self._belts[0].step * EARTH_RADIUS / georef.widest_side(window)
        rows, columns = (
            np.linspace(0, side - 1, math.ceil((side - 1) / max(int(steps), 1)) + 1)
            for side in window.shape
        )
        x, y = grid.xy(rows[:, None] + window.top + 0.5, columns + window.left + 0.5)
        assert grid.crs is not None
        longitudes, latitudes = angles_of(x.ravel(), y.ravel(), grid.crs)
        series = np.full((longitudes.size, self.count, span.terms), np.nan, np.float32)
        for known in _batches(np.flatnonzero(np.isfinite(longitudes + latitudes))):
            series[known] = _series(self._belts, longitudes[known], latitudes[known], span)
        scaled = span.scaled(heights).astype(np.float32)
        for body, terms in enumerate(np.moveaxis(series, 0, -1)):
            terms = terms.reshape(-1, rows.size, columns.size)
            terms = _stretched(_stretched(terms, window.shape[1], 2), window.shape[0], 1)
            found[body] = chebval(scaled, terms, tensor=False)
        return found


def _batches(indices: Indices) -> list[Indices]:
    return [indices[start : start + _MOST_POINTS] for start in range(0, indices.size, _MOST_POINTS)]


def _computed(work: Sequence[partial[Floats]]) -> list[Floats]:
    return list(dask.compute(*(dask.delayed(one, traverse=False)() for one in work)))


def _series(belts: Sequence[Belt], longitudes: Floats, latitudes: Floats, span: Span) -> Floats:
    """By point, body and term. Each belt takes in the coarser ones at its own nodes."""
    belt, *farther = belts
    (rows, down), (columns, across) = (
        np.divmod(at / belt.step, 1) for at in (latitudes, longitudes)
    )
    # As complex numbers, which sort far faster than pairs.
    cells, cell_of = np.unique(rows + 1j * columns, return_inverse=True)
    around = np.arange(-1, 3)
    nodes, node_of = np.unique(
        cells[:, None, None] + around[:, None] + 1j * around, return_inverse=True
    )
    values = belt.series(nodes.real.astype(np.int64), nodes.imag.astype(np.int64), span)
    if farther:
        values += _series(farther, nodes.imag * belt.step, nodes.real * belt.step, span)
    down, across = (np.vander(share, 4, increasing=True) @ _CUBIC for share in (down, across))
    total, node_of = np.zeros((rows.size, *values.shape[1:])), node_of.reshape(-1, 4, 4)
    for i, j in np.ndindex(4, 4):
        total += (down[:, i] * across[:, j])[:, None, None] * values[node_of[cell_of, i, j]]
    return total


def _stretched(values: Singles, size: int, axis: int) -> Singles:
    """Linearly, so that the first and the last stay where they are."""
    if (count := values.shape[axis]) == size:
        return values
    places = np.linspace(0, count - 1, size)
    before = np.minimum(places.astype(int), count - 2)
    shares = (places - before).astype(values.dtype).reshape(-1, *[1] * (values.ndim - 1 - axis))
    return np.asarray(
        values.take(before, axis) + np.diff(values, axis=axis).take(before, axis) * shares
    )
