"""A grid of any size, brought down to what a page can show."""

from __future__ import annotations

import math
from typing import NamedTuple

import dask
import numpy as np
from xarray import DataArray

from gravgrid.geometry.grid import Floats, Grid, Transform, Window
from gravgrid.grids.labels import grid_of
from gravgrid.grids.windows import Reader, window_reader

PIXELS = 1600  # at most, along a side
_PIECE = 1024  # cells along the side of one read


class Raster(NamedTuple):
    values: Floats
    grid: Grid


def reduced(array: DataArray, window: Window | None = None, *, average: bool = True) -> Raster:
    """Whole blocks of cells as one, read a piece at a time. Directions must not be averaged."""
    grid = grid_of(array)
    window = window or grid.window
    down, across = (math.ceil(size / PIXELS) for size in window.shape)
    height, width = (factor * math.ceil(_PIECE / factor) for factor in (down, across))
    reader = window_reader(array, dtype=np.result_type(array.dtype, np.float32))
    task = dask.delayed(_piece)
    pieces = [
        [
            task(
                reader,
                window.intersection(Window(i, i + height, j, j + width)),
                down,
                across,
                average,
            )
            for j in range(window.left, window.right, width)
        ]
        for i in range(window.top, window.bottom, height)
    ]
    values = np.block(list(dask.compute(*pieces)))
    a, b, c, d, e, f = grid.crop(window).transform
    transform = Transform(a * across, b * down, c, d * across, e * down, f)
    return Raster(values, Grid(values.shape, transform, grid.crs))


def _piece(reader: Reader, window: Window, down: int, across: int, average: bool) -> Floats:
    """The mean of up to 4 by 4 cells spread over each block, which is enough against aliasing."""
    cells, most = reader.read(window), 4 if average else 1
    rows, columns = _spread(cells.shape[0], down, most), _spread(cells.shape[1], across, most)
    picked = np.stack([cells[i][:, j] for i in rows for j in columns])
    known = np.isfinite(picked)
    with np.errstate(invalid="ignore"):
        means: Floats = picked.sum(axis=0, where=known, dtype=float) / known.sum(axis=0)
    return means


def _spread(size: int, factor: int, most: int) -> list[np.typing.NDArray[np.intp]]:
    count, starts = min(factor, most), np.arange(0, size, factor)
    return [np.minimum(starts + int((k + 0.5) * factor / count), size - 1) for k in range(count)]
