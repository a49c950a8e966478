"""Plan the stencil of one tile, and sum it."""

from __future__ import annotations

import math

import numpy as np

from gravgrid.geometry.georeference import Georeference
from gravgrid.geometry.grid import Floats, Window
from gravgrid.kernels.terrain.blocks import Source
from gravgrid.kernels.terrain.boxes import Targets
from gravgrid.kernels.terrain.entries import ENTRY_SIZE
from gravgrid.kernels.terrain.error_estimates import largest_blurred
from gravgrid.kernels.terrain.lattice import Lattice
from gravgrid.kernels.terrain.moments import FINEST_STORED, Moments
from gravgrid.kernels.terrain.patches import PATCH, Ground, lay_ground
from gravgrid.kernels.terrain.rules import Rim, Rules
from gravgrid.kernels.terrain.stencil import GROUP_SIZE, TABLE_ROWS, Workspace, apply_stencil
from gravgrid.kernels.terrain.surface import Cells
from gravgrid.kernels.terrain.verdicts import COVERED, LEAF
from gravgrid.kernels.vectors import WIDTH
from gravgrid.terrain.fast.lattices import lattice_over
from gravgrid.terrain.fast.sources import zeta
from gravgrid.terrain.fast.stencil.assembly import Plan, assembled
from gravgrid.terrain.fast.stencil.coverage import coverage_of, reach_in_cells
from gravgrid.terrain.fast.stencil.knots import Blending, blending_for
from gravgrid.terrain.fast.trees import aligned
from gravgrid.terrain.model.sheets import Sheet

_LONGEST_CELL = 12  # times its width
_NARROWEST, _WIDEST = 5.0, 20.0  # cells from a leaf to the nearest block that the tree takes
_WIDEST_RIM = 600  # cells; the stencil would read too many for a wider one
_NARROWEST_BLURRED = 40  # cells; the tree blurs a narrower rim with blocks too small to save time
_DISTORTION = 1.25  # how much more than its radius in cells a rim may span
_STRAIGHT = 0.9  # a chord over its arc, for a quarter of a turn
_MOST_RELIEF = 8000.0
_STEEPER = 1.5  # than the typical relief, so that few boxes are left to cut cell by cell
_SAMPLED = 37  # one block in so many tells how rough the ground is
_NEAR_SCALE = 1.15  # the fastest on the benchmark's DEMs, though 1 and 1.3 are within a tenth


def suits_a_stencil(sides: tuple[float, float]) -> bool:
    return max(sides) <= _LONGEST_CELL * min(sides)


def usual_reach(sides: tuple[float, float]) -> float:
    """The farthest that a stencil which takes no rim reads from a tile."""
    return (_WIDEST + COVERED) * math.hypot(*sides)


def whole_reach(plan: Plan) -> float:
    sides = plan.coverage.rules.cover[:2]
    return _DISTORTION * math.hypot(*(abs(plan.coverage.offsets).max(axis=0) + LEAF) * sides)


def _sampled_blocks(source: Source) -> Moments:
    finest = source.levels[FINEST_STORED]
    sample = source.moments[finest["start"] :: _SAMPLED].astype(float)
    return Moments(*sample[sample[:, 0] > 0].T)


def _cheapest_near(source: Source, rules: Rules) -> float:
    """The distance from which most blocks of 4 by 4 need no opening. Only speed rests on it."""
    blocks, radius = _sampled_blocks(source), COVERED * rules.cell_radius
    residual = np.r_[blocks.hh - blocks.uh**2 / blocks.uu - blocks.vh**2 / blocks.vv, 0.0]
    roughness = math.sqrt(max(float(np.quantile(residual, 0.7)), 0.0))
    wanted = _NEAR_SCALE * radius * (rules.strength * roughness / rules.budget.scatter) ** 0.25
    cell = math.sqrt(2) * rules.cell_radius
    return float(np.clip(wanted, _NARROWEST * cell, _WIDEST * cell))


def _needs_each_cell(rim: Rim, cell: float, source: Source, targets: Targets, rules: Rules) -> bool:
    """Whether a rim has ground on it that the tree could seldom blur."""
    if not (rim.low <= rim.high and 0 < rim.distance < _WIDEST_RIM * cell):
        return False
    if rim.distance < _NARROWEST_BLURRED * cell:
        return True
    lows = targets.ranges[..., 0].ravel()
    ground = np.clip(np.r_[_sampled_blocks(source).h, rim.low], rim.low, rim.high)
    tops, feet = (np.quantile(h[np.isfinite(h)], np.arange(0.5, 16) / 16) for h in (ground, lows))
    relief = float(np.mean((tops[:, None] - feet) ** 4) ** 0.25)
    return largest_blurred(_STEEPER * relief, rim.distance, rules) == 0


