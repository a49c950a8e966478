"""What a box of targets does with each source block, 16 blocks at a time."""

import math
from typing import NamedTuple

from gravgrid.kernels.compile import inline, step
from gravgrid.kernels.terrain.blocks import PATCH_REACH, Outline
from gravgrid.kernels.terrain.error_estimates import (
    APART,
    blur_for,
    is_resolved,
    is_smooth,
    least_gap,
    relief_between,
)
from gravgrid.kernels.terrain.rules import Box, Cover, Rim, Rules
from gravgrid.kernels.vectors import Lanes, Mask, larger, magnitude, rsqrt, smaller, splat, where

# The actions. Those before DROP are also the rows of the interaction lists.
# CUT and NEAR are for single cells, and SPLIT for a block of 4 by 4 prisms beside a leaf.
SUM, BLUR, CUT, NEAR, SPLIT, DEFER, OPEN, DROP = range(8)
LEAF = 8  # cells along its side
COVERED = 4  # and along the side of the blocks that the stencil takes whole
_OPENED_FROM = 0.7  # box radii: smaller blocks wait for the box's children, and larger ones open
_WIDEST_BLURRED_BOX = 7.0  # blurred blocks across the box's radius, which degree 6 can follow
_WIDEST_BLUR = 0.08  # of the rim's radius, over which the rim is nearly straight
_WIDEST_SPLIT = 3 * PATCH_REACH  # metres, over which one patch is good to a few centimetres
_CELL_DOUBT = 0.002  # of a cell's radius: float32 over a tile
_FLOAT32_DOUBT = 1e-6  # of a distance
_TYPICAL = 0.5  # of a box's half: how much farther than the nearest a target is from most blocks


class Outlook(NamedTuple):
    """What follows from a box alone."""

    is_leaf: bool  # its targets are evaluated one by one, not interpolated
    has_prisms: bool
    has_rims: bool  # whether any of its blocks may cross one
    radius: float
    least_gap: float
    inner_blur: float  # the largest block that may straddle that rim here; 0 for none
    outer_blur: float


class View(NamedTuple):
    """Sixteen blocks as a box sees them."""

    action: Lanes
    nearest: Lanes
    relief: Lanes
    crosses_inner: Mask
    crosses_outer: Mask


@inline
def _blur(box: Box, outlook: Outlook, rim: Rim, typical: float, rules: Rules) -> float:
    # One box takes a whole rim: part of one would not vary smoothly across it.
    relief = relief_between(box, rim.low, rim.high)
    gap = (1 - _WIDEST_BLUR) * rim.distance - 2 * outlook.radius
    blur = blur_for(smaller(relief, typical), rim.distance, rules)
    can_follow = outlook.radius <= _WIDEST_BLURRED_BOX * blur and gap >= outlook.least_gap
    has_ground = rim.low <= rim.high  # if not, only a box's empty corners reach the rim
    if outlook.is_leaf or (has_ground and can_follow and is_smooth(box, gap, relief, rules)):
        return smaller(blur, _WIDEST_BLUR * larger(rim.distance, 0.0))
    return 0.0


@step
def outlook_of(
    box: Box,
    is_leaf: bool,
    has_prisms: bool,
    has_rims: bool,
    rim_reliefs: tuple[float, float],
    rules: Rules,
) -> Outlook:
    radius = math.sqrt(box.half[0] ** 2 + box.half[1] ** 2)
    bare = Outlook(
        is_leaf, has_prisms, has_rims, radius, 0.0 if is_leaf else least_gap(box, rules), 0.0, 0.0
    )
    if not has_rims:
        return bare
    inner = _blur(box, bare, rules.inner, rim_reliefs[0], rules)
    outer = _blur(box, bare, rules.outer, rim_reliefs[1], rules)
    return Outlook(is_leaf, has_prisms, has_rims, radius, bare.least_gap, inner, outer)


@inline
def _distance(box: Box, block: Outline, side: float) -> Lanes:
    """From a block's centre to the nearest point of the box (side -1), or the farthest (1)."""
    x, y, z = block.cx - box.centre[0], block.cy - box.centre[1], block.cz - box.centre[2]
    square = splat(1e-12)
    for index in range(3):
        axis = box.axes[index]
        offset = magnitude(x * axis[0] + y * axis[1] + z * axis[2]) + side * box.half[index]
        square += larger(offset, 0.0) * larger(offset, 0.0)
    return square * rsqrt(square)


