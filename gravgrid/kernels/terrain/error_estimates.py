"""Error estimates, and what they make of one source block seen from one box of targets.

Each estimate is the leading term that an approximation leaves out, in mGal, and is held to its
own allowance in the `Budget`. docs/method.md has the reasoning.
"""

import math
from typing import Any, NamedTuple

from gravgrid.kernels.compile import inline, kernel, step
from gravgrid.kernels.terrain.blocks import Outline
from gravgrid.kernels.terrain.column import FULL, REFINED, ROUGH
from gravgrid.kernels.vectors import Lanes, Mask, larger, magnitude, rsqrt, smaller, splat, where

Triple = tuple[float, float, float]
MOST_HEIGHT_NODES = 8


class Budget(NamedTuple):
    scatter: float  # one block's error where signs differ from block to block
    bias: float  # a block's error per unit of area/distance², where they may all agree
    across: float  # the same for interpolation across a box
    upward: float  # and for interpolation in height
    rim: float  # blurring the cut at a radius
    rounding: float  # 14-bit square roots
    curvature: float  # the short form of the column's pull
    lone: float  # one column, not two, for each prism in the outer part of the stencil
    panel: float  # one panel of a near cell


class Rim(NamedTuple):
    """A radius, as a chord, and the range of ζ on the ground along it."""

    distance: float
    low: float
    high: float


class Rules(NamedTuple):
    budget: Budget
    inner: Rim  # its distance is negative if there is none
    outer: Rim
    curvature: float
    strength: float  # G ρ of the densest cell, in mGal/m
    cell_radius: float


class Box(NamedTuple):
    """Targets within an oriented box on the ground and a range of ζ."""

    centre: Triple
    axes: tuple[Triple, Triple, Triple]  # two level ones, then the vertical
    half: Triple
    low: float
    high: float
    guard: float  # ground nearer than this must be taken cell by cell
    stencil: tuple[int, int, int, int]  # top, bottom, left, right of the cells the stencil covers


class Outlook(NamedTuple):
    """What follows from a box alone."""

    is_leaf: bool  # its targets are evaluated one by one, not interpolated
    radius: float
    least_gap: float
    inner_blur: float  # the largest block that may straddle that rim here; 0 for none
    outer_blur: float


# Actions: what a box does with a block. Those before OPEN are also the interaction lists' rows.
# LIGHT blocks are small enough for 14-bit square roots, and HEAVY ones are not.
LIGHT, HEAVY, BLUR, CUT, NEAR, DEFER, OPEN, DROP = range(8)


@inline
def _distances(box: Box, block: Outline) -> tuple[Lanes, Lanes]:
    """From a block's centre to the nearest and the farthest point of the box."""
    x, y, z = block.cx - box.centre[0], block.cy - box.centre[1], block.cz - box.centre[2]
    nearest = farthest = splat(1e-12)
    for index in range(3):
        axis = box.axes[index]
        offset = magnitude(x * axis[0] + y * axis[1] + z * axis[2])
        near, far = larger(offset - box.half[index], 0.0), offset + box.half[index]
        nearest, farthest = nearest + near * near, farthest + far * far
    return nearest * rsqrt(nearest), farthest * rsqrt(farthest)


@inline
def relief_between(box: Box, low: Any, high: Any) -> Any:
    return larger(high - box.low, box.high - low)


@inline
def is_resolved(block: Outline, distance: Lanes, relief: Lanes, rules: Rules) -> Mask:
    """Whether four columns can stand for a block at this distance."""
    near = 1.0 / distance
    slope, near2 = relief * near + distance * (0.5 * rules.curvature), near * near
    square = smaller(slope * slope, 0.4)
    # Third moments: height² by offset (lean) and height by offset² (bulge).
    scatter = (block.lean + block.bulge * smaller(slope, 0.4)) * near2 * near2
    # Height³ (skew) and offset³ (lopsided), then the fourth moments of both.
    third = block.skew * smaller(slope, 0.25) * 1.2 + block.lopsided * square * 5
    fourth = block.peaked * 0.4 + block.bulk * square * 0.6
    is_apart = distance > block.radius * 1.7
    bias = (third + fourth * near) * near2
    return is_apart & (scatter <= rules.budget.scatter) & (bias <= rules.budget.bias)


