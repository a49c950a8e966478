"""What every format's reader shares: lazy, picklable cells and the description of a layer."""

from __future__ import annotations

import copy
import weakref
from abc import ABC, abstractmethod
from collections.abc import Mapping
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, NamedTuple, Protocol, Self

import dask.array as da
import numpy as np
from dask.base import tokenize
from numpy.typing import NDArray
from pyproj import CRS

from gravgrid.errors import InputError
from gravgrid.geometry.grid import Grid, Window
from gravgrid.grids.packing import Packing
from gravgrid.io.rasters.handles import Handle, borrowed, release
from gravgrid.io.rasters.stamps import Stamps

CHUNK = 1024


def damaged(name: str, cause: str) -> InputError:
    return InputError(f"{name} is truncated or damaged ({cause}). Copy or download it again.")


def root_cause(error: BaseException) -> str:
    """A library's first complaint, on one line; rasterio's own only points to GDAL's."""
    while error.__cause__ is not None:
        error = error.__cause__
    return " ".join(str(error).split()).rstrip(".")


class RasterSource(ABC):
    """Floats with NaN voids, which many threads may slice at once. Picklable."""

    ndim = 2
    shape: tuple[int, int]
    dtype: np.dtype[Any]
    locations: frozenset[str]  # of the files that reading may leave open
    block: tuple[int, int] = (CHUNK, CHUNK)

    @abstractmethod
    def __dask_tokenize__(self) -> str: ...

    @abstractmethod
    def read(self, window: Window) -> NDArray[Any]:
        """A fresh array of a window that lies inside."""

    def __getitem__(self, slices: tuple[slice, slice]) -> NDArray[Any]:
        rows, columns = slices[0].indices(self.shape[0]), slices[1].indices(self.shape[1])
        return self.read(Window(*rows[:2], *columns[:2]))

    def lazy(self, chunks: Any = None) -> da.Array:
        """As a dask array, by default in chunks made of whole tiles of the file."""
        if chunks is None:
            chunks = tuple(CHUNK // size * size or CHUNK for size in self.block)
        elif isinstance(chunks, Mapping):
            chunks = tuple(chunks.get(dim, -1) for dim in ("y", "x"))
        chunks = da.core.normalize_chunks(chunks, self.shape, dtype=self.dtype)
        name, meta = f"read-{tokenize(self, chunks)}", np.empty((0, 0), self.dtype)
        # With a getter that dask does not know, it never pushes a strided slice down to a file.
        array: da.Array = da.from_array(self, chunks, name=name, getitem=_block, meta=meta)
        return array


def _block(cells: RasterSource, slices: tuple[slice, slice]) -> NDArray[Any]:
    return cells[slices]


class FileSource(RasterSource):
    """The cells of one layer of one file, which is opened only when they are read."""

    def __init__(
        self, location: str, key: object, name: str, packing: Packing, stamps: Stamps
    ) -> None:
        self._location, self._key, self._name = location, key, name
        self._packing, self._stamps = packing, stamps
        self.locations = frozenset([location])
        self._close_when_dropped()

    def _close_when_dropped(self) -> None:
        weakref.finalize(self, release, self.locations, wait=False)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self._close_when_dropped()

    def __dask_tokenize__(self) -> str:
        layer = self._location, self._key, self._stamps.token, self.shape
        return str(tokenize(repr((layer, self._packing, self.dtype))))

    def read(self, window: Window) -> NDArray[Any]:
        self._check_unchanged(window)
        try:
            return self._read(window)
        finally:
            # A change during the read mixes old and new, or makes a whole file seem damaged.
            self._check_unchanged(window)

    @property
    def nodata(self) -> tuple[float, ...]:
        """The stored values that the file declares to be voids."""
        return self._packing.nodata

    def as_heights(self, metres: float, void: float | None) -> Self:
        """In single precision, times `metres`, and with one more stored value for voids."""
        cells = copy.copy(self)
        voids = self._packing.nodata + (() if void is None else (void,))
        cells._packing = self._packing._replace(nodata=voids).times(metres)
        cells.dtype = np.dtype(np.float32)
        return cells

    def probe(self, row: int) -> None:
        """Read the last column from `row` down, and leave nothing open."""
        try:
            self.read(Window(row, self.shape[0], self.shape[1] - 1, self.shape[1]))
        finally:
            release(self.locations)

    @abstractmethod
    def _open(self) -> Handle: ...

    @abstractmethod
    def _read(self, window: Window) -> NDArray[Any]: ...

    def _file(self) -> AbstractContextManager[Any]:
        return borrowed(self._location, f"{self._key} {self._stamps.token}", self._open)

    def _check_unchanged(self, window: Window) -> None:
        if file := self._stamps.changed(window):
            release(self.locations)
            which = "" if file.name == self._name else f" (in {file.name})"
            raise InputError(f"{self._name} has changed since it was opened{which}. Open it again.")


class StoredGrid(NamedTuple):
    """One band or variable. `stored` is the file's own CRS, with any vertical part."""

    cells: FileSource
    grid: Grid
    stored: CRS | None
    title: str | None
    attrs: dict[str, Any]
    files: list[Path]


class Catalogue(Protocol):
    """What an open file holds."""

    name: str
    titles: list[str]
    units: list[str | None]
    attrs: dict[str, Any]

    def layer(self, index: int, crs: CRS | None) -> StoredGrid:
        """The layer called `titles[index]`; `crs` overrides the file's."""
