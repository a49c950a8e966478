"""The panel under a target, as a fan of triangles from its foot.

Along a ray from the foot, the area grows as fast as the pull falls, so nothing is singular. In a
triangle, a panel's u runs from the foot (0) to the far edge (1), and v along that edge.
"""

import math
from typing import Any, NamedTuple

from gravgrid.kernels.compile import inline, step
from gravgrid.kernels.terrain.facets import (
    GAUSS_U,
    GAUSS_V,
    Facet,
    Panel,
    crease_error,
    gauss_error,
    integrate,
    panel_at,
    push,
    push_halves,
    unflooded_rise,
)
from gravgrid.kernels.terrain.lattice import length
from gravgrid.kernels.vectors import larger, load, smaller

# A target δ off a slope g changes a ray's pull by δ (1 + g ln(length/δ) / (1 + g²)^1.5) at most.
# This is that factor for δ down to 1/2000 of the length.
_CLEARANCE_PULL = 4.0
_SLIVER = 1e-7  # of a cell's area


class _Edge(NamedTuple):
    """The far edge of a triangle, in columns and rows from the foot."""

    u: float
    v: float
    along_u: float
    along_v: float


@inline
def _ray(facet: Facet, edge: _Edge, at: float) -> tuple[float, float, float]:
    """The columns, rows and metres to a place on the edge."""
    u, v = edge.u + edge.along_u * at, edge.v + edge.along_v * at
    return u, v, length(facet.patch.u * u + facet.patch.v * v)


@inline
def _rise(facet: Facet, ray: tuple[float, float, float], at: float) -> float:
    rise: float = unflooded_rise(facet, ray[0] * at, ray[1] * at, ray[2] * at)
    return rise


@inline
def _ellipse(ends: tuple[float, float], rises: tuple[float, float], side: float) -> float:
    slants = math.sqrt(ends[0] ** 2 + rises[0] ** 2) + math.sqrt(ends[1] ** 2 + rises[1] ** 2)
    return slants / math.sqrt(side**2 + (rises[1] - rises[0]) ** 2)


@inline
def _assess(facet: Facet, edge: _Edge, side: float, gap: float, panel: Panel) -> tuple[float, bool]:
    """A panel's error, and whether a split should halve u. The edge is `gap` from the foot."""
    setting, inner, outer = facet.setting, panel.u - panel.half_u, panel.u + panel.half_u
    left, right = (
        _ray(facet, edge, panel.v - panel.half_v),
        _ray(facet, edge, panel.v + panel.half_v),
    )
    middle, width = _ray(facet, edge, panel.v), 2 * panel.half_v * side
    flat = larger((left[2] + right[2]) / width, 1 + 1e-9)
    # The integral of G ρ / distance over the panel, which no pull exceeds.
    size = setting.strength * 2 * panel.half_u * gap * math.log((flat + 1) / (flat - 1))

    at_left, at_right = _rise(facet, left, outer), _rise(facet, right, outer)
    rises = smaller(at_left, setting.ceiling), smaller(at_right, setting.ceiling)
    steep = _ellipse((left[2] * outer, right[2] * outer), rises, width * outer)
    round_error = gauss_error(flat) + gauss_error(steep)

    first, centre, last = (
        _rise(facet, middle, inner), _rise(facet, middle, panel.u), _rise(facet, middle, outer)
    )  # fmt: skip
    depth, ends = 2 * panel.half_u * middle[2], (middle[2] * inner, middle[2] * outer)
    rises = smaller(first, setting.ceiling), smaller(last, setting.ceiling)
    clearance = abs(rises[0] - (rises[1] - rises[0]) * ends[0] / depth)
    knee = smaller(_CLEARANCE_PULL * clearance / depth, 1.0)
    # The slope seen from the target changes by 4 sag / depth, and the pull has poles at slopes ±i.
    # A twisted top may be straight along the middle ray, and bent along the outer ones.
    twisted = abs(facet.top.twist) * larger(abs(left[0] * left[1]), abs(right[0] * right[1]))
    sag = larger(abs(centre - 0.5 * (first + last)), twisted * panel.half_u**2) + 1e-9
    bend_error = gauss_error(math.sqrt(1 + (0.5 * depth / sag) ** 2))
    ray_error = knee * gauss_error(_ellipse(ends, rises, depth)) + bend_error

    relief = 0.5 * (abs(last - first) + abs(at_right - at_left)) + sag
    radius = 0.5 * math.sqrt(depth**2 + (width * outer) ** 2)
    crease = crease_error(setting, centre, relief, middle[2] * panel.u, radius)
    error = size * (round_error + ray_error + crease)
    if crease > round_error + ray_error:
        return error, depth > width * panel.u
    return error, ray_error > round_error


@inline
def _triangle_pull(facet: Facet, edge: _Edge, stack: Any) -> float:
    twice_area = edge.u * edge.along_v - edge.v * edge.along_u  # negative if the foot is outside
    if abs(twice_area) < _SLIVER:
        return 0.0
    side = length(facet.patch.u * edge.along_u + facet.patch.v * edge.along_v)
    gap = abs(twice_area) * length(facet.patch.u) * length(facet.patch.v) / side
    result, depth = 0.0, push(stack, 0, Panel(0.5, 0.5, 0.5, 0.5))
    while depth:
        depth -= 1
        panel = panel_at(stack, depth)
        error, halves_u = _assess(facet, edge, side, gap, panel)
        if error > facet.setting.allowed and depth + 2 <= stack.shape[0]:
            depth = push_halves(stack, depth, panel, halves_u)
        else:
            out = load(GAUSS_U, 0) * panel.half_u + panel.u
            at = load(GAUSS_V, 0) * panel.half_v + panel.v
            u, v = out * (at * edge.along_u + edge.u), out * (at * edge.along_v + edge.v)
            result += integrate(facet, u, v, out * (twice_area * panel.half_u * panel.half_v))
    return result


@step
def fan_pull(facet: Facet, panel: Panel, stack: Any) -> float:
    """The facet is round the target's foot, and the panel is measured from there."""
    result, du, dv = 0.0, 1.0, 1.0
    for _ in range(4):  # from corner to corner
        u, v = panel.u + du * panel.half_u, panel.v + dv * panel.half_v
        edge = _Edge(u, v, -(dv + du) * panel.half_u, (du - dv) * panel.half_v)
        result += _triangle_pull(facet, edge, stack)
        du, dv = -dv, du
    return result
