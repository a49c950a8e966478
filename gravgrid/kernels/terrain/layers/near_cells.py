"""The fields of a cell that is too near for four columns: panels of 4 by 4, halved as needed."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gravgrid.constants import MGAL, G
from gravgrid.kernels.column_fields import GRAVITY, GRAVITY_CHANNELS, LEAST_CHORD, TENSOR, on_sphere
from gravgrid.kernels.compile import inline, step
from gravgrid.kernels.terrain.column import FULL, log_height
from gravgrid.kernels.terrain.error_estimates import sensitivity
from gravgrid.kernels.terrain.facets import (
    GAUSS_U,
    GAUSS_V,
    Facet,
    Panel,
    Setting,
    crease_error,
    ground_at,
    panel_at,
    push,
    push_halves,
    unflooded_rise,
)
from gravgrid.kernels.terrain.lattice import Lattice, dot, length, patch_at
from gravgrid.kernels.terrain.layers.columns import (
    Fields,
    add_totals,
    added,
    added_short,
    column_of,
    foot_of,
    no_sums,
)
from gravgrid.kernels.terrain.near_cells import HEIGHT, LIFT, REACH, counted, facet_seen_by
from gravgrid.kernels.terrain.panels import Cell, facet_at, moved_facet
from gravgrid.kernels.terrain.rules import Rules
from gravgrid.kernels.terrain.surface import Cells, Quadrant, ceiling_of, height_on, quadrant_of
from gravgrid.kernels.vectors import Lanes, Quad, larger, load, lowest_bit, part, rsqrt, smaller

Floats = NDArray[np.float64]
_PANELS_IN_A_PRISM = 50  # the closed form has the allowance of some of the panels that it saves
_OF_TENSOR = 10.0  # its errors are alike at each halving, and add up
_OFF_CENTRE = 4 * math.pi  # times Gρ and a target's offset: the horizontal pull inside a prism
_NEAR_RADII = 20  # of a cell, within which it is near
_LEAST_ELLIPSE = 1.9  # no panel is nearer than this many half sides from its centre


@inline
def _integrate(facet: Facet, panel: Panel, fields: Fields, totals: Floats, index: int) -> None:
    """One rule over a panel round the facet's own centre."""
    setting, centre, axes = facet.setting, facet.patch.centre, fields.axes[index]
    u, v = load(GAUSS_U, 0) * panel.half_u, load(GAUSS_V, 0) * panel.half_v
    x, y, z, mass = ground_at(facet.patch, u, v, panel.half_u * panel.half_v * setting.strength)
    east, north = _along(load(axes, 0), centre, x, y, z), _along(load(axes, 4), centre, x, y, z)
    east, north, chord2 = on_sphere(east, north, fields.horizon.bend, setting.curvature)
    chord2 += LEAST_CHORD**2
    rise = smaller(unflooded_rise(facet, u, v, chord2 * rsqrt(chord2)), setting.ceiling)
    column = column_of(
        east, north, chord2, log_height(rise * setting.to_sea_level, setting.curvature)
    )
    if fields.sets & GRAVITY:
        sums = added(no_sums(), GRAVITY, column, mass, 0.0, setting.curvature)
        add_totals(sums, GRAVITY, fields.sets, totals, index)
    if fields.sets & TENSOR:
        sums = added(no_sums(), TENSOR, column, mass, 0.0, setting.curvature)
        add_totals(sums, TENSOR, fields.sets, totals, index)


@inline
def _along(axis: Quad, centre: Quad, x: Lanes, y: Lanes, z: Lanes) -> Lanes:
    return x * part(axis, 0) + y * part(axis, 1) + z * part(axis, 2) + dot(axis, centre)


@inline
def _least_apart(size: float, rules: Rules) -> float:
    """In half sides, for a pull of so many allowances. The error is (half side/2 distance)⁸."""
    size *= _OF_TENSOR if rules.sensitivity.tensor else 1.0
    least: float = larger(0.5 * math.sqrt(math.sqrt(math.sqrt(size))) + 0.2, _LEAST_ELLIPSE)
    return least


