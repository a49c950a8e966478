"""Plan and sum the stencil of one tile for the fields of a layer. It takes no rim."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gravgrid.geometry.grid import Floats
from gravgrid.kernels.column_fields import GRAVITY, TENSOR, TENSOR_CHANNELS, Horizon, channels_of
from gravgrid.kernels.terrain.boxes import Targets
from gravgrid.kernels.terrain.column import log_height
from gravgrid.kernels.terrain.layers.columns import short_reach
from gravgrid.kernels.terrain.layers.stencil import (
    GROUP_SIZE,
    ROOM_SIZE,
    SERIES,
    TERMS_SIZE,
    Table,
    apply_table,
)
from gravgrid.kernels.terrain.patches import PATCH, Ground
from gravgrid.kernels.terrain.rules import Rules
from gravgrid.kernels.terrain.surface import Cells
from gravgrid.kernels.terrain.verdicts import COVERED, LEAF
from gravgrid.terrain.fast.lattices import lattice_over
from gravgrid.terrain.fast.stencil.assembly import Plan, single
from gravgrid.terrain.fast.stencil.coverage import Flags, coverage_of, reach_in_cells
from gravgrid.terrain.fast.stencil.knots import centres, knots_in, lagrange
from gravgrid.terrain.fast.stencil.strips import Entries, rings, row_axes, samples_of, strips
from gravgrid.terrain.fast.stencil.summing import blending_at, laid_out, tile_of, window_read
from gravgrid.terrain.fast.trees import Wanted, aligned
from gravgrid.terrain.model.sheets import Sheet, Singles

_NEAR_CELLS = 5.0, 24.0  # the least and the most, from a leaf to the blocks that the tree takes
_NEAR_SCALE, _PLATE_SCALE = 0.7, 3.3  # the fastest on the benchmark's DEM
_WIDEST, _NARROWEST = 0.5, 0.05  # strips, in the logarithm of the distance
_ANGLE_KNOTS = 5
_PLATE_SHARE = 0.9  # of its cells have the greatest density
_DEPTH = 0.3  # of `near`: a field changes with the cells' shape less than half such a slab's pull
# Of G ρ cell: about what strips 1 wide would miss. Only speed rests on them.
_ROUGHNESS = {GRAVITY: 0.005, TENSOR: 0.07}


class _Part(NamedTuple):
    way: Callable[..., Entries]
    ground: Ground
    patches: Flags
    sign: int


def _sensitivity(distance: float, rules: Rules) -> float:
    gravity, tensor, potential = rules.sensitivity
    return max(gravity, tensor / distance, potential * distance)


def _is_plate(heights: Singles, density: Singles) -> bool:
    """Whether the cells that count are level, and nearly all of one density."""
    counts = density > 0
    is_level = counts.any() and np.ptp(heights[counts]) == 0
    return bool(is_level and (density == density.max()).sum() > _PLATE_SHARE * counts.sum())


def _cheapest_near(is_plate: bool, rules: Rules) -> float:
    """About where four columns stand for a block of 4 by 4. Only speed rests on it."""
    cell, radius = math.sqrt(2) * rules.cell_radius, COVERED * rules.cell_radius
    near = _NEAR_CELLS[1] * cell
    for _ in range(4):
        near = (
            radius * (rules.strength * near * _sensitivity(near, rules) / rules.budget.bias) ** 0.25
        )
    cells = float(np.clip(_NEAR_SCALE * near / cell, *_NEAR_CELLS))
    return cells * cell * (_PLATE_SCALE if is_plate else 1.0)


def plan_for(
    sheet: Sheet, cells: Cells, targets: Targets, origin: Floats, rules: Rules
) -> Plan | None:
    """None where cells change shape too fast, curvature tells, or a rim is that near."""
    if rules.inner.distance >= 0:
        return None
    tile, present = tile_of(targets), cells.heights[cells.density > 0]
    if not present.size:
        return None
    sides, (low, high) = sheet.georef.cell_sides(tile), (present.min(), present.max())
    relief = max(high - targets.ranges[..., 0].min(), targets.ranges[..., 1].max() - low)
    spare = math.sqrt(max(short_reach(rules) ** 2 - relief**2, 0))
    most = min(spare, rules.outer.distance) - (LEAF + COVERED) * math.hypot(*sides)
    near = min(_cheapest_near(_is_plate(cells.heights, cells.density), rules), most)
    if near < _NEAR_CELLS[0] * min(sides):
        return None
    blending = blending_at(targets.lattice, tile, _DEPTH * near * _sensitivity(near, rules), rules)
    if blending is None:
        return None
    reach = reach_in_cells(1.02 * near, sides)
    lattice = lattice_over(sheet.georef, tile.padded(*reach), origin)
    coverage = coverage_of(lattice, tile, sides, reach, near, (False, False), rules)
    return None if coverage.is_gated.any() else Plan(tile, lattice, coverage, blending)


def _close_enough(
    entries_for: Callable[[float], Entries], roughness: float, rules: Rules
) -> Entries | None:
    size = roughness * rules.strength * rules.cell_radius * _sensitivity(rules.cell_radius, rules)
    width = min((rules.budget.lone / size) ** 0.25, _WIDEST)
    while width >= _NARROWEST:
        entries = entries_for(width)
        if entries.error <= rules.budget.lone:
            return entries
        width *= 0.9 * (rules.budget.lone / entries.error) ** 0.25
    return None


def _table(kind: int, entries: Entries, plan: Plan, part: _Part) -> Table:
    knots, down, across, along, span = plan.blending
    terms = single(entries.terms).reshape(*knots.shape[:2], -1, TERMS_SIZE)
    offsets = entries.offsets[:, 0] * part.ground.tops.shape[1] + entries.offsets[:, 1]
    lanes = entries.lanes.copy("C")
    return Table(
        kind, offsets, lanes, terms, single(down), single(across), single(part.sign * along), span
    )


def _ground(plan: Plan, cells: Cells, targets: Targets, rules: Rules) -> Ground:
    """With ζ from the targets' middle: at a metre, the tensor feels float32's rounding of it."""
    middle = (float(targets.ranges[..., 0].min()) + float(targets.ranges[..., 1].max())) / 2
    scale = 1 / (1 + rules.curvature * middle)

    def zeta(heights: Singles) -> Singles:
        rises = (heights.astype(float) - middle) * scale
        return single(log_height.py_func(rises, rules.curvature))  # type: ignore[attr-defined]

    lowered = (
        cells._replace(heights=zeta(cells.heights)),
        targets._replace(heights=zeta(targets.heights)),
    )
    return laid_out(plan, *lowered, rules._replace(curvature=0.0))[0]


def _patches_near(is_set: Flags, margin: tuple[int, int], shape: tuple[int, ...]) -> Flags:
    """Whether any of these cells is within the margin of each patch."""
    for size, side, count in zip((LEAF, PATCH), margin, shape, strict=True):
        ends = (slice(at, at + size + 2 * side) for at in range(0, count * size, size))
        is_set = np.array([is_set[own].any(axis=0) for own in ends]).T
    return is_set


def _parts(ground: Ground) -> list[_Part]:
    """A plate is summed as a whole one, less what it lacks."""
    shape = ground.common.shape
    is_due = _patches_near(~np.isnan(ground.targets), (0, 0), shape)
    if not _is_plate(ground.tops, ground.masses):
        return [_Part(strips, ground, is_due, 1)]
    heaviest = ground.masses.argmax()
    tops, masses = (np.full_like(one, one.flat[heaviest]) for one in ground[:2])
    whole, lacking = ground._replace(tops=tops, masses=masses), masses - ground.masses
    is_lacking = is_due & _patches_near(lacking > 0, ground.margin, shape)
    rest = _Part(strips, whole._replace(masses=lacking), is_lacking, -1)
    return [_Part(rings, whole, is_due, 1), *[rest] * bool(is_lacking.any())]


def _turns(plan: Plan, horizon: Horizon) -> NDArray[np.complex64]:
    """The way along the rows at each target, as east + i north."""
    knots = knots_in(plan.tile, _ANGLE_KNOTS, _ANGLE_KNOTS)
    angles = row_axes(plan.lattice, horizon, knots)[1].reshape(_ANGLE_KNOTS, -1)
    down, across = (lagrange(_ANGLE_KNOTS, centres(count)) for count in plan.tile.shape)
    parts = [single(down @ part(angles) @ across.T) for part in (np.cos, np.sin)]
    return np.asarray(parts[0] + 1j * parts[1])


def _turn(east: Floats, north: Floats, turn: NDArray[np.complex64]) -> None:
    for rows in range(0, len(east), LEAF):  # few enough to stay in the CPU's cache
        own = slice(rows, rows + LEAF)
        turned = (east[own] + 1j * north[own]) * turn[own]
        east[own], north[own] = turned.real, turned.imag


def _finish_tensor(sums: Floats, turn: NDArray[np.complex64], ground: Ground, plan: Plan) -> None:
    """From the channels of `SERIES`, which are in all but the first, to the kernels' own."""
    sums[1] /= 2
    _turn(sums[1], sums[3], turn * turn)
    _turn(sums[4], sums[5], turn)
    own = plan.tile.within(window_read(plan))
    rises = ground.tops[own] - ground.targets[:, : sums.shape[2]]
    # The trace is Poisson's, halved because a target is at the end of its own column.
    mean = ground.masses[own] * np.sign(rises).astype(float) * -math.pi - sums[2] / 2
    sums[0], sums[1] = mean + sums[1], mean - sums[1]


