"""Bilinear readings of a field at offsets that change slowly from cell to cell."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gravgrid.kernels.compile import inline, kernel

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Flags = NDArray[np.bool_]

_RUN = 128  # cells that are counted at one offset


class Offsets(NamedTuple):
    """What to add to a tile's indices to reach each point's reading in a window of the field.

    `down` and `across` are (point, knot row, knot column), and bilinear between the knots.
    """

    rows: Indices
    columns: Indices
    down: Floats
    across: Floats


@inline
def _mix(first: float, second: float, share: float) -> float:
    return first + share * (second - first)


@inline
def _between(knots: Indices, index: int) -> tuple[int, float]:
    """The knot before an index, and the share of the way to the next. Only the last gap differs."""
    knot = min(index // (knots[1] - knots[0]), len(knots) - 2)
    return knot, (index - knots[knot]) / (knots[knot + 1] - knots[knot])


@inline
def _along(offsets: Floats, row: int, share: float, column: int) -> tuple[float, float]:
    """The offset at a knot column, and its change up to the next."""
    first = _mix(offsets[row, column], offsets[row + 1, column], share)
    return first, _mix(offsets[row, column + 1], offsets[row + 1, column + 1], share) - first


@inline
def _steps_within_cell(fraction: float, rate: float, most: int) -> int:
    if 0 <= fraction + rate * most < 1:
        return most
    return max(1, min(most, int((1 - fraction if rate > 0 else -fraction) / rate) + 1))


@inline
def _add_run(
    upper: NDArray[Any], lower: NDArray[Any], v: float, dv: float, u: float, du: float, sums: Floats
) -> None:
    for j in range(len(sums)):
        above = _mix(np.float64(upper[j]), np.float64(upper[j + 1]), u + du * j)
        below = _mix(np.float64(lower[j]), np.float64(lower[j + 1]), u + du * j)
        sums[j] += _mix(above, below, v + dv * j)


@inline
def _add_line(
    field: NDArray[Any], row: float, dv: float, column: float, du: float, sums: Floats
) -> None:
    """Add the readings at (row + j dv, column + j + j du), in runs of adjacent cells for SIMD."""
    done = 0 if math.isfinite(row + dv + column + du) else len(sums)
    sums[:done] = np.nan
    while done < len(sums):
        y, x = row + dv * done, column + du * done
        i, j = math.floor(y), math.floor(x)
        v, u, j = y - i, x - j, j + done
        count = _steps_within_cell(u, du, _steps_within_cell(v, dv, len(sums) - done))
        if 0 <= i < field.shape[0] - 1 and 0 <= j < field.shape[1] - 1:
            count = min(count, field.shape[1] - 1 - j)
            _add_run(field[i, j:], field[i + 1, j:], v, dv, u, du, sums[done : done + count])
        else:
            count = min(count, -j) if j < 0 else count
            sums[done : done + count] = np.nan
        done += count


@kernel
def add_readings(field: NDArray[Any], offsets: Offsets, sums: Floats) -> None:
    """Add every point's reading to each cell of `sums`; NaN if one touches a void or the edge."""
    columns = offsets.columns
    for row in range(sums.shape[0]):
        knot, share = _between(offsets.rows, row)
        for point in range(len(offsets.down)):
            for k in range(len(columns) - 1):
                left, width = columns[k], columns[k + 1] - columns[k]
                right = left + width if k < len(columns) - 2 else sums.shape[1]
                down, dv = _along(offsets.down[point], knot, share, k)
                across, du = _along(offsets.across[point], knot, share, k)
                line = sums[row, left:right]
                _add_line(field, row + down, dv / width, left + across, du / width, line)


@inline
def _count_run(is_missing: Flags, row: float, column: float, enough: int, counts: Any) -> bool:
    """Returns whether every cell of the run now has enough."""
    if not (0 <= row < is_missing.shape[0] and -len(counts) < column < is_missing.shape[1]):
        return False
    start = math.floor(column)
    own, found, short = counts[max(-start, 0) :], is_missing[int(row), max(start, 0) :], 0
    for j in range(min(len(own), len(found))):
        own[j] += (own[j] < enough) & (not found[j])
    for j in range(len(counts)):
        short += counts[j] < enough
    return not short


@kernel
def count_readings(is_missing: Flags, offsets: Offsets, enough: int, counts: Any) -> None:
    """Add 1 for each reading beside a value, until a cell has `enough`."""
    columns = offsets.columns
    for row in range(counts.shape[0]):
        knot, share = _between(offsets.rows, row)
        for left in range(0, counts.shape[1], _RUN):
            run = counts[row, left : left + _RUN]
            k, along = _between(columns, left + len(run) // 2)
            for point in range(len(offsets.down)):
                down, dv = _along(offsets.down[point], knot, share, k)
                across, du = _along(offsets.across[point], knot, share, k)
                y, x = row + down + dv * along + 0.5, left + across + du * along + 0.5
                if _count_run(is_missing, y, x, enough, run):
                    break