@inline
def _judged(facet: Facet, panel: Panel, rules: Rules) -> tuple[bool, bool]:
    """Whether a panel must be halved, and whether along u."""
    patch, top, setting = facet.patch, facet.top, facet.setting
    side_u, side_v = panel.half_u * length(patch.u), panel.half_v * length(patch.v)
    side, distance = (
        larger(side_u, side_v),
        math.sqrt(dot(patch.centre, patch.centre) + LEAST_CHORD**2),
    )
    radius, twist = math.sqrt(side_u**2 + side_v**2), abs(top.twist) * panel.half_u * panel.half_v
    bend = 2 * abs(setting.lift) / setting.reach if distance < setting.reach + radius else 0.0
    rise_u = abs(top.across) * panel.half_u + twist + bend * side_u
    rise_v = abs(top.down) * panel.half_v + twist + bend * side_v
    rise, area = unflooded_rise(facet, 0.0, 0.0, distance), 4 * side_u * side_v
    weight = setting.strength * area * sensitivity(distance, rules) / setting.allowed
    least = _least_apart(weight / distance, rules)
    if weight < 0.1 * distance or side < 0.05 * LEAST_CHORD:
        return False, False
    if distance < least * side:
        return True, side_u > side_v
    slant2 = distance**2 + smaller(rise, setting.ceiling) ** 2
    sloping_u, sloping_v = side_u**2 + rise_u**2, side_v**2 + rise_v**2
    is_creased = weight * crease_error(setting, rise, rise_u + rise_v, distance, radius) > radius
    return is_creased or slant2 < least**2 * larger(sloping_u, sloping_v), sloping_u > sloping_v


@inline
def _refine(cell: Cell, whole: Facet, first: Panel, work: Any, index: int, rules: Rules) -> None:
    fields, stack, totals = work
    depth = push(stack, 0, first)
    while depth:
        depth -= 1
        panel = panel_at(stack, depth)
        facet = facet_at(cell, whole, panel.u, panel.v)
        is_coarse, halves_u = _judged(facet, panel, rules)
        if is_coarse:
            depth = push_halves(stack, depth, panel, halves_u)
        else:
            _integrate(facet, panel, fields, totals, index)


@inline
def _is_centred_rectangle(facet: Facet, rules: Rules) -> bool:
    """Whether a flat right prism under the target is as good as the cell."""
    patch, setting = facet.patch, facet.setting
    half = 0.5 * smaller(length(patch.u), length(patch.v))
    bends = length(patch.uu) + length(patch.uv) + length(patch.vv)
    curved = setting.curvature * part(patch.centre, 3)
    curved += 6 * LEAST_CHORD**2 / half  # what its neighbours' softening takes of it
    misplaced = (
        _OFF_CENTRE * length(patch.centre)
        + bends
        + abs(dot(patch.u, patch.v)) / (4 * half)
        + curved
    )
    error = setting.strength * misplaced * sensitivity(half, rules)
    return bool(error <= _PANELS_IN_A_PRISM * setting.allowed and setting.lift == 0)


