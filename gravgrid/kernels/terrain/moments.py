"""The pyramid: what a square block of cells keeps of them. It knows nothing of the ground."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gravgrid.kernels.compile import inline, kernel, step
from gravgrid.kernels.terrain.surface import Cells, Quadrant, ceiling_of, height_on, quadrant_of
from gravgrid.kernels.vectors import larger, load, load_square, peak, smaller, total, where


class Moments(NamedTuple):
    """Density-weighted means and covariances of u (columns), v (rows) and the height h."""

    mass: float  # the sum of the cells' densities
    u: float  # from the block's centre, in cells
    v: float
    h: float
    uu: float
    uv: float
    vv: float
    uh: float
    vh: float
    hh: float
    twist: float  # the mean of u v h
    low: float
    high: float
    cells: float  # how many have data


FIELDS = len(Moments._fields)
LOW, HIGH = Moments._fields.index("low"), Moments._fields.index("high")
FINEST_STORED = 2  # smaller blocks are made from the cells when they are needed

CELL_V, CELL_U = (np.indices((4, 4)).reshape(2, -1) - 1.5).astype(np.float32)
# Means across 4 cells of the 6 hat functions φ that reach into them: φ, uφ, φ² and φ by the next.
_HAT = np.array([1, 7, 8, 8, 7, 1]) / 32
_HAT_MOMENT = np.array([-11, -59, -24, 24, 59, 11]) / 192
_HAT_SQUARE = np.array([1, 15, 16, 16, 15, 1]) / 96
_HAT_OVERLAP = np.array([1, 2, 2, 2, 1]) / 48


@inline
def _nothing() -> Moments:
    return Moments(0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, math.inf, -math.inf, 0.0)


@inline
def _level_square(mass: float, height: float, size: float) -> Moments:
    spread = size * size / 12
    return Moments(
        mass, 0.0, 0.0, height, spread, 0.0, spread, 0.0, 0.0, 0.0, 0.0, height, height, size * size
    )


@inline
def _gathered(sums: Moments, piece: Moments, du: float, dv: float) -> Moments:
    """Running sums about the origin, with one more piece whose centre is at (du, dv)."""
    m, u, v, h = piece.mass, piece.u + du, piece.v + dv, piece.h
    return Moments(
        sums.mass + m,
        sums.u + m * u,
        sums.v + m * v,
        sums.h + m * h,
        sums.uu + m * (piece.uu + u * u),
        sums.uv + m * (piece.uv + u * v),
        sums.vv + m * (piece.vv + v * v),
        sums.uh + m * (piece.uh + u * h),
        sums.vh + m * (piece.vh + v * h),
        sums.hh + m * (piece.hh + h * h),
        sums.twist + m * (piece.twist + u * (piece.vh + v * h) + v * piece.uh + h * piece.uv),
        smaller(sums.low, piece.low),
        larger(sums.high, piece.high),
        sums.cells + piece.cells,
    )


@inline
def _centred(sums: Moments, datum: float) -> Moments:
    """`datum` is the height that the sums are measured from."""
    share = 1 / sums.mass if sums.mass > 0 else 0.0
    u, v, h = sums.u * share, sums.v * share, sums.h * share
    return Moments(
        sums.mass,
        u,
        v,
        h + datum,
        sums.uu * share - u * u,
        sums.uv * share - u * v,
        sums.vv * share - v * v,
        sums.uh * share - u * h,
        sums.vh * share - v * h,
        sums.hh * share - h * h,
        (sums.twist - sums.uv * h - sums.uh * v - sums.vh * u) * share + 2 * u * v * h,
        sums.low,
        sums.high,
        sums.cells,
    )


@inline
def _bilinear_square(mass: float, top: Quadrant, u: float, v: float, size: float) -> Moments:
    spread, h = size * size / 12, height_on(top, u, v)
    across, down = top.across + top.twist * v, top.down + top.twist * u
    twist = top.twist * spread * spread
    hh = (across * across + down * down) * spread + top.twist * twist
    reach = 0.5 * size * (abs(across) + abs(down) + 0.5 * size * abs(top.twist))
    uh, vh = across * spread, down * spread
    return Moments(
        mass, 0.0, 0.0, h, spread, 0.0, spread, uh, vh, hh, twist, h - reach, h + reach, size * size
    )


@step
def _cut_quadrant(mass: float, top: Quadrant, u: float, v: float, ceiling: float) -> Moments:
    """A quadrant that the ceiling runs through, as 8 by 8 level squares."""
    sums = _nothing()
    for index in range(64):
        du, dv = ((index & 7) - 3.5) / 16, ((index >> 3) - 3.5) / 16
        height = smaller(height_on(top, u + du, v + dv), ceiling)
        sums = _gathered(sums, _level_square(mass / 64, height, 1 / 16), du, dv)
    return _centred(sums, 0.0)


@step
def _bilinear_cell(cells: Cells, i: int, j: int) -> Moments:
    mass, ceiling, sums = 0.25 * cells.density[i, j], ceiling_of(cells, i, j), _nothing()
    for corner in range(4):
        down, across = (corner & 2) - 1, 2 * (corner & 1) - 1
        top, u, v = quadrant_of(cells, i, j, down, across), 0.25 * across, 0.25 * down
        piece = _bilinear_square(mass, top, u, v, 0.5)
        if piece.low >= ceiling:
            piece = _level_square(mass, ceiling, 0.5)
        elif piece.high > ceiling:
            piece = _cut_quadrant(mass, top, u, v, ceiling)
        sums = _gathered(sums, piece, u, v)
    return _centred(sums, 0.0)


@inline
def _block_of_cells(cells: Cells, top: int, left: int, size: int, bilinear: bool) -> Moments:
    sums = _nothing()
    for down in range(size):
        for across in range(size):
            i, j = np.uint64(top + down), np.uint64(left + across)
            density = np.float64(cells.density[i, j])
            if density > 0:
                if bilinear:
                    piece = _bilinear_cell(cells, top + down, left + across)
                else:
                    piece = _level_square(density, np.float64(cells.heights[i, j]), 1.0)
                sums = _gathered(sums, piece, across - 0.5 * (size - 1), down - 0.5 * (size - 1))
    return _centred(sums, 0.0)


@inline
def block_of_cells(cells: Cells, row: int, column: int, size: int) -> Moments:
    top, left = row * size - cells.top, column * size - cells.left
    if cells.bilinear:
        return _block_of_cells(cells, top, left, size, True)
    return _block_of_cells(cells, top, left, size, False)


@inline
def _row_product(heights: NDArray[np.float32], i: int, k: int, left: int, base: float) -> float:
    """∫ of the product of two rows' linear interpolants across a block."""
    total = 0.0
    for j in range(6):
        first, second = heights[i, left + j] - base, heights[k, left + j] - base
        total += _HAT_SQUARE[j] * first * second
        if j < 5:
            crossed = first * (heights[k, left + j + 1] - base) + second * (
                heights[i, left + j + 1] - base
            )
            total += _HAT_OVERLAP[j] * crossed
    return total


