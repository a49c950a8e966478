"""Error estimates: the leading term that each approximation leaves out, in mGal.

Each is held to its own allowance in the `Budget`. A constant here comes from the Taylor series of
a column's pull, f = 1/c - 1/r, which is s²/2c at a gentle slope s. The allowances absorb what a
leading term cannot know, and benchmarks/worst_case.py measures them.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gravgrid.kernels.compile import inline, kernel, step
from gravgrid.kernels.terrain.column import FULL, REFINED, ROUGH, TILT
from gravgrid.kernels.terrain.rules import Box, Budget, Rules
from gravgrid.kernels.vectors import (
    WIDTH,
    Lanes,
    Mask,
    larger,
    load,
    magnitude,
    rough_rsqrt,
    smaller,
    splat,
    store,
)

MOST_HEIGHT_NODES = 8
APART = 1.7  # block radii; nearer, the series in its moments converges too slowly to be judged
_LAYER_APART = 2.4  # the same for the fields of a layer, which are more singular
_SHARPER = 5.0  # a derivative multiplies the first term that a series leaves out by its order
_SQUARE_CAP = 0.4  # s² at which f's derivatives along the ground stop growing as s²
_BULGE_CAP = 0.4  # and s at which ∂³f/∂t∂c² stops growing as s
# ∂³f/∂t³ / 6 is 1.5 s/c⁴, and at most 0.33/c⁴. Smaller blocks of spiky ground are no less skewed,
# so this error adds up over all the ground beyond the nearest, to π times its own.
_SKEW, _SKEW_CAP = 1.5 * math.pi, 0.22
_LOPSIDED = 5.0  # ∂³f/∂c³ / 6 is 5 s²/c⁴
_PEAKED = 0.375  # ∂⁴f/∂t⁴ / 24
# Two Gauss points a side miss side⁴ ∂⁴f/4320, or 0.19 s² radius⁴/c⁵. Thrice that also bounds the
# cross term with the block's own slope, whose square is in `peaked`.
_BULK = 0.6
# A square's series misses side⁴ (f_xxxx/1920 + f_xxyy/576 + f_yyyy/1920). Round a target, that
# averages 3.5 times what the Gauss points miss.
_SERIES_BULK = 3.5 * _BULK
_SERIES_APART = 2.2  # cell radii, from which its terms fall fivefold
# The two forms differ by κ (2 atanh y - 2y - y³/2 - TILT s (1 - y/s)), where y = s/√(1 + s²).
# These are the pieces of a bound on that, which tests/terrain/test_estimates.py checks.
_CUBIC, _CUBIC_CAP, _QUINTIC, _LINEAR, _LINEAR_CAP, _LOG_LEAD = 0.06, 0.0012, 0.05, 0.135, 0.5, 2.5
_FLOAT32_NOISE = 2.5e-7  # of G ρ reach: 2π times 4e-8, the RMS rounding of a root
_CORNER_NOISE = 3.5e-7  # of G ρ distance: 1e-7 at each of four corners, times √π for the disc
_ROUGH_REACH = 15_000.0  # metres, at which the κ²c³ that the rough grade drops is 0.0004 mGal
# One column misses up to radius²/6c² of a cell's pull. A ring of cells pulls with 9 G ρ radius,
# and a leaf has up to 8 rings of them on a rim.
_ONE_COLUMN = 12.0
_EDGE_PULL = 10.0  # of G ρ gap, along an edge by the target: 2 ln(length/distance), for 1/150
_GAP_STEP = 1.05  # of the search for the least gap
_LEAST_BLUR = 4.1  # cell radii: a block of 4 by 4 cells. Smaller ones save nothing
_LEAST_BLURRED_RIM = 14.0  # cell radii; a smaller rim has too few cells for their errors to cancel


@inline
def is_layer(rules: Rules) -> bool:
    return len(rules.layer) > 0


@inline
def sensitivity(distance: Any, rules: Rules) -> Any:
    """By which an estimate for ground this far away is scaled: 1 for the upward pull alone."""
    gravity, tensor, potential = rules.sensitivity
    if not is_layer(rules):
        return distance * 0.0 + 1.0
    return larger(larger(tensor * _SHARPER / distance, potential * distance), gravity)


@inline
def relief_between(box: Box, low: Any, high: Any) -> Any:
    return larger(high - box.low, box.high - low)


@inline
def is_resolved(block: Any, nearest: Lanes, typical: Lanes, relief: Lanes, rules: Rules) -> Mask:
    """Whether four columns can stand for a block, at its nearest target and at a typical one."""
    near, usual = 1.0 / nearest, 1.0 / typical
    slope, near2 = relief * near + nearest * (0.5 * rules.curvature), near * near
    square, budget = smaller(slope * slope, _SQUARE_CAP), rules.budget
    if is_layer(rules):  # a horizontal pull goes as s/c, so no slope is too gentle to matter
        slope, square = splat(1.0), smaller(slope, 1.0)
    # Third moments: height² by offset (lean) and height by offset² (bulge).
    scatter = (block.lean + block.bulge * smaller(slope, _BULGE_CAP)) * near2 * near2
    # Height³ (skew) and offset³ (lopsided), then the fourth moments of both.
    third = block.skew * smaller(slope, _SKEW_CAP) * _SKEW + block.lopsided * square * _LOPSIDED
    fourth = block.peaked * _PEAKED + block.bulk * square * _BULK
    bias = (third + fourth * usual) * usual * usual
    if is_layer(rules):
        scatter, bias = scatter * sensitivity(nearest, rules), bias * sensitivity(typical, rules)
    is_apart = nearest > block.radius * (_LAYER_APART if is_layer(rules) else APART)
    return is_apart & (scatter <= budget.scatter) & (bias <= budget.bias)


@inline
def are_prisms_resolved(
    radius: float, elongation: float, chord2: Lanes, rise: Lanes, rules: Rules
) -> Mask:
    """`is_resolved` for level cells that are summed by their series."""
    near = rough_rsqrt(chord2)
    slope = magnitude(rise) * near + chord2 * near * (0.5 * rules.curvature)
    bulk = rules.strength * (radius * radius) ** 2 * elongation * _SERIES_BULK
    bias = smaller(slope * slope, _SQUARE_CAP) * near * near * near * bulk
    return (chord2 > (_SERIES_APART * radius) ** 2) & (bias <= rules.budget.bias)


@inline
def are_rectangles(
    radius: float, area: float, distortion: float, relief: float, farthest: float, rules: Rules
) -> bool:
    """Whether the prisms beside a target may be taken as rectangular, on a flat Earth.

    `distortion` is the metres by which their corners are not. Curvature adds less than κ times
    the area, and κ times the rise of a pull that is less than a slab's. The closed form's terms
    grow with the distance, and their rounding adds up over all the cells out to the `farthest`.
    """
    curved = rules.curvature * radius * (radius + relief) * math.pi
    rounded = _CORNER_NOISE * farthest * farthest / math.sqrt(area)
    return bool(rules.strength * (_EDGE_PULL * distortion + curved + rounded) <= rules.budget.panel)


@inline
def suits_one_column(cell: Any, rules: Rules) -> bool:
    """Whether a level cell on a rim can do with one column."""
    rim = rules.inner.distance if rules.inner.distance > 0 else rules.outer.distance
    error = _ONE_COLUMN * rules.strength * cell.radius**3 / rim**2
    return bool(cell.high == cell.low and error <= rules.budget.rim)


@inline
def is_smooth(box: Box, gap: Any, relief: Any, rules: Rules) -> Any:
    """Whether a polynomial of degree 6 across the box can follow ground `gap` away.

    That ground pulls with about G ρ s² times its distance, and Chebyshev's series loses a factor
    of half the box over twice the distance with each degree.
    """
    distance = gap + 0.5 * smaller(box.half[0], box.half[1])
    near = 1.0 / distance
    slope = smaller(relief * near + distance * (0.5 * rules.curvature), 1.0)
    ratio = near * (0.5 * larger(box.half[0], box.half[1]))
    cube = ratio * ratio * ratio
    shape = slope * sensitivity(distance, rules) if is_layer(rules) else slope * slope
    return distance * shape * cube * cube * ratio * rules.strength <= rules.budget.across


@inline
def _height_ratio(box: Box, gap: float) -> float:
    """What Chebyshev's series in height loses with each degree. Its poles are at ±i gap."""
    half = 0.5 * (box.high - box.low)
    return half / (gap + math.sqrt(gap**2 + half**2))


