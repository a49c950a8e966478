"""A least-squares polynomial surface, from normal equations summed tile by tile.

The terms are products of Legendre polynomials along rows and columns, which keeps the equations
well conditioned and lets each tile's sums be matrix products.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.polynomial.legendre import legvander
from numpy.typing import NDArray

from gravgrid.geometry.grid import Floats, Window
from gravgrid.grids.windows import Reader


def normal_equations(reader: Reader, degree: int, tile: Window) -> Floats:
    """A tile's share of the matrix, with that of the right-hand side as a last column."""
    values = reader.read(tile)
    is_known = ~np.isnan(values)
    down, across = _bases(reader.shape, degree, tile)
    by_row, by_column = (basis[:, :, None] * basis[:, None, :] for basis in (down, across))
    sums = np.tensordot(by_row, np.tensordot(is_known, by_column, 1), (0, 0))
    i, j = _terms(degree)
    side = down.T @ np.where(is_known, values, 0) @ across
    return np.column_stack([sums[i[:, None], i, j[:, None], j], side[i, j]])


def solve(degree: int, system: Floats) -> Floats:
    """The coefficients, by degree along the rows and along the columns."""
    coefficients = np.zeros((degree + 1, degree + 1))
    coefficients[_terms(degree)] = np.linalg.lstsq(system[:, :-1], system[:, -1], rcond=None)[0]
    return coefficients


def surface(shape: tuple[int, int], coefficients: Floats, tile: Window, _: NDArray[Any]) -> Floats:
    down, across = _bases(shape, len(coefficients) - 1, tile)
    return down @ coefficients @ across.T


def _terms(degree: int) -> tuple[NDArray[np.intp], ...]:
    degrees = np.arange(degree + 1)
    return np.nonzero(degrees[:, None] + degrees <= degree)


def _bases(shape: tuple[int, int], degree: int, tile: Window) -> list[Floats]:
    return [
        legvander(np.linspace(-1, 1, size)[part], degree).astype(np.float64)
        for size, part in zip(shape, tile.slices, strict=True)
    ]