@inline
def _is_smooth(box: Box, least_gap: float, gap: Any, relief: Any, rules: Rules) -> Any:
    """Whether a polynomial of degree 6 across the box can follow ground `gap` away."""
    distance = gap + 0.5 * smaller(box.half[0], box.half[1])
    near = 1.0 / distance
    slope = smaller(relief * near + distance * (0.5 * rules.curvature), 1.0)
    ratio = near * (0.5 * larger(box.half[0], box.half[1]))
    cube = ratio * ratio * ratio
    error = distance * slope * slope * cube * cube * ratio * rules.strength
    return (gap >= least_gap) & (error <= rules.budget.across)


@inline
def _height_error(box: Box, gap: float, nodes: int, rules: Rules) -> float:
    half = 0.5 * (box.high - box.low)
    return rules.strength * gap * (half / (gap + math.sqrt(gap**2 + half**2))) ** nodes


@step
def height_nodes(box: Box, gap: float, rules: Rules) -> int:
    """How many heights interpolate the pull of ground `gap` away."""
    nodes = 2
    while nodes < MOST_HEIGHT_NODES and _height_error(box, gap, nodes, rules) > rules.budget.upward:
        nodes += 1
    return nodes


@inline
def _least_gap(box: Box, rules: Rules) -> float:
    gap: float = larger(box.half[0], box.half[1])
    while _height_error(box, gap, MOST_HEIGHT_NODES, rules) > rules.budget.upward:
        gap *= 1.1
    return gap


@kernel
def blur_for(relief: float, distance: float, rules: Rules) -> float:
    """The largest block whose columns may be weighted across a rim; 0 if each cell matters.

    The error goes as the pull per area times size^1.5 √distance, both for a cliff that touches
    the rim and for the scatter of cell centres about it.
    """
    if distance <= 0:
        return 0.0
    slope = larger(relief, 1e-3) / distance
    shape = smaller(0.5 * slope * (slope + rules.curvature * distance), 1.0)
    size = (rules.budget.rim * math.sqrt(distance) / (rules.strength * shape)) ** (2 / 3)
    return size if size > 4.1 * rules.cell_radius and distance > 14 * rules.cell_radius else 0.0


@inline
def _interpolated_blur(box: Box, outlook: Outlook, rim: Rim, typical: float, rules: Rules) -> float:
    # One box takes a whole rim: part of one would not vary smoothly across it.
    relief = relief_between(box, rim.low, rim.high)
    blur = blur_for(smaller(relief, typical), rim.distance, rules)
    is_smooth = _is_smooth(
        box, outlook.least_gap, 0.9 * rim.distance - 2 * outlook.radius, relief, rules
    )
    if blur == 0 or not (outlook.is_leaf or (outlook.radius <= 7 * blur and is_smooth)):
        return 0.0
    return smaller(blur, 0.08 * rim.distance)


@step
def outlook_of(box: Box, is_leaf: bool, rim_reliefs: tuple[float, float], rules: Rules) -> Outlook:
    radius = math.sqrt(box.half[0] ** 2 + box.half[1] ** 2)
    bare = Outlook(is_leaf, radius, 0.0 if is_leaf else _least_gap(box, rules), 0.0, 0.0)
    inner = _interpolated_blur(box, bare, rules.inner, rim_reliefs[0], rules)
    outer = _interpolated_blur(box, bare, rules.outer, rim_reliefs[1], rules)
    return Outlook(is_leaf, radius, bare.least_gap, inner, outer)


class View(NamedTuple):
    """Sixteen blocks as a box sees them."""

    action: Lanes
    nearest: Lanes
    relief: Lanes
    crosses_inner: Mask
    crosses_outer: Mask