@inline
def against_rims(block: Outline, box: Box, rules: Rules) -> tuple[Mask, Mask, Mask]:
    """Whether a block crosses the inner rim, the outer, or lies outside them."""
    nearest, farthest = _distance(box, block, -1.0), _distance(box, block, 1.0)
    # How far the centres of its cells may be from its own, rounding included.
    spread = (
        block.radius * where(magnitude(block.size) == 1.0, _CELL_DOUBT, 1.0)
        + farthest * _FLOAT32_DOUBT
    )
    inner, outer = rules.inner.distance, rules.outer.distance
    is_outside = (nearest - spread > outer) | (farthest + spread <= inner)
    return (nearest - spread <= inner) & (inner > 0), farthest + spread > outer, is_outside


@inline
def _metres2(cover: Cover, rows: Lanes, columns: Lanes) -> Lanes:
    down, across = larger(rows, 0.0) * cover.down, larger(columns, 0.0) * cover.across
    return down * down + across * across


@inline
def _in_stencil(block: Outline, box: Box, cover: Cover) -> tuple[Mask, Mask]:
    """Whether the stencil takes any of a block from any of the box's leaves, and all from all."""
    top, left, side = box.square
    size = magnitude(block.size)
    rows = magnitude((block.row - top) + 0.5 * (size - side))
    columns = magnitude((block.column - left) + 0.5 * (size - side))
    spread = 0.5 * (size + (side - LEAF - COVERED))  # of the two kinds of centre about those
    least, most = spread + 0.5 * (LEAF - 1), spread - 0.5 * (LEAF - 1)
    some = _metres2(cover, rows - least, columns - least) <= cover.near**2
    every = _metres2(cover, rows + most, columns + most) <= cover.near**2
    if cover.far < math.inf:
        corner = 0.5 * (LEAF + COVERED) - 1
        most = spread + corner
        some = some | (_metres2(cover, rows + most, columns + most) >= cover.far**2)
        rows, columns = larger(rows - spread, 0.0) + corner, larger(columns - spread, 0.0) + corner
        every = every | (_metres2(cover, rows, columns) >= cover.far**2)
    # Smaller blocks come from opening those that it does not take.
    return some & (size >= COVERED), every & (size >= COVERED)


@inline
def classify(block: Outline, box: Box, outlook: Outlook, rules: Rules) -> View:
    """A later action overrules an earlier one."""
    nearest, relief = _distance(box, block, -1.0), relief_between(box, block.low, block.high)
    typical, gap = nearest + _TYPICAL * smaller(box.half[0], box.half[1]), nearest - block.radius
    is_guarded = (gap < box.guard) & (box.guard > 0)
    crosses_inner = crosses_outer = touches_stencil = nearest < 0.0
    is_dropped, blur, action = (relief == 0.0) & ~is_guarded, splat(math.inf), splat(SUM)
    is_cell, can_open = magnitude(block.size) == 1.0, block.size > 0.0
    if outlook.has_rims:
        crosses_inner, crosses_outer, is_outside = against_rims(block, box, rules)
        blur = where(crosses_outer, outlook.outer_blur, math.inf)
        blur = smaller(blur, where(crosses_inner, outlook.inner_blur, math.inf))
        action = where(crosses_inner | crosses_outer, BLUR, action)
        action = where(is_cell & (blur == 0.0), CUT, action)
        is_dropped = is_dropped | is_outside
    if rules.cover.near >= 0:
        touches_stencil, is_in_stencil = _in_stencil(block, box, rules.cover)
        is_dropped = is_dropped | is_in_stencil
    is_coarse = ~is_resolved(block, nearest, typical, relief, rules) | touches_stencil | is_guarded
    action = where(is_cell & is_coarse, NEAR if outlook.is_leaf else DEFER, action)
    action = where(can_open & (is_coarse | (block.radius > blur)), OPEN, action)
    if outlook.is_leaf and outlook.has_prisms:
        # For the 64 targets of a tile's leaf, the blocks of 2 by 2 repay their making.
        is_due = (nearest < APART * block.radius) | ((action == OPEN) & (box.square[2] == 0))
        action = where(
            (block.size == COVERED) & (block.radius < _WIDEST_SPLIT) & is_due, SPLIT, action
        )
    if not outlook.is_leaf:
        is_rough = (gap < outlook.least_gap) | ~is_smooth(box, gap, relief, rules)
        later = where(can_open & (block.radius > _OPENED_FROM * outlook.radius), OPEN, DEFER)
        action = where(is_rough | touches_stencil | (blur == 0.0), later, action)
    return View(where(is_dropped, DROP, action), nearest, relief, crosses_inner, crosses_outer)
