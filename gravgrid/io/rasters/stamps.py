"""Telling cheaply whether the files behind a window are still those that were opened.

A stamp holds no device or inode number, which may differ between the nodes of a cluster.
"""

from __future__ import annotations

import hashlib
import os
import re
import uuid
from collections.abc import Iterable
from pathlib import Path
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from gravgrid.geometry.grid import Window

# A file, or None for what is not on a disk, and the cells that depend on it.
Dependency = tuple[Path | None, Window]
EVERYWHERE = Window(0, 2**62, 0, 2**62)

_SAMPLE_BYTES = 4096
_MEANING = re.compile(rb"<(SRS|GeoTransform|NoDataValue|Offset|Scale|UnitType)\b[^>]*>([^<]*)")


class Stamps(Protocol):
    """The state of some files when they were opened. Picklable."""

    token: str

    def changed(self, window: Window) -> Path | None:
        """A file that these cells depend on and that is no longer as it was."""


class FileStamps:
    """Of files that each bear on all cells, or on a known window."""

    def __init__(self, dependencies: Iterable[Dependency]) -> None:
        listed = dict.fromkeys(dependencies)
        self._paths = [path for path, _ in listed if path]
        self._edges = np.array([window for path, window in listed if path]).reshape(-1, 4).T
        self._stamps = {path: _stamp(path) for path in dict.fromkeys(self._paths)}
        # Nothing tells whether a URL still holds the same, so no two openings are taken as one.
        is_known = listed and all(path for path, _ in listed)
        present = [(path.name, stamp) for path, stamp in self._stamps.items() if stamp]
        self.token = digest(present).hex() if is_known else uuid.uuid4().hex

    def changed(self, window: Window) -> Path | None:
        paths = dict.fromkeys(self._paths[index] for index in touched(self._edges, window))
        return next((path for path in paths if _stamp(path) != self._stamps[path]), None)


def touched(edges: NDArray[np.int64], window: Window) -> list[int]:
    """Which windows, given as rows of tops, bottoms, lefts and rights, overlap this one."""
    top, bottom, left, right = edges
    in_rows = (top < window.bottom) & (bottom > window.top)
    return list(np.flatnonzero(in_rows & (left < window.right) & (right > window.left)))


def digest(value: object, size: int = 16) -> bytes:
    return hashlib.blake2b(repr(value).encode(), digest_size=size).digest()


def status(stat: os.stat_result) -> tuple[int, int, int]:
    """Copying can preserve the size and the time of modification, but not that of change."""
    return stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns


def _stamp(path: Path) -> bytes | None:
    try:
        if path.name.endswith(".aux.xml"):
            # Viewers write statistics into this file at any time, which changes no cell.
            meaning = _MEANING.findall(path.read_bytes())
            return digest(meaning) if meaning else None
        return digest((status(stat := path.stat()), _sample(path, stat.st_size)))
    except (FileNotFoundError, NotADirectoryError, PermissionError):
        return None


def _sample(path: Path, size: int) -> bytes:
    """Of the start, middle and end, since Windows gives the time of creation for that of change."""
    sample = hashlib.blake2b()
    with path.open("rb", buffering=0) as file:
        for start in 0, size // 2, max(size - _SAMPLE_BYTES, 0):
            file.seek(start)
            sample.update(file.read(_SAMPLE_BYTES))
    return sample.digest()
