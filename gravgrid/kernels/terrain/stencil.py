"""The cells round each leaf of a sheet's own grid, as exact prisms.

At a given offset a prism's pull depends on its height alone, and a few thin columns at fixed
distances reproduce it. The lanes are 16 leaves side by side, which share every offset.
"""

import math
from typing import Any, NamedTuple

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
# The rows of a table. Those from BASE on are derived from the others.
NEAR_CHORD2, FAR_CHORD2, NEAR_AREA, FAR_AREA, LONE_CHORD2, LONE_AREA, BASE, LONE_BASE, DROP = range(
    9
)
_SPARING, _LEVEL = ROUGH - 1, ROUGH - 2  # more grades: with lone columns, and nothing to sum
LONE_SLOPE = 1.3  # up to which a lone column stands for a prism that is not close


class Stencil(NamedTuple):
    """Tables of columns by offset, at a few knots across a tile, and how to blend them.

    Every offset has two columns, in row-major order. The entries after those are the further
    columns of the nearest offsets, one each. Beyond `close`, a lone column may do for the two.
    """

    margin: tuple[int, int]
    close: tuple[int, int]
    sides: tuple[float, float]  # metres from row to row and from column to column
    tables: Singles  # (row knots, column knots, BASE, entries)
    extra: NDArray[np.int64]  # (further entries, 2): their offsets in rows and columns
    row_weights: Singles  # (rows, row knots)
    column_weights: Singles  # (strips, samples, column knots): a strip is summed once per sample
    sample_weights: Singles  # (samples, LEAF, WIDTH): and the sums are blended along it


class Dealt(NamedTuple):
    """Rasters as (row, column within a leaf, leaf), the sources with their margin."""

    tops: Singles
    masses: Singles
    targets: Singles
    table: Singles  # (DROP + 1, entries), for the row in hand
    grades: NDArray[np.int64]  # of each strip, in the row of leaves in hand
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
def _missed(stencil: Stencil, dealt: Dealt, top: int, strip: int) -> tuple[float, float]:
    """What the short form, and lone columns, would miss at a strip's worst leaf; 0 if level."""
    (rows, columns), (down, across) = stencil.margin, stencil.sides
    low, high, short, lone = splat(math.inf), splat(-math.inf), splat(0.0), splat(0.0)
    for index in range(LEAF * LEAF):
        row, column = top + (index >> 3), index & 7
        targets = _targets(dealt, row, column, strip)
        low, high = smaller(targets, low), larger(targets, high)
        short = larger(_missed_close_by(stencil, dealt, row, column, strip), short)
    least = min(stencil.close[0] * down, stencil.close[1] * across) + max(down, across)
    for row in range(top - rows, top + LEAF + rows):
        for column in range(-columns, LEAF + columns):
            at = _source_at(stencil, dealt, row, column, strip)
            tops, masses = load(dealt.tops, at), load(dealt.masses, at)
            distance = max(abs(row - top - 3.5) * down, abs(column - 3.5) * across, 3 * across)
            relief, near = larger(larger(tops - low, high - tops), 0.0), 1 / max(distance, least)
            short += masses * short_form_error(relief * (1 / distance))
            excess = smaller(larger(relief * near - LONE_SLOPE, 0.0) * 0.2 + 0.003, 0.5)
            lone += masses * excess * near**3
    return peak(short) * down * across, peak(lone) * down * across * max(down, across) ** 2 / 6


@step
def _blend_table(
    stencil: Stencil, row: int, knots: Singles, curvature: float, grade: int, table: Singles
) -> None:
    entries = table.shape[1]
    for at in range(0, BASE * entries, WIDTH):
        value = splat(0.0)
        for i in range(stencil.tables.shape[0]):
            for j in range(knots.size):
                start = (i * knots.size + j) * BASE * entries
                value += load(stencil.tables, start + at) * (stencil.row_weights[row, i] * knots[j])
        store(table, at, value)
    for at in range(0, entries, WIDTH):
        near, far = load(table[NEAR_CHORD2], at), load(table[FAR_CHORD2], at)
        near_area, far_area = load(table[NEAR_AREA], at), load(table[FAR_AREA], at)
        base = near_area * inverse_root(near, grade) + far_area * inverse_root(far, grade)
        store(table[BASE], at, base)
        lone = load(table[LONE_AREA], at) * inverse_root(load(table[LONE_CHORD2], at), grade)
        store(table[LONE_BASE], at, lone)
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


