"""A finished result, read lazily from its chunks before the output appears."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any
from uuid import uuid4

import numpy as np

from gravgrid.geometry.grid import Window
from gravgrid.io.output.chunks import Array, Index, parts_of
from gravgrid.io.output.layout import Format
from gravgrid.io.rasters.sources import RasterSource

Load = Callable[[Index], bytes]


class Finished(RasterSource):
    """Cells of one variable. A copy sent to another process loads chunks by `remote`."""

    locations = frozenset()

    def __init__(self, form: Format, variable: int, load: Load, remote: Load) -> None:
        self.shape, self.dtype = form.shape, form.dtypes[variable]
        self._form, self._variable, self._load, self._remote = form, variable, load, remote
        self._token = uuid4().hex

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_load": self._remote}

    def __dask_tokenize__(self) -> str:
        return self._token

    def read(self, window: Window) -> Array:
        values, size = np.empty(window.shape, self.dtype), self._form.size
        for part in window.tiles(size):
            index = part.top // size, part.left // size
            chunk = self._form.window(index)
            cells = self._form.decode(parts_of(self._load(index)), chunk.shape, self._variable)
            values[part.within(window)] = cells[part.within(chunk)]
        return values
