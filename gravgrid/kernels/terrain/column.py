"""The upward pull of a thin radial column, per unit of G ρ A. Every fast sum is made of these.

Heights enter as ζ = R ln(1 + h/R), in which the distance between two points over a sphere
separates. With the rise t = ζ_top - ζ_point, the sea-level chord c, r² = c² + t² and y = t/r,
the radial integral is, to second order in the curvature κ = 1/R,

    (1 + κ h_point) [(1/c - 1/r)(1 - 5κ²c²/4) + κ (2 (atanh y - y) - y/2) + 15κ² (r - c)²/8r].

Near by, lowering the top by the drop of the horizon, κc²/2, and scaling by exp(TILT κt) does
nearly as well for a third of the work. Every pull here lacks the first factor.
"""

from typing import Any

import numpy as np
from numpy.polynomial import Legendre, Polynomial

from gravgrid.kernels.compile import inline
from gravgrid.kernels.vectors import Lanes, rsqrt, splat, twice_rsqrt

ROUGH, REFINED, FULL = 0, 1, 2  # grades: the short form with rough and full roots; the long form
TILT = 0.45  # fits the short form to the long one for slopes up to 45°
# That convergent, in x² and from the highest power down. Its denominator is Legendre's polynomial.
_DENOMINATOR = Legendre.basis(10).convert(kind=Polynomial).coef[::-2].astype(float)
_NUMERATOR = np.r_[np.convolve(_DENOMINATOR, 1 / np.arange(1, 10, 2))[:5], 0]
_OVER = tuple((4 * (_NUMERATOR - _DENOMINATOR))[:0:-1].tolist())
_UNDER = tuple(_DENOMINATOR[::-1].tolist())


@inline
def log_height(height: Any, curvature: float) -> Any:
    ratio = height * curvature
    return height - height * ratio * (0.5 - ratio * (1 / 3))


@inline
def rounded_zeta(height: float, curvature: float) -> float:
    """ζ as a block stores it, so that level ground compares equal."""
    return np.float64(np.float32(log_height(height, curvature)))


@inline
def tilt(rise: Any, curvature: float) -> Any:
    small = rise * (TILT * curvature)
    return 1.0 + small * (1.0 + 0.5 * small)


@inline
def _four_atanh_excess(x: Lanes) -> Lanes:
    """4 (atanh x - x), by the tenth convergent of its continued fraction.

    It falls short of the logarithm beside a wall, by 1e-4 mGal for one of 9 km.
    """
    z = x * x
    over, under = splat(_OVER[0]), splat(_UNDER[0]) * z + _UNDER[1]
    for power in range(1, len(_OVER)):
        over, under = over * z + _OVER[power], under * z + _UNDER[power + 1]
    return x * z * over / under


@inline
def long_form(chord2: Lanes, per_chord: Lanes, rise: Lanes, curvature: float) -> Lanes:
    slant2 = chord2 + rise * rise
    per_slant = rsqrt(slant2)
    slant, sine = slant2 * per_slant, rise * per_slant
    half_angle = rise / (chord2 * per_chord + slant)
    # Both are written so that nothing cancels when the rise is small.
    versine = sine * half_angle
    first = sine * (2 * half_angle * half_angle - 0.5) + _four_atanh_excess(half_angle)
    second = versine * (1.875 * versine * slant - 1.25 * (chord2 * per_chord))
    return versine * per_chord + curvature * (first + curvature * second)


@inline
def softened(per_chord: Lanes, softening: Any) -> Lanes:
    """What a variance of `softening` in the heights that a column stands for adds to its pull."""
    spread = per_chord * per_chord * softening
    return per_chord * spread * (0.5 + 0.375 * spread)


@inline
def short_pull(chord2: Lanes, rise: Lanes, curvature: float, softening: float) -> Lanes:
    drop = chord2 * (0.5 * curvature)
    base, lowered = twice_rsqrt(drop * drop + (chord2 - softening)), rise - drop
    return (base - twice_rsqrt(lowered * lowered + chord2)) * (
        rise * (0.5 * TILT * curvature) + 0.5
    )


@inline
def pull(chord2: Lanes, rise: Lanes, curvature: float, grade: int, softening: float) -> Lanes:
    """Of a column at squared distance `chord2`, whose top is `rise` above the point in ζ."""
    if grade == FULL:
        per_chord = rsqrt(chord2)
        return long_form(chord2, per_chord, rise, curvature) + softened(per_chord, softening)
    return short_pull(chord2, rise, curvature, softening)
