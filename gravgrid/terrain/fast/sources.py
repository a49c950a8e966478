"""Load what a batch of targets needs of a sheet: each level only where its parents get opened."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gravgrid.constants import MGAL, G
from gravgrid.geometry.georeference import Footprint
from gravgrid.geometry.grid import Floats, Window
from gravgrid.geometry.overlap import NOWHERE
from gravgrid.kernels.terrain.blocks import LEVEL, Source
from gravgrid.kernels.terrain.error_estimates import largest_blurred, rough_roots
from gravgrid.kernels.terrain.interaction_lists import (
    NEEDS_CHILDREN,
    ON_INNER_RIM,
    ON_OUTER_RIM,
    survey_level,
)
from gravgrid.kernels.terrain.moments import FIELDS, FINEST_STORED, HIGH, LOW
from gravgrid.kernels.terrain.rules import (
    Box,
    Budget,
    Cover,
    Rim,
    Roots,
    Rules,
    Sensitivity,
    Triple,
)
from gravgrid.kernels.terrain.surface import Cells
from gravgrid.kernels.vectors import WIDTH
from gravgrid.options.terrain import TerrainOptions
from gravgrid.terrain.fast.lattices import lattice_over
from gravgrid.terrain.fast.pyramid import Blocks, PageKey, Pyramid
from gravgrid.terrain.fast.trees import new_pool
from gravgrid.terrain.model.sheets import Sheet

# Shares of the tolerance. `benchmarks/worst_case.py --only NAME` measures how much each can use.
SHARES = Budget(
    scatter=0.15,
    bias=1.0,
    across=0.15,
    upward=0.08,
    rim=0.3,
    rounding=0.075,
    curvature=0.3,
    lone=0.1,
    panel=0.05,
)
# The same for the fields of a layer, which have only one grade.
LAYER_SHARES = SHARES._replace(scatter=0.3, bias=2.0, across=0.06, upward=0.2, lone=0.3, panel=0.02)
_NOTHING = np.empty((0, 0), np.float32)
_NO_CELLS = Cells(_NOTHING, _NOTHING, _NOTHING, 0, 0, False)
_NO_COVER = Cover(0.0, 0.0, -1.0, math.inf)


def zeta(height: float, curvature: float) -> float:
    return math.log1p(height * curvature) / curvature if curvature else float(height)


def axes_of(footprint: Footprint) -> tuple[Triple, Triple, Triple]:
    along, down, up = (tuple(axis) for axis in footprint.axes.tolist())
    return along, down, up


@cache
def _roots() -> Roots:
    """Measured, since each maker's CPUs guess in their own way. The errors repeat from 4 on."""
    squares = np.geomspace(1, 4, 1 << 15, endpoint=False, dtype=np.float32)
    roots = np.empty_like(squares)
    rough_roots(squares, roots)
    errors = roots * np.sqrt(squares.astype(float)) - 1
    return Roots(float(errors.mean()), float(errors.std()))


def box_around(
    footprint: Footprint, heights: NDArray[np.floating], options: TerrainOptions, guard: float = 0.0
) -> Box:
    """A box at the origin, which is the footprint's centre, round targets at these heights."""
    low, high = (
        zeta(float(h), options.earth_curvature) for h in (np.nanmin(heights), np.nanmax(heights))
    )
    x, y, z = (footprint.half + 1e-3 * footprint.half.max()).tolist()
    # Rounded as the blocks' ranges are, so that level ground compares equal.
    low, high = np.array([low, high], np.float32).tolist()
    return Box((0.0, 0.0, 0.0), axes_of(footprint), (x, y, z), low, high, guard, (0, 0, 0))


def rules_for(sheet: Sheet, extent: Window, options: TerrainOptions, tolerance: float) -> Rules:
    inner, outer = (Rim(chord, -math.inf, math.inf) for chord in options.chords(sheet.georef))
    sensitivity = options.sensitivity
    budget = Budget(
        *(share * tolerance for share in (LAYER_SHARES if any(sensitivity) else SHARES))
    )
    cell_radius = 0.5 * math.hypot(*sheet.georef.cell_sides(extent))
    curvature, strength = options.earth_curvature, G / MGAL * sheet.density
    return Rules(
        budget,
        inner,
        outer,
        curvature,
        strength,
        cell_radius,
        _roots(),
        _NO_COVER,
        Sensitivity(*sensitivity),
        (True,) * any(sensitivity),
    )


