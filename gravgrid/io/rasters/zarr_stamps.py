"""The stamps of a Zarr array, which may have a million files."""

from __future__ import annotations

import math
import os
from collections.abc import Hashable, Iterator
from itertools import islice, product
from pathlib import Path

import numpy as np
from xarray import DataArray

from gravgrid.geometry.grid import Window
from gravgrid.io.rasters.stamps import EVERYWHERE, FileStamps, digest, status

_METADATA = (".zgroup", ".zarray", ".zattrs", "zarr.json")
_COORDINATE_FILES = 8  # the usual coordinate has three; one in tiny chunks is only sampled


class ZarrStamps:
    """A read looks at the metadata and at its own chunks. Each chunk takes 16 bytes here."""

    def __init__(self, store: Path, array: DataArray, stored_dims: tuple[Hashable, ...]) -> None:
        import zarr

        self._folder = store / str(array.name)
        stored = zarr.open_array(self._folder, mode="r")
        self._layout, self._steps = stored.metadata, stored.shards or stored.chunks
        self._axes = [array.dims.index(dim) if dim in array.dims else None for dim in stored_dims]
        files = [folder / name for folder in (store, self._folder) for name in _METADATA]
        for folder in sorted(store / str(key) for key in array.coords):
            files += [folder / key for key in islice(sorted(_keys(folder)), _COORDINATE_FILES)]
        self._metadata = FileStamps((file, EVERYWHERE) for file in files)
        chunks = np.fromiter(map(self._stamp, _keys(self._folder)), np.dtype((np.int64, 2)))
        self._names, self._stamps = chunks[chunks[:, 0].argsort()].T.copy()
        self.fill = None if stored.fill_value is None else float(stored.fill_value)
        counts = (-(-size // step) for size, step in zip(stored.shape, self._steps, strict=True))
        listed = len(chunks) - sum((self._folder / name).exists() for name in _METADATA)
        self.lacks_chunks = listed < math.prod(counts)
        self.token = self._metadata.token + digest(self._stamps.tobytes()).hex()

    def changed(self, window: Window) -> Path | None:
        edges = window[:2], window[2:]
        ranges = (
            [0] if axis is None else range(edges[axis][0] // step, -(-edges[axis][1] // step))
            for axis, step in zip(self._axes, self._steps, strict=True)
        )
        keys = map(self._layout.encode_chunk_key, product(*ranges))
        chunks = (self._folder / key for key in keys if not self._is_as_it_was(key))
        return self._metadata.changed(window) or next(chunks, None)

    def _is_as_it_was(self, key: str) -> bool:
        name, stamp = self._stamp(key)
        place = self._names.searchsorted(name)
        was_there = place < self._names.size and self._names[place] == name
        return bool(stamp == (self._stamps[place] if was_there else 0))

    def _stamp(self, key: str) -> tuple[int, int]:
        """A number for the chunk's name and one for its state, which is 0 if it has no file."""
        try:
            state = _number((key, status(os.stat(f"{self._folder}/{key}"))))  # noqa: PTH116, faster
        except OSError:
            state = 0
        return _number(key), state


def _number(value: object) -> int:
    return int.from_bytes(digest(value, 8), signed=True)


def _keys(folder: Path) -> Iterator[str]:
    for inner, _, names in os.walk(folder, followlinks=True):
        prefix = "".join(f"{part}/" for part in Path(inner).relative_to(folder).parts)
        yield from (prefix + name for name in names)
