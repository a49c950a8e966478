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
    make_blocks,
    open_block,
    outlines,
)
from gravgrid.kernels.terrain.column import REFINED
from gravgrid.kernels.terrain.error_estimates import (
    APART,
    grade_for,
    is_layer,
    relief_between,
    short_form_error,
    with_share,
)
from gravgrid.kernels.terrain.rules import Box, Rules
from gravgrid.kernels.terrain.verdicts import (
    BLUR,
    CUT,
    DEFER,
    DROP,
    OPEN,
    SPLIT,
    SUM,
    Outlook,
    View,
    against_rims,
    classify,
    outlook_of,
)
from gravgrid.kernels.vectors import (
    WIDTH,
    Lanes,
    Mask,
    bits,
    first_lanes,
    item,
    larger,
    part,
    peak,
    rough_rsqrt,
    smaller,
    splat,
    store,
    total,
    where,
)

Ids = NDArray[np.int32]
_QUEUE = DROP + 1  # the row of the blocks that are still to be judged
_COLUMN_OFFSET = 0.6  # block radii from its centre to its columns: 1/√3, and a little


class InteractionLists(NamedTuple):
    """Blocks by action for the box in hand, and what those that get summed need."""

    ids: Ids  # (actions, room)
    counts: NDArray[np.int64]
    grades: NDArray[np.int64]
    gaps: NDArray[np.float64]  # to the nearest column
    actions: NDArray[np.float32]  # of the blocks in the queue


def new_lists(capacity: int) -> InteractionLists:
    counts, grades = np.zeros((2, _QUEUE), np.int64)
    ids = np.empty((_QUEUE + 1, capacity + 2 * WIDTH), np.int32)
    return InteractionLists(ids, counts, grades, np.zeros(_QUEUE), np.empty(ids.shape[1], "f4"))


class _Needs(NamedTuple):
    """Running extremes over a list's blocks, and the sums that `grade_for` takes."""

    gap: Lanes
    reach: Lanes
    missed: Lanes
    noise: Lanes


@inline
def _with(
    needs: _Needs, block: Outline, view: View, is_listed: Mask, box: Box, rules: Rules
) -> _Needs:
    if not bits(is_listed):
        return needs
    distance = larger(view.nearest, APART * block.radius)
    near, weight = rough_rsqrt(distance * distance), where(is_listed, block.weight, 0.0)
    gap = distance - block.radius * _COLUMN_OFFSET
    if is_layer(rules):  # whose base is often far below, and so smooth in height
        clear = larger(larger(box.low - block.high, block.low - box.high), 0.0)
        gap = (gap * gap + clear * clear) * rough_rsqrt(gap * gap + clear * clear)
    return _Needs(
        smaller(needs.gap, where(is_listed, gap, math.inf)),
        larger(needs.reach, where(is_listed, distance, 0.0)),
        needs.missed + weight * short_form_error(view.relief * near, distance * rules.curvature),
        needs.noise + (weight * near) * (weight * near),
    )


@inline
def _record(needs: _Needs, action: int, rules: Rules, lists: InteractionLists) -> None:
    lists.gaps[action] = -peak(0.0 - needs.gap)
    missed, noise = total(needs.missed), total(needs.noise)
    lists.grades[action] = grade_for(missed, noise, peak(needs.reach), rules)


@inline
def _pad(ids: Ids, count: int) -> None:
    """Let the last vector's spare lanes point at a real block."""
    last = ids[count - 1] if count else 0
    for index in range(count, count + WIDTH):
        ids[np.uint64(index)] = last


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
        crosses_inner, crosses_outer, is_outside = against_rims(block, box, rules)
        matters = first_lanes(count - start) & ~is_outside
        relief = relief_between(box, block.low, block.high)
        inner = _fourth_powers(inner, block, relief, crosses_inner & matters)
        outer = _fourth_powers(outer, block, relief, crosses_outer & matters)
    return _root_mean(inner), _root_mean(outer)


