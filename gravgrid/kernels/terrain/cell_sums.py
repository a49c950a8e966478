"""A single cell's four columns, for those of a leaf's targets that they will do for."""

from gravgrid.kernels.compile import inline
from gravgrid.kernels.terrain.blocks import Block
from gravgrid.kernels.terrain.column import pull
from gravgrid.kernels.terrain.error_estimates import is_resolved, suits_one_column
from gravgrid.kernels.terrain.rules import Box, Rules
from gravgrid.kernels.terrain.sums import Points
from gravgrid.kernels.vectors import (
    WIDTH,
    Lanes,
    Mask,
    add_to,
    bits,
    first_lanes,
    larger,
    load,
    rough_rsqrt,
    splat,
    where,
)

_ROUNDING = 1e-6  # more than float32 can lose of a squared distance, relative to its terms
_ROOT_MARGIN = 1.001  # more than a rough root can lose


@inline
def _chord2(points: Points, at: int, box: Box, x: float, y: float, z: float) -> Lanes:
    dx, dy = load(points.x, at) - (x - box.centre[0]), load(points.y, at) - (y - box.centre[1])
    dz = load(points.z, at) - (z - box.centre[2])
    return dx * dx + dy * dy + dz * dz


@inline
def _columns_pull(
    block: Block,
    is_cut: bool,
    chord2: Lanes,
    box: Box,
    points: Points,
    at: int,
    rules: Rules,
    grade: int,
) -> Lanes:
    zeta, sums = load(points.zeta, at), splat(0.0)
    is_lone = is_cut and suits_one_column(block, rules)
    for corner in range(1 if is_lone else 4):
        if is_lone:  # this much nearer, it pulls as the whole footprint does at gentle slopes
            apart, mass = chord2 - 0.5 * block.radius**2, block.weight
        else:
            apart = _chord2(points, at, box, block.x[corner], block.y[corner], block.z[corner])
            mass = block.mass[corner]
        rise = block.top[corner] - zeta
        sums += pull(apart, rise, rules.curvature, grade, block.softening[0]) * mass
    return sums


@inline
def between_rims(chord2: Lanes, block: Block, box: Box, rules: Rules) -> tuple[Mask, Mask]:
    """Whether cell centres may be between the rims, and whether float32 can tell that they are."""
    inner, outer = rules.inner.distance, rules.outer.distance
    scale = abs(block.cx) + abs(block.cy) + abs(block.cz) + box.half[0] + box.half[1]
    inner_doubt = (scale + abs(inner)) * abs(inner) * _ROUNDING
    outer_doubt = (scale + outer) * outer * _ROUNDING
    beyond, within = chord2 - inner * abs(inner), outer * outer - chord2
    may_count = (beyond >= -inner_doubt) & (within >= -outer_doubt)
    return may_count, (beyond > inner_doubt) & (within > outer_doubt)


@inline
def sum_cell(
    block: Block, is_near: bool, box: Box, points: Points, count: int, rules: Rules, grade: int
) -> int:
    """Add a cell's columns where they will do, and return a bit for each other target."""
    chosen = 0
    for at in range(0, count, WIDTH):
        chord2 = _chord2(points, at, box, block.cx, block.cy, block.cz)
        is_live = first_lanes(count - at)
        may_count, is_plain = between_rims(chord2, block, box, rules)
        if is_near:
            zeta, distance = load(points.zeta, at), chord2 * rough_rsqrt(chord2)
            relief = larger(block.high - zeta, zeta - block.low)
            is_unbent = distance >= _ROOT_MARGIN * (box.guard + block.radius)
            is_plain = is_plain & is_unbent & is_resolved(block, distance, distance, relief, rules)
        if bits(is_plain & is_live):
            sums = _columns_pull(block, not is_near, chord2, box, points, at, rules, grade)
            add_to(points.totals, at, where(is_plain & is_live, sums, 0.0))
        chosen |= bits(is_live & may_count & ~is_plain) << at
    return chosen
