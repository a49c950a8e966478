"""The mean of readings round each cell, one tile at a time and in bounded memory."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gravgrid.errors import option, warn
from gravgrid.fields.separation.continuation import Continued
from gravgrid.fields.separation.points import knots_of, offsets_at
from gravgrid.geometry.georeference import Georeference
from gravgrid.geometry.grid import Floats, Window
from gravgrid.grids.windows import Reader
from gravgrid.kernels.fields.rings import Indices, Offsets, add_readings, count_readings

_SPREAD = 2048  # cells; points whose offsets differ by less may share one window of the field
_MOST_OFFSETS = 500_000  # points times knots, held at once
_FARTHEST = 16  # lengths of the grid, which bounds a reach in cells that narrow to a pole
_FEWEST_READINGS, _FEWEST_SHARE = 3, 0.18  # on the field itself; a cell needs one or the other
_MUCH = 0.1  # of a tile


class RingMean:
    """The regional from `points`, in metres east and north of each cell. Tasks may hold one."""

    def __init__(self, reader: Reader, georef: Georeference, points: Floats, source: str) -> None:
        self._georef, self._points, self._source = georef, points, source
        self._reach, grid = float(np.hypot(*points.T).max()), georef.grid
        probes = product(*((0, size // 2, size - 1) for size in grid.shape))
        side = min(min(georef.cell_sides(Window(i, i + 1, j, j + 1))) for i, j in probes)
        cells = math.ceil(np.fmin(self._reach / side, _FARTHEST * max(grid.shape)))
        self._field, self._limits = (
            Continued(reader, grid, cells),
            grid.window.padded(2 * cells + 2),
        )

    def __call__(self, tile: Window, values: NDArray[Any]) -> Floats:
        knots = knots_of(self._georef, self._reach, tile)
        sums, counts = np.zeros(tile.shape), np.zeros(tile.shape, np.uint8)
        enough = min(_FEWEST_READINGS, math.ceil(_FEWEST_SHARE * len(self._points)))
        for points in self._groups(tile, knots):
            window, offsets = self._placed(points, tile, knots)
            field, is_missing = self._field.read(window)
            add_readings(field, offsets, sums)
            count_readings(is_missing, offsets, enough, counts)
        sums *= 1 / len(self._points)
        if counts.min() == enough:
            return sums
        sums[counts < enough], is_known = np.nan, ~np.isnan(values)
        if np.count_nonzero(np.isnan(sums) & is_known) > _MUCH * np.count_nonzero(is_known):
            warn(
                f"Much or all of {self._source} is left void, since nearly all readings there "
                f"lie off the grid or on voids. They reach {self._reach:,.0f} m: give a smaller "
                f"{option('radius')}, or a larger grid."
            )
        return sums

    def _groups(self, tile: Window, knots: tuple[Indices, Indices]) -> Iterator[Floats]:
        """The points, in sets whose readings lie near each other."""
        middle = (np.array([size // 2]) for size in tile.shape)
        found = offsets_at(self._georef, self._points, tile, *middle)
        shifts = np.nan_to_num(np.column_stack([found.down.ravel(), found.across.ravel()]))
        bins = (shifts - shifts.min(axis=0)) // _SPREAD
        for each in np.unique(bins, axis=0):
            points = self._points[(bins == each).all(axis=1)]
            parts = math.ceil(len(points) * len(knots[0]) * len(knots[1]) / _MOST_OFFSETS)
            yield from np.array_split(points, parts)

    def _placed(
        self, points: Floats, tile: Window, knots: tuple[Indices, Indices]
    ) -> tuple[Window, Offsets]:
        """The part of the field that a tile reads at these points, and the offsets into it."""
        rows, columns, down, across = offsets_at(self._georef, points, tile, *knots)
        window = Window(
            *_span(tile.top + rows[:, None] + down, *self._limits[:2]),
            *_span(tile.left + columns + across, *self._limits[2:]),
        )
        down, across = down + (tile.top - window.top), across + (tile.left - window.left)
        return window, Offsets(rows, columns, down, across)


def _span(indices: Floats, start: int, end: int) -> tuple[int, int]:
    """The cells of an axis, two at least, that readings at these indices need."""
    known = indices[np.isfinite(indices)]
    low, high = (math.floor(known.min()), math.floor(known.max())) if known.size else (0, 0)
    return min(max(low - 1, start), end - 2), min(max(high + 3, start + 2), end)