@inline
def _file(lists: InteractionLists, queued: int) -> None:
    queue = lists.ids[_QUEUE]
    for index in range(queued):
        action = np.uint64(np.int32(item(lists.actions, index)))
        count = lists.counts[action]
        lists.ids[action, np.uint64(count)], lists.counts[action] = item(queue, index), count + 1


@step
def _queue_children(source: Source, pool: Pool, lists: InteractionLists) -> int:
    queue, queued = lists.ids[_QUEUE], 0
    for index in lists.ids[OPEN, : lists.counts[OPEN]]:
        block = pool.blocks[np.uint32(index)]
        if block.first == UNOPENED:
            open_block(source, pool, index)
        for child in range(4):  # always four, which spares a branch
            queue[np.uint64(queued + child)] = block.first + child
        queued += block.count
    lists.counts[OPEN] = lists.counts[DROP] = 0
    _pad(queue, queued)
    return 0 if pool.state[OVERFLOWED] else queued


@step
def build_lists(
    source: Source,
    pool: Pool,
    candidates: Ids,
    has_rims: bool,
    box: Box,
    is_leaf: bool,
    rules: Rules,
    lists: InteractionLists,
) -> bool:
    """Returns whether the deferred blocks, like the candidates if `has_rims`, may cross a rim."""
    queue, queued, defers_rims = lists.ids[_QUEUE], candidates.size, 0
    plain = others = _Needs(splat(math.inf), splat(0.0), splat(0.0), splat(0.0))
    for action in range(_QUEUE):
        lists.counts[action] = 0
    for index in range(queued):
        queue[index] = candidates[index]
    _pad(queue, queued)
    reliefs = _rim_reliefs(pool, queue, queued, box, rules) if has_rims else (0.0, 0.0)
    splits_prisms = not (source.cells.bilinear or is_layer(rules))
    outlook = outlook_of(box, is_leaf, splits_prisms, has_rims, reliefs, rules)
    while queued:
        for start in range(0, queued, WIDTH):
            block = outlines(pool, queue, start)
            view = classify(block, box, outlook, rules)
            actions = where(first_lanes(queued - start), view.action, DROP)
            store(lists.actions, start, actions)
            plain = _with(plain, block, view, actions == SUM, box, rules)
            others = _with(others, block, view, (actions > SUM) & (actions < DEFER), box, rules)
            defers_rims |= bits((actions == DEFER) & (view.crosses_inner | view.crosses_outer))
        _file(lists, queued)
        queued = _queue_children(source, pool, lists)
    _record(plain, SUM, rules, lists)
    _record(others, BLUR, rules, lists)
    for action in range(CUT, DEFER):
        lists.grades[action] = max(lists.grades[BLUR], REFINED)
    for action in range(SUM, SPLIT if is_layer(rules) else CUT):
        _pad(lists.ids[action], lists.counts[action])
    return defers_rims != 0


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
    whole_rules: Rules,
    share: float,
    pool: Pool,
    ids: Ids,
    flags: NDArray[np.uint8],
) -> None:
    """Flag the blocks of a level that any target in the box might open, and those on a rim."""
    rules = with_share(whole_rules, share)
    # As a leaf, and with any relief on the rims, the box opens all that a smaller one could.
    window, outlook = (
        source.levels[level],
        outlook_of(box, True, False, True, (math.inf, math.inf), rules),
    )
    for i in range(flags.shape[0]):
        for start in range(0, flags.shape[1], WIDTH):
            top, left = window.top + i, window.left + start
            some = top, top + 1, left, min(left + WIDTH, window.right)
            count = make_blocks(source, level, some, math.inf, pool.blocks)
            for index in range(count):
                pool.blocks[index].size = abs(pool.blocks[index].size)
            found = _flags(outlines(pool, ids, 0), box, outlook, rules)
            for index in range(count):
                column = int(pool.blocks[index].column) >> level
                flags[i, column - window.left] = int(part(found, index))