@inline
def height_nodes(box: Box, gap: float, rules: Rules) -> int:
    """How many heights interpolate the pull of ground `gap` away."""
    nodes, ratio = 1, _height_ratio(box, gap)
    error = rules.strength * gap * ratio * sensitivity(gap, rules)
    while nodes < MOST_HEIGHT_NODES and error > rules.budget.upward:
        nodes, error = nodes + 1, error * ratio
    return nodes


@inline
def least_gap(box: Box, rules: Rules) -> float:
    gap: float = larger(larger(box.half[0], box.half[1]), box.guard)
    allowed = rules.budget.upward / rules.strength
    while gap * _height_ratio(box, gap) ** MOST_HEIGHT_NODES * sensitivity(gap, rules) > allowed:
        gap *= _GAP_STEP
    return gap


@step
def blur_for(relief: float, distance: float, rules: Rules) -> float:
    """The largest block whose columns may be weighted across a rim; 0 if each cell matters.

    The error goes as the pull per area times size^1.5 √distance, both for a cliff that touches
    the rim and for the scatter of cell centres about it.
    """
    if distance <= _LEAST_BLURRED_RIM * rules.cell_radius:
        return 0.0
    slope = larger(relief, 1e-3) / distance
    shape = smaller(0.5 * slope * (slope + rules.curvature * distance), 1.0)
    if is_layer(rules):
        shape = smaller(slope, 1.0) * sensitivity(distance, rules)
    size = (rules.budget.rim * math.sqrt(distance) / (rules.strength * shape)) ** (2 / 3)
    return size if size > _LEAST_BLUR * rules.cell_radius else 0.0


