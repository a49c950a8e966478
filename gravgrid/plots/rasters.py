"""A grid of any size, brought down to what a page can show."""

from __future__ import annotations

import math
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from dask.base import tokenize
from dask.delayed import Delayed
from dask.task_spec import DataNode, List, Task, TaskRef
from xarray import DataArray

from gravgrid.errors import warn
from gravgrid.geometry.grid import Floats, Grid, Transform, Window
from gravgrid.grids.labels import grid_of, source_of
from gravgrid.grids.windows import Reader, window_reader

PIXELS = 1600  # at most, along a side
_PIECE = 1024  # cells along the side of one read
_MANY_CELLS = 10**9  # from here on, reading them all is a wait that needs explaining


class Raster(NamedTuple):
    values: Floats
    grid: Grid


def reduced(array: DataArray, window: Window | None = None, *, average: bool = True) -> Raster:
    """Whole blocks of cells as one, read a piece at a time. Directions must not be averaged."""
    grid = grid_of(array)
    window = window or grid.window
    if window.size > _MANY_CELLS:
        warn(
            f"{source_of(array)} has {window.size:,} cells to read, which will take long. "
            "Crop it, or map the file of a GeoTIFF that has overviews."
        )
    down, across = (math.ceil(size / PIXELS) for size in window.shape)
    reader = window_reader(array, dtype=np.result_type(array.dtype, np.float32))
    values = _blocks(reader, window, down, across, average).compute()
    a, b, c, d, e, f = grid.crop(window).transform
    transform = Transform(a * across, b * down, c, d * across, e * down, f)
    return Raster(values, Grid(values.shape, transform, grid.crs))


def _blocks(reader: Reader, window: Window, down: int, across: int, average: bool) -> Delayed:
    """As one graph, since a `delayed` for each piece of an enormous grid is slow to start."""
    name = f"reduced-{tokenize(reader, window, down, across, average, _PIECE)}"
    field = TaskRef(f"{name}-field")
    graph: dict[Any, Any] = {field.key: DataNode(field.key, reader)}
    height, width = _piece_shape(down, across)
    rows, columns = (
        range(window.top, window.bottom, height),
        range(window.left, window.right, width),
    )
    for i, j in product(rows, columns):
        piece = window.intersection(Window(i, i + height, j, j + width))
        graph[name, i, j] = Task((name, i, j), _piece, field, piece, down, across, average)
    pieces = (List(*(TaskRef((name, i, j)) for j in columns)) for i in rows)
    return Delayed(name, graph | {name: Task(name, np.block, List(*pieces))})


def _piece_shape(down: int, across: int) -> tuple[int, int]:
    """Whole blocks that make about a square piece's cells, however long and thin a block is."""
    height = down * math.ceil(_PIECE**2 / max(across, _PIECE) / down)
    return height, across * math.ceil(_PIECE**2 / max(height, _PIECE) / across)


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
