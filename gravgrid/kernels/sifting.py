"""Sort the blocks that reach a box by what it does with them."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gravgrid.kernels.acceptance import (
    BLUR,
    CUT,
    DEFER,
    DROP,
    NEAR,
    OPEN,
    TAKE,
    Box,
    Rules,
    distances,
    grade_for,
    judge,
    outlook_of,
    relief_between,
    rims_crossed,
)
from gravgrid.kernels.blocks import (
    OVERFLOWED,
    UNOPENED,
    Pool,
    Source,
    can_open,
    make_block,
    open_block,
)
from gravgrid.kernels.compile import kernel, step
from gravgrid.kernels.vectors import larger, smaller

Ids = NDArray[np.int32]


class Lists(NamedTuple):
    """Blocks by verdict, for the box in hand. The row of OPEN is the queue."""

    ids: Ids  # (OPEN + 1, the pool's capacity)
    counts: NDArray[np.int64]  # (OPEN + 1,)


@step
def sift(
    source: Source, pool: Pool, candidates: Ids, box: Box, is_leaf: bool, rules: Rules, lists: Lists
) -> None:
    outlook = outlook_of(box, is_leaf, rules)
    queue, done, queued = lists.ids[OPEN], 0, candidates.size
    for verdict in TAKE, BLUR, CUT, NEAR, DEFER:
        lists.counts[verdict] = 0
    for index in range(queued):
        queue[index] = candidates[index]
    while done < queued and not pool.state[OVERFLOWED]:
        index = queue[done]
        block = pool.blocks[index]
        done += 1
        verdict = judge(block, box, outlook, rules, can_open(source, block))
        if verdict == OPEN:
            if block.first == UNOPENED:
                open_block(source, pool, index)
            for child in range(block.count):
                queue[queued] = block.first + child
                queued += 1
        elif verdict != DROP:
            lists.ids[verdict, lists.counts[verdict]] = index
            lists.counts[verdict] += 1


@step
def appraise(pool: Pool, ids: Ids, box: Box, rules: Rules) -> tuple[float, int]:
    """The gap to the nearest of these blocks, and the grade of pull that they need."""
    gap, reach, radius, low, high = math.inf, 0.0, 0.0, math.inf, -math.inf
    for index in ids:
        block = pool.blocks[index]
        nearest, _ = distances(box, block)
        gap, reach = smaller(gap, nearest - 0.6 * block.radius), larger(reach, nearest)
        radius = larger(radius, block.radius)
        low, high = smaller(low, block.low), larger(high, block.high)
    return gap, grade_for(relief_between(box, low, high), gap, reach, 0.7 * radius, rules)


NEEDS_CHILDREN, ON_INNER_RIM, ON_OUTER_RIM = 1, 2, 4


@kernel
def survey_level(
    source: Source, level: int, box: Box, rules: Rules, pool: Pool, flags: NDArray[np.uint8]
) -> None:
    """Flag the blocks of a level that any target in the box might open, and those on a rim."""
    window, block = source.levels[level], pool.blocks[0]
    outlook = outlook_of(box, level >= 0, rules)
    for i in range(flags.shape[0]):
        for j in range(flags.shape[1]):
            if make_block(source, level, window.top + i, window.left + j, block):
                verdict = judge(block, box, outlook, rules, True)
                nearest, farthest = distances(box, block)
                inner, outer = rims_crossed(block, nearest, farthest, rules)
                rims = inner * ON_INNER_RIM + outer * ON_OUTER_RIM
                flags[i, j] = 0 if verdict == DROP else rims + (verdict == OPEN) * NEEDS_CHILDREN
