"""Where a field is read round each cell: points on true ground, as offsets in rows and columns."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gravgrid.geometry.crs import map_unit
from gravgrid.geometry.georeference import Georeference
from gravgrid.geometry.grid import Floats, Window
from gravgrid.kernels.fields.rings import Indices, Offsets

_KNOT_STEPS = 512, 256, 128, 64, 32, 16, 8, 4  # cells
_SLACK = 1e-3  # cells that an offset may stray between knots
_CIRCLE_POINTS, _DISC_RINGS = (64, 2048), (8, 24)  # least and most


def on_circles(radii: Sequence[float], counts: Sequence[int]) -> Floats:
    """East and north of evenly spaced points on each circle, the first due north."""
    azimuths = np.concatenate([np.arange(count) * (2 * math.pi / count) for count in counts])
    distances = np.repeat(radii, counts)
    return np.column_stack([distances * np.sin(azimuths), distances * np.cos(azimuths)])


def whole_circle(cells: float) -> Floats:
    """Points a cell apart on the unit circle, whose radius is so many cells."""
    return on_circles([1.0], [int(np.clip(4 * math.ceil(math.pi * cells / 2), *_CIRCLE_POINTS))])


def whole_rings(counts: Sequence[int], cells: float) -> list[int]:
    """Counts in the same proportion, for points about a cell apart. The first ring has so many."""
    wanted = max(2 * math.pi * cells * (ring + 1) / count for ring, count in enumerate(counts))
    times = np.clip(
        math.ceil(wanted), _CIRCLE_POINTS[0] // 4, max(_CIRCLE_POINTS[1] // sum(counts), 16)
    )
    return [count * int(times) for count in counts]


def whole_disc(cells: float) -> Floats:
    """Points that stand for equal areas of the unit disc, and have its mean squared radius."""
    edges = np.arange(np.clip(math.ceil(cells), *_DISC_RINGS) + 1)
    radii = np.sqrt((edges[1:] ** 2 + edges[:-1] ** 2) / 2) / edges[-1]
    return on_circles(radii.tolist(), (4 * np.diff(edges**2)).tolist())


def offsets_at(
    georef: Georeference, points: Floats, tile: Window, rows: NDArray[Any], columns: NDArray[Any]
) -> Offsets:
    """Exact offsets to points (metres east and north), along geodesics from cells of a tile."""
    i, j = np.meshgrid(rows + tile.top + 0.5, columns + tile.left + 0.5, indexing="ij")
    east, north = points.T[:, :, None, None]
    grid = georef.grid
    x, y = georef.walk(i, j, np.arctan2(east, north), np.hypot(east, north))
    with np.errstate(invalid="ignore"):
        found = georef.indices(x, y, georef.datum)
        if grid.crs and grid.is_geographic:  # offsets must not jump by a turn of longitude
            x, y = grid.xy(*found)
            turn = 2 * math.pi / map_unit(grid.crs)
            found = grid.index(x - turn * np.round((x - grid.xy(i, j)[0]) / turn), y)
    down, across = (np.where(np.isfinite(at), at, np.nan) for at in found)
    # Rounding keeps an offset of whole cells from flickering between two of them.
    return Offsets(rows, columns, (down - i).round(9), (across - j).round(9))


def knots_of(georef: Georeference, reach: float, tile: Window) -> tuple[Indices, Indices]:
    """The fewest rows and columns of a tile between which offsets are as good as bilinear."""
    probes = on_circles([reach], [8])
    for step in _KNOT_STEPS:
        rows, columns = (_knots(size, step) for size in tile.shape)
        if step == _KNOT_STEPS[-1]:
            break
        finer = offsets_at(georef, probes, tile, _with_middles(rows), _with_middles(columns))
        if _is_straight(np.stack([finer.down, finer.across])):
            break
    return rows, columns


def _knots(size: int, step: int) -> Indices:
    last = max(size - 1, 1)
    return np.append(np.arange(0, last, step), last)


def _with_middles(knots: Indices) -> Floats:
    return np.interp(np.arange(2 * len(knots) - 1) / 2, np.arange(len(knots)), knots)


def _is_straight(offsets: Floats) -> bool:
    """Whether every second value lies midway between its neighbours, or none is defined."""
    bends = np.diff(offsets, 2, axis=-2)[..., ::2, :], np.diff(offsets, 2, axis=-1)[..., ::2]
    return bool(np.isnan(offsets).all() or all(abs(bend).max() < _SLACK for bend in bends))
