"""What grids in text share: their limits, and a cache of those that were parsed."""

from __future__ import annotations

import threading
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gravgrid.errors import InputError
from gravgrid.geometry.grid import Transform, Window
from gravgrid.grids.packing import Packing
from gravgrid.io.rasters.handles import Handle
from gravgrid.io.rasters.members import HEAD_BYTES, Member
from gravgrid.io.rasters.sources import FileSource
from gravgrid.io.rasters.stamps import FileStamps

# Text cannot be read by windows, so it is held whole.
MOST_TEXT_BYTES = 4 * 10**9
MOST_TEXT_CELLS = 10**8
_CACHE_BYTES = 256 * 2**20
_SINGLE = 2**15  # up to which single precision keeps about a thousandth

_lock = threading.Lock()
_cache: dict[Hashable, NDArray[Any]] = {}  # least recently used first


class Parsed(FileSource):
    """Cells that each process parses once. A task carries `parse`, and not what it returns."""

    def __init__(
        self,
        member: Member,
        key: object,
        packing: Packing,
        stamps: FileStamps,
        parse: Callable[[], NDArray[Any]],
    ) -> None:
        super().__init__(str(member.path), (member.inner, key), member.path.name, packing, stamps)
        self._parse = parse
        values = self._values()
        self.shape, self.dtype = values.shape, values.dtype

    def _values(self) -> NDArray[Any]:
        key = self._location, self._key, self._stamps.token
        with _lock:
            _cache[key] = values = _cache.pop(key) if key in _cache else self._parse()
            while sum(held.nbytes for held in _cache.values()) > _CACHE_BYTES + values.nbytes:
                del _cache[next(iter(_cache))]
        return values

    def _read(self, window: Window) -> NDArray[Any]:
        return self._packing.unpack(self._values()[window.slices], self.dtype)

    def _open(self) -> Handle:
        raise NotImplementedError  # no file stays open


def check_text_size(member: Member, cells: int = 0) -> None:
    if cells > MOST_TEXT_CELLS or member.size() > MOST_TEXT_BYTES:
        raise InputError(
            f"{member.path.name} is too large for a grid in text, whose limits are "
            f"{MOST_TEXT_BYTES / 1e9:g} GB and {MOST_TEXT_CELLS:,} cells. Split it into tiles, "
            "or convert it to GeoTIFF."
        )


def wide_enough(grid: NDArray[Any], values: NDArray[np.float64]) -> NDArray[Any]:
    """The grid, in double precision once it is to hold such values as observed gravity."""
    return grid.astype(np.float64, copy=False) if (np.abs(values) > _SINGLE).any() else grid


def lines_of(head: bytes) -> list[str]:
    """The whole lines at the start of a file, or none if it is not text."""
    if b"\0" in head:
        return []
    lines = [line.decode("latin-1") for line in head.removeprefix(b"\xef\xbb\xbf").splitlines()]
    return lines if len(head) < HEAD_BYTES else lines[:-1]


def from_centre(x: float, y: float, across: float, down: float) -> Transform:
    """Of cells whose first has its centre here."""
    return Transform(across, 0.0, x - across / 2, 0.0, down, y - down / 2)