@step
def _add_prism(facet: Facet, fields: Fields, totals: Floats, index: int) -> None:
    """Such a prism, in closed form. By its symmetry half of the fields are 0."""
    patch, strength = facet.patch, 4 * facet.setting.strength
    a, b = 0.5 * length(patch.u), 0.5 * length(patch.v)
    rise = smaller(facet.top.height, facet.setting.ceiling) * facet.setting.to_sea_level
    t = log_height(rise, facet.setting.curvature)
    slant = math.sqrt(a * a + b * b + t * t)
    along, down = math.atan(b * t / (a * slant)), math.atan(a * t / (b * slant))
    solid = math.copysign(0.5 * math.pi, t) - along - down
    if fields.sets & GRAVITY:
        level = math.sqrt(a * a + b * b)
        far_a = math.log((b + slant) / math.sqrt(a * a + t * t))
        far_b = math.log((a + slant) / math.sqrt(b * b + t * t))
        near_a, near_b = math.log((b + level) / a), math.log((a + level) / b)
        edges = a * b * math.asinh(t / level) + t * (a * far_a + b * far_b)
        potential = edges - 0.5 * (a * a * along + b * b * down + t * t * solid)
        face = a * far_a + b * far_b - t * solid
        curved = facet.setting.curvature * (2 * potential - 2.5 * t * face)
        totals[0, index] += strength * potential
        totals[3, index] += strength * (a * near_a + b * near_b - face + curved)
    if fields.sets & TENSOR:
        first, axes = GRAVITY_CHANNELS if fields.sets & GRAVITY else 0, fields.axes[index]
        east, north = dot(load(axes, 0), patch.u) / (2 * a), dot(load(axes, 4), patch.u) / (2 * a)
        totals[first, index] -= strength * (along * east**2 + down * north**2)
        totals[first + 1, index] -= strength * (along * north**2 + down * east**2)
        totals[first + 2, index] -= strength * solid
        totals[first + 3, index] -= strength * (along - down) * east * north


@step
def _sum_clear(
    whole: Facet, piece: Panel, targets: Floats, chosen: int, work: Any, rules: Rules
) -> int:
    """One rule, laid out once, for the targets that it serves at any height. Returns the others."""
    (fields, _, totals), facet = work, moved_facet(whole, piece.u, piece.v)
    patch, top, setting, half, axes = (
        facet.patch,
        facet.top,
        facet.setting,
        piece.half_u,
        fields.axes[0],
    )
    side, slope = (
        half * larger(length(patch.u), length(patch.v)),
        larger(abs(top.across), abs(top.down)),
    )
    rise = half * (slope + half * abs(top.twist))
    weight = 4 * setting.strength * side * sensitivity(2 * side, rules) / setting.allowed
    clear = _least_apart(0.5 * weight, rules) * math.sqrt(side**2 + rise**2)
    if abs(top.height - setting.ceiling) < 2 * rise:
        return chosen
    u, v, left = load(GAUSS_U, 0) * half, load(GAUSS_V, 0) * half, chosen
    x, y, z, mass = ground_at(patch, u, v, half * half * setting.strength)
    east_axis, north_axis, nowhere = load(axes, 0), load(axes, 4), patch.centre * 0.0
    easts, norths = _along(east_axis, nowhere, x, y, z), _along(north_axis, nowhere, x, y, z)
    datum = targets[0, HEIGHT]  # from sea level, float32 would be too rough for the tensor
    scale, lowered = (
        1 / (1 + setting.curvature * datum),
        Quadrant(top.height - datum, top.across, top.down, top.twist),
    )
    tops = smaller(height_on(lowered, u, v), setting.ceiling - datum)
    tops = log_height(tops * scale, setting.curvature)
    while left:
        index, left = lowest_bit(left), left & (left - 1)
        target = targets[index]
        away = patch.centre - load(target, 0)
        east, north = dot(away, east_axis), dot(away, north_axis)
        least = larger(clear, target[REACH] + 1.5 * side) if target[LIFT] else clear
        if east * east + north * north >= least * least:
            foot = foot_of(easts + east, norths + north, mass, 0.0)
            rises = tops - log_height((target[HEIGHT] - datum) * scale, setting.curvature)
            if fields.sets & GRAVITY:
                sums = added_short(no_sums(), GRAVITY, foot, rises, setting.curvature)
                add_totals(sums, GRAVITY, fields.sets, totals, index)
            if fields.sets & TENSOR:
                sums = added_short(no_sums(), TENSOR, foot, rises, setting.curvature)
                add_totals(sums, TENSOR, fields.sets, totals, index)
            chosen ^= 1 << index
    return chosen


