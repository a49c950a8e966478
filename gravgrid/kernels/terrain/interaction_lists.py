"""Interaction lists: the blocks that reach a box, sorted 16 at a time by what it does with them."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gravgrid.kernels.compile import inline, kernel, step
from gravgrid.kernels.terrain.blocks import (
    OVERFLOWED,
    UNOPENED,
    Outline,
    Pool,
    Source,
    make_block,
    open_block,
    outlines,
)
from gravgrid.kernels.terrain.error_estimates import (
    BLUR,
    CUT,
    DROP,
    HEAVY,
    LIGHT,
    OPEN,
    Box,
    Outlook,
    Rules,
    View,
    against_rims,
    classify,
    grade_for,
    outlook_of,
    relief_between,
    short_form_error,
)
from gravgrid.kernels.vectors import (
    WIDTH,
    Lanes,
    Mask,
    append_where,
    larger,
    load,
    part,
    peak,
    smaller,
    splat,
    total,
    where,
)

Ids = NDArray[np.int32]
_LANE_NUMBERS = np.arange(WIDTH, dtype=np.float32)
_QUEUE = DROP  # dropped blocks need no list, so their row holds those still to be judged


class InteractionLists(NamedTuple):
    """Blocks by action for the box in hand, and what those that get summed need."""

    ids: Ids  # (actions, room)
    counts: NDArray[np.int64]
    grades: NDArray[np.int64]
    gaps: NDArray[np.float64]  # to the nearest column


def new_lists(capacity: int) -> InteractionLists:
    counts, grades = np.zeros((2, DROP + 1), np.int64)
    ids = np.empty((DROP + 1, capacity + 2 * WIDTH), np.int32)
    return InteractionLists(ids, counts, grades, np.zeros(DROP + 1))


class _Needs(NamedTuple):
    """Running extremes over a list's blocks, and the sum of what the short form would miss."""

    gap: Lanes
    reach: Lanes
    missed: Lanes


@inline
def _with(needs: _Needs, block: Outline, view: View, missed: Lanes, is_listed: Mask) -> _Needs:
    return _Needs(
        smaller(needs.gap, where(is_listed, view.nearest - block.radius * 0.6, math.inf)),
        larger(needs.reach, where(is_listed, view.nearest, 0.0)),
        needs.missed + where(is_listed, missed, 0.0),
    )


@inline
def _record(needs: _Needs, action: int, rules: Rules, lists: InteractionLists) -> None:
    lists.gaps[action] = -peak(0.0 - needs.gap)
    lists.grades[action] = grade_for(total(needs.missed), peak(needs.reach), action == LIGHT, rules)


@inline
def _pad(queue: Ids, count: int) -> None:
    """Let the last vector's spare lanes point at a real block."""
    for index in range(count, count + WIDTH):
        queue[index] = 0


@inline
def _fourth_powers(sums: Any, block: Outline, relief: Lanes, is_on_rim: Mask) -> Any:
    arc = where(is_on_rim, block.radius, 0.0)
    return sums[0] + arc, sums[1] + arc * (relief * relief) * (relief * relief)


@inline
def _root_mean(sums: Any) -> float:
    return math.sqrt(math.sqrt(total(sums[1]) / (total(sums[0]) + 1e-30)))


@step
def _rim_reliefs(pool: Pool, queue: Ids, count: int, box: Box, rules: Rules) -> tuple[float, float]:
    """The relief along each rim, averaged so as to give the rms pull."""
    inner = outer = splat(0.0), splat(0.0)
    for start in range(0, count, WIDTH):
        block = outlines(pool, queue, start)
        _, crosses_inner, crosses_outer, is_outside = against_rims(block, box, rules)
        matters = (load(_LANE_NUMBERS, 0) < count - start) & ~is_outside
        relief = relief_between(box, block.low, block.high)
        inner = _fourth_powers(inner, block, relief, crosses_inner & matters)
        outer = _fourth_powers(outer, block, relief, crosses_outer & matters)
    return _root_mean(inner), _root_mean(outer)


@step
def _queue_children(source: Source, pool: Pool, lists: InteractionLists) -> int:
    queue, queued = lists.ids[_QUEUE], 0
    for index in lists.ids[OPEN, : lists.counts[OPEN]]:
        block = pool.blocks[index]
        if block.first == UNOPENED:
            open_block(source, pool, index)
        for child in range(4):  # always four, which spares a branch
            queue[queued + child] = block.first + child
        queued += block.count
    lists.counts[OPEN] = 0
    _pad(queue, queued)
    return 0 if pool.state[OVERFLOWED] else queued


@step
def build_lists(
    source: Source,
    pool: Pool,
    candidates: Ids,
    box: Box,
    is_leaf: bool,
    rules: Rules,
    lists: InteractionLists,
) -> None:
    queue, queued = lists.ids[_QUEUE], candidates.size
    light = heavy = on_rim = _Needs(splat(math.inf), splat(0.0), splat(0.0))
    for action in range(DROP):
        lists.counts[action] = 0
    for index in range(queued):
        queue[index] = candidates[index]
    _pad(queue, queued)
    outlook = outlook_of(box, is_leaf, _rim_reliefs(pool, queue, queued, box, rules), rules)
    while queued:
        for start in range(0, queued, WIDTH):
            block = outlines(pool, queue, start)
            view = classify(block, box, outlook, rules)
            actions = where(load(_LANE_NUMBERS, 0) < queued - start, view.action, DROP)
            for action in range(DROP):
                row, count = lists.ids[action], lists.counts[action]
                lists.counts[action] += append_where(actions == action, queue, start, row, count)
            slope, angle = view.relief / view.nearest, view.nearest * rules.curvature
            missed = block.weight * short_form_error(slope, angle)
            light = _with(light, block, view, missed, actions == LIGHT)
            heavy = _with(heavy, block, view, missed, actions == HEAVY)
            on_rim = _with(on_rim, block, view, missed, (actions == BLUR) | (actions == CUT))
        queued = _queue_children(source, pool, lists)
    _record(light, LIGHT, rules, lists)
    _record(heavy, HEAVY, rules, lists)
    _record(on_rim, BLUR, rules, lists)
    lists.grades[CUT] = lists.grades[BLUR]


NEEDS_CHILDREN, ON_INNER_RIM, ON_OUTER_RIM = 1, 2, 4


@inline
def _flags(block: Outline, box: Box, outlook: Outlook, rules: Rules) -> Lanes:
    view = classify(block, box, outlook, rules)
    rims = where(view.crosses_inner, ON_INNER_RIM, 0) + where(view.crosses_outer, ON_OUTER_RIM, 0)
    return where(view.action == DROP, 0, rims + where(view.action == OPEN, NEEDS_CHILDREN, 0))


@kernel
def survey_level(
    source: Source,
    level: int,
    box: Box,
    rules: Rules,
    pool: Pool,
    ids: Ids,
    flags: NDArray[np.uint8],
) -> None:
    """Flag the blocks of a level that any target in the box might open, and those on a rim."""
    # As a leaf, and with any relief on the rims, the box opens all that a smaller one could.
    window, outlook = source.levels[level], outlook_of(box, True, (math.inf, math.inf), rules)
    for i in range(flags.shape[0]):
        for start in range(0, flags.shape[1], WIDTH):
            row = flags[i, start : start + WIDTH]
            for j in range(row.size):
                block = pool.blocks[j]
                row[j] = make_block(source, level, window.top + i, window.left + start + j, block)
                block.size = abs(block.size)
            found = _flags(outlines(pool, ids, 0), box, outlook, rules)
            for j in range(row.size):
                row[j] = int(part(found, j)) if row[j] else 0
