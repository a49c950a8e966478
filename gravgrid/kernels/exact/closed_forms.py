"""The upward pull of a radial column and of a flat prism."""

import math

from gravgrid.kernels.compile import inline, step

_GAUSS_NODE = math.sqrt(0.15)  # the outer one of three, on an interval of length 1


@inline
def flat_column(chord2: float, rise: float) -> float:
    chord, slant = math.sqrt(chord2), math.sqrt(chord2 + rise * rise)
    return rise * rise / (chord * slant * (chord + slant))


@inline
def _radial_primitive(x: float, p2: float, q: float, cosine: float, r: float) -> float:
    """∫ (x + q)² (x cos ψ - p²/r) / (x² + p²)^1.5 dx, less its inverse hyperbolic sine."""
    s, slant = p2 / r, math.sqrt(x * x + p2)
    terms = cosine * (x * x + 2 * p2) - (2 * q * cosine - s + q * q / r) * x
    return (terms - q * (q * cosine - 2 * s)) / slant


@step
def column(chord2: float, point: float, top: float, curvature: float) -> float:
    """The upward pull of a radial column from height `point` to `top`, per unit of G ρ A."""
    if curvature == 0:
        return flat_column(chord2, top - point)
    r, versine = 1 / curvature + point, 0.5 * chord2 * curvature**2
    cosine, p2 = 1 - versine, r * r * versine * (2 - versine)
    q, p, start = r * cosine, math.sqrt(p2), r * versine
    end = start + top - point
    logs = (2 * q * cosine - p2 / r) * (math.asinh(end / p) - math.asinh(start / p))
    rest = _radial_primitive(end, p2, q, cosine, r) - _radial_primitive(start, p2, q, cosine, r)
    return (logs + rest) * curvature**2


@inline
def _element(chord2: float, point: float, rise: float, curvature: float) -> float:
    scale = 1 + (point + rise) * curvature
    slant2 = rise * rise + (1 + point * curvature) * scale * chord2
    return scale**2 * (rise - 0.5 * scale * chord2 * curvature) / (slant2 * math.sqrt(slant2))


@inline
def short_column(chord2: float, point: float, top: float, curvature: float) -> float:
    """`column` by three Gauss points: good to 1e-6 up to a quarter of the distance in height."""
    rise = top - point
    low = _element(chord2, point, rise * -_GAUSS_NODE + 0.5 * rise, curvature)
    high = _element(chord2, point, rise * _GAUSS_NODE + 0.5 * rise, curvature)
    return rise * (5 / 18 * (low + high) + 8 / 18 * _element(chord2, point, 0.5 * rise, curvature))


@inline
def _wedge(side: float, along: float, rise: float) -> float:
    """A primitive, along an edge `side` from the point, of a flat prism's pull."""
    level = math.asinh(along / abs(side)) - math.asinh(along / math.hypot(side, rise))
    slant = math.sqrt(along * along + side * side + rise * rise)
    return side * level + rise * (
        math.atan(along / side) - math.atan(along * rise / (side * slant))
    )


@step
def prism(x: float, y: float, width: float, shear: float, depth: float, rise: float) -> float:
    """The pull of a flat prism centred on (x, y), with sides (width, 0) and (shear, depth)."""
    result, x, y = 0.0, x - 0.5 * (width + shear), y - 0.5 * depth
    for dx, dy in (width, 0.0), (shear, depth), (-width, 0.0), (-shear, -depth):
        span = math.hypot(dx, dy)
        side, start = (x * dy - y * dx) / span, (x * dx + y * dy) / span
        if abs(side) > 1e-12:
            result += _wedge(side, start + span, abs(rise)) - _wedge(side, start, abs(rise))
        x, y = x + dx, y + dy
    return result