@inline
def _plain_bilinear_block(cells: Cells, top: int, left: int) -> Moments:
    """4 by 4 cells from the 6 by 6 heights that shape them; no mass if that is not enough."""
    density, ceiling = np.float64(cells.density[top, left]), math.inf
    for index in range(16):
        i, j = top + (index >> 2), left + (index & 3)
        density *= cells.density[i, j] == cells.density[top, left]
        ceiling = smaller(ceiling, ceiling_of(cells, i, j))
    base = low = high = np.float64(cells.heights[top, left])
    h = uh = vh = twist = hh = 0.0
    for i in range(6):
        row, mean, moment = top - 1 + i, 0.0, 0.0
        for j in range(6):
            height = cells.heights[row, left - 1 + j]
            mean, moment = (
                mean + _HAT[j] * (height - base),
                moment + _HAT_MOMENT[j] * (height - base),
            )
            low, high = smaller(low, height), larger(high, height)
        h, uh = h + _HAT[i] * mean, uh + _HAT[i] * moment
        vh, twist = vh + _HAT_MOMENT[i] * mean, twist + _HAT_MOMENT[i] * moment
        hh += _HAT_SQUARE[i] * _row_product(cells.heights, row, row, left - 1, base)
        if i < 5:
            hh += 2 * _HAT_OVERLAP[i] * _row_product(cells.heights, row, row + 1, left - 1, base)
    mass, spread = 16 * density if high <= ceiling else 0.0, 16 / 12
    mass = 0.0 if math.isnan(h) else mass
    return Moments(
        mass, 0.0, 0.0, base + h, spread, 0.0, spread, uh, vh, hh - h * h, twist, low, high, 16.0
    )


