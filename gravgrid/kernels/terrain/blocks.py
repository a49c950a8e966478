"""The source tree. A block becomes four thin columns on the ground when it is first needed."""

import math
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from gravgrid.constants import MGAL, G
from gravgrid.kernels.compile import inline, step
from gravgrid.kernels.terrain.column import log_height
from gravgrid.kernels.terrain.lattice import (
    Lattice,
    Patch,
    dot,
    length,
    moved,
    patch_at,
    place_at,
    place_on,
)
from gravgrid.kernels.terrain.moments import FINEST_STORED, Moments, block_of_cells, unpack
from gravgrid.kernels.terrain.surface import Cells
from gravgrid.kernels.vectors import Lanes, larger, part, smaller, transpose

Block: TypeAlias = Any  # one record of BLOCK
Square = tuple[int, int, int, int]  # top, bottom, left, right


class Outline(NamedTuple):
    """All that is needed to judge a block: one cache line, or `Lanes` of 16 blocks."""

    cx: Lanes
    cy: Lanes
    cz: Lanes
    radius: Lanes
    low: Lanes
    high: Lanes
    row: Lanes  # of its first cell
    column: Lanes
    size: Lanes  # in cells; negative if its children were not loaded
    weight: Lanes  # G ρ A
    # Sizes of the moments that four columns miss: see `error_estimates.is_resolved`.
    lean: Lanes
    bulge: Lanes
    skew: Lanes
    lopsided: Lanes
    peaked: Lanes
    bulk: Lanes


# Of each of its four columns: mass is G ρ A, and ramp is for weighting it across a rim.
COLUMN_FIELDS = "x", "y", "z", "top", "mass", "softening", "ramp"
BLOCK = np.dtype(
    [
        *[(name, "f4") for name in Outline._fields],
        *[(name, "f4", 4) for name in COLUMN_FIELDS],
        *[(name, "i2") for name in ("level", "count")],
        *[(name, "i4") for name in ("parent", "first", "spare")],  # three whole cache lines
    ]
)
LEVEL = np.dtype([(name, "i8") for name in ("start", "top", "bottom", "left", "right")])
UNOPENED = -1
PATCH_REACH = 4000.0  # metres over which a quadratic patch is good to a millimetre
_SHARED_REACH = 0.25 * PATCH_REACH  # and to a fraction of one, even near a pole
_MOST_SOFTENING = 0.4  # of the footprint's variance, so that the columns still stand apart
_LEAST_VARIANCE = 0.02  # cells²; under the 1/12 of a cell less that softening, but not 0
_GAUSS_STEP = 1 / math.sqrt(12)
_RADIUS_MARGIN = 1.002  # more than the bend of a small block adds
_RAMP = 0.7  # ≈ 1/√2: a column's weight falls from 1 to 0 across its own quarter of the block


class Source(NamedTuple):
    """The part of one sheet that a batch of targets needs: a window of each level."""

    cells: Cells
    moments: NDArray[np.float32]  # (blocks, FIELDS): the stored levels, one after another
    levels: NDArray[Any]  # of LEVEL, from the cells up
    lattice: Lattice
    extent: Square  # no cell beyond it matters
    curvature: float


class Pool(NamedTuple):
    """The blocks made so far. Siblings are adjacent, and the newest are released first."""

    blocks: NDArray[Any]
    state: NDArray[np.int64]  # at USED, OVERFLOWED and PAIRS


USED, OVERFLOWED, PAIRS = range(3)  # PAIRS counts the columns evaluated, for the benchmarks


class _Near(NamedTuple):
    """A patch that siblings share, if it reaches them all."""

    patch: Patch
    row: float
    column: float
    reaches: bool


class _Axes(NamedTuple):
    """The Cholesky factor of a block's covariance: its columns lie at ±first ± second ± third."""

    first_u: float
    first_v: float
    first_h: float
    second_v: float
    second_h: float
    third_h: float


@inline
def _factor(moments: Moments, shrink: tuple[float, float, float, float]) -> _Axes:
    """Of the covariance less these amounts in uu, uv, vv and hh."""
    first_u = math.sqrt(moments.uu - shrink[0])
    first_v, first_h = (moments.uv - shrink[1]) / first_u, moments.uh / first_u
    second_v = math.sqrt(larger(moments.vv - shrink[2] - first_v * first_v, _LEAST_VARIANCE))
    second_h = (moments.vh - first_v * first_h) / second_v
    rest = math.sqrt(larger(moments.hh - shrink[3] - first_h * first_h - second_h * second_h, 0.0))
    return _Axes(first_u, first_v, first_h, second_v, second_h, math.copysign(rest, moments.twist))


