"""The cells round each leaf of a sheet's own grid, as exact prisms.

At a given offset a prism's pull depends on its height alone, and a few thin columns at fixed
distances reproduce it. The lanes are 16 leaves side by side, which share every offset.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gravgrid.constants import MGAL, G
from gravgrid.kernels.compile import inline, kernel, step
from gravgrid.kernels.terrain.acceptance import Rules, grade_for, largest_light, short_form_error
from gravgrid.kernels.terrain.column import (
    FULL,
    REFINED,
    ROUGH,
    inverse_root,
    log_height,
    pull,
    source_scale,
)
from gravgrid.kernels.terrain.leaves import LEAF
from gravgrid.kernels.terrain.surface import Cells
from gravgrid.kernels.vectors import (
    WIDTH,
    Lanes,
    larger,
    load,
    magnitude,
    peak,
    smaller,
    splat,
    store,
)

Singles = NDArray[np.float32]
STRIP = LEAF * WIDTH  # columns
# The rows of a table. The last two are derived from the others.
NEAR_CHORD2, FAR_CHORD2, NEAR_AREA, FAR_AREA, BASE, DROP = range(6)


class Stencil(NamedTuple):
    """Tables of columns by offset, at a few knots across a tile, and how to blend them.

    Every offset has two columns, in row-major order. The entries after those are the further
    columns of the nearest offsets, one each.
    """

    margin: tuple[int, int]
    sides: tuple[float, float]  # metres from row to row and from column to column
    tables: Singles  # (row knots, column knots, 4, entries)
    extra: NDArray[np.int64]  # (further entries, 2): their offsets in rows and columns
    row_weights: Singles  # (rows, row knots)
    column_weights: Singles  # (strips, samples, column knots): a strip is summed once per sample
    sample_weights: Singles  # (samples, LEAF, WIDTH): and the sums are blended along it


class Dealt(NamedTuple):
    """Rasters as (row, column within a leaf, leaf), the sources with their margin."""

    tops: Singles
    masses: Singles
    targets: Singles
    table: Singles  # (6, entries), for the row in hand
    row: Singles  # (LEAF * WIDTH,): its sums


@inline
def _leaves_beside(stencil: Stencil) -> int:
    return (stencil.margin[1] + LEAF - 1) // LEAF


@step
def _deal(
    cells: Cells, heights: Singles, top: int, left: int, curvature: float, dealt: Dealt
) -> None:
    """Fill `dealt`, whose first source is the cell (`top`, `left`)."""
    rows, columns = cells.heights.shape
    first, last = max(cells.left - left, 0), min(cells.left + columns - left, dealt.tops[0].size)
    for i in range(max(cells.top - top, 0), min(cells.top + rows - top, dealt.tops.shape[0])):
        tops, density = cells.heights[i + top - cells.top], cells.density[i + top - cells.top]
        for j in range(first, last):
            column = np.uint64(j + left - cells.left)
            if density[column] > 0:
                dealt.tops[i, j & 7, j >> 3] = tops[column]
                dealt.masses[i, j & 7, j >> 3] = density[column]
    for at in range(0, dealt.tops.size, WIDTH):
        zeta = log_height(load(dealt.tops, at), curvature)
        store(dealt.tops, at, zeta)
        store(dealt.masses, at, load(dealt.masses, at) * source_scale(zeta, curvature) * (G / MGAL))
    for i in range(heights.shape[0]):
        for j in range(heights.shape[1]):
            dealt.targets[i, j & 7, j >> 3] = heights[i, j]
    for at in range(0, dealt.targets.size, WIDTH):
        store(dealt.targets, at, log_height(load(dealt.targets, at), curvature))


@inline
def _source_at(stencil: Stencil, dealt: Dealt, row: int, column: int, strip: int) -> int:
    """Where the lanes are for a row of the tile and a column counted from each leaf's first."""
    line = (row + stencil.margin[0]) * LEAF + (column & 7)
    return line * dealt.tops.shape[2] + strip * WIDTH + _leaves_beside(stencil) + (column >> 3)


@inline
def _targets(dealt: Dealt, row: int, column: int, strip: int) -> Lanes:
    return load(dealt.targets, (row * LEAF + column) * dealt.targets.shape[2] + strip * WIDTH)


