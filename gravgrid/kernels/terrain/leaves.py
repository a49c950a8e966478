"""What is left at a leaf, summed directly. A leaf is 8 by 8 cells, or one station."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gravgrid.kernels.compile import inline, step
from gravgrid.kernels.terrain.acceptance import BLUR, CUT, NEAR, TAKE, Box, Rules
from gravgrid.kernels.terrain.blocks import Pool, Source
from gravgrid.kernels.terrain.column import FULL, REFINED, pull
from gravgrid.kernels.terrain.lattice import patch_at, place_at
from gravgrid.kernels.terrain.panels import STACK_SHAPE, Target, cell_pull, counts
from gravgrid.kernels.terrain.sifting import Ids, Lists
from gravgrid.kernels.terrain.sums import Points, chord2_to, sum_at_targets
from gravgrid.kernels.vectors import WIDTH, add_to, load, part, splat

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
def needs_places(lists: Lists) -> bool:
    return bool(lists.counts[CUT] + lists.counts[NEAR] > 0)


@step
def _sum_cut_cells(
    source: Source, pool: Pool, ids: Ids, leaf: Leaf, count: int, rules: Rules, grade: int
) -> None:
    """Cells on a rim, each for just the targets that it counts for."""
    points, places = leaf.points, leaf.places
    for index in ids:
        block = pool.blocks[index]
        soft = block.softening
        centre = place_at(source.lattice, block.row + 0.5, block.column + 0.5)
        for target in range(TARGETS):
            dx, dy = places[target, 0] - part(centre, 0), places[target, 1] - part(centre, 1)
            dz = places[target, 2] - part(centre, 2)
            points.scratch[target] = counts(dx * dx + dy * dy + dz * dz, rules)
        for at in range(0, count, WIDTH):
            x, y, z = load(points.x, at), load(points.y, at), load(points.z, at)
            zeta, total = load(points.zeta, at), splat(0.0)
            for corner in range(4):
                chord2, top = chord2_to(block, corner, x, y, z), block.top[corner]
                if grade == FULL:
                    total += (
                        pull(chord2, top, zeta, rules.curvature, FULL, soft) * block.mass[corner]
                    )
                else:
                    total += (
                        pull(chord2, top, zeta, rules.curvature, REFINED, soft) * block.mass[corner]
                    )
            add_to(points.totals, at, total * load(points.scratch, at))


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
    lists: Lists,
    box: Box,
    leaf: Leaf,
    count: int,
    lift: float,
    rules: Rules,
) -> None:
    """Set the totals of the first `count` targets from the sifted blocks, before `target_scale`."""
    for target in range(TARGETS):
        leaf.points.totals[target] = 0.0
    for verdict in TAKE, BLUR, CUT:
        ids = lists.ids[verdict, : lists.counts[verdict]]
        if ids.size:
            grade = lists.grades[verdict]
            if verdict == CUT:
                _sum_cut_cells(source, pool, ids, leaf, count, rules, grade)
            else:
                sum_at_targets(pool, ids, leaf.points, count, verdict == BLUR, rules, grade)
    bend = lift, box.guard if box.guard > 0 else 1.0
    _sum_near_cells(source, pool, lists.ids[NEAR, : lists.counts[NEAR]], leaf, count, bend, rules)