@inline
def _arrange(moments: Moments, patch: Patch) -> tuple[_Axes, float, float]:
    """The columns' steps, the variance that they leave to `softening`, and the rms roughness.

    Four tops can only show roughness as a twist, which the ground may not have. But 1/r is
    harmonic, so taking one variance off all three axes changes nothing: that removes the roughness.
    """
    uu, uv, vv = dot(patch.u, patch.u), dot(patch.u, patch.v), dot(patch.v, patch.v)
    per_area2, per_spread2 = 1 / (uu * vv - uv * uv), 1 / (moments.uu * moments.vv - moments.uv**2)
    across = (moments.uh * moments.vv - moments.vh * moments.uv) * per_spread2
    down = (moments.vh * moments.uu - moments.uh * moments.uv) * per_spread2
    smooth = across * moments.uh + down * moments.vh + moments.twist**2 * per_spread2
    rough = larger(moments.hh - smooth, 0.0)
    slope2 = (across**2 * vv - 2 * across * down * uv + down**2 * uu) * per_area2
    # No more than the least variance of the footprint, in m².
    least = 1 / (
        (moments.vv * vv + 2 * moments.uv * uv + moments.uu * uu) * per_area2 * per_spread2
    )
    softening = smaller(rough / (1 + slope2), _MOST_SOFTENING * least)
    softening = smaller(rough / (1 + slope2 * least / (least - softening)), softening)
    in_cells = softening * per_area2
    axes = _factor(moments, (in_cells * vv, -in_cells * uv, in_cells * uu, softening))
    return axes, softening, math.sqrt(rough)


@inline
def radius_of(patch: Patch, half_u: float, half_v: float) -> float:
    along, down = patch.u * half_u, patch.v * half_v
    radius: float = larger(length(along + down), length(along - down))
    if radius < 0.1 * PATCH_REACH:
        return radius * _RADIUS_MARGIN
    bend = length(patch.uu) * half_u**2 + length(patch.vv) * half_v**2
    return radius * _RADIUS_MARGIN + bend + length(patch.uv) * half_u * half_v


@inline
def elongation(patch: Patch) -> float:
    """The sum of its sides' fourth powers, over that of a square with its diagonal: 1 to 2."""
    along, down = dot(patch.u, patch.u), dot(patch.v, patch.v)
    ratio: float = 2 * (along * along + down * down) / (along + down) ** 2
    return ratio


@inline
def _rate_shape(block: Block, moments: Moments, residual: float, size: int) -> None:
    """Bound each moment that the columns miss by the product of the spreads that it is made of."""
    strength = G / MGAL * moments.mass / size**2
    radius, spread = block.radius, math.sqrt(larger(moments.hh, 0.0))
    extreme = larger(moments.high - moments.h, moments.h - moments.low)
    even = size**2 / 12
    stretch = abs(moments.uu - even) + abs(moments.vv - even) + abs(moments.uv)
    # 0 for a whole block of one density, and about 1 for one that is half void.
    unevenness = 2 * (abs(moments.u) + abs(moments.v)) / size + 0.5 * stretch / even
    block.lean = strength * residual * spread * radius**3
    block.bulge = strength * residual * (radius**2 + spread * extreme) * radius**2
    block.lopsided = strength * unevenness * radius**3
    block.skew = strength * residual**2 * extreme
    # The fourth moment is spread² extreme² for a lone spike. The columns have their own part of
    # it, and on even slopes, whose extreme is twice their spread, they miss a quarter at most.
    tail = larger(0.25 * extreme**2, extreme**2 - 3 * spread**2)
    block.peaked = strength * spread**2 * (radius**2 + tail)
    block.bulk = strength * radius**4


@inline
def _clipped(source: Source, row: int, column: int, size: int) -> tuple[float, float, float, float]:
    """The row and column of the middle of a square's part in the extent, and half of each side."""
    top, bottom = max(row, source.extent[0]), min(row + size, source.extent[1])
    left, right = max(column, source.extent[2]), min(column + size, source.extent[3])
    return 0.5 * (top + bottom), 0.5 * (left + right), 0.5 * (bottom - top), 0.5 * (right - left)


