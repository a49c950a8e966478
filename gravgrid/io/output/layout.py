"""What is to be written, and what every output format must be able to do with it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gravgrid.geometry.grid import Grid
from gravgrid.io.output.chunks import Array, Header, Index
from gravgrid.io.output.summary import Summary
from gravgrid.io.output.workspace import Workspace


class Variable(NamedTuple):
    name: str
    attrs: Mapping[Any, Any]
    summary: Summary


class Contents(NamedTuple):
    """A computed result. `headers` lists its chunks in `work`, row by row."""

    grid: Grid
    variables: Sequence[Variable]
    attrs: Mapping[Any, Any]
    headers: Mapping[Index, Header]
    work: Workspace


class Format(ABC):
    """Workers encode square chunks of `size` cells, so that the writer has only to copy bytes."""

    def __init__(self, size: int, dtypes: Sequence[np.dtype[Any]]) -> None:
        self.size, self.dtypes = size, tuple(dtypes)

    @abstractmethod
    def encode(self, layers: Sequence[Array]) -> list[bytes]:
        """The parts of a chunk, from each variable's values in it."""

    @abstractmethod
    def decode(self, parts: Sequence[memoryview], shape: tuple[int, int]) -> Array:
        """The first variable's values in a chunk of `shape`."""

    @abstractmethod
    def assemble(self, path: Path, contents: Contents, threads: int) -> None:
        """Write the whole output."""