@inline
def _stencil_overlap(box: Box, block: Outline) -> tuple[Mask, Mask]:
    """Whether the stencil covers any of a block's cells, and whether it covers all."""
    top, bottom, left, right = box.stencil
    row, column, size = block.row, block.column, magnitude(block.size)
    some = (row < bottom) & (row + size > top) & (column < right) & (column + size > left)
    every = (row >= top) & (row + size <= bottom) & (column >= left) & (column + size <= right)
    return some & (bottom > top), every


@inline
def against_rims(block: Outline, box: Box, rules: Rules) -> tuple[Lanes, Mask, Mask, Mask]:
    """The distance, and whether a block crosses the inner rim, the outer, or lies outside them."""
    nearest, farthest = _distances(box, block)
    # How far the centres of its cells may be from its own, rounding included.
    spread = block.radius * where(magnitude(block.size) == 1.0, 0.002, 1.0) + farthest * 1e-6
    inner, outer = rules.inner.distance, rules.outer.distance
    is_outside = (nearest - spread > outer) | (farthest + spread <= inner)
    return nearest, (nearest - spread <= inner) & (inner > 0), farthest + spread > outer, is_outside


@inline
def largest_light(rules: Rules) -> float:
    """The radius of the blocks whose pulls, rounded to 14 bits, scatter as much as is allowed."""
    return rules.budget.rounding / (4.2e-5 * rules.strength)


@inline
def classify(block: Outline, box: Box, outlook: Outlook, rules: Rules) -> View:
    """What the box should do with each block. A later action overrules an earlier one."""
    nearest, crosses_inner, crosses_outer, is_outside = against_rims(block, box, rules)
    is_cell, can_open = magnitude(block.size) == 1.0, block.size > 0.0
    blur = where(crosses_outer, outlook.outer_blur, math.inf)
    blur = smaller(blur, where(crosses_inner, outlook.inner_blur, math.inf))
    gap, relief = nearest - block.radius, relief_between(box, block.low, block.high)
    is_guarded = (gap < box.guard) & (box.guard > 0)
    touches_stencil, is_in_stencil = _stencil_overlap(box, block)
    is_coarse = ~is_resolved(block, nearest, relief, rules) | touches_stencil | is_guarded

    action = where(block.radius <= largest_light(rules), LIGHT, HEAVY)
    action = where(crosses_inner | crosses_outer, BLUR, action)
    action = where(is_cell & (blur == 0.0), CUT, action)
    action = where(is_cell & is_coarse, NEAR if outlook.is_leaf else DEFER, action)
    action = where(can_open & (is_coarse | (block.radius > blur)), OPEN, action)
    if outlook.is_leaf:
        action = where(is_in_stencil, DROP, action)
    else:
        is_rough = ~_is_smooth(box, outlook.least_gap, gap, relief, rules)
        later = where(can_open & (block.radius > 0.7 * outlook.radius), OPEN, DEFER)
        action = where(is_rough | touches_stencil | (blur == 0.0), later, action)
    action = where(is_outside | ((relief == 0.0) & ~is_guarded), DROP, action)
    return View(action, nearest, relief, crosses_inner, crosses_outer)


@inline
def short_form_error(slope: Lanes, angle: Any) -> Lanes:
    """What the short form of a column's pull misses, per unit of G ρ A κ, this angle away."""
    steep = smaller(slope * slope * slope * 0.04, larger(slope * 0.4 - 2.5, 0.5))
    return steep + smaller(slope, 1.0) * (smaller(slope, 1.0) + angle) * angle


@inline
def grade_for(missed: float, reach: float, is_light: bool, rules: Rules) -> int:
    """The cheapest grade of pull for columns up to `reach` away.

    `missed` is the sum of their G ρ A `short_form_error`.
    """
    is_rounded_away = rules.strength * reach * 1e-7 > rules.budget.rounding
    if missed * rules.curvature > rules.budget.curvature or is_rounded_away:
        return FULL
    return ROUGH if is_light and reach < 15_000 else REFINED
