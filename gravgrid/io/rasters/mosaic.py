"""The heights of many files, read as one."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from dask.base import tokenize
from numpy.typing import NDArray

from gravgrid.errors import warn
from gravgrid.geometry.georeference import Georeference
from gravgrid.geometry.grid import Grid, Window
from gravgrid.geometry.tiling import Place
from gravgrid.grids.labels import check_size
from gravgrid.grids.packing import Packing
from gravgrid.grids.stitching import Member, joint_window, stitched
from gravgrid.grids.windows import Reader
from gravgrid.io.rasters.sources import RasterSource
from gravgrid.io.rasters.stamps import touched

_DISAGREEMENT = 1.0  # metres; more than rounding to whole metres explains


class Mosaic(RasterSource):
    """Where tiles overlap, a cell comes from the first of them in which it is no void."""

    def __init__(
        self,
        shape: tuple[int, int],
        tiles: Sequence[RasterSource],
        places: Sequence[Place],
        names: Sequence[str],
    ) -> None:
        self.shape, self.dtype = shape, np.dtype(np.float32)
        self._tiles, self._places, self._names = tiles, places, names
        self.locations = frozenset(location for tile in tiles for location in tile.locations)
        self._edges = np.array([place.window for place in places]).T
        tokens = [tile.__dask_tokenize__() for tile in tiles]
        self._token = str(tokenize(repr((shape, places, tokens))))
        self._has_warned = False

    def __dask_tokenize__(self) -> str:
        return self._token

    def read(self, window: Window) -> NDArray[Any]:
        values = np.full(window.shape, np.nan, self.dtype)
        for index in touched(self._edges, window):
            part = self._places[index].window.intersection(window)
            known, new = values[part.within(window)], self._read_tile(index, part)
            is_void = np.isnan(known)
            if not (self._has_warned or is_void.all()):
                self._compare(known[~is_void], new[~is_void], self._names[index])
            np.copyto(known, new, where=is_void)
        return values

    def _read_tile(self, index: int, part: Window) -> NDArray[Any]:
        whole, (down, across) = self._places[index]
        top = part.top - whole.top if down > 0 else whole.bottom - part.bottom
        left = part.left - whole.left if across > 0 else whole.right - part.right
        own = Window(top, top + part.shape[0], left, left + part.shape[1])
        return self._tiles[index].read(own)[::down, ::across]

    def _compare(self, known: NDArray[Any], new: NDArray[Any], name: str) -> None:
        if (np.abs(known - new) > _DISAGREEMENT).any():
            self._has_warned = True
            warn(
                f"{name} differs by over {_DISAGREEMENT:g} m from a file that it overlaps. The "
                "first by name is used; check that all are heights of one DEM."
            )


class TileSet(RasterSource):
    """Mosaics on several lattices, as one on the first."""

    def __init__(self, parts: Sequence[tuple[Grid, RasterSource]], name: str) -> None:
        self._members = [
            Member(Georeference.of(grid), Reader(cells, grid.shape, Packing(), "").read)
            for grid, cells in parts
        ]
        self._whole = joint_window([member.georef for member in self._members])
        check_size(self._whole.shape, f"The tile set of {name}")
        self.grid, self.dtype = parts[0][0].crop(self._whole), np.dtype(np.float32)
        self.shape = self.grid.shape
        self.locations = frozenset(location for _, cells in parts for location in cells.locations)
        self._token = str(tokenize(list(parts)))

    def __dask_tokenize__(self) -> str:
        return self._token

    def read(self, window: Window) -> NDArray[Any]:
        own, *others = self._members
        return stitched(own, others, window.shifted(self._whole.top, self._whole.left))