@kernel
def largest_blurred(relief: float, distance: float, rules: Rules) -> float:
    return blur_for(relief, distance, rules)


@inline
def short_form_error(slope: Lanes, angle: Any) -> Lanes:
    """What the short form of a column's pull misses, per unit of G ρ A κ, this angle away."""
    cube = slope * slope * slope
    gentle = smaller(cube * _CUBIC, _CUBIC_CAP) + cube * slope * slope * _QUINTIC
    steep = smaller(gentle, larger(smaller(slope * _LINEAR, _LINEAR_CAP), slope * TILT - _LOG_LEAD))
    return steep + smaller(slope, 1.0) * (smaller(slope, 1.0) + angle) * angle


@kernel
def short_form_errors(
    slopes: NDArray[np.float32], angle: float, errors: NDArray[np.float32]
) -> None:
    for at in range(0, slopes.size, WIDTH):
        store(errors, at, short_form_error(load(slopes, at), angle))


@kernel
def rough_roots(squares: NDArray[np.float32], roots: NDArray[np.float32]) -> None:
    for at in range(0, squares.size, WIDTH):
        store(roots, at, rough_rsqrt(load(squares, at)))


@inline
def grade_for(missed: float, noise: float, reach: float, rules: Rules) -> int:
    """The cheapest grade of pull for blocks up to `reach` away.

    `missed` sums their G ρ A `short_form_error`, and `noise` the squares of their G ρ A / c.
    """
    is_rounded_away = rules.strength * reach * _FLOAT32_NOISE > rules.budget.rounding
    if missed * rules.curvature > rules.budget.curvature or is_rounded_away:
        return FULL
    # Each block has eight roots, of a quarter of its mass each.
    is_light = rules.roots.scatter * math.sqrt(0.5 * noise) <= rules.budget.rounding
    return ROUGH if is_light and reach < _ROUGH_REACH else REFINED


@inline
def with_share(rules: Rules, share: float) -> Rules:
    """The rules for a part of the sum that may use this much of each allowance."""
    budget, root = rules.budget, math.sqrt(share)  # errors of either sign add as squares
    scaled = Budget(
        budget.scatter * root,
        budget.bias * share,
        budget.across * share,
        budget.upward * share,
        budget.rim,
        budget.rounding,
        budget.curvature,
        budget.lone,
        budget.panel,
    )
    return Rules(
        scaled,
        rules.inner,
        rules.outer,
        rules.curvature,
        rules.strength,
        rules.cell_radius,
        rules.roots,
        rules.cover,
        rules.sensitivity,
        rules.layer,
    )
