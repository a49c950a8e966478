"""A raster's shape and place, and rectangles of its cells."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pyproj import CRS

from gravgrid.geometry.crs import map_unit, same_crs

Floats = NDArray[np.float64]


class Window(NamedTuple):
    """Rows `top` to `bottom` and columns `left` to `right`, ends excluded."""

    top: int
    bottom: int
    left: int
    right: int

    @property
    def shape(self) -> tuple[int, int]:
        return max(self.bottom - self.top, 0), max(self.right - self.left, 0)

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def slices(self) -> tuple[slice, slice]:
        return slice(self.top, self.bottom), slice(self.left, self.right)

    def within(self, outer: Window) -> tuple[slice, slice]:
        """Where this window lies in an array that holds `outer`."""
        return self.shifted(-outer.top, -outer.left).slices

    def shifted(self, rows: int, columns: int) -> Window:
        return Window(
            self.top + rows, self.bottom + rows, self.left + columns, self.right + columns
        )

    def padded(self, rows: int, columns: int | None = None) -> Window:
        columns = rows if columns is None else columns
        return Window(
            self.top - rows, self.bottom + rows, self.left - columns, self.right + columns
        )

    def intersection(self, other: Window) -> Window:
        top, left = max(self.top, other.top), max(self.left, other.left)
        bottom, right = min(self.bottom, other.bottom), min(self.right, other.right)
        return Window(top, max(top, bottom), left, max(left, right))

    def union(self, other: Window) -> Window:
        """The smallest window that holds both."""
        if not (self.size and other.size):
            return self if self.size else other
        top, left = min(self.top, other.top), min(self.left, other.left)
        return Window(top, max(self.bottom, other.bottom), left, max(self.right, other.right))

    def contains(self, other: Window) -> bool:
        return self.intersection(other).size == other.size

    def coarsened(self, factor: int) -> Window:
        """The blocks of `factor` by `factor` cells that this window touches."""
        bottom, right = -(-self.bottom // factor), -(-self.right // factor)
        return Window(self.top // factor, bottom, self.left // factor, right)

    def refined(self, factor: int) -> Window:
        return Window(*(edge * factor for edge in self))

    def tiles(self, size: int) -> Iterator[Window]:
        """This window cut along the multiples of `size`, row by row."""
        blocks = self.coarsened(size)
        for row in range(blocks.top, blocks.bottom):
            for column in range(blocks.left, blocks.right):
                yield self.intersection(Window(row, row + 1, column, column + 1).refined(size))


class Transform(NamedTuple):
    """x = a column + b row + c and y = d column + e row + f, from the first cell's outer corner."""

    a: float
    b: float
    c: float
    d: float
    e: float
    f: float


@dataclass(frozen=True)
class Grid:
    """A raster without its values. A `crs` of None means that x and y are plain metres."""

    shape: tuple[int, int]
    transform: Transform
    crs: CRS | None

    def __dask_tokenize__(self) -> str:
        """With the whole CRS, which its `repr` cuts short."""
        return repr((self.shape, tuple(map(float, self.transform)), self.crs and self.crs.to_wkt()))

    @property
    def window(self) -> Window:
        return Window(0, self.shape[0], 0, self.shape[1])

    @property
    def is_geographic(self) -> bool:
        return self.crs is not None and self.crs.is_geographic

    @property
    def columns_per_turn(self) -> float | None:
        """If its columns follow the meridians."""
        if self.crs is None or not self.crs.is_geographic or self.transform.b or self.transform.d:
            return None
        return round(2 * math.pi / map_unit(self.crs), 9) / abs(self.transform.a)

    @cached_property
    def period(self) -> int | None:
        """The columns after which a global grid repeats."""
        turn = self.columns_per_turn
        return round(turn) if turn and round(turn) <= self.shape[1] else None

    @property
    def once_round(self) -> Window:
        """All cells, less those of a global grid that go round a second time."""
        return Window(0, self.shape[0], 0, self.period or self.shape[1])

    def xy(self, row: ArrayLike, column: ArrayLike) -> tuple[Floats, Floats]:
        """Map coordinates of fractional indices; the first cell's centre is (0.5, 0.5)."""
        a, b, c, d, e, f = self.transform
        rows, columns = np.asarray(row, np.float64), np.asarray(column, np.float64)
        return a * columns + b * rows + c, d * columns + e * rows + f

    def index(self, x: ArrayLike, y: ArrayLike) -> tuple[Floats, Floats]:
        """Fractional row and column of map coordinates: the inverse of `xy`."""
        a, b, c, d, e, f = self.transform
        dx, dy = np.asarray(x, np.float64) - c, np.asarray(y, np.float64) - f
        determinant = a * e - b * d
        return (a * dy - d * dx) / determinant, (e * dx - b * dy) / determinant

    def window_for(self, other: Grid) -> Window | None:
        """Where another grid's cells are among this one's, if they are the same cells."""
        if not same_crs(self.crs, other.crs):
            return None
        rows, columns = np.array([[0, other.shape[0], 0], [0, 0, other.shape[1]]])
        shifts = np.array(self.index(*other.xy(rows, columns))) - [rows, columns]
        corner = shifts[:, :1].round()
        is_same = np.abs(shifts - corner).max() < 1e-3
        return other.window.shifted(*corner.ravel().astype(int).tolist()) if is_same else None

    def crop(self, window: Window) -> Grid:
        x, y = self.xy(window.top, window.left)
        return Grid(window.shape, self.transform._replace(c=float(x), f=float(y)), self.crs)