def stencil_fields(
    plan: Plan, cells: Cells, targets: Targets, rules: Rules, wanted: Wanted
) -> Floats | None:
    """Like the tree's totals. None if no series is close enough."""
    ground, knots = _ground(plan, cells, targets, rules), plan.blending.knots.reshape(-1, 2)
    samples, parts = samples_of(plan.coverage, plan.lattice, knots, wanted.horizon), _parts(ground)
    padded = np.zeros((channels_of(wanted.sets), *ground.targets.shape))
    work = aligned(ROOM_SIZE, np.float32), np.empty(GROUP_SIZE, np.int64)
    for kind in (one for one in (GRAVITY, TENSOR) if wanted.sets & one):
        sums = padded[: len(SERIES[kind])] if kind == GRAVITY else padded[-len(SERIES[kind]) :]
        for part in parts:
            entries_for = partial(part.way, kind, samples, plan.coverage, rules)
            if (entries := _close_enough(entries_for, _ROUGHNESS[kind], rules)) is None:
                return None
            apply_table(_table(kind, entries, plan, part), part.ground, part.patches, work, sums)
    channels, turn = padded[..., : plan.tile.shape[1]], _turns(plan, wanted.horizon)
    if wanted.sets & GRAVITY:
        _turn(channels[1], channels[2], turn)
    if wanted.sets & TENSOR:
        _finish_tensor(channels[-TENSOR_CHANNELS:], turn, ground, plan)
    return channels
