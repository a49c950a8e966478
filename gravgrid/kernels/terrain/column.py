"""The upward pull of a thin radial column, per unit of G ρ A. Every fast sum is made of these.

Heights enter as ζ = R ln(1 + h/R), in which the distance between two points over a sphere
separates. With the rise t = ζ_top - ζ_point, the sea-level chord c, r² = c² + t² and y = t/r,
the radial integral is, to second order in the curvature κ = 1/R,

    (1 + κ h_point) [(1/c - 1/r)(1 - 5κ²c²/4) + κ (2 (atanh y - y) - y/2) + 15κ² (r - c)²/8r].

Near by, lowering the top by the drop of the horizon, κc²/2, and scaling by exp(TILT κt) does
nearly as well for a quarter of the work. That scale is split between `source_scale` and
`target_scale`, so all grades of `pull` take the same masses.
"""

from typing import Any

import numpy as np

from gravgrid.kernels.compile import inline
from gravgrid.kernels.vectors import Lanes, rough_rsqrt, rsqrt, splat

ROUGH, REFINED, FULL = 0, 1, 2  # grades: the short form at 14 and 24 bits, and the long form
TILT = 0.45  # fits the short form to the long one for slopes up to 45°


@inline
def log_height(height: Any, curvature: float) -> Any:
    ratio = height * curvature
    return height - height * ratio * (0.5 - ratio * (1 / 3))


@inline
def rounded_zeta(height: float, curvature: float) -> float:
    """ζ as a block stores it, so that level ground compares equal."""
    return np.float64(np.float32(log_height(height, curvature)))


@inline
def _exp(small: Any) -> Any:
    return 1.0 + small * (1.0 + 0.5 * small)


@inline
def source_scale(zeta: Any, curvature: float) -> Any:
    return _exp(zeta * (TILT * curvature))


@inline
def target_scale(zeta: Any, curvature: float) -> Any:
    return _exp(zeta * ((1 - TILT) * curvature))


@inline
def inverse_root(square: Lanes, grade: int) -> Lanes:
    return rough_rsqrt(square) if grade == ROUGH else rsqrt(square)


@inline
def _atanh_excess(x: Lanes) -> Lanes:
    """atanh x - x, by the sixth convergent of its continued fraction."""
    z = x * x
    return x * z * (385 - z * (294 - 25 * z)) / (1155 - z * (1575 - z * (525 - 25 * z)))


@inline
def _full_pull(chord2: Lanes, rise: Lanes, curvature: float) -> Lanes:
    slant2 = chord2 + rise * rise
    per_chord, per_slant = rsqrt(chord2), rsqrt(slant2)
    chord, slant = chord2 * per_chord, slant2 * per_slant
    sine, half_angle = rise * per_slant, rise / (chord + slant)
    # Both are written so that nothing cancels when the rise is small.
    flat = sine * half_angle * per_chord
    excess = sine * half_angle * half_angle + 2 * _atanh_excess(half_angle)
    second = flat * chord2 * (1.875 * flat * slant - 1.25)
    exact = flat + curvature * (2 * excess - 0.5 * sine + curvature * second)
    return exact * _exp(rise * (-TILT * curvature))


@inline
def pull(
    chord2: Lanes, top: Any, point: Any, curvature: float, grade: int, softening: float
) -> Lanes:
    """The pull of a column at squared distance `chord2` that runs from ζ = `point` to `top`.

    `softening` is the variance of the heights that the column stands for.
    """
    if grade == FULL:
        per_chord = rsqrt(chord2)
        spread = per_chord * per_chord * softening
        rough = per_chord * spread * (0.5 + 0.375 * spread)
        return _full_pull(chord2, splat(top) - point, curvature) + rough
    drop = chord2 * (0.5 * curvature)
    rise = (top - drop) - point
    base2 = chord2 if grade == ROUGH else chord2 + drop * drop
    return inverse_root(base2 - softening, grade) - inverse_root(chord2 + rise * rise, grade)
