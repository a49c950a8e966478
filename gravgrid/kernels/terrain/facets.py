"""A smooth piece of a cell's top as one target sees it, and Gauss's rule of 4 by 4 points on it."""

import math
from typing import Any, NamedTuple

import numpy as np

from gravgrid.kernels.compile import inline
from gravgrid.kernels.terrain.column import log_height, pull
from gravgrid.kernels.terrain.lattice import Patch, offsets_on
from gravgrid.kernels.terrain.surface import Quadrant, height_on
from gravgrid.kernels.vectors import Lanes, Quad, larger, load, part, rsqrt, smaller, total

_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(4)
GAUSS_U = np.tile(_NODES, 4).astype(np.float32)
GAUSS_V = np.repeat(_NODES, 4).astype(np.float32)
_WEIGHTS = np.outer(_NODE_WEIGHTS, _NODE_WEIGHTS).ravel().astype(np.float32)
# The rule's error in the mean of |x| from -1 to 1: a break in slope that is one unit high.
_KINK_ERROR = abs(float(_NODE_WEIGHTS @ abs(_NODES)) - 1) / 2


class Setting(NamedTuple):
    """What all the pieces of one cell share. Heights are measured from the target's."""

    ceiling: float
    lift: float  # the ground is bent by this much under the target
    reach: float  # and not at all from this far away
    strength: float  # G ρ
    curvature: float
    to_sea_level: float  # R / (R + the target's height)
    grade: int
    allowed: float  # the error of one panel


class Facet(NamedTuple):
    """The ground and its top round one place, both measured from the target."""

    patch: Patch
    top: Quadrant
    setting: Setting


class Panel(NamedTuple):
    """A rectangle of two parameters."""

    u: float
    v: float
    half_u: float
    half_v: float


@inline
def unflooded_rise(facet: Facet, u: Any, v: Any, distance: Any) -> Any:
    closeness = larger(1.0 - distance * (1 / facet.setting.reach), 0.0)
    return height_on(facet.top, u, v) + closeness * closeness * facet.setting.lift


@inline
def gauss_error(ellipse: float) -> float:
    """The rule's relative error on 1/distance along a segment, but for a factor of at most 1.5.

    `ellipse` is the sum of the target's distances from the ends, over the segment's length.
    """
    ratio = 1 / (ellipse + math.sqrt(larger(ellipse * ellipse - 1, 0.0)))
    fourth: float = (ratio * ratio) * (ratio * ratio)
    return fourth * fourth


@inline
def ellipse_for(error: float) -> float:
    """The inverse of `gauss_error`."""
    ratio = math.sqrt(math.sqrt(math.sqrt(smaller(error, 1.0))))
    return 0.5 * (ratio + 1 / ratio)


@inline
def crease_error(
    setting: Setting, rise: float, relief: float, distance: float, radius: float
) -> float:
    """The same for a break in slope within a panel: a shore, or the edge of the bend."""
    shore = relief if abs(rise - setting.ceiling) < relief else 0.0
    is_on_edge = abs(distance - setting.reach) < radius
    edge = abs(setting.lift) * (radius / setting.reach) ** 2 if is_on_edge else 0.0
    slant2: float = distance**2 + smaller(rise, setting.ceiling) ** 2
    return _KINK_ERROR * (shore + edge) * radius / (slant2 + radius**2)


@inline
def ground_at(patch: Patch, u: Lanes, v: Lanes, scale: Any) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """The rule's places, from the patch's centre, and their areas.

    `scale` is the area in cells per unit of the rule's own square.
    """
    area = (offsets_on(patch, 3, u, v) + part(patch.centre, 3)) * scale * load(_WEIGHTS, 0)
    return offsets_on(patch, 0, u, v), offsets_on(patch, 1, u, v), offsets_on(patch, 2, u, v), area


@inline
def chord2_from(ground: tuple[Lanes, Lanes, Lanes, Lanes], centre: Quad) -> Lanes:
    x, y, z = ground[0] + part(centre, 0), ground[1] + part(centre, 1), ground[2] + part(centre, 2)
    return x * x + y * y + z * z


@inline
def integrate(facet: Facet, u: Lanes, v: Lanes, scale: Lanes) -> float:
    setting, ground = facet.setting, ground_at(facet.patch, u, v, scale)
    chord2 = chord2_from(ground, facet.patch.centre)
    rise = smaller(unflooded_rise(facet, u, v, chord2 * rsqrt(chord2)), setting.ceiling)
    zeta = log_height(rise * setting.to_sea_level, setting.curvature)
    each = pull(chord2, zeta, setting.curvature, setting.grade, 0.0)
    result: float = total(each * ground[3]) * setting.strength
    return result


@inline
def push(stack: Any, depth: int, panel: Panel) -> int:
    for field in range(4):
        stack[np.uint64(depth), field] = panel[field]
    return depth + 1


@inline
def push_halves(stack: Any, depth: int, panel: Panel, halves_u: bool) -> int:
    u, v, half_u, half_v = panel
    du, dv = (0.5 * half_u, 0.0) if halves_u else (0.0, 0.5 * half_v)
    depth = push(stack, depth, Panel(u - du, v - dv, half_u - du, half_v - dv))
    return push(stack, depth, Panel(u + du, v + dv, half_u - du, half_v - dv))


@inline
def panel_at(stack: Any, depth: int) -> Panel:
    at = np.uint64(depth)
    return Panel(stack[at, 0], stack[at, 1], stack[at, 2], stack[at, 3])
