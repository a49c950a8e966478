"""Planes fitted round the nodes of one level of a pyramid. A node is the centre of a block."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gravgrid.kernels.compile import inline, kernel

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
# Sums of 1, x, y, xx, xy, yy, g, gx, gy over the values g, in a block's area and side.
MOMENTS = 9
_HALVED = 0.5 ** np.array([0, 1, 1, 2, 2, 2, 0, 1, 1])  # each of them, in a block twice as wide
REACH = 3  # blocks, from a node to the farthest that it weighs
_RIDGE = 1e-12  # lets values in one line fix a plane that is level across it


class Level(NamedTuple):
    """Some nodes. `values` is NaN where nothing is known, and unset where none was wanted."""

    values: Floats
    is_near: Flags  # whether any cell within their reach has a value


@inline
def _of_cells(cells: NDArray[Any], side: int, row: int, column: int) -> Any:
    n = sx = sy = xx = xy = yy = sg = gx = gy = 0.0
    step = 1 / side
    for i in range(side):
        line, y = cells[row * side + i, column * side :], (i + 0.5) * step - 0.5
        count = first = second = total = moment = 0.0
        for j in range(side):
            g, x = line[j], (j + 0.5) * step - 0.5
            if not math.isnan(g):
                count, first, second = count + 1, first + x, second + x * x
                total, moment = total + g, moment + g * x
        n, sx, sy = n + count, sx + first, sy + count * y
        xx, xy, yy = xx + second, xy + first * y, yy + count * y * y
        sg, gx, gy = sg + total, gx + moment, gy + total * y
    return _added(_none(), (n, sx, sy, xx, xy, yy, sg, gx, gy), 0.0, 0.0, step * step)


@inline
def _none() -> Any:
    return 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0


@inline
def _added(sums: Any, block: Any, x: float, y: float, weight: float) -> Any:
    """With a block whose centre is at x and y."""
    n, sx, sy, g = block[0], block[1] + block[0] * x, block[2] + block[0] * y, block[6]
    return (
        sums[0] + weight * n,
        sums[1] + weight * sx,
        sums[2] + weight * sy,
        sums[3] + weight * (block[3] + (block[1] + sx) * x),
        sums[4] + weight * (block[4] + block[1] * y + sy * x),
        sums[5] + weight * (block[5] + (block[2] + sy) * y),
        sums[6] + weight * g,
        sums[7] + weight * (block[7] + g * x),
        sums[8] + weight * (block[8] + g * y),
    )


@kernel
def sum_blocks(cells: NDArray[Any], side: int, moments: Floats) -> None:
    for row in range(moments.shape[0]):
        for column in range(moments.shape[1]):
            sums = _of_cells(cells, side, row, column)
            for term in range(MOMENTS):
                moments[row, column, term] = sums[term]


@kernel
def merge_blocks(children: Floats, moments: Floats) -> None:
    for row in range(moments.shape[0]):
        for column in range(moments.shape[1]):
            sums = _none()
            for corner in range(4):
                down, across = corner >> 1, corner & 1
                child = children[2 * row + down, 2 * column + across]
                sums = _added(sums, child, across - 0.5, down - 0.5, 0.25)
            for term in range(MOMENTS):
                moments[row, column, term] = sums[term] * _HALVED[term]


@inline
def _around(blocks: Floats, weights: Floats, row: int, column: int) -> Any:
    sums = _none()
    for i in range(2 * REACH + 1):
        for j in range(2 * REACH + 1):
            weight, x, y = weights[i, j], float(j - REACH), float(i - REACH)
            block = blocks[np.uint64(row + i), np.uint64(column + j)]
            if len(block) == MOMENTS:
                if weight * block[0] > 0:
                    sums = _added(sums, block, x, y, weight)
            elif weight > 0 and not math.isnan(block[0]):
                sums = _added(
                    sums, (1.0, 0.0, 0.0, 0.0, 0.0, 0.0, block[0], 0.0, 0.0), x, y, weight
                )
    return sums


@inline
def _at_centre(sums: Any) -> float:
    """Of the least-squares plane."""
    n = sums[0]
    x, y, g = sums[1] / n, sums[2] / n, sums[6] / n
    xx, xy, yy = sums[3] / n - x * x + _RIDGE, sums[4] / n - x * y, sums[5] / n - y * y + _RIDGE
    along, down = sums[7] / n - g * x, sums[8] / n - g * y
    return float(g - ((yy * x - xy * y) * along + (xx * y - xy * x) * down) / (xx * yy - xy * xy))


@kernel
def fit_level(
    blocks: Floats,
    weights: Floats,
    trust: float,
    coarser: Level,
    wanted: Flags,
    level: Level,
) -> None:
    """Fill in the wanted nodes, from blocks that go `REACH` beyond them: moments, or lone values.

    The coarser level goes one node beyond. Its value and slope count too, by the weight `trust`.
    """
    known = coarser.values
    for row in range(wanted.shape[0]):
        i, down = row // 2 + 1, 2 * (row & 1) - 1
        for column in range(wanted.shape[1]):
            if not wanted[row, column]:
                continue
            j, across = column // 2 + 1, 2 * (column & 1) - 1
            own, beside, below = known[i, j], known[i, j + across], known[i + down, j]
            twist = known[i + down, j + across] - beside - below + own
            u, v = beside - own + 0.25 * twist, below - own + 0.25 * twist
            value = own + 0.25 * (u + v) - twist / 16
            sums = _around(blocks, weights, row, column) if coarser.is_near[i, j] else _none()
            if sums[0] > 0:
                if not math.isnan(value):
                    prior = 1.0, 0.0, 0.0, 1.0, 0.0, 1.0, value, 0.5 * u * across, 0.5 * v * down
                    sums = _added(sums, prior, 0.0, 0.0, trust)
                value = _at_centre(sums)
            level.values[row, column], level.is_near[row, column] = value, sums[0] > 0