@inline
def _place(block: Block, source: Source, moments: Moments, near: _Near) -> None:
    """Stand four columns, with the block's mass, centroid and covariance, on the ground."""
    size = 1 << block.level
    row, column, half_v, half_u = _clipped(source, int(block.row), int(block.column), size)
    if near.reaches:
        patch = moved(near.patch, column - near.column, row - near.row)
    else:
        patch = patch_at(source.lattice, row, column)
    block.cx, block.cy = part(patch.centre, 0), part(patch.centre, 1)
    block.cz, block.radius = part(patch.centre, 2), radius_of(patch, half_u, half_v)
    block.low = log_height(moments.low, source.curvature)
    block.high = log_height(moments.high, source.curvature)
    block.weight = G / MGAL * moments.mass * part(patch.centre, 3)
    if size == 1 and not source.cells.bilinear:
        axes, softening = _Axes(_GAUSS_STEP, 0.0, 0.0, _GAUSS_STEP, 0.0, 0.0), 0.0
        block.lean = block.bulge = block.lopsided = block.skew = block.peaked = 0.0
        block.bulk = G / MGAL * moments.mass * (block.radius * block.radius) ** 2
    else:
        axes, softening, roughness = _arrange(moments, patch)
        _rate_shape(block, moments, roughness, size)
    block.bulk *= elongation(patch)
    centroid_u = block.column + 0.5 * size + moments.u - column
    centroid_v = block.row + 0.5 * size + moments.v - row
    for corner in range(4):
        first, second = 2.0 * (corner & 1) - 1, (corner & 2) - 1.0
        u = centroid_u + first * axes.first_u
        v = centroid_v + first * axes.first_v + second * axes.second_v
        height = moments.h + first * (axes.first_h + second * axes.third_h) + second * axes.second_h
        if block.radius < PATCH_REACH:
            place = place_on(patch, u, v)
        else:
            place = place_at(source.lattice, row + v, column + u)
        block.x[corner], block.y[corner] = part(place, 0), part(place, 1)
        block.z[corner], block.top[corner] = part(place, 2), log_height(height, source.curvature)
        block.mass[corner] = 0.25 * G / MGAL * moments.mass * part(place, 3)
        block.softening[corner], block.ramp[corner] = softening, _RAMP / block.radius


@inline
def _moments_of(source: Source, level: int, row: int, column: int) -> Moments:
    if level >= FINEST_STORED:
        window = source.levels[level]
        offset = (row - window.top) * (window.right - window.left) + column - window.left
        return unpack(source.moments, window.start + offset)
    return block_of_cells(source.cells, row, column, 1 << level)


@inline
def _has_children(source: Source, level: int, row: int, column: int) -> bool:
    below = source.levels[max(level - 1, 0)]
    is_loaded = below.top <= 2 * row < below.bottom and below.left <= 2 * column < below.right
    return bool(level > 0 and is_loaded)


@step
def make_blocks(source: Source, level: int, window: Square, radius: float, made: Any) -> int:
    """Fill `made` with the blocks of a window that are not empty, and count them.

    `radius` is that of the whole window, or else infinite.
    """
    (top, bottom, left, right), count = window, 0
    row, column, _, _ = _clipped(source, top << level, left << level, (bottom - top) << level)
    near = _Near(patch_at(source.lattice, row, column), row, column, radius < _SHARED_REACH)
    for i in range(top, bottom):
        for j in range(left, right):
            moments, block = _moments_of(source, level, i, j), made[np.uint64(count)]
            if moments.mass > 0:
                block.level, block.row, block.column = level, i << level, j << level
                block.size = 1 << level if _has_children(source, level, i, j) else -(1 << level)
                block.first, block.count = UNOPENED, 0
                _place(block, source, moments, near)
                count += 1
    return count


@inline
def outlines(pool: Pool, ids: NDArray[np.int32], start: int) -> Outline:
    return Outline(*transpose(pool.blocks, ids, start))


@inline
def open_block(source: Source, pool: Pool, index: int) -> None:
    block, used = pool.blocks[index], pool.state[USED]
    if used + 4 > pool.blocks.size:
        pool.state[OVERFLOWED] = 1
        return
    level = block.level - 1
    top, left, children = int(block.row) >> level, int(block.column) >> level, pool.blocks[used:]
    count = make_blocks(source, level, (top, top + 2, left, left + 2), block.radius, children)
    for child in range(count):
        children[child].parent = index
    block.first, block.count, pool.state[USED] = used, count, used + count


@inline
def plant_roots(source: Source, pool: Pool, ids: NDArray[np.int32]) -> int:
    """Start the pool with the top level, list those blocks in `ids`, and count them."""
    level = source.levels.size - 1
    at = source.levels[level]
    count = make_blocks(
        source, level, (at.top, at.bottom, at.left, at.right), math.inf, pool.blocks
    )
    for index in range(count):
        ids[index] = index
    pool.state[USED] = count
    return count


@inline
def release(pool: Pool, keep: int) -> None:
    """Forget all but the first `keep` blocks."""
    for index in range(keep, pool.state[USED]):
        parent = pool.blocks[pool.blocks[index].parent]
        parent.first, parent.count = UNOPENED, 0
    pool.state[USED] = keep
