"""Statistics of a grid, gathered chunk by chunk."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gravgrid.geometry.packing import Values


class Summary(NamedTuple):
    """The number of cells, and statistics of the valid ones: NaN if there are none."""

    cells: int
    valid: int
    min: float = math.nan
    max: float = math.nan
    mean: float = math.nan
    std: float = math.nan


def summarise(values: Values) -> Summary:
    valid = values[~np.isnan(values)].astype(np.float64)
    if not valid.size:
        return Summary(values.size, 0)
    statistics = valid.min(), valid.max(), valid.mean(), valid.std()
    return Summary(values.size, valid.size, *map(float, statistics))


def merge(parts: Sequence[Summary]) -> Summary:
    """The summary of the whole. Exact sums make it independent of the parts' order."""
    cells, valid = sum(part.cells for part in parts), sum(part.valid for part in parts)
    filled = [part for part in parts if part.valid]
    if not filled:
        return Summary(cells, 0)
    mean = math.fsum(part.valid * part.mean for part in filled) / valid
    spread = math.fsum(part.valid * (part.std**2 + (part.mean - mean) ** 2) for part in filled)
    low, high = min(part.min for part in filled), max(part.max for part in filled)
    return Summary(cells, valid, low, high, mean, math.sqrt(spread / valid))
