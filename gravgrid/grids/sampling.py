"""A raster's values at scattered places, or at the cells of another grid."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from dask.base import tokenize
from numpy.typing import NDArray
from pyproj import CRS
from xarray import DataArray

from gravgrid.errors import InputError
from gravgrid.geometry.georeference import Georeference
from gravgrid.geometry.grid import Floats, Grid, Window
from gravgrid.geometry.overlap import indices_in
from gravgrid.grids.labels import grid_of, source_of
from gravgrid.grids.windows import states_height_unit, window_reader
from gravgrid.lineage import files_of

Read = Callable[[Window], NDArray[Any]]
_MESH = 65  # points along each side of a grid
_PAST_AN_EDGE = 1e-6  # cells
_PIECE, _FAR = 1024, 2**30


def bilinear_at(values: NDArray[Any], rows: Floats, columns: Floats) -> Floats:
    """Bilinear between cell centres, and level towards a void or the edge."""
    i, j = rows.astype(int), columns.astype(int)
    v, u = rows - i - 0.5, columns - j - 0.5
    k, m = i + np.where(v < 0, -1, 1), j + np.where(u < 0, -1, 1)
    centre = values[i, j].astype(float)
    steps = np.stack([values[i, m], values[k, j], values[k, m]]) - centre
    known = 1 + np.isfinite(steps).sum(axis=0)
    beside, below, diagonal = np.nan_to_num(steps)
    twist = 4 * (beside + below + diagonal) / known - 2 * (beside + below)
    result: Floats = centre + abs(u) * beside + abs(v) * below + abs(u * v) * twist
    return result


def _nearest_at(values: NDArray[Any], rows: Floats, columns: Floats) -> Floats:
    return np.asarray(values[rows.astype(int), columns.astype(int)])


def _cubic_at(values: NDArray[Any], rows: Floats, columns: Floats) -> Floats:
    """Keys's cubic convolution, wherever the cell itself has a value. Level water stays level."""
    own, whole = _nearest_at(values, rows, columns), _continued(_continued(values))
    (i, down), (j, across) = np.divmod(rows - 0.5, 1), np.divmod(columns - 0.5, 1)
    i, j, weights = i.astype(int), j.astype(int), _keys_weights(across)
    total, is_level = np.zeros(own.shape), np.ones(own.shape, bool)
    for row, row_weight in enumerate(_keys_weights(down), start=-1):
        for column, weight in enumerate(weights, start=-1):
            step = np.nan_to_num(whole[i + row, j + column] - own)
            total += row_weight * weight * step
            if row in (0, 1) and column in (0, 1):
                is_level &= step == 0
    return np.where(is_level, own, own + total)


def _keys_weights(t: Floats) -> list[Floats]:
    """Of the four cells round a place that is `t` of the way from the second to the third."""
    u = 1 - t
    return [
        -t * u * u / 2,
        1 + t * t * (1.5 * t - 2.5),
        1 + u * u * (1.5 * u - 2.5),
        -u * t * t / 2,
    ]


def _continued(values: NDArray[Any]) -> NDArray[Any]:
    """With the slope carried one cell into the voids."""
    if not (is_void := np.isnan(values)).any():
        return values
    padded, (i, j) = np.pad(values, 2, constant_values=np.nan), np.nonzero(is_void)
    guesses = np.stack(
        [
            2 * padded[i + 2 + down, j + 2 + across] - padded[i + 2 + 2 * down, j + 2 + 2 * across]
            for down, across in ((0, 1), (0, -1), (1, 0), (-1, 0))
        ]
    )
    with np.errstate(invalid="ignore"):
        padded[i + 2, j + 2] = np.nansum(guesses, axis=0) / np.isfinite(guesses).sum(axis=0)
    return padded[2:-2, 2:-2]


def sample(read: Read, rows: Floats, columns: Floats, bilinear: bool) -> Floats:
    """Values at fractional indices, reading a bounded window at a time."""
    return _sampled(read, rows, columns, bilinear_at if bilinear else _nearest_at, 2)


def sample_cubic(read: Read, rows: Floats, columns: Floats) -> Floats:
    """The same for resampling, which must not smooth the ground as `bilinear` would."""
    return _sampled(read, rows, columns, _cubic_at, 6)  # two cells, and four to continue them


