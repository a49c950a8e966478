"""Reading any window of a raster from inside a dask task."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from dask.base import tokenize
from dask.local import get_sync
from numpy.typing import DTypeLike, NDArray

from gravgrid.geometry.crs import vertical_unit
from gravgrid.geometry.grid import Window
from gravgrid.geometry.units import height_scale, is_stated
from gravgrid.grids.labels import as_raster, declared_crs, source_of
from gravgrid.grids.packing import Packing

if TYPE_CHECKING:
    from xarray import DataArray

_SHORTCUT = "gravgrid_cells"


class Sliceable(Protocol):
    """Numbers that many threads may slice at once."""

    def __getitem__(self, slices: tuple[slice, slice], /) -> NDArray[Any]: ...


class Reader:
    """Windows of one raster. Picklable and thread-safe; `token` identifies the content.

    Not a dataclass, since dask looks inside those and would compute a lazy raster whole.
    """

    def __init__(
        self,
        cells: Sliceable,
        shape: tuple[int, int],
        packing: Packing,
        name: str,
        dtype: DTypeLike = np.float32,
        period: int | None = None,
    ) -> None:
        self._cells, self._packing, self._period = cells, packing, period
        self.shape, self.dtype = shape, np.dtype(dtype)
        self.token: str = tokenize(name, tuple(packing), self.dtype.str, period)

    @property
    def needs_dask(self) -> bool:
        """Whether a read computes someone else's graph, which only a task should do."""
        return isinstance(self._cells, _DaskValues)

    def __dask_tokenize__(self) -> str:
        return self.token

    def read(self, window: Window) -> NDArray[Any]:
        """A fresh array, with NaN for voids and for whatever lies outside the raster."""
        if self._period and window.size and not 0 <= window.left < window.right <= self._period:
            return np.hstack([self.read(part) for part in _turns(window, self._period)])
        inside = window.intersection(Window(0, self.shape[0], 0, self.shape[1]))
        if inside.size and inside == window:
            return self._packing.unpack(self._cells[window.slices], self.dtype)
        values = np.full(window.shape, np.nan, self.dtype)
        if inside.size:
            values[inside.within(window)] = self.read(inside)
        return values


def _turns(window: Window, period: int) -> Iterator[Window]:
    """The window cut at each seam of a global grid, with each part moved onto the grid."""
    for start in range(window.left // period * period, window.right, period):
        left, right = max(window.left - start, 0), min(window.right - start, period)
        yield window._replace(left=left, right=right)


class _DaskValues:
    def __init__(self, data: Any) -> None:
        self._data = data
        distributed = sys.modules.get("distributed")
        self._is_on_cluster = bool(distributed and distributed.futures_of(data))

    def _fetch(self, part: Any) -> Any:
        """Chunks that were persisted on a cluster can only come through a client."""
        from distributed import get_worker, worker_client

        try:
            get_worker()
        except ValueError:
            return part.compute()
        with worker_client() as client:
            return client.compute(part, sync=True)

    def __getitem__(self, slices: tuple[slice, slice]) -> NDArray[Any]:
        if self._is_on_cluster:
            return np.asarray(self._fetch(self._data[slices]))
        # The caller is already a task: it must not wait on its own pool or take its callbacks.
        values: NDArray[Any] = self._data[slices].compute(scheduler=get_sync, callbacks=())
        return values


def window_reader(
    array: DataArray,
    *,
    heights: bool = False,
    dtype: DTypeLike = np.float32,
    period: int | None = None,
) -> Reader:
    """A reader of `as_raster(array)`; with `heights`, one that converts to metres.

    With a `period`, its columns repeat after that many.
    """
    array = as_raster(array)
    packing = Packing.from_attrs(array.attrs)
    if heights:
        packing = packing.times(metres_per_value(array))
    shape = array.shape[0], array.shape[1]
    if array.chunks is None:
        values = array.to_numpy()
        return Reader(values, shape, packing, tokenize(values), dtype, period)
    name, cells = array.encoding.get(_SHORTCUT, (None, None))
    if name != array.data.name:
        cells = _DaskValues(array.data)
    return Reader(cells, shape, packing, array.data.name, dtype, period)


def add_shortcut(array: DataArray, cells: Sliceable) -> None:
    """Let readers take a lazy array's values straight from `cells`, until the array is changed."""
    array.encoding[_SHORTCUT] = array.data.name, cells


def metres_per_value(array: DataArray) -> float:
    return height_scale(_height_unit(array), source_of(array))


def states_height_unit(array: DataArray) -> bool:
    return is_stated(_height_unit(array))


def _height_unit(array: DataArray) -> object:
    """By its `units`, or else by its CRS."""
    unit = array.attrs.get("units")
    return unit if is_stated(unit) else vertical_unit(declared_crs(array), source_of(array))
