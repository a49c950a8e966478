"""Statistics of a grid, gathered chunk by chunk."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray


class GridSummary(NamedTuple):
    """What `write_grid` wrote of its first variable.

    Attributes
    ----------
    cells : int
        The number of cells.
    valid : int
        How many of them have a value.
    min, max, mean, std : float
        Statistics of those values, in the grid's unit; NaN if there are none.
    resumed : int
        The number of cells that were taken over from an interrupted run.

    Examples
    --------
    >>> summary = gravgrid.write_grid("data/jacksboro.tif", "summarised.nc")
    >>> summary.min, summary.max, summary.resumed
    (236.0, 1076.0, 0)
    """

    cells: int
    valid: int
    min: float = math.nan
    max: float = math.nan
    mean: float = math.nan
    std: float = math.nan
    resumed: int = 0


def summarise(values: NDArray[Any]) -> GridSummary:
    void = np.isnan(values)
    valid = values[~void] if void.any() else values.ravel()
    if not valid.size:
        return GridSummary(values.size, 0)
    mean = valid.mean(dtype=np.float64)
    # In pieces that stay in the cache, and not by `dot`, whose BLAS would start threads.
    pieces = (valid[start : start + 2**16] - mean for start in range(0, valid.size, 2**16))
    spread = math.fsum(np.einsum("i,i", piece, piece) for piece in pieces)
    low, high, std = float(valid.min()), float(valid.max()), math.sqrt(spread / valid.size)
    return GridSummary(values.size, valid.size, low, high, float(mean), std)


def merge(parts: Sequence[GridSummary]) -> GridSummary:
    """The summary of the whole. Exact sums make it independent of the parts' order."""
    cells, valid = sum(part.cells for part in parts), sum(part.valid for part in parts)
    filled = [part for part in parts if part.valid]
    if not filled:
        return GridSummary(cells, 0)
    mean = math.fsum(part.valid * part.mean for part in filled) / valid
    spread = math.fsum(part.valid * (part.std**2 + (part.mean - mean) ** 2) for part in filled)
    low, high = min(part.min for part in filled), max(part.max for part in filled)
    return GridSummary(cells, valid, low, high, mean, math.sqrt(spread / valid))