def _sampled(
    read: Read, rows: Floats, columns: Floats, interpolate: Callable[..., Floats], margin: int
) -> Floats:
    rows, columns = np.broadcast_arrays(rows, columns)
    result = np.full(rows.shape, np.nan)
    at = np.flatnonzero((abs(rows) < _FAR) & (abs(columns) < _FAR))
    rows, columns = rows.ravel()[at], columns.ravel()[at]
    groups = [np.arange(at.size)] if at.size else []
    if at.size and (np.ptp(rows) + 1) * (np.ptp(columns) + 1) > 4 * _PIECE**2:
        pieces = (rows // _PIECE) * 2**22 + columns // _PIECE
        order = np.argsort(pieces, kind="stable")
        groups = np.split(order, np.flatnonzero(np.diff(pieces[order])) + 1)
    for group in groups:
        i, j = rows[group], columns[group]
        edges = np.floor([i.min(), i.max() + 1, j.min(), j.max() + 1]).astype(int).tolist()
        window = Window(*edges).padded(margin)
        result.flat[at[group]] = interpolate(read(window), i - window.top, j - window.left)
    return result


def centres(grid: Grid, window: Window) -> tuple[Floats, Floats]:
    rows, columns = np.ogrid[window.slices]
    return grid.xy(rows + 0.5, columns + 0.5)


class Sampler:
    """A grid that is read at other places than its own cells. Tasks may hold one."""

    def __init__(
        self, array: DataArray, *, bilinear: bool, heights: bool = False, crs: Any = None
    ) -> None:
        self.name, self._bilinear = source_of(array), bilinear
        self.files, self.is_taken_as_metres = (
            files_of(array),
            heights and not states_height_unit(array),
        )
        self._georef = Georeference.of(grid_of(array, crs))
        self._reader = window_reader(
            array, heights=heights, dtype=np.float64, period=self._georef.grid.period
        )
        self.token: str = tokenize(self._reader.token, self._georef.grid, bilinear)

    def __dask_tokenize__(self) -> str:
        return self.token

    def check_fits(self, crs: CRS | None) -> None:
        if (crs is None) != (self._georef.grid.crs is None):
            raise InputError(
                f"{self.name} cannot be placed: either it or the data it goes with has plain "
                "metres for coordinates, and the other a CRS. Give both a CRS."
            )

    def meets(self, other: Georeference) -> bool:
        """Whether it shares any ground with that grid, as far as a mesh of points on each shows."""
        for first, second in (self._georef, other), (other, self._georef):
            rows, columns = (np.linspace(0.5, size - 0.5, _MESH) for size in first.grid.shape)
            rows, columns = indices_in(second, first, rows[:, None], columns)
            height, width = second.grid.shape
            if ((rows >= 0) & (rows <= height) & (columns >= 0) & (columns <= width)).any():
                return True
        return False

    def range(self) -> tuple[float, float]:
        """Of all its values, from one piece at a time."""
        pieces = map(self._reader.read, self._georef.grid.window.tiles(_PIECE))
        ends = [(np.fmin.reduce(one, None), np.fmax.reduce(one, None)) for one in pieces]
        return float(np.fmin.reduce(ends, None)), float(np.fmax.reduce(ends, None))

    def at(self, x: Floats, y: Floats, crs: CRS | None) -> Floats:
        rows, columns = self._georef.indices(x, y, crs)
        # A coarser grid's centres often lie on these cells' edges. Rounding must not pick the side.
        past = 0.0 if self._bilinear else _PAST_AN_EDGE
        return sample(self._reader.read, rows + past, columns + past, self._bilinear)

    def on(self, grid: Grid, window: Window) -> Floats:
        own = self._georef.grid
        if (grid.transform, grid.crs) == (own.transform, own.crs):
            return self._reader.read(window)
        return self.at(*centres(grid, window), grid.crs)


class WholeDem(Sampler):
    """One that is summed as a DEM is, and so keeps its array."""

    def __init__(self, array: DataArray) -> None:
        super().__init__(array, bilinear=False, heights=True)
        self.array = array