class _Run(NamedTuple):
    """One row of sources, as four neighbouring targets of each leaf see it."""

    targets: tuple[Lanes, Lanes, Lanes, Lanes]
    row: int
    strip: int
    entry: int  # of the first target, for the source in the leaf's first column
    curvature: float


@inline
def _along(
    stencil: Stencil, dealt: Dealt, run: _Run, span: tuple[int, int], sums: Any, grade: int
) -> Any:
    """The four targets share every load of a source."""
    (a, b, c, d), table, curvature = sums, dealt.table, run.curvature
    for column in range(span[0], span[1]):
        at, entry = _source_at(stencil, dealt, run.row, column, run.strip), run.entry + column
        tops, masses = load(dealt.tops, at), load(dealt.masses, at)
        a += masses * _prism(table, entry, tops - run.targets[0], curvature, grade)
        b += masses * _prism(table, entry - 1, tops - run.targets[1], curvature, grade)
        c += masses * _prism(table, entry - 2, tops - run.targets[2], curvature, grade)
        d += masses * _prism(table, entry - 3, tops - run.targets[3], curvature, grade)
    return a, b, c, d


@inline
def _lone_terms(table: Singles, entry: int) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    at = np.uint64(entry)
    return (
        splat(table[DROP, at]),
        splat(table[LONE_CHORD2, at]),
        splat(table[LONE_AREA, at]),
        splat(table[LONE_BASE, at]),
    )


@inline
def _lone(terms: tuple[Lanes, Lanes, Lanes, Lanes], rise: Lanes) -> Lanes:
    drop, chord2, area, base = terms
    return base - area * inverse_root((rise - drop) * (rise - drop) + chord2, ROUGH)


@inline
def _along_lone(stencil: Stencil, dealt: Dealt, run: _Run, span: tuple[int, int], sums: Any) -> Any:
    """Each target takes over its neighbour's terms in registers: loading them would cost most."""
    (a, b, c, d), table, entry = sums, dealt.table, run.entry + span[0]
    second, third = _lone_terms(table, entry - 1), _lone_terms(table, entry - 2)
    fourth = _lone_terms(table, entry - 3)
    for column in range(span[0], span[1]):
        at, first = (
            _source_at(stencil, dealt, run.row, column, run.strip),
            _lone_terms(table, run.entry + column),
        )
        tops, masses = load(dealt.tops, at), load(dealt.masses, at)
        a += masses * _lone(first, tops - run.targets[0])
        b += masses * _lone(second, tops - run.targets[1])
        c += masses * _lone(third, tops - run.targets[2])
        d += masses * _lone(fourth, tops - run.targets[3])
        second, third, fourth = first, second, third
    return a, b, c, d


@inline
def _sum_four(
    stencil: Stencil, dealt: Dealt, row: int, first: int, strip: int, curvature: float, grade: int
) -> None:
    rows, columns = stencil.margin
    width, top, left, right = 2 * (columns + LEAF) - 1, row - row % LEAF, -columns, LEAF + columns
    targets = (
        _targets(dealt, row, first, strip),
        _targets(dealt, row, first + 1, strip),
        _targets(dealt, row, first + 2, strip),
        _targets(dealt, row, first + 3, strip),
    )
    sums = splat(0.0), splat(0.0), splat(0.0), splat(0.0)
    for source_row in range(top - rows, top + LEAF + rows):
        entry = (source_row - row + rows + LEAF - 1) * width + width // 2 - first
        run, start, stop = _Run(targets, source_row, strip, entry, curvature), left, right
        if grade == _SPARING:
            start = stop = right
            if abs(source_row - row) <= stencil.close[0]:
                start, stop = (
                    max(first - stencil.close[1], left),
                    min(first + 4 + stencil.close[1], right),
                )
            sums = _along_lone(stencil, dealt, run, (left, start), sums)
            sums = _along_lone(stencil, dealt, run, (stop, right), sums)
        sums = _along(stencil, dealt, run, (start, stop), sums, max(grade, ROUGH))
    sum_a, sum_b, sum_c, sum_d = sums
    store(dealt.row, first * WIDTH, sum_a)
    store(dealt.row, (first + 1) * WIDTH, sum_b)
    store(dealt.row, (first + 2) * WIDTH, sum_c)
    store(dealt.row, (first + 3) * WIDTH, sum_d)


