"""The stencil's hot loops: one group's entries, summed for 32 targets along a row."""

from collections.abc import Callable

from gravgrid.kernels.compile import inline, step
from gravgrid.kernels.terrain.column import FULL, REFINED, ROUGH, TILT, long_form
from gravgrid.kernels.vectors import (
    WIDTH,
    Lanes,
    lanes_at,
    long_at,
    rough_rsqrt,
    single_at,
    splat,
    twice_rsqrt,
)

# The kinds of entry: a thin column at one of the grades, or a polynomial in the fall to its top.
QUADRATIC, QUARTIC, OCTIC, EVEN = range(FULL + 1, FULL + 5)  # EVEN is ROUGH where masses are equal
DEGREES = {QUADRATIC: 2, QUARTIC: 4, OCTIC: 8}
# Where its fields are among an entry's float32: its area in each lane, its terms, and (as an int64)
# the bytes from the last entry's source to its own.
WEIGHTS, TERMS, STEP, ENTRY_SIZE = 0, WIDTH, WIDTH + 8, 2 * WIDTH
CHORD2, BASE, DROP = range(TERMS, TERMS + 3)  # a column's terms; BASE is its 1/c at its grade

Pair = tuple[Lanes, Lanes]
Loop = Callable[[int, int, int, int, Pair, float], Pair]


@inline
def _pull(entry: int, target: Lanes, top: Lanes, factor: float, kind: int, degree: int) -> Lanes:
    """Per unit of mass and area. `factor` is a polynomial's scale, or else the curvature."""
    if degree:
        fall = target - top * factor
        value = fall * single_at(entry, TERMS + degree - 1)
        for power in range(degree - 2, -1, -1):
            value = (value + single_at(entry, TERMS + power)) * fall
        return value
    chord2, base, fall = single_at(entry, CHORD2), single_at(entry, BASE), target - top
    if kind == EVEN:
        return rough_rsqrt(fall * fall + chord2)
    if kind == ROUGH:
        return base - rough_rsqrt(fall * fall + chord2)
    if kind == FULL:
        return long_form(splat(chord2), splat(base), top - target, factor)
    lowered = fall + single_at(entry, DROP)
    return (base - twice_rsqrt(lowered * lowered + chord2)) * (0.5 - fall * (0.5 * TILT * factor))


def _loop_for(kind: int) -> Loop:
    """Each is a function of its own, and so has all the registers."""
    degree = DEGREES.get(kind, 0)

    @step
    def loop(entry: int, end: int, tops: int, masses: int, targets: Pair, factor: float) -> Pair:
        left = right = splat(0.0)
        while entry < end:
            tops, masses = tops + long_at(entry, STEP), masses + long_at(entry, STEP)
            a = _pull(entry, targets[0], lanes_at(tops, 0), factor, kind, degree)
            b = _pull(entry, targets[1], lanes_at(tops, WIDTH), factor, kind, degree)
            if kind != EVEN:
                a, b = a * lanes_at(masses, 0), b * lanes_at(masses, WIDTH)
            weights, entry = lanes_at(entry, WEIGHTS), entry + 4 * ENTRY_SIZE
            left, right = left + a * weights, right + b * weights
        return left, right

    return loop


_rough, _refined, _full, _quadratic, _quartic, _octic, _even = map(_loop_for, range(EVEN + 1))


@inline
def sum_entries(
    kind: int, entries: tuple[int, int], tops: int, masses: int, targets: Pair, factor: float
) -> Pair:
    """`entries` is the addresses of their start and end. The others are the first target's own."""
    start, end = entries
    if kind == EVEN:
        return _even(start, end, tops, masses, targets, factor)
    if kind == ROUGH:
        return _rough(start, end, tops, masses, targets, factor)
    if kind == REFINED:
        return _refined(start, end, tops, masses, targets, factor)
    if kind == FULL:
        return _full(start, end, tops, masses, targets, factor)
    if kind == QUADRATIC:
        return _quadratic(start, end, tops, masses, targets, factor)
    if kind == QUARTIC:
        return _quartic(start, end, tops, masses, targets, factor)
    return _octic(start, end, tops, masses, targets, factor)
