"""What is to be written, and what every output format must be able to do with it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import numpy as np

from gravgrid.geometry.grid import Grid, Window
from gravgrid.io.output.chunks import Array, Header, Index
from gravgrid.io.output.summary import GridSummary
from gravgrid.io.output.workspace import Workspace


class Variable(NamedTuple):
    name: str
    attrs: Mapping[Any, Any]
    summary: GridSummary


class Contents(NamedTuple):
    """A computed result. `headers` lists its chunks in `work`, row by row."""

    grid: Grid
    variables: Sequence[Variable]
    attrs: Mapping[Any, Any]
    headers: Mapping[Index, Header]
    work: Workspace


class Format(ABC):
    """Workers encode square chunks of `size` cells, so that the writer has only to copy bytes."""

    compressions: ClassVar[tuple[str | None, ...]] = ("zstd", "deflate")  # the default first

    def __init__(
        self,
        shape: tuple[int, int],
        size: int,
        dtypes: Sequence[np.dtype[Any]],
        compress: str | None = None,
    ) -> None:
        self.shape, self.size, self.dtypes = shape, size, tuple(dtypes)
        self.compress = compress or self.compressions[0]

    def window(self, index: Index) -> Window:
        """The cells of a chunk."""
        row, column = index
        square = Window(row, row + 1, column, column + 1).refined(self.size)
        return square.intersection(Window(0, self.shape[0], 0, self.shape[1]))

    @abstractmethod
    def encode(self, layers: Sequence[Array], index: Index) -> list[bytes]:
        """The parts of a chunk, from each variable's values in it."""

    @abstractmethod
    def decode(self, parts: Sequence[memoryview], shape: tuple[int, int], variable: int) -> Array:
        """One variable's values in a chunk of `shape`."""

    @abstractmethod
    def assemble(self, path: Path, contents: Contents, threads: int) -> None:
        """Write the whole output."""
