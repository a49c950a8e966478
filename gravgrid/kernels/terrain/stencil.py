"""The cells round each leaf of a sheet's own grid, as exact prisms.

At a given offset a prism's pull depends on its height alone, and a few thin columns at fixed
distances reproduce it. The lanes are 16 leaves side by side, which share every offset.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gravgrid.kernels.compile import inline, kernel, step
from gravgrid.kernels.terrain.column import (
    FULL,
    REFINED,
    ROUGH,
    inverse_root,
    pull,
)
from gravgrid.kernels.terrain.error_estimates import Rules
from gravgrid.kernels.terrain.leaves import LEAF
from gravgrid.kernels.terrain.stencil_grades import grade_of_strip
from gravgrid.kernels.terrain.stencil_layout import (
    BASE,
    DROP,
    FAR_AREA,
    FAR_CHORD2,
    LEVEL,
    LONE_AREA,
    LONE_BASE,
    LONE_CHORD2,
    NEAR_AREA,
    NEAR_CHORD2,
    SPARING,
    STRIP,
    Interleaved,
    Singles,
    Stencil,
    interleave,
    leaves_beside,
    source_at,
    targets_at,
)
from gravgrid.kernels.terrain.surface import Cells
from gravgrid.kernels.vectors import (
    WIDTH,
    Lanes,
    load,
    splat,
    store,
)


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
        mean = (near_area * near + far_area * far) / (near_area + far_area + 1e-20)
        drop, lone = mean * (0.5 * curvature), load(table[LONE_CHORD2], at)
        base = near_area * inverse_root(drop * drop + near, grade)
        store(table[BASE], at, base + far_area * inverse_root(drop * drop + far, grade))
        store(
            table[LONE_BASE],
            at,
            load(table[LONE_AREA], at) * inverse_root(drop * drop + lone, grade),
        )
        store(table[DROP], at, drop)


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
    stencil: Stencil,
    interleaved: Interleaved,
    run: _Run,
    span: tuple[int, int],
    sums: Any,
    grade: int,
) -> Any:
    """The four targets share every load of a source."""
    (a, b, c, d), table, curvature = sums, interleaved.table, run.curvature
    for column in range(span[0], span[1]):
        at, entry = source_at(stencil, interleaved, run.row, column, run.strip), run.entry + column
        tops, masses = load(interleaved.tops, at), load(interleaved.masses, at)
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
def _along_lone(
    stencil: Stencil, interleaved: Interleaved, run: _Run, span: tuple[int, int], sums: Any
) -> Any:
    """Each target takes over its neighbour's terms in registers: loading them would cost most."""
    (a, b, c, d), table, entry = sums, interleaved.table, run.entry + span[0]
    second, third = _lone_terms(table, entry - 1), _lone_terms(table, entry - 2)
    fourth = _lone_terms(table, entry - 3)
    for column in range(span[0], span[1]):
        at, first = (
            source_at(stencil, interleaved, run.row, column, run.strip),
            _lone_terms(table, run.entry + column),
        )
        tops, masses = load(interleaved.tops, at), load(interleaved.masses, at)
        a += masses * _lone(first, tops - run.targets[0])
        b += masses * _lone(second, tops - run.targets[1])
        c += masses * _lone(third, tops - run.targets[2])
        d += masses * _lone(fourth, tops - run.targets[3])
        second, third, fourth = first, second, third
    return a, b, c, d


