"""Bilinear readings of a field at offsets that change slowly from cell to cell."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gravgrid.kernels.compile import inline, kernel

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]

_FEWEST_READINGS = 3
_WORST_GAIN = 3.0  # the noise of a fitted value, over that of one reading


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
def _mix_known(first: float, second: float, share: float) -> float:
    """A void that has no weight does no harm."""
    if abs(share) < 1e-6:
        return first
    return second if abs(share - 1) < 1e-6 else _mix(first, second, share)


@inline
def _reading(field: NDArray[Any], row: float, column: float) -> float:
    """Bilinear, and carried on straight through the outer half of the cells on the edge."""
    height, width = field.shape
    if not (-0.5 <= row <= height - 0.5 and -0.5 <= column <= width - 0.5):
        return np.nan
    # Unsigned indices spare Numba's test for negative ones.
    i, j = np.uint32(min(int(row), height - 2)), np.uint32(min(int(column), width - 2))
    k, m = np.uint32(i + 1), np.uint32(j + 1)
    v, u = row - float(i), column - float(j)
    a, b = np.float64(field[i, j]), np.float64(field[i, m])
    c, d = np.float64(field[k, j]), np.float64(field[k, m])
    if math.isnan(a + b + c + d):
        return _mix_known(_mix_known(a, b, u), _mix_known(c, d, u), v)
    return _mix(_mix(a, b, u), _mix(c, d, u), v)


@inline
def _trace(offsets: Offsets, row: int, k: int, lines: Floats) -> None:
    """For each point, where a row reads it between two knots: at column 0, and the rates."""
    i, share = _between(offsets.rows, row)
    left, width = offsets.columns[k], offsets.columns[k + 1] - offsets.columns[k]
    for point in range(len(lines)):
        down, dv = _along(offsets.down[point], i, share, k)
        across, du = _along(offsets.across[point], i, share, k)
        lines[point, 0], lines[point, 1] = row + down - left * dv / width, dv / width
        lines[point, 2], lines[point, 3] = across - left * du / width, 1 + du / width


@inline
def _add_cell(
    field: NDArray[Any], lines: Floats, points: Floats, column: int, sums: Floats
) -> None:
    n = sx = sy = xx = xy = yy = sg = gx = gy = 0.0
    for k in range(len(points)):
        g = _reading(field, lines[k, 0] + column * lines[k, 1], lines[k, 2] + column * lines[k, 3])
        if not math.isnan(g):
            x, y = points[k, 0], points[k, 1]
            n, sx, sy = n + 1, sx + x, sy + y
            xx, xy, yy = xx + x * x, xy + x * y, yy + y * y
            sg, gx, gy = sg + g, gx + g * x, gy + g * y
    terms = n, sx, sy, xx, xy, yy, sg, gx, gy
    for k in range(len(terms)):
        sums[k] += terms[k]


@kernel
def add_moments(
    field: NDArray[Any],
    offsets: Offsets,
    points: Floats,
    cells: Indices,
    width: int,
    lines: Floats,
    moments: Floats,
) -> None:
    """At each of `cells`, add 1, x, y, xx, xy, yy, g, gx, gy for the readings g that exist.

    `cells` are ascending flat indices in a tile of this `width`. `lines` is scratch, (point, 4).
    """
    start = end = 0
    for cell in range(len(cells)):
        if cells[cell] >= end:
            row, column = divmod(cells[cell], width)
            k, _ = _between(offsets.columns, column)
            _trace(offsets, row, k, lines)
            start = row * width
            end = start + (offsets.columns[k + 1] if k < len(offsets.columns) - 2 else width)
        _add_cell(field, lines, points, cells[cell] - start, moments[cell])


@inline
def _plane_at_centre(sums: Floats) -> float:
    """The least-squares plane through the readings at x = y = 0; NaN if they do not fix it."""
    n = sums[0]
    x, y, g = sums[1] / n, sums[2] / n, sums[6] / n
    # A trace of width lets readings in one line serve a cell on that line, and no other.
    xx, xy, yy = sums[3] / n - x * x + 1e-12, sums[4] / n - x * y, sums[5] / n - y * y + 1e-12
    determinant = xx * yy - xy * xy
    a, b = (yy * x - xy * y) / determinant, (xx * y - xy * x) / determinant
    if n < _FEWEST_READINGS or (1 + a * x + b * y) / n > _WORST_GAIN**2:
        return np.nan
    return float(g - a * (sums[7] / n - g * x) - b * (sums[8] / n - g * y))


@kernel
def fit_planes(cells: Indices, moments: Floats, regional: Floats) -> None:
    for cell in range(len(cells)):
        regional[cells[cell]] = _plane_at_centre(moments[cell])
