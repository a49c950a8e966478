"""What is left at a leaf, summed directly. A leaf is 8 by 8 cells, or one station."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gravgrid.kernels.compile import inline, step
from gravgrid.kernels.terrain.blocks import Block, Pool, Source
from gravgrid.kernels.terrain.column import FULL, REFINED, pull
from gravgrid.kernels.terrain.error_estimates import BLUR, CUT, HEAVY, LIGHT, NEAR, Box, Rules
from gravgrid.kernels.terrain.interaction_lists import Ids, InteractionLists
from gravgrid.kernels.terrain.lattice import dot, patch_at, place_at
from gravgrid.kernels.terrain.panels import STACK_SHAPE, Target, cell_pull, counts
from gravgrid.kernels.terrain.sums import Points, chord2_to, sum_at_targets
from gravgrid.kernels.vectors import (
    WIDTH,
    Lanes,
    add_to,
    load,
    magnitude,
    peak,
    smaller,
    splat,
    where,
)

LEAF = 8
TARGETS = LEAF * LEAF


class Leaf(NamedTuple):
    """A leaf's targets. Whether a cell is within a radius is settled in float64."""

    points: Points
    places: NDArray[np.float64]  # (TARGETS, 4), filled if `needs_places`
    heights: NDArray[np.float64]
    stack: NDArray[np.float64]


def new_points(count: int) -> Points:
    x, y, z, zeta, scratch = np.zeros((5, count), np.float32)
    return Points(x, y, z, zeta, scratch, np.zeros(count))


def new_leaf() -> Leaf:
    places, heights = np.zeros((TARGETS, 4)), np.zeros(TARGETS)
    return Leaf(new_points(TARGETS), places, heights, np.zeros(STACK_SHAPE))


@inline
def needs_places(lists: InteractionLists) -> bool:
    return bool(lists.counts[CUT] + lists.counts[NEAR] > 0)


@inline
def _counted(
    source: Source, block: Block, chord2: Lanes, leaf: Leaf, at: int, rules: Rules
) -> Lanes:
    """1 for each of 16 targets that has the cell's centre between its radii, and otherwise 0."""
    inner, outer = rules.inner.distance, rules.outer.distance
    beyond_inner, within_outer = chord2 - inner * abs(inner), outer * outer - chord2
    # Places in float32 are good to 1e-7 of their distance from the origin.
    doubt = (abs(block.cx) + abs(block.cy) + abs(block.cz) + outer) * (1e-6 * outer)
    if peak(doubt - smaller(magnitude(beyond_inner), magnitude(within_outer))) < 0:
        return where((beyond_inner > 0.0) & (within_outer > 0.0), 1.0, 0.0)
    centre = place_at(source.lattice, block.row + 0.5, block.column + 0.5)
    for target in range(at, at + WIDTH):
        offset = load(leaf.places, 4 * target) - centre
        leaf.points.scratch[target] = counts(dot(offset, offset), rules)
    return load(leaf.points.scratch, at)


@inline
def _cut_cell_pull(
    block: Block, chord2: Lanes, points: Points, at: int, rules: Rules, grade: int
) -> Lanes:
    zeta, curvature = load(points.zeta, at), rules.curvature
    nearest = rules.inner.distance if rules.inner.distance > 0 else rules.outer.distance
    if (
        block.high == block.low
        and 4 * rules.strength * block.radius**3 <= rules.budget.rim * nearest**2
    ):
        # One column, a little nearer, pulls as the footprint does.
        mass = block.mass[0] + block.mass[1] + block.mass[2] + block.mass[3]
        return (
            pull(chord2 - 0.5 * block.radius**2, block.top[0], zeta, curvature, grade, 0.0) * mass
        )
    x, y, z, total = load(points.x, at), load(points.y, at), load(points.z, at), splat(0.0)
    for corner in range(4):
        apart = chord2_to(block, corner, x, y, z)
        total += (
            pull(apart, block.top[corner], zeta, curvature, grade, block.softening)
            * block.mass[corner]
        )
    return total


@step
def _sum_cut_cells(
    source: Source, pool: Pool, ids: Ids, leaf: Leaf, count: int, rules: Rules, grade: int
) -> None:
    """Cells on a rim, each for just the targets that it counts for."""
    points = leaf.points
    for index in ids:
        block = pool.blocks[index]
        for at in range(0, count, WIDTH):
            dx, dy = load(points.x, at) - block.cx, load(points.y, at) - block.cy
            dz = load(points.z, at) - block.cz
            chord2 = dx * dx + dy * dy + dz * dz
            if grade == FULL:
                each = _cut_cell_pull(block, chord2, points, at, rules, FULL)
            else:
                each = _cut_cell_pull(block, chord2, points, at, rules, REFINED)
            add_to(points.totals, at, each * _counted(source, block, chord2, leaf, at, rules))


@step
def _sum_near_cells(
    source: Source,
    pool: Pool,
    ids: Ids,
    leaf: Leaf,
    count: int,
    bend: tuple[float, float],
    rules: Rules,
) -> None:
    cells = source.cells
    for index in ids:
        block = pool.blocks[index]
        patch = patch_at(source.lattice, block.row + 0.5, block.column + 0.5)
        i, j = int(block.row) - cells.top, int(block.column) - cells.left
        for at in range(count):
            target = Target(load(leaf.places, 4 * at), leaf.heights[at], bend[0], bend[1])
            leaf.points.totals[at] += cell_pull(cells, i, j, patch, target, rules, leaf.stack)


@step
def sum_leaf(
    source: Source,
    pool: Pool,
    lists: InteractionLists,
    box: Box,
    leaf: Leaf,
    count: int,
    lift: float,
    rules: Rules,
) -> None:
    """Set the totals of the first `count` targets from the listed blocks, before `target_scale`."""
    for target in range(TARGETS):
        leaf.points.totals[target] = 0.0
    for action in LIGHT, HEAVY, BLUR, CUT:
        ids = lists.ids[action, : lists.counts[action]]
        if ids.size:
            grade = lists.grades[action]
            if action == CUT:
                _sum_cut_cells(source, pool, ids, leaf, count, rules, grade)
            else:
                sum_at_targets(pool, ids, leaf.points, count, action == BLUR, rules, grade)
    bend = lift, box.guard if box.guard > 0 else 1.0
    _sum_near_cells(source, pool, lists.ids[NEAR, : lists.counts[NEAR]], leaf, count, bend, rules)
