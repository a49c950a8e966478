"""How cheaply a strip of leaves can go through the stencil."""

import math

from gravgrid.constants import EARTH_RADIUS
from gravgrid.kernels.compile import inline, step
from gravgrid.kernels.terrain.column import (
    ROUGH,
)
from gravgrid.kernels.terrain.error_estimates import (
    Rules,
    grade_for,
    largest_light,
    short_form_error,
)
from gravgrid.kernels.terrain.leaves import LEAF
from gravgrid.kernels.terrain.stencil_layout import (
    LEVEL,
    LONE_SLOPE,
    SPARING,
    Interleaved,
    Stencil,
    source_at,
    targets_at,
)
from gravgrid.kernels.vectors import (
    Lanes,
    larger,
    load,
    magnitude,
    peak,
    smaller,
    splat,
)


@inline
def _missed_close_by(
    stencil: Stencil, interleaved: Interleaved, row: int, column: int, strip: int
) -> Lanes:
    """At one target of each leaf, from its own cell and the eight round it."""
    targets, missed, size = (
        targets_at(interleaved, row, column, strip),
        splat(0.0),
        min(stencil.sides),
    )
    for index in range(9):
        at = source_at(stencil, interleaved, row + index // 3 - 1, column + index % 3 - 1, strip)
        slope = magnitude(load(interleaved.tops, at) - targets) * (
            (4.0 if index == 4 else 1.0) / size
        )
        missed += load(interleaved.masses, at) * short_form_error(larger(slope, 0.0), 0.0)
    return missed


@step
def _missed(
    stencil: Stencil, interleaved: Interleaved, top: int, strip: int
) -> tuple[float, float]:
    """What the short form, and lone columns, would miss at a strip's worst leaf; 0 if level."""
    (rows, columns), (down, across) = stencil.margin, stencil.sides
    low, high, short, lone = splat(math.inf), splat(-math.inf), splat(0.0), splat(0.0)
    for index in range(LEAF * LEAF):
        row, column = top + (index >> 3), index & 7
        targets = targets_at(interleaved, row, column, strip)
        low, high = smaller(targets, low), larger(targets, high)
        short = larger(_missed_close_by(stencil, interleaved, row, column, strip), short)
    least = min(stencil.close[0] * down, stencil.close[1] * across) + max(down, across)
    for row in range(top - rows, top + LEAF + rows):
        for column in range(-columns, LEAF + columns):
            at = source_at(stencil, interleaved, row, column, strip)
            tops, masses = load(interleaved.tops, at), load(interleaved.masses, at)
            distance = max(abs(row - top - 3.5) * down, abs(column - 3.5) * across, 3 * across)
            relief, near = larger(larger(tops - low, high - tops), 0.0), 1 / max(distance, least)
            short += masses * short_form_error(
                relief * (1 / distance), distance * (1 / EARTH_RADIUS)
            )
            excess = smaller(larger(relief * near - LONE_SLOPE, 0.0) * 0.2 + 0.003, 0.5)
            lone += masses * excess * near**3
    return peak(short) * down * across, peak(lone) * down * across * max(down, across) ** 2 / 6


@inline
def grade_of_strip(
    stencil: Stencil, interleaved: Interleaved, top: int, strip: int, rules: Rules
) -> int:
    short, lone = _missed(stencil, interleaved, top, strip)
    is_light = 2 * rules.cell_radius <= largest_light(rules)
    grade = grade_for(short, 3 * LEAF * rules.cell_radius, is_light, rules)
    if not short > 0:
        return LEVEL
    return SPARING if grade == ROUGH and lone <= rules.budget.lone else grade