@inline
def _block_of_prisms(cells: Cells, top: int, left: int) -> Moments:
    """4 by 4 cells at once, measured from the lowest so that float32 will do."""
    at, pitch = top * cells.heights.shape[1] + left, cells.heights.shape[1]
    heights, m = load_square(cells.heights, at, pitch), load_square(cells.density, at, pitch)
    counts = m > 0.0
    low = -peak(where(counts, 0.0 - heights, -math.inf))
    high, u, v = peak(where(counts, heights, -math.inf)), load(CELL_U, 0), load(CELL_V, 0)
    h, f = where(counts, heights - low, 0.0), np.float64
    mu, mv, mass = m * u, m * v, f(total(m))
    sums = Moments(
        mass, f(total(mu)), f(total(mv)), f(total(m * h)),
        total(mu * u) + mass / 12, f(total(mu * v)), total(mv * v) + mass / 12,
        f(total(mu * h)), f(total(mv * h)), f(total(m * h * h)), f(total(mu * v * h)),
        f(low), f(high), f(total(where(counts, 1.0, 0.0))),
    )  # fmt: skip
    return _centred(sums, f(low) if mass else 0.0)


@inline
def unpack(blocks: NDArray[np.float32], index: int) -> Moments:
    b, f = blocks[index], np.float64
    return Moments(
        f(b[0]), f(b[1]), f(b[2]), f(b[3]), f(b[4]), f(b[5]), f(b[6]),
        f(b[7]), f(b[8]), f(b[9]), f(b[10]), f(b[11]), f(b[12]), f(b[13]),
    )  # fmt: skip


@inline
def _pack(blocks: NDArray[np.float32], index: int, moments: Moments) -> None:
    for field in range(FIELDS):
        blocks[index, field] = moments[field]


@kernel
def summarise_cells(cells: Cells, top: int, left: int, blocks: NDArray[np.float32]) -> None:
    """Fill a window of the finest stored level, whose first block is (`top`, `left`)."""
    for i in range(blocks.shape[0]):
        for j in range(blocks.shape[1]):
            row, column = 4 * (top + i) - cells.top, 4 * (left + j) - cells.left
            if cells.bilinear:
                moments = _plain_bilinear_block(cells, row, column)
                if moments.mass == 0:
                    moments = _block_of_cells(cells, row, column, 1 << FINEST_STORED, True)
            else:
                moments = _block_of_prisms(cells, row, column)
            _pack(blocks[i], j, moments)


@kernel
def merge_blocks(children: NDArray[np.float32], size: int, parents: NDArray[np.float32]) -> None:
    """Merge blocks of `size` cells, two by two."""
    for i in range(parents.shape[0]):
        for j in range(parents.shape[1]):
            sums = _nothing()
            for corner in range(4):
                down, across = corner >> 1, corner & 1
                child = unpack(children[2 * i + down], 2 * j + across)
                if child.mass > 0:
                    sums = _gathered(sums, child, (across - 0.5) * size, (down - 0.5) * size)
            _pack(parents[i], j, _centred(sums, 0.0))
