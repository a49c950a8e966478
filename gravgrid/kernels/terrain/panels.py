"""A cell too near for four columns: adaptive Gauss panels, for one target at a time."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gravgrid.constants import MGAL, G
from gravgrid.kernels.compile import inline, step
from gravgrid.kernels.terrain.column import FULL, log_height, pull, source_scale
from gravgrid.kernels.terrain.error_estimates import Rules
from gravgrid.kernels.terrain.lattice import Patch, dot, length, offsets_on, place_on
from gravgrid.kernels.terrain.surface import Cells, Quadrant, ceiling_of, height_on, quadrant_of
from gravgrid.kernels.vectors import Quad, larger, load, part, rsqrt, smaller, total

_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(4)
_U = np.tile(_NODES, 4).astype(np.float32)
_V = np.repeat(_NODES, 4).astype(np.float32)
_WEIGHTS = np.outer(_NODE_WEIGHTS, _NODE_WEIGHTS).ravel().astype(np.float32)
STACK_SHAPE = (128, 4)  # a split halves one side, so this is deeper than float64 can go


class Target(NamedTuple):
    place: Quad
    height: float
    lift: float  # the ground is bent by this much under the target
    reach: float  # and not at all from this far away


class _Top(NamedTuple):
    """The surface under a panel, with its patch measured from the target."""

    patch: Patch
    quadrant: Quadrant
    ceiling: float
    strength: float


class _Panel(NamedTuple):
    u: float
    v: float
    half_u: float
    half_v: float


@inline
def _bend(target: Target, distance: Any) -> Any:
    closeness = larger(1.0 - distance * (1 / target.reach), 0.0)
    return closeness * closeness * target.lift


@inline
def _gauss_error(radius: float, distance: float) -> float:
    """The error of 4 by 4 points on 1/distance, per unit of area/radius."""
    error: float = 4.0 if distance <= radius else (radius / (1.5 * distance)) ** 8
    return error


@inline
def _crease(
    top: _Top, target: Target, height: float, rise: float, radius: float, c: float
) -> float:
    """The size of a break in slope within a panel: a shore, or the edge of the bend."""
    shore = rise if abs(height - top.ceiling) < rise else 0.0
    is_on_edge = abs(c - target.reach) < radius
    return shore + (abs(target.lift) * (radius / target.reach) ** 2 if is_on_edge else 0.0)


@inline
def _assess(top: _Top, panel: _Panel, target: Target) -> tuple[float, bool, bool]:
    """A panel's error, whether a split should halve u, and whether it lies under the target."""
    distance = length(place_on(top.patch, panel.u, panel.v))
    # Its width where it lies, since a cell at a pole narrows to a point.
    along = top.patch.u + top.patch.uv * panel.v
    side_u, side_v = panel.half_u * length(along), panel.half_v * length(top.patch.v)
    radius = math.sqrt(side_u**2 + side_v**2)
    surface = top.quadrant
    steepest_bend = 2 * abs(target.lift) / target.reach if distance < target.reach + radius else 0
    twist = abs(surface.twist) * panel.half_u * panel.half_v
    rise_u = abs(surface.across + surface.twist * panel.v) * panel.half_u + steepest_bend * side_u
    rise_v = abs(surface.down + surface.twist * panel.u) * panel.half_v + steepest_bend * side_v
    rise = rise_u + rise_v + twist
    height = height_on(surface, panel.u, panel.v) + _bend(target, distance)
    slant = math.sqrt(distance**2 + (smaller(height, top.ceiling) - target.height) ** 2)
    level_error = _gauss_error(radius, distance)
    slant_error = _gauss_error(math.sqrt(radius**2 + rise**2), slant)
    crease = _crease(top, target, height, rise, radius, distance)
    crease_error = 0.02 * crease * radius / (slant**2 + radius**2)
    error = top.strength * 4 * side_u * side_v / radius * (level_error + slant_error + crease_error)
    if level_error >= slant_error:
        return error, side_u > side_v, distance <= radius
    return error, side_u + rise_u > side_v + rise_v, False