@inline
def _missed_close_by(stencil: Stencil, dealt: Dealt, row: int, column: int, strip: int) -> Lanes:
    """At one target of each leaf, from its own cell and the eight round it."""
    targets, missed, size = _targets(dealt, row, column, strip), splat(0.0), min(stencil.sides)
    for index in range(9):
        at = _source_at(stencil, dealt, row + index // 3 - 1, column + index % 3 - 1, strip)
        slope = magnitude(load(dealt.tops, at) - targets) * ((4.0 if index == 4 else 1.0) / size)
        missed += load(dealt.masses, at) * short_form_error(larger(slope, 0.0))
    return missed


@step
def _missed(stencil: Stencil, dealt: Dealt, top: int, strip: int) -> float:
    """What the short form would miss at a strip's worst leaf; 0 on level ground."""
    rows, columns = stencil.margin
    low, high, missed = splat(math.inf), splat(-math.inf), splat(0.0)
    for index in range(LEAF * LEAF):
        targets = _targets(dealt, top + (index >> 3), index & 7, strip)
        low, high = smaller(targets, low), larger(targets, high)
        missed = larger(
            _missed_close_by(stencil, dealt, top + (index >> 3), index & 7, strip), missed
        )
    down, across = stencil.sides
    for row in range(top - rows, top + LEAF + rows):
        for column in range(-columns, LEAF + columns):
            at = _source_at(stencil, dealt, row, column, strip)
            relief = larger(larger(load(dealt.tops, at) - low, high - load(dealt.tops, at)), 0.0)
            distance = max(abs(row - top - 3.5) * down, abs(column - 3.5) * across, 3 * across)
            missed += load(dealt.masses, at) * (short_form_error(relief * (1 / distance)))
    result: float = peak(missed) * down * across
    return result


@inline
def _blend_table(
    stencil: Stencil, row: int, knots: Singles, curvature: float, grade: int, table: Singles
) -> None:
    entries = table.shape[1]
    for at in range(0, 4 * entries, WIDTH):
        value = splat(0.0)
        for i in range(stencil.tables.shape[0]):
            for j in range(knots.size):
                start = (i * knots.size + j) * 4 * entries
                value += load(stencil.tables, start + at) * (stencil.row_weights[row, i] * knots[j])
        store(table, at, value)
    for at in range(0, entries, WIDTH):
        near, far = load(table[NEAR_CHORD2], at), load(table[FAR_CHORD2], at)
        near_area, far_area = load(table[NEAR_AREA], at), load(table[FAR_AREA], at)
        base = near_area * inverse_root(near, grade) + far_area * inverse_root(far, grade)
        store(table[BASE], at, base)
        mean = (near_area * near + far_area * far) / (near_area + far_area + 1e-20)
        store(table[DROP], at, mean * (0.5 * curvature))


@inline
def _prism(table: Singles, entry: int, rise: Lanes, curvature: float, grade: int) -> Lanes:
    at = np.uint64(entry)
    near, far = table[NEAR_CHORD2, at], table[FAR_CHORD2, at]
    if grade == FULL:
        first = pull(splat(near), rise, 0.0, curvature, FULL, 0.0) * table[NEAR_AREA, at]
        return first + pull(splat(far), rise, 0.0, curvature, FULL, 0.0) * table[FAR_AREA, at]
    lowered = rise - table[DROP, at]
    first = inverse_root(lowered * lowered + near, grade) * table[NEAR_AREA, at]
    second = inverse_root(lowered * lowered + far, grade) * table[FAR_AREA, at]
    return table[BASE, at] - first - second


@inline
def _sum_four(
    stencil: Stencil, dealt: Dealt, row: int, first: int, strip: int, curvature: float, grade: int
) -> None:
    """Four neighbouring targets of each leaf, which share every load of a source."""
    (rows, columns), table = stencil.margin, dealt.table
    width, top = 2 * (columns + LEAF) - 1, row - row % LEAF
    a, b = _targets(dealt, row, first, strip), _targets(dealt, row, first + 1, strip)
    c, d = _targets(dealt, row, first + 2, strip), _targets(dealt, row, first + 3, strip)
    sum_a = sum_b = sum_c = sum_d = splat(0.0)
    for source_row in range(top - rows, top + LEAF + rows):
        middle = (source_row - row + rows + LEAF - 1) * width + width // 2 - first
        for column in range(-columns, LEAF + columns):
            at, entry = _source_at(stencil, dealt, source_row, column, strip), middle + column
            tops, masses = load(dealt.tops, at), load(dealt.masses, at)
            sum_a += masses * _prism(table, entry, tops - a, curvature, grade)
            sum_b += masses * _prism(table, entry - 1, tops - b, curvature, grade)
            sum_c += masses * _prism(table, entry - 2, tops - c, curvature, grade)
            sum_d += masses * _prism(table, entry - 3, tops - d, curvature, grade)
    store(dealt.row, first * WIDTH, sum_a)
    store(dealt.row, (first + 1) * WIDTH, sum_b)
    store(dealt.row, (first + 2) * WIDTH, sum_c)
    store(dealt.row, (first + 3) * WIDTH, sum_d)


@inline
def _sum_row(
    stencil: Stencil, dealt: Dealt, row: int, strip: int, sample: int, curvature: float, grade: int
) -> None:
    table, (rows, columns) = dealt.table, stencil.margin
    _blend_table(stencil, row, stencil.column_weights[strip, sample], curvature, grade, table)
    for first in range(0, LEAF, 4):
        _sum_four(stencil, dealt, row, first, strip, curvature, grade)
    start = (2 * (rows + LEAF) - 1) * (2 * (columns + LEAF) - 1)
    for column in range(LEAF):
        targets, total = _targets(dealt, row, column, strip), splat(0.0)
        for index in range(stencil.extra.shape[0]):
            down, across = stencil.extra[index, 0], stencil.extra[index, 1]
            at = _source_at(stencil, dealt, row + down, column + across, strip)
            chord2, area = table[NEAR_CHORD2, start + index], table[NEAR_AREA, start + index]
            each = pull(splat(chord2), load(dealt.tops, at), targets, curvature, grade, 0.0)
            total += each * load(dealt.masses, at) * area
        share = load(stencil.sample_weights[sample], column * WIDTH)
        store(dealt.row, column * WIDTH, (load(dealt.row, column * WIDTH) + total) * share)


@step
def _sum_strip(
    stencil: Stencil,
    dealt: Dealt,
    top: int,
    strip: int,
    curvature: float,
    grade: int,
    totals: NDArray[np.float64],
) -> None:
    for row in range(top, top + LEAF):
        for sample in range(stencil.sample_weights.shape[0]):
            if grade == FULL:
                _sum_row(stencil, dealt, row, strip, sample, curvature, FULL)
            elif grade == REFINED:
                _sum_row(stencil, dealt, row, strip, sample, curvature, REFINED)
            else:
                _sum_row(stencil, dealt, row, strip, sample, curvature, ROUGH)
            line = totals[row, strip * STRIP : (strip + 1) * STRIP]
            for column in range(line.size):
                line[column] += dealt.row[(column & 7) * WIDTH + (column >> 3)]


@kernel
def apply_stencil(
    stencil: Stencil,
    cells: Cells,
    heights: Singles,
    corner: tuple[int, int],
    rules: Rules,
    dealt: Dealt,
    totals: NDArray[np.float64],
) -> None:
    """Add the stencil's cells to the totals of targets at `heights`, which start at `corner`."""
    top, left = corner[0] - stencil.margin[0], corner[1] - LEAF * _leaves_beside(stencil)
    _deal(cells, heights, top, left, rules.curvature, dealt)
    size = math.sqrt(2) * rules.cell_radius
    for row in range(0, heights.shape[0], LEAF):
        for strip in range(stencil.column_weights.shape[0]):
            missed = _missed(stencil, dealt, row, strip)
            if missed > 0:
                grade = grade_for(
                    missed, 2 * LEAF * size, rules.cell_radius <= 0.5 * largest_light(rules), rules
                )
                _sum_strip(stencil, dealt, row, strip, rules.curvature, grade, totals)


def new_dealt(stencil: Stencil, rows: int) -> Dealt:
    leaves = stencil.column_weights.shape[0] * WIDTH
    beside = -(-stencil.margin[1] // LEAF)
    shape = rows + 2 * stencil.margin[0], LEAF, leaves + 2 * beside
    tops, masses = np.zeros((2, *shape), np.float32)
    targets = np.full((rows, LEAF, leaves), np.nan, np.float32)
    table = np.empty((6, stencil.tables.shape[-1]), np.float32)
    return Dealt(tops, masses, targets, table, np.empty(STRIP, np.float32))