def _bends_back(georef: Georeference, window: Window) -> bool:
    """Whether cells far apart in it may be near on the ground: across a seam, or round a pole."""
    rows, columns = (
        np.linspace(window.top, window.bottom, 9),
        np.linspace(window.left, window.right, 9),
    )
    places = georef.places(rows[:, None], columns)
    for lines in places, places.swapaxes(0, 1):
        lengths = np.linalg.norm(np.diff(lines, axis=1), axis=-1).sum(axis=1)
        if not (np.linalg.norm(lines[:, -1] - lines[:, 0], axis=-1) >= _STRAIGHT * lengths).all():
            return True
    return False


def blending_at(lattice: Lattice, tile: Window, depth: float, rules: Rules) -> Blending | None:
    """For cells that pull no more than half a slab this deep."""
    return blending_for(
        lattice, tile, 2 * rules.budget.rounding / (math.pi * rules.strength * depth)
    )


def tile_of(targets: Targets) -> Window:
    rows, columns = targets.heights.shape
    return Window(0, rows, 0, columns).shifted(targets.top, targets.left)


def plan_for(
    sheet: Sheet, extent: Window, source: Source, targets: Targets, origin: Floats, rules: Rules
) -> Plan | None:
    """None where cells change shape too fast for a stencil, or none of its cells would count."""
    tile = tile_of(targets)
    sides, near = sheet.georef.cell_sides(tile), _cheapest_near(source, rules)
    blending = blending_at(targets.lattice, tile, min(_MOST_RELIEF, near), rules)
    if blending is None:
        return None
    cell, rims = math.sqrt(math.prod(sides)), (rules.inner, rules.outer)
    inner, outer = (_needs_each_cell(rim, cell, source, targets, rules) for rim in rims)
    if (inner or outer) and _bends_back(sheet.georef, extent.union(tile)):
        inner = outer = False
    distance = rules.outer.distance if outer else rules.inner.distance if inner else 0.0
    reach = reach_in_cells(max(1.02 * near, _DISTORTION * distance + 3 * max(sides)), sides)
    lattice = lattice_over(sheet.georef, tile.padded(*reach), origin)
    coverage = coverage_of(lattice, tile, sides, reach, near, (inner, outer), rules)
    if sheet.is_underfoot:
        coverage = coverage.of(abs(coverage.offsets).sum(axis=1) > 0)
    return Plan(tile, lattice, coverage, blending) if len(coverage.offsets) else None


def window_read(plan: Plan) -> Window:
    return plan.tile.padded(*abs(plan.coverage.offsets).max(axis=0).tolist())


def laid_out(
    plan: Plan, cells: Cells, targets: Targets, rules: Rules
) -> tuple[Ground, float, float]:
    """And the sources' range of ζ."""
    tile, read = plan.tile, window_read(plan)
    (rows, width), margin = tile.shape, (tile.top - read.top, tile.left - read.left)
    width += -width % PATCH
    pitch = -(-(width + 2 * margin[1]) // WIDTH) * WIDTH | WIDTH  # never a power of two
    tops, masses = np.zeros((2, read.shape[0], pitch), np.float32)
    zetas = np.full((rows, width), np.nan, np.float32)
    common = np.empty((rows // LEAF, width // PATCH), np.float32)
    ground = Ground(tops, masses, zetas, margin, common[..., None].copy(), common)
    return ground, *lay_ground(cells, read.top, read.left, targets.heights, rules.curvature, ground)


def _parts(plan: Plan, relief: float, rules: Rules) -> list[Plan]:
    """A band along a rim pulls little, so its tables can follow the cells' shape less closely."""
    coverage, sides = plan.coverage, plan.coverage.rules.cover[:2]
    distances = np.hypot(*(coverage.offsets * sides).T)
    if not (is_far := distances > usual_reach(sides) + LEAF * max(sides)).any():
        return [plan]
    slopes = relief / distances[is_far]
    shapes = np.minimum(0.5 * slopes * (slopes + rules.curvature * distances[is_far]), 1)
    depth = math.prod(sides) * float(shapes @ (1 / distances[is_far])) / math.pi
    loose = blending_at(plan.lattice, plan.tile, depth, rules) or plan.blending
    band = plan._replace(coverage=coverage.of(is_far), blending=loose)
    return [band] if is_far.all() else [plan._replace(coverage=coverage.of(~is_far)), band]


def add_stencil(plan: Plan, cells: Cells, targets: Targets, rules: Rules) -> None:
    ground, low, high = laid_out(plan, cells, targets, rules)
    lowest = zeta(float(targets.ranges[..., 0].min()), rules.curvature)
    highest = zeta(float(targets.ranges[..., 1].max()), rules.curvature)
    falls, level = (lowest - high, highest - low), low if low == high else math.nan
    relief, width = max(-falls[0], falls[1]), ground.targets.shape[1]
    entries = aligned(GROUP_SIZE * ENTRY_SIZE, np.float32).reshape(GROUP_SIZE, -1)
    table, sums = np.zeros((TABLE_ROWS, GROUP_SIZE), np.float32), np.zeros(width, np.float32)
    space = Workspace(table, entries, entries.view(np.int64), sums)
    for part in _parts(plan, relief, rules) if relief > 0 else ():
        if arrays := assembled(part, ground, falls, level, rules):
            apply_stencil(*arrays, rules, space, targets.totals)
