"""The top of one cell: level, or bilinear between the cell centres."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gravgrid.kernels.compile import inline


class Cells(NamedTuple):
    """A window of a sheet of mass, at full resolution."""

    heights: NDArray[np.float32]  # NaN in voids
    density: NDArray[np.float32]  # 0 wherever a cell does not count
    ceiling: NDArray[np.float32]  # a level that cuts each cell's top off; empty if there is none
    top: int
    left: int
    bilinear: bool  # if so, the outermost cells only lend their heights


class Quadrant(NamedTuple):
    """A quarter of a cell's top: height + u across + v down + u v twist, from the cell's centre."""

    height: float
    across: float
    down: float
    twist: float


@inline
def _known(height: float) -> tuple[float, float]:
    return (0.0, 0.0) if math.isnan(height) else (np.float64(height), 1.0)


@inline
def quadrant_of(cells: Cells, i: int, j: int, down: int, across: int) -> Quadrant:
    """The quarter towards the neighbours `down` and `across` (each ±1); level towards a void."""
    centre = np.float64(cells.heights[i, j])
    if not cells.bilinear:
        return Quadrant(centre, 0.0, 0.0, 0.0)
    beside, has_beside = _known(cells.heights[i, j + across] - centre)
    below, has_below = _known(cells.heights[i + down, j] - centre)
    diagonal, has_diagonal = _known(cells.heights[i + down, j + across] - centre)
    corner = (beside + below + diagonal) / (1 + has_beside + has_below + has_diagonal)
    twist = 4 * corner - 2 * (beside + below)
    return Quadrant(centre, beside * across, below * down, twist * across * down)


@inline
def height_on(quadrant: Quadrant, u: Any, v: Any) -> Any:
    return quadrant.height + ((quadrant.across + v * quadrant.twist) * u + v * quadrant.down)


@inline
def ceiling_of(cells: Cells, i: int, j: int) -> float:
    return np.float64(cells.ceiling[i, j]) if cells.ceiling.size else math.inf