@inline
def _sum_row(
    stencil: Stencil, dealt: Dealt, row: int, strip: int, sample: int, curvature: float, grade: int
) -> None:
    table, (rows, columns) = dealt.table, stencil.margin
    for first in range(0, LEAF, 4):
        _sum_four(stencil, dealt, row, first, strip, curvature, grade)
    start = (2 * (rows + LEAF) - 1) * (2 * (columns + LEAF) - 1)
    for column in range(LEAF):
        targets, total = _targets(dealt, row, column, strip), splat(0.0)
        for index in range(stencil.extra.shape[0]):
            down, across = stencil.extra[index, 0], stencil.extra[index, 1]
            at = _source_at(stencil, dealt, row + down, column + across, strip)
            chord2, area = table[NEAR_CHORD2, start + index], table[NEAR_AREA, start + index]
            each = pull(
                splat(chord2), load(dealt.tops, at), targets, curvature, max(grade, ROUGH), 0.0
            )
            total += each * load(dealt.masses, at) * area
        share = load(stencil.sample_weights[sample], column * WIDTH)
        store(dealt.row, column * WIDTH, (load(dealt.row, column * WIDTH) + total) * share)


@step
def _sum_across(
    stencil: Stencil, dealt: Dealt, row: int, curvature: float, totals: NDArray[np.float64]
) -> None:
    """One row of the tile. Its strips share a table unless the cells change shape along it."""
    blended = _LEVEL
    for strip in range(dealt.grades.size):
        grade = dealt.grades[strip]
        for sample in range(stencil.sample_weights.shape[0] if grade != _LEVEL else 0):
            if max(grade, ROUGH) != blended or stencil.tables.shape[1] > 1:
                blended, knots = max(grade, ROUGH), stencil.column_weights[strip, sample]
                _blend_table(stencil, row, knots, curvature, blended, dealt.table)
            if grade == FULL:
                _sum_row(stencil, dealt, row, strip, sample, curvature, FULL)
            elif grade == REFINED:
                _sum_row(stencil, dealt, row, strip, sample, curvature, REFINED)
            else:  # ROUGH or _SPARING
                _sum_row(stencil, dealt, row, strip, sample, curvature, min(grade, ROUGH))
            line = totals[strip * STRIP : (strip + 1) * STRIP]
            for column in range(line.size):
                line[column] += dealt.row[(column & 7) * WIDTH + (column >> 3)]


@inline
def _grade(stencil: Stencil, dealt: Dealt, top: int, strip: int, rules: Rules) -> int:
    short, lone = _missed(stencil, dealt, top, strip)
    is_light = 2 * rules.cell_radius <= largest_light(rules)
    grade = grade_for(short, 3 * LEAF * rules.cell_radius, is_light, rules)
    if not short > 0:
        return _LEVEL
    return _SPARING if grade == ROUGH and lone <= rules.budget.lone else grade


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
    for first in range(0, heights.shape[0], LEAF):
        for strip in range(dealt.grades.size):
            dealt.grades[strip] = _grade(stencil, dealt, first, strip, rules)
        for row in range(first, first + LEAF):
            _sum_across(stencil, dealt, row, rules.curvature, totals[row])


def new_dealt(stencil: Stencil, rows: int) -> Dealt:
    leaves = stencil.column_weights.shape[0] * WIDTH
    beside = -(-stencil.margin[1] // LEAF)
    shape = rows + 2 * stencil.margin[0], LEAF, leaves + 2 * beside
    tops, masses = np.zeros((2, *shape), np.float32)
    targets = np.full((rows, LEAF, leaves), np.nan, np.float32)
    table = np.empty((DROP + 1, stencil.tables.shape[-1]), np.float32)
    return Dealt(
        tops,
        masses,
        targets,
        table,
        np.empty(leaves // WIDTH, np.int64),
        np.empty(STRIP, np.float32),
    )
