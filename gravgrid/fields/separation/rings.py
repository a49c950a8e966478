"""The mean of readings round each cell, one tile at a time and in bounded memory."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gravgrid.fields.separation.points import knots_of, offsets_at
from gravgrid.geometry.georeference import Georeference
from gravgrid.geometry.grid import Floats, Window
from gravgrid.grids.windows import Reader
from gravgrid.kernels.fields.rings import Indices, Offsets, add_moments, add_readings, fit_planes

_SPREAD = 2048  # cells; points whose offsets differ by less may share one window of the field
_MOST_OFFSETS = 500_000  # points times knots, held at once


class RingMean:
    """The regional from `points`, in metres east and north of each cell. Tasks may hold one."""

    def __init__(self, reader: Reader, georef: Georeference, points: Floats) -> None:
        self._reader, self._georef, self._points = reader, georef, points
        self._reach = float(np.hypot(*points.T).max())

    def __call__(self, tile: Window, values: NDArray[Any]) -> Floats:
        knots = knots_of(self._georef, self._reach, tile)
        groups = list(self._groups(tile, knots))
        sums = np.zeros(tile.shape)
        for points in groups:
            patch = self._patch(points, tile, knots)
            add_readings(*patch, sums)
        sums *= 1 / len(self._points)
        if not np.isnan(sums).any():
            return sums
        # Cells that miss a reading take a plane through the rest.
        cells = np.flatnonzero(np.isnan(sums) & ~np.isnan(values))
        moments = np.zeros((len(cells), 9))
        for points in groups if len(cells) else ():
            patch = patch if len(groups) == 1 else self._patch(points, tile, knots)
            scratch = np.empty((len(points), 4))
            add_moments(*patch, points / self._reach, cells, tile.shape[1], scratch, moments)
        fit_planes(cells, moments, sums.ravel())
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

    def _patch(
        self, points: Floats, tile: Window, knots: tuple[Indices, Indices]
    ) -> tuple[NDArray[Any], Offsets]:
        """The part of the field that a tile reads at these points, and the offsets into it."""
        rows, columns, down, across = offsets_at(self._georef, points, tile, *knots)
        height, width = self._reader.shape
        window = Window(
            *_span(tile.top + rows[:, None] + down, height),
            *_span(tile.left + columns + across, width),
        )
        down, across = down + (tile.top - window.top), across + (tile.left - window.left)
        return self._reader.read(window), Offsets(rows, columns, down, across)


def _span(indices: Floats, size: int) -> tuple[int, int]:
    """The cells of an axis, two at least, that readings at these indices need."""
    known = indices[np.isfinite(indices)]
    low, high = (math.floor(known.min()), math.floor(known.max())) if known.size else (0, 0)
    return min(max(low - 1, 0), size - 2), min(max(high + 3, 2), size)