@inline
def _sum_under(whole: Facet, targets: Floats, chosen: int, work: Any, rules: Rules) -> int:
    """In closed form, for any target over the middle of a prism. Returns the others."""
    left, area = chosen, part(whole.patch.centre, 3)
    while left:
        index, left = lowest_bit(left), left & (left - 1)
        away = whole.patch.centre - load(targets[index], 0)
        if dot(away, away) < 0.01 * area:
            seen = facet_seen_by(targets[index], whole)
            if _is_centred_rectangle(seen, rules):
                _add_prism(seen, work[0], work[2], index)
                chosen ^= 1 << index
    return chosen


@step
def _sum_each(
    cell: Cell, whole: Facet, piece: Panel, targets: Floats, chosen: int, work: Any, rules: Rules
) -> None:
    while chosen:
        index, chosen = lowest_bit(chosen), chosen & (chosen - 1)
        own = Cell(cell.lattice, cell.row, cell.column, load(targets[index], 0), cell.warp)
        _refine(own, facet_seen_by(targets[index], whole), piece, work, index, rules)


@inline
def _quarter(panel: Panel, corner: int) -> Panel:
    half = 0.5 * panel.half_u
    return Panel(
        panel.u + half * (2 * (corner & 1) - 1), panel.v + half * ((corner & 2) - 1), half, half
    )


@inline
def _sum_shared(
    cell: Cell, whole: Facet, piece: Panel, targets: Floats, chosen: int, work: Any, rules: Rules
) -> None:
    """The piece, its quarters and then theirs serve all but the targets beside or over them."""
    chosen = _sum_clear(whole, piece, targets, chosen, work, rules)
    for first in range(4 if chosen else 0):
        quarter = _quarter(piece, first)
        nearer = _sum_clear(whole, quarter, targets, chosen, work, rules)
        for second in range(4 if nearer else 0):
            least = _quarter(quarter, second)
            nearest = _sum_clear(whole, least, targets, nearer, work, rules)
            if nearest:
                _sum_each(cell, whole, least, targets, nearest, work, rules)


@step
def sum_near_cell(
    cells: Cells,
    lattice: Lattice,
    block: Any,
    targets: Floats,
    chosen: int,
    work: Any,
    rules: Rules,
) -> None:
    """Add a cell for each target whose bit is set. `work` is the fields, a stack and the totals."""
    row, column = int(block.row), int(block.column)
    i, j, patch = row - cells.top, column - cells.left, patch_at(lattice, row + 0.5, column + 0.5)
    level = math.nan if cells.bilinear else np.float64(cells.heights[i, j])
    chosen = counted(patch.centre, level, targets, chosen, rules)
    strength, allowed = G / MGAL * cells.density[i, j], rules.budget.panel
    setting = Setting(
        ceiling_of(cells, i, j), 0.0, 1.0, strength, rules.curvature, 1.0, FULL, allowed
    )
    bends = dot(patch.uu, patch.uu) + dot(patch.uv, patch.uv) + dot(patch.vv, patch.vv)
    warp = strength * bends / block.radius * sensitivity(LEAST_CHORD, rules)
    relief = abs(cells.heights[i, j] - targets[0, HEIGHT])
    is_small = _NEAR_RADII * block.radius + relief <= work[0].short_reach
    half = 0.25 if cells.bilinear else 0.5
    cell = Cell(lattice, row + 0.5, column + 0.5, patch.centre * 0.0, warp)
    for corner in range(4 if cells.bilinear else 1):
        down, across = (corner & 2) - 1, 2 * (corner & 1) - 1
        whole = Facet(patch, quadrant_of(cells, i, j, down, across), setting)
        piece = Panel((0.5 - half) * across, (0.5 - half) * down, half, half)
        if not cells.bilinear:
            chosen = _sum_under(whole, targets, chosen, work, rules)
        if is_small:
            _sum_shared(cell, whole, piece, targets, chosen, work, rules)
        else:
            _sum_each(cell, whole, piece, targets, chosen, work, rules)
