"""The true size, shape and bearing of a grid's cells, and how they change across it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gravgrid.errors import InputError
from gravgrid.geometry.georeference import Georeference
from gravgrid.geometry.grid import Floats, Grid

_STEP = 0.03  # of scale between patches; blending leaves about its square
_MOST_PATCHES = 150
_PROBES = 65


class Patch(NamedTuple):
    """A part of the grid with one cell shape. The weights of all patches add up to 1."""

    slices: tuple[slice, slice]
    row_weights: Floats
    column_weights: Floats
    steps: Floats

    @property
    def weights(self) -> Floats:
        return np.outer(self.row_weights, self.column_weights)


def spread(values: Floats, rows: Floats, columns: Floats, shape: tuple[int, int]) -> Floats:
    """Values where these rows and columns cross, interpolated to every cell."""
    result: Floats = _hats(rows, shape[0]).T @ values @ _hats(columns, shape[1])
    return result


class Frames:
    """Level axes at each cell: v along its row, and u a right angle anticlockwise from v.

    On a north-up grid u is grid north and v grid east. Indices count from the first centre.
    """

    def __init__(self, grid: Grid, source: str) -> None:
        self.shape, self._georef = grid.shape, Georeference.of(grid)
        self._probes = [np.linspace(0, n - 1, min(n, _PROBES)) for n in grid.shape]
        with np.errstate(all="ignore"):
            steps, self._pole = self._measure(self._probes[0][:, None], self._probes[1])
            self._nodes = [self._nodes_along(axis, steps) for axis in (0, 1)]
        if not 0 < self._nodes[0].size * self._nodes[1].size <= _MOST_PATCHES:
            raise InputError(
                f"{source} has cells that differ too much in size on the ground to be filtered. "
                "Crop it, or project it (near a pole, to a polar stereographic CRS)."
            )

    def steps(self, row: float, column: float) -> Floats:
        """Metres along (u, v) of a step to the next row, and of one to the next column."""
        return self._measure(row, column)[0]

    @property
    def middle(self) -> Floats:
        return self.steps((self.shape[0] - 1) / 2, (self.shape[1] - 1) / 2)

    def north(self) -> Floats:
        """At every cell, the angle from u clockwise to true north, in radians."""
        rows, columns = self._probes
        u, v = (spread(part, rows, columns, self.shape) for part in self._pole)
        return np.arctan2(v, u)

    def patches(self) -> Iterator[Patch]:
        rows, columns = self._nodes
        for row, down in zip(rows, _hats(rows, self.shape[0]), strict=True):
            for column, across in zip(columns, _hats(columns, self.shape[1]), strict=True):
                if down.any() and across.any():
                    i, j = _support(down), _support(across)
                    yield Patch((i, j), down[i], across[j], self.steps(row, column))

    def _measure(self, rows: ArrayLike, columns: ArrayLike) -> tuple[Floats, Floats]:
        """The steps, and the Earth's axis along u and v, which stays smooth across a pole."""
        places, i, j = self._georef.places, np.add(rows, 0.5), np.add(columns, 0.5)
        down = 5 * (places(i + 0.1, j) - places(i - 0.1, j))
        across = 5 * (places(i, j + 0.1) - places(i, j - 0.1))
        is_plane = self._georef.datum is None
        up = np.cross(down, across)
        outward = up[..., 2] if is_plane else (up * places(i, j)).sum(axis=-1)
        axes = np.stack([np.cross(up * outward[..., None], across), across], axis=-1)
        axes /= np.linalg.norm(axes, axis=-2, keepdims=True)
        pole = axes[..., 1 if is_plane else 2, :]
        return np.stack([down, across], axis=-2) @ axes, np.moveaxis(pole, -1, 0)

    def _nodes_along(self, axis: int, steps: Floats) -> Floats:
        """Indices between which the cells change by at most `_STEP`; none if they are unusable."""
        steps = np.moveaxis(steps, axis, 0)
        sides = np.linalg.norm(steps, axis=-1, keepdims=True)
        changes = abs(np.diff(steps, axis=0)) / np.minimum(sides[1:], sides[:-1])
        change = np.concatenate([[0], np.cumsum(changes.max(axis=(1, 2, 3)))])
        if not change[-1] < _STEP * _MOST_PATCHES:
            return np.empty(0)
        if change[-1] < _STEP / 50:
            return np.array([(self.shape[axis] - 1) / 2])
        even = np.linspace(0, change[-1], math.ceil(change[-1] / _STEP) + 1)
        return np.interp(even, change, self._probes[axis])


def _hats(nodes: Floats, size: int) -> Floats:
    """Each node's weight in linear interpolation, at every index."""
    return np.array([np.interp(np.arange(size), nodes, one) for one in np.eye(nodes.size)])


def _support(weights: Floats) -> slice:
    first, last = np.flatnonzero(weights)[[0, -1]]
    return slice(first, last + 1)
