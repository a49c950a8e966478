"""Error estimates, and what they make of one source block seen from one box of targets.

Each estimate is the leading term that an approximation leaves out, in mGal, and is held to its
own allowance in the `Budget`. docs/method.md has the reasoning.
"""

import math
from typing import NamedTuple

from gravgrid.kernels.blocks import Block
from gravgrid.kernels.column import FULL, REFINED, ROUGH
from gravgrid.kernels.compile import inline, kernel, step
from gravgrid.kernels.vectors import larger, smaller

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


# Verdicts. Those before OPEN are also the rows of the lists that collect the blocks.
TAKE, BLUR, CUT, NEAR, DEFER, OPEN, DROP = range(7)


@inline
def distances(box: Box, block: Block) -> tuple[float, float]:
    """From the block's centre to the nearest and the farthest point of the box."""
    x, y, z = block.cx - box.centre[0], block.cy - box.centre[1], block.cz - box.centre[2]
    nearest = farthest = 0.0
    for index in range(3):
        axis = box.axes[index]
        offset = abs(x * axis[0] + y * axis[1] + z * axis[2])
        nearest += larger(offset - box.half[index], 0.0) ** 2
        farthest += (offset + box.half[index]) ** 2
    return math.sqrt(nearest), math.sqrt(farthest)


@inline
def relief_between(box: Box, low: float, high: float) -> float:
    relief: float = larger(high - box.low, box.high - low)
    return relief


@inline
def is_resolved(block: Block, distance: float, relief: float, rules: Rules) -> bool:
    """Whether four columns can stand for the block at this distance."""
    near = 1 / distance
    slope = smaller(relief * near + 0.5 * rules.curvature * distance, 1.0)
    # Third moments: height² by offset (lean) and height by offset² (bulge).
    scatter = (block.lean + block.bulge * smaller(slope, 0.4)) * near**4
    # Height³ (skew) and offset³ (lopsided), then the fourth moments of both.
    third = block.skew * smaller(slope, 0.25) + block.lopsided * slope**2
    fourth = 0.4 * block.peaked + 0.3 * block.bulk * smaller(slope**2, 0.4)
    bias = (third + fourth * near) * near**2
    budget = rules.budget
    return bool(
        (distance > 1.7 * block.radius) & (scatter <= budget.scatter) & (bias <= budget.bias)
    )


@inline
def _is_smooth(box: Box, outlook: Outlook, gap: float, relief: float, rules: Rules) -> bool:
    """Whether a polynomial of degree 6 across the box can follow ground `gap` away."""
    distance = gap + 0.5 * smaller(box.half[0], box.half[1])
    rise = smaller(relief + 0.5 * rules.curvature * distance**2, distance)
    error = rules.strength * rise**2 * (0.5 * larger(box.half[0], box.half[1])) ** 7
    return bool((gap >= outlook.least_gap) & (error <= rules.budget.across * distance**8))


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
    size = smaller(size, 0.05 * distance)
    return size if size > 4.1 * rules.cell_radius else 0.0


@inline
def _interpolated_blur(box: Box, outlook: Outlook, rim: Rim, rules: Rules) -> float:
    # One box takes a whole rim: part of one would not vary smoothly across it.
    relief = relief_between(box, rim.low, rim.high)
    blur = blur_for(relief, rim.distance, rules)
    is_smooth = _is_smooth(box, outlook, 0.9 * rim.distance - 2 * outlook.radius, relief, rules)
    return blur if outlook.is_leaf or (outlook.radius <= 4 * blur and is_smooth) else 0.0


@step
def outlook_of(box: Box, is_leaf: bool, rules: Rules) -> Outlook:
    radius = math.sqrt(box.half[0] ** 2 + box.half[1] ** 2)
    bare = Outlook(is_leaf, radius, 0.0 if is_leaf else _least_gap(box, rules), 0.0, 0.0)
    inner = _interpolated_blur(box, bare, rules.inner, rules)
    outer = _interpolated_blur(box, bare, rules.outer, rules)
    return Outlook(is_leaf, radius, bare.least_gap, inner, outer)


@inline
def rims_crossed(block: Block, nearest: float, farthest: float, rules: Rules) -> tuple[bool, bool]:
    spread = _spread(block, farthest)
    crosses_inner = (rules.inner.distance > 0) & (nearest - spread <= rules.inner.distance)
    return crosses_inner, farthest + spread > rules.outer.distance


@inline
def _spread(block: Block, farthest: float) -> float:
    """How far the centres of a block's cells may be from its own, rounding included."""
    spread: float = block.radius * (1.0 if block.level else 0.002) + 1e-6 * farthest
    return spread


@inline
def _stencil_overlap(box: Box, block: Block) -> tuple[bool, bool]:
    """Whether the stencil covers any of the block's cells, and whether it covers all."""
    size = 1 << block.level
    row, column = block.row * size, block.column * size
    top, bottom, left, right = box.stencil
    some = (row < bottom) & (row + size > top) & (column < right) & (column + size > left)
    every = (row >= top) & (row + size <= bottom) & (column >= left) & (column + size <= right)
    return some & (bottom > top), every


@inline
def judge(block: Block, box: Box, outlook: Outlook, rules: Rules, can_open: bool) -> int:
    """What the box should do with the block."""
    nearest, farthest = distances(box, block)
    spread = _spread(block, farthest)
    if nearest - spread > rules.outer.distance or farthest + spread <= rules.inner.distance:
        return DROP
    gap, relief = nearest - block.radius, relief_between(box, block.low, block.high)
    is_guarded = box.guard > 0 and gap < box.guard
    touches_stencil, is_in_stencil = _stencil_overlap(box, block)
    if (relief == 0 and not is_guarded) or (is_in_stencil and outlook.is_leaf):
        return DROP
    crosses_inner, crosses_outer = rims_crossed(block, nearest, farthest, rules)
    blur = outlook.outer_blur if crosses_outer else math.inf
    blur = smaller(blur, outlook.inner_blur) if crosses_inner else blur
    if not outlook.is_leaf and (
        touches_stencil or blur == 0 or not _is_smooth(box, outlook, gap, relief, rules)
    ):
        return OPEN if can_open and block.radius > 0.7 * outlook.radius else DEFER
    is_fine = is_resolved(block, nearest, relief, rules) and not (touches_stencil or is_guarded)
    if can_open and not (is_fine and block.radius <= blur):
        return OPEN
    if block.level == 0 and not is_fine:
        return NEAR if outlook.is_leaf else DEFER
    if block.level == 0 and blur == 0:
        return CUT
    return BLUR if crosses_inner or crosses_outer else TAKE


@inline
def grade_for(relief: float, gap: float, reach: float, spacing: float, rules: Rules) -> int:
    """The cheapest grade of pull for columns `spacing` apart, from `gap` to `reach` away."""
    steepness = smaller(0.25 * relief / gap, 0.5)
    if rules.strength * rules.curvature * relief**2 * steepness > rules.budget.curvature:
        return FULL
    if reach > 30_000 or rules.strength * reach * 1e-7 > rules.budget.rounding:
        return FULL
    return ROUGH if rules.strength * spacing * 6e-5 <= rules.budget.rounding else REFINED
