"""A piece of a cell that is too near a target for one Gauss rule: adaptive panels."""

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
from gravgrid.kernels.terrain.fans import fan_pull
from gravgrid.kernels.terrain.lattice import Lattice, Patch, dot, in_cells, length, moved, patch_at
from gravgrid.kernels.terrain.surface import Quadrant, height_on
from gravgrid.kernels.vectors import Quad, larger, load, smaller, splat

# One for rectangles and one for fans. A split halves a side, so they are deeper than float64 goes.
STACKS_SHAPE = (2, 128, 4)
_OVERHANG = 1.001  # a fan also takes a foot that rounding has put just outside
_MOST_TAPER = 0.1  # of a panel's width along its length, for a fan's straight rays


class Cell(NamedTuple):
    lattice: Lattice
    row: float  # of its centre
    column: float
    place: Quad  # the target's
    warp: float  # what its patch may misplace, in mGal


@inline
def seen_from(place: Quad, patch: Patch) -> Patch:
    return Patch(patch.centre - place, patch.u, patch.v, patch.uu, patch.uv, patch.vv)


@inline
def moved_facet(facet: Facet, u: float, v: float) -> Facet:
    top = facet.top
    across, down = top.across + top.twist * v, top.down + top.twist * u
    shifted = Quadrant(height_on(top, u, v), across, down, top.twist)
    return Facet(moved(facet.patch, u, v), shifted, facet.setting)


@inline
def facet_at(cell: Cell, whole: Facet, u: float, v: float) -> Facet:
    """Neighbours must meet at their edges, so on coarse cells each panel has a patch of its own."""
    facet = moved_facet(whole, u, v)
    if cell.warp <= whole.setting.allowed:
        return facet
    patch = patch_at(cell.lattice, cell.row + v, cell.column + u)
    return Facet(seen_from(cell.place, patch), facet.top, facet.setting)


@inline
def _assess(facet: Facet, half_u: float, half_v: float) -> tuple[float, bool, bool]:
    """A panel's error, whether a split should halve u, and whether the target may be over it."""
    setting, top, distance = facet.setting, facet.top, length(facet.patch.centre)
    side_u, side_v = half_u * length(facet.patch.u), half_v * length(facet.patch.v)
    skew = 2 * abs(dot(facet.patch.u, facet.patch.v)) * half_u * half_v
    radius = math.sqrt(side_u**2 + side_v**2 + skew)
    bend = 2 * abs(setting.lift) / setting.reach if distance < setting.reach + radius else 0.0
    twist = abs(top.twist) * half_u * half_v
    rise_u = abs(top.across) * half_u + bend * side_u + twist
    rise_v = abs(top.down) * half_v + bend * side_v + twist
    relief, rise = rise_u + rise_v, unflooded_rise(facet, 0.0, 0.0, distance)
    sloping_u, sloping_v = side_u**2 + rise_u**2, side_v**2 + rise_v**2

    gap, size = larger(distance - radius, 0.0), setting.strength * 4 * side_u * side_v
    level_error = slant_error = gauss_error(1 + gap / larger(side_u, side_v))
    crease = 0.0
    if relief:
        slant = math.sqrt(distance**2 + smaller(rise, setting.ceiling) ** 2)
        clearance = larger(slant - math.sqrt(radius**2 + relief**2), gap)
        slant_error = gauss_error(1 + clearance / math.sqrt(larger(sloping_u, sloping_v)))
        crease = crease_error(setting, rise, relief, distance, radius) / radius
    error = size * ((level_error + slant_error) / larger(distance, radius) + crease)
    halves_u = side_u > side_v if level_error >= slant_error else sloping_u > sloping_v
    return error, halves_u, distance <= _OVERHANG * radius


@inline
def _suits_a_fan(cell: Cell, patch: Patch, panel: Panel, allowed: float) -> bool:
    taper = length(patch.uv) * larger(
        panel.half_v / length(patch.u), panel.half_u / length(patch.v)
    )
    reach = 2 * larger(panel.half_u, panel.half_v)
    return bool(taper < _MOST_TAPER and cell.warp * reach**3 <= allowed)


@step
def refine(cell: Cell, whole: Facet, first: Panel, stacks: Any) -> float:
    stack, allowed = stacks[0], whole.setting.allowed
    result, depth = 0.0, push(stack, 0, first)
    while depth:
        depth -= 1
        panel = panel_at(stack, depth)
        facet = facet_at(cell, whole, panel.u, panel.v)
        error, halves_u, is_close = _assess(facet, panel.half_u, panel.half_v)
        if error <= allowed or depth + 2 > stack.shape[0]:
            if not is_close:  # else it is too small to matter, and a point may be on the target
                u, v = load(GAUSS_U, 0) * panel.half_u, load(GAUSS_V, 0) * panel.half_v
                result += integrate(facet, u, v, splat(panel.half_u * panel.half_v))
            continue
        if is_close:
            du, dv = in_cells(facet.patch, facet.patch.centre)
            is_over = abs(du) <= _OVERHANG * panel.half_u and abs(dv) <= _OVERHANG * panel.half_v
            if is_over and _suits_a_fan(cell, facet.patch, panel, allowed):
                facet = facet_at(cell, whole, panel.u - du, panel.v - dv)
                more_u, more_v = in_cells(facet.patch, facet.patch.centre)
                from_foot = Panel(du + more_u, dv + more_v, panel.half_u, panel.half_v)
                result += fan_pull(moved_facet(facet, -more_u, -more_v), from_foot, stacks[1])
                continue
        depth = push_halves(stack, depth, panel, halves_u)
    return result