def finest_rim_block(sheet: Sheet, options: TerrainOptions, tolerance: float) -> float:
    """The radius of the blocks that the outer rim would need among the highest mountains."""
    rules = rules_for(sheet, sheet.extent, options, tolerance)
    return largest_blurred(7000.0, rules.outer.distance, rules)


def _narrowed(rim: Rim, moments: NDArray[np.float32], curvature: float) -> Rim:
    """The rim with the range of heights of these blocks, which hold all the ground along it."""
    present = moments[moments[..., 0] > 0]
    if not present.size:
        return rim._replace(low=math.inf, high=-math.inf)
    low, high = float(present[:, LOW].min()), float(present[:, HIGH].max())
    return Rim(rim.distance, zeta(low, curvature), zeta(high, curvature))


def _bounds(is_set: NDArray[np.bool_], window: Window) -> Window:
    rows, columns = np.flatnonzero(is_set.any(axis=1)), np.flatnonzero(is_set.any(axis=0))
    if not rows.size:
        return NOWHERE
    bounds = Window(int(rows[0]), int(rows[-1]) + 1, int(columns[0]), int(columns[-1]) + 1)
    return bounds.shifted(window.top, window.left)


def _with_levels(source: Source, stored: list[Blocks], top: int) -> Source:
    levels, start = np.zeros(top + 1, LEVEL), 0
    for blocks in stored:
        levels[blocks.level] = start, *blocks.window
        start += blocks.window.size
    moments = np.concatenate([blocks.moments.reshape(-1, FIELDS) for blocks in stored])
    return source._replace(moments=moments, levels=levels)


def _survey(
    source: Source, blocks: Blocks, box: Box, rules: Rules, share: float
) -> NDArray[np.uint8]:
    flags = np.zeros(blocks.window.shape, np.uint8)
    alone = _with_levels(source, [blocks], blocks.level)
    survey_level(
        alone,
        blocks.level,
        box,
        rules,
        share,
        new_pool(WIDTH),
        np.arange(WIDTH, dtype=np.int32),
        flags,
    )
    return flags


def load_source(
    sheet: Sheet,
    extent: Window,
    pages: Mapping[PageKey, Blocks],
    origin: Floats,
    box: Box,
    rules: Rules,
    share: float,
) -> tuple[Source, Rules]:
    """The sheet within `extent` as `box` needs it, and the rules with its rims' heights.

    `share` is the least part of the allowances that a part of the box will hold its blocks to.
    """
    pyramid = Pyramid(sheet, extent, pages)
    lattice = lattice_over(sheet.georef, extent, origin)
    top = max(FINEST_STORED, (max(extent.shape) // 8).bit_length())
    no_moments, no_levels = np.empty((0, FIELDS), np.float32), np.empty(0, LEVEL)
    source = Source(_NO_CELLS, no_moments, no_levels, lattice, extent[:], rules.curvature)
    stored: list[Blocks] = []
    window, open_rims = extent.coarsened(1 << top), {"inner": ON_INNER_RIM, "outer": ON_OUTER_RIM}
    for level in range(top, FINEST_STORED - 1, -1):
        stored.append(blocks := pyramid.blocks(level, window))
        if level == top:
            rims: dict[str, Any] = {
                n: _narrowed(getattr(rules, n), blocks.moments, rules.curvature) for n in open_rims
            }
            rules = rules._replace(**rims)
        if not (pyramid.holds_cells and window.size > 1000):  # else there is nothing left to save
            flags = _survey(source, blocks, box, rules, share)
            window = _bounds(flags & NEEDS_CHILDREN > 0, window)
            for name, flag in list(open_rims.items()):
                is_on_rim = flags & flag > 0
                rims[name] = _narrowed(rims[name], blocks.moments[is_on_rim], rules.curvature)
                rules = rules._replace(**rims)
                if not window.contains(_bounds(is_on_rim, blocks.window)):
                    del open_rims[name]
        if not window.size:
            return _with_levels(source, stored, top), rules
        window = window.refined(2)
    window = window.intersection(extent.coarsened(4).refined(2))
    source = _with_levels(source, stored, top)
    source.levels[1], source.levels[0] = (0, *window), (0, *window.refined(2))
    return source._replace(cells=pyramid.cells(window.refined(2))), rules