@inline
def _sum_four(
    stencil: Stencil,
    interleaved: Interleaved,
    row: int,
    first: int,
    strip: int,
    curvature: float,
    grade: int,
) -> None:
    rows, columns = stencil.margin
    width, top, left, right = 2 * (columns + LEAF) - 1, row - row % LEAF, -columns, LEAF + columns
    targets = (
        targets_at(interleaved, row, first, strip),
        targets_at(interleaved, row, first + 1, strip),
        targets_at(interleaved, row, first + 2, strip),
        targets_at(interleaved, row, first + 3, strip),
    )
    sums = splat(0.0), splat(0.0), splat(0.0), splat(0.0)
    for source_row in range(top - rows, top + LEAF + rows):
        entry = (source_row - row + rows + LEAF - 1) * width + width // 2 - first
        run, start, stop = _Run(targets, source_row, strip, entry, curvature), left, right
        if grade == SPARING:
            start = stop = right
            if abs(source_row - row) <= stencil.close[0]:
                start, stop = (
                    max(first - stencil.close[1], left),
                    min(first + 4 + stencil.close[1], right),
                )
            sums = _along_lone(stencil, interleaved, run, (left, start), sums)
            sums = _along_lone(stencil, interleaved, run, (stop, right), sums)
        sums = _along(stencil, interleaved, run, (start, stop), sums, max(grade, ROUGH))
    sum_a, sum_b, sum_c, sum_d = sums
    store(interleaved.row, first * WIDTH, sum_a)
    store(interleaved.row, (first + 1) * WIDTH, sum_b)
    store(interleaved.row, (first + 2) * WIDTH, sum_c)
    store(interleaved.row, (first + 3) * WIDTH, sum_d)


@inline
def _sum_row(
    stencil: Stencil,
    interleaved: Interleaved,
    row: int,
    strip: int,
    sample: int,
    curvature: float,
    grade: int,
) -> None:
    table, (rows, columns) = interleaved.table, stencil.margin
    for first in range(0, LEAF, 4):
        _sum_four(stencil, interleaved, row, first, strip, curvature, grade)
    start = (2 * (rows + LEAF) - 1) * (2 * (columns + LEAF) - 1)
    for column in range(LEAF):
        targets, total = targets_at(interleaved, row, column, strip), splat(0.0)
        for index in range(stencil.extra.shape[0]):
            down, across = stencil.extra[index, 0], stencil.extra[index, 1]
            at = source_at(stencil, interleaved, row + down, column + across, strip)
            chord2, area = table[NEAR_CHORD2, start + index], table[NEAR_AREA, start + index]
            each = pull(
                splat(chord2),
                load(interleaved.tops, at),
                targets,
                curvature,
                max(grade, ROUGH),
                0.0,
            )
            total += each * load(interleaved.masses, at) * area
        share = load(stencil.sample_weights[sample], column * WIDTH)
        store(
            interleaved.row, column * WIDTH, (load(interleaved.row, column * WIDTH) + total) * share
        )


@step
def _sum_across(
    stencil: Stencil,
    interleaved: Interleaved,
    row: int,
    curvature: float,
    totals: NDArray[np.float64],
) -> None:
    """One row of the tile. Its strips share a table unless the cells change shape along it."""
    blended = LEVEL
    for strip in range(interleaved.grades.size):
        grade = interleaved.grades[strip]
        for sample in range(stencil.sample_weights.shape[0] if grade != LEVEL else 0):
            if max(grade, ROUGH) != blended or stencil.tables.shape[1] > 1:
                blended, knots = max(grade, ROUGH), stencil.column_weights[strip, sample]
                _blend_table(stencil, row, knots, curvature, blended, interleaved.table)
            if grade == FULL:
                _sum_row(stencil, interleaved, row, strip, sample, curvature, FULL)
            elif grade == REFINED:
                _sum_row(stencil, interleaved, row, strip, sample, curvature, REFINED)
            else:  # ROUGH or SPARING
                _sum_row(stencil, interleaved, row, strip, sample, curvature, min(grade, ROUGH))
            line = totals[strip * STRIP : (strip + 1) * STRIP]
            for column in range(line.size):
                line[column] += interleaved.row[(column & 7) * WIDTH + (column >> 3)]


@kernel
def apply_stencil(
    stencil: Stencil,
    cells: Cells,
    heights: Singles,
    corner: tuple[int, int],
    rules: Rules,
    interleaved: Interleaved,
    totals: NDArray[np.float64],
) -> None:
    """Add the stencil's cells to the totals of targets at `heights`, which start at `corner`."""
    top, left = corner[0] - stencil.margin[0], corner[1] - LEAF * leaves_beside(stencil)
    interleave(cells, heights, top, left, rules.curvature, interleaved)
    for first in range(0, heights.shape[0], LEAF):
        for strip in range(interleaved.grades.size):
            interleaved.grades[strip] = grade_of_strip(stencil, interleaved, first, strip, rules)
        for row in range(first, first + LEAF):
            _sum_across(stencil, interleaved, row, rules.curvature, totals[row])
