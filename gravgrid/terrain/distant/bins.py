"""The world relief in bins of whole cells, read a piece at a time."""

from __future__ import annotations

import math

import numpy as np

from gravgrid.constants import EARTH_RADIUS
from gravgrid.errors import InputError, option
from gravgrid.geometry.georeference import Georeference
from gravgrid.geometry.grid import Floats, Window
from gravgrid.kernels.distant.sums import Indices, add_to_bins
from gravgrid.terrain.distant.profiles import LOWEST, STEP
from gravgrid.terrain.model.heights import Heights

_PIECE = 1024  # cells along the side of one read
_NEAR_POLE = math.radians(1)  # a last row within this of a pole stands for the rest


def check_global(world: Heights) -> None:
    grid = world.grid
    if grid.period:
        ends = Georeference.of(grid).angles([0, grid.shape[0]], 0)[1]
        if min(ends.max(), -ends.min()) >= math.pi / 2 - _NEAR_POLE - 1e-9:
            return
    raise InputError(
        f"{option('distant')} needs the whole Earth, in longitude and latitude, and {world.name} "
        f"is not that. Give a global grid for {option('world_relief')}, or leave it out."
    )


class Bins:
    """Up to `side` metres wide at `latitude`. Columns run on round the Earth. Angles in radians."""

    def __init__(self, world: Heights, side: float, latitude: float) -> None:
        self._world, self._period = world, world.extent.shape[1]
        (west, east), (first, second) = Georeference.of(world.grid).angles([0, 1], [0, 1])
        self._cell_edges = first + (second - first) * np.arange(world.grid.shape[0] + 1)
        self._cell_edges[[0, -1]] = np.array([-1, 1]) * math.copysign(math.pi / 2, second - first)
        angle = side / EARTH_RADIUS
        self._rows = max(int(angle / abs(second - first)), 1)
        columns = max(int(angle / abs(east - west) / max(math.cos(latitude), 1e-3)), 1)
        self.per_turn = max(self._period // columns, min(self._period, 16))
        self.edges: Floats = np.r_[self._cell_edges[: -1 : self._rows], self._cell_edges[-1]]
        self.height = abs(second - first) * self._rows
        self._west, self.width = west, 2 * math.pi / self.per_turn
        self._way = math.copysign(1, east - west)

    @property
    def whole(self) -> Window:
        return Window(0, self.edges.size - 1, 0, self.per_turn)

    def columns(self, longitudes: Floats) -> Floats:
        return np.asarray((longitudes - self._west) * self._way / self.width)

    def means(self, window: Window, table: Floats) -> Floats:
        """Of the table's row for each cell's height, over each bin of a window."""
        top, bottom = (min(row * self._rows, self._cell_edges.size - 1) for row in window[:2])
        left, right = (-(-column * self._period // self.per_turn) for column in window[2:])
        areas = abs(np.diff(np.sin(self._cell_edges[top : bottom + 1])))
        rows = _shares(np.arange(top, bottom) // self._rows - window.top, areas)
        across = np.arange(left, right) * self.per_turn // self._period - window.left
        columns = _shares(across, np.ones(across.size))
        cells, means = Window(top, bottom, left, right), np.zeros((*window.shape, table.shape[1]))
        for piece in cells.tiles(_PIECE):
            (i, j), heights = piece.within(cells), self._world.read(piece).astype(float)
            if np.isnan(heights.min()):
                raise InputError(
                    f"{self._world.name} has voids, and {option('distant')} needs land and sea "
                    f"floor everywhere. Fill them, or leave out {option('world_relief')}."
                )
            own = (rows[0][i], rows[1][i]), (columns[0][j], columns[1][j])
            add_to_bins((heights - LOWEST) / STEP, table, *own, means)
        return means


def _shares(bins: Indices, areas: Floats) -> tuple[Indices, Floats]:
    return bins, areas / np.maximum(np.bincount(bins, areas), 1e-300)[bins]
