"""The heights of many files, read as one."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Any

import numpy as np
from dask.base import tokenize
from numpy.typing import NDArray

from gravgrid.errors import option_for, warn
from gravgrid.geometry.georeference import Georeference
from gravgrid.geometry.grid import Grid, Window
from gravgrid.geometry.tiling import Place
from gravgrid.grids.disagreement import Disagreement, disagreement
from gravgrid.grids.labels import check_size
from gravgrid.grids.packing import Packing
from gravgrid.grids.stitching import Member, joint_window, stitched
from gravgrid.grids.windows import Reader
from gravgrid.io.rasters.sources import RasterSource
from gravgrid.io.rasters.stamps import touched

_DISAGREEMENT = 1.0  # metres; more than rounding to whole metres explains
_SHORTEST_EDGE = 16  # cells, along which two tiles are compared
_COHERENT = 8  # cells along an edge, whose steps are not independent


class Mosaic(RasterSource):
    """Where tiles overlap, a cell comes from the first of them in which it is no void.

    With `has_sea`, a zero is the sea's surface if another tile has a floor beneath it.
    """

    def __init__(
        self,
        shape: tuple[int, int],
        tiles: Sequence[RasterSource],
        places: Sequence[Place],
        names: Sequence[str],
        has_sea: bool,
    ) -> None:
        self.shape, self.dtype = shape, np.dtype(np.float32)
        self._tiles, self._places, self._names = tiles, places, names
        self.locations = frozenset(location for tile in tiles for location in tile.locations)
        self._edges = np.array([place.window for place in places]).T
        tokens = [tile.__dask_tokenize__() for tile in tiles]
        self._token = str(tokenize(repr((shape, places, tokens, has_sea))))
        self._has_sea, self._has_warned = has_sea, False

    def __dask_tokenize__(self) -> str:
        return self._token

    def read(self, window: Window) -> NDArray[Any]:
        values = np.full(window.shape, np.nan, self.dtype)
        indices = list(touched(self._edges, window))
        for index in indices:
            part = self._places[index].window.intersection(window)
            known, new = values[part.within(window)], self._read_tile(index, part)
            is_void = np.isnan(known)
            if self._has_sea and not is_void.all():
                is_sea = (np.fmax(known, new) == 0) & ~is_void
                new = np.where(is_sea, np.fmin(known, new), new)
                is_void |= is_sea
            if not (self._has_warned or is_void.all()):
                other = self._names[touched(self._edges, part)[0]]
                self._compare(known[~is_void], new[~is_void], self._names[index], other)
            np.copyto(known, new, where=is_void)
        if len(indices) > 1 and not self._has_warned:
            self._check_edges(values, window, indices)
        return values

    def _read_tile(self, index: int, part: Window) -> NDArray[Any]:
        whole, (down, across) = self._places[index]
        top = part.top - whole.top if down > 0 else whole.bottom - part.bottom
        left = part.left - whole.left if across > 0 else whole.right - part.right
        own = Window(top, top + part.shape[0], left, left + part.shape[1])
        return self._tiles[index].read(own)[::down, ::across]

    def _check_edges(self, values: NDArray[Any], window: Window, indices: Sequence[int]) -> None:
        """Tiles that abut share no cell, so look for a step along their common edge."""
        boxes = self._edges[:, indices] - np.repeat([[window.top], [window.left]], 2, axis=0)
        strips = chain(_strips(values, boxes), _strips(values.T, boxes[[2, 3, 0, 1]]))
        for rows, after, before in strips:
            if how := _step(rows):
                self._has_warned = True
                warn(_explained(how, self._names[indices[after]], self._names[indices[before]]))
                return

    def _compare(self, known: NDArray[Any], new: NDArray[Any], name: str, other: str) -> None:
        if (np.abs(known - new) > _DISAGREEMENT).any():
            self._has_warned = True
            is_shared = np.isfinite(new)
            count = max(1, int(is_shared.sum()) // _COHERENT)
            how = disagreement(new[is_shared], known[is_shared], count, 0)
            cause = f" {_explained(how, name, other)}" if how and how.has_cause else ""
            warn(
                f"{name} differs by over {_DISAGREEMENT:g} m from a file that it overlaps. The "
                f"first by name is used; check that all are heights of one DEM.{cause}"
            )


def _strips(cells: NDArray[Any], boxes: NDArray[Any]) -> Iterator[tuple[NDArray[Any], int, int]]:
    """The four rows round each edge where one box lies under another, and those two boxes."""
    tops, bottoms, lefts, rights = boxes
    for after in np.flatnonzero((tops >= 2) & (tops <= len(cells) - 2)).tolist():
        edge = tops[after]
        abuts = (bottoms == edge) & (lefts < rights[after]) & (rights > lefts[after])
        for before in np.flatnonzero(abuts).tolist():
            along = slice(max(0, *lefts[[before, after]]), min(rights[[before, after]]))
            yield cells[edge - 2 : edge + 2, along], after, before


def _step(rows: NDArray[Any]) -> Disagreement | None:
    """Of the last two rows against the first two, each carried on to the edge between them."""
    rows = rows[:, (np.isfinite(rows) & (rows != 0)).all(axis=0)].astype(float)
    if rows.shape[1] < _SHORTEST_EDGE:
        return None
    before, after = 1.5 * rows[1] - 0.5 * rows[0], 1.5 * rows[2] - 0.5 * rows[3]
    leeway = 2 * float(np.median(abs(rows[1] - rows[0]) + abs(rows[3] - rows[2])))
    how = disagreement(after, before, rows.shape[1] // _COHERENT, leeway)
    return how if how and how.has_cause and abs(how.offset) > leeway else None


def _explained(how: Disagreement, name: str, other: str) -> str:
    if not how.ratio:
        return (
            f"{name} lies {how.spelled} {other} where they meet. That is the size of the geoid: "
            "one may hold heights above the ellipsoid. Convert it first."
        )
    high, low = (name, other) if how.ratio > 1 else (other, name)
    return (
        f"{high} is 3.28 times as high as {low} where they meet, so it is probably in feet. "
        f"If so, give {option_for(high, 'dem_units', 'ft')}, and check the other tiles."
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