@inline
def _integrate(top: _Top, panel: _Panel, target: Target, curvature: float) -> float:
    centre = place_on(top.patch, panel.u, panel.v)
    patch = top.patch
    along = patch.u + patch.uu * (2 * panel.u) + patch.uv * panel.v
    down = patch.v + patch.vv * (2 * panel.v) + patch.uv * panel.u
    local = Patch(centre, along, down, patch.uu, patch.uv, patch.vv)
    du, dv = load(_U, 0) * panel.half_u, load(_V, 0) * panel.half_v
    x = offsets_on(local, 0, du, dv) + part(centre, 0)
    y = offsets_on(local, 1, du, dv) + part(centre, 1)
    z = offsets_on(local, 2, du, dv) + part(centre, 2)
    area = offsets_on(local, 3, du, dv) + part(centre, 3)
    chord2 = x * x + y * y + z * z
    height = height_on(top.quadrant, du + panel.u, dv + panel.v) + _bend(
        target, chord2 * rsqrt(chord2)
    )
    zeta = log_height(smaller(height, top.ceiling), curvature)
    each = pull(chord2, zeta, log_height(target.height, curvature), curvature, FULL, 0.0)
    mass = area * source_scale(zeta, curvature) * load(_WEIGHTS, 0)
    result: float = total(mass * each) * top.strength * panel.half_u * panel.half_v
    return result


@inline
def _push(stack: NDArray[np.float64], depth: int, panel: _Panel) -> int:
    for field in range(4):
        stack[depth, field] = panel[field]
    return depth + 1


@step
def _refine(
    top: _Top, whole: _Panel, target: Target, rules: Rules, stack: NDArray[np.float64]
) -> float:
    result, depth = 0.0, _push(stack, 0, whole)
    while depth:
        depth -= 1
        u, v, half_u, half_v = stack[depth, 0], stack[depth, 1], stack[depth, 2], stack[depth, 3]
        error, halve_u, is_underfoot = _assess(top, _Panel(u, v, half_u, half_v), target)
        if error > rules.budget.panel and depth + 2 <= stack.shape[0]:
            du, dv = (0.5 * half_u, 0.0) if halve_u else (0.0, 0.5 * half_v)
            depth = _push(stack, depth, _Panel(u - du, v - dv, half_u - du, half_v - dv))
            depth = _push(stack, depth, _Panel(u + du, v + dv, half_u - du, half_v - dv))
        elif not is_underfoot:
            result += _integrate(top, _Panel(u, v, half_u, half_v), target, rules.curvature)
    return result


@inline
def counts(chord2: float, rules: Rules) -> bool:
    """Whether a cell whose centre is this far away lies between the radii."""
    is_beyond_inner = (rules.inner.distance < 0) | (chord2 > rules.inner.distance**2)
    return is_beyond_inner & (chord2 <= rules.outer.distance**2)


@step
def cell_pull(
    cells: Cells, i: int, j: int, patch: Patch, target: Target, rules: Rules, stack: Any
) -> float:
    """The pull of the cell on `patch`, before `target_scale`. The target's place has no area."""
    offset = patch.centre - target.place
    if not counts(dot(offset, offset), rules):
        return 0.0
    relative = Patch(offset, patch.u, patch.v, patch.uu, patch.uv, patch.vv)
    strength, ceiling = G / MGAL * cells.density[i, j], ceiling_of(cells, i, j)
    if not cells.bilinear:
        if cells.heights[i, j] == target.height and target.lift == 0:
            return 0.0
        top = _Top(relative, quadrant_of(cells, i, j, 1, 1), ceiling, strength)
        return _refine(top, _Panel(0.0, 0.0, 0.5, 0.5), target, rules, stack)
    result = 0.0
    for corner in range(4):
        down, across = (corner & 2) - 1, 2 * (corner & 1) - 1
        top = _Top(relative, quadrant_of(cells, i, j, down, across), ceiling, strength)
        result += _refine(top, _Panel(0.25 * across, 0.25 * down, 0.25, 0.25), target, rules, stack)
    return result
