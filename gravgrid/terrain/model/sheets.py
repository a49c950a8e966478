"""The ground as sheets of mass: columns from a target's height up to each sheet's cells."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gravgrid.geometry.georeference import Georeference
from gravgrid.geometry.grid import Window
from gravgrid.kernels.terrain.surface import Cells

Singles = NDArray[np.float32]
NO_CEILING = np.empty((0, 0), np.float32)


class SheetWindow(NamedTuple):
    """A window of a sheet. Only `heights` can hold NaN."""

    heights: Singles
    density: Singles
    ceiling: Singles | None = None


@dataclass(frozen=True, eq=False)
class Sheet:
    georef: Georeference
    extent: Window
    read: Callable[[Window], SheetWindow]
    density: float  # a typical one, for the error estimates
    role: str  # the same in the sheets that nested DEMs have for one material
    sign: float = 1.0
    is_bilinear: bool = False
    is_underfoot: bool = False  # whether every target of a grid lies on it
    is_bent: bool = False  # whether it follows the ground when that is bent to a station

    def cells(self, window: Window, extent: Window) -> Cells:
        """The window's cells, of which those in `extent` count."""
        window = window.padded(1) if self.is_bilinear else window
        heights, density, ceiling = self.read(window)
        rows, columns = extent.intersection(window).within(window)
        density[: rows.start] = density[rows.stop :] = 0
        density[:, : columns.start] = density[:, columns.stop :] = 0
        ceiling = NO_CEILING if ceiling is None else ceiling
        return Cells(heights, density, ceiling, window.top, window.left, self.is_bilinear)
