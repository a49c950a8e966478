"""One sheet's pull on the cells of one tile."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from gravgrid.geometry.georeference import Georeference
from gravgrid.geometry.grid import Floats, Window
from gravgrid.kernels.terrain.blocks import Pool, Source
from gravgrid.kernels.terrain.descent import (
    ANCESTOR,
    Scratch,
    Tile,
    descend,
    measure_leaves,
    scale_totals,
)
from gravgrid.kernels.terrain.error_estimates import MOST_HEIGHT_NODES, Rules
from gravgrid.kernels.terrain.interaction_lists import InteractionLists
from gravgrid.kernels.terrain.interpolation import SMALLEST_BOX
from gravgrid.kernels.terrain.leaves import LEAF, new_leaf, new_points
from gravgrid.kernels.terrain.stencil import apply_stencil
from gravgrid.kernels.terrain.stencil_layout import new_interleaved
from gravgrid.kernels.terrain.sums import NODES
from gravgrid.options.terrain import TerrainOptions
from gravgrid.terrain.fast.lattices import lattice_over
from gravgrid.terrain.fast.pyramid import Blocks, PageKey
from gravgrid.terrain.fast.sources import box_around, load_source, rules_for, with_enough_room
from gravgrid.terrain.fast.stencils import margin_for, stencil_for
from gravgrid.terrain.model.sheets import Sheet, Singles

_LIFETIME = 256  # cells; wider boxes would make fewer blocks twice, but outgrow the CPU's cache


def _new_tile(georef: Georeference, window: Window, heights: Singles, origin: Floats) -> Tile:
    whole = window.coarsened(SMALLEST_BOX).refined(SMALLEST_BOX)
    padded = np.full(whole.shape, np.nan, np.float32)
    padded[window.within(whole)] = heights
    ranges = np.empty((whole.shape[0] // LEAF, whole.shape[1] // LEAF, 2), np.float32)
    measure_leaves(padded, ranges)
    side = 1 << (max(whole.shape) - 1).bit_length()
    square = Window(0, side, 0, side).shifted(whole.top, whole.left)
    lattice = lattice_over(georef, square.padded(2 * LEAF), origin)
    return Tile(padded, whole.top, whole.left, lattice, (0, 0), ranges, np.zeros(whole.shape))


def _descend(source: Source, tile: Tile, rules: Rules) -> Floats:
    def attempt(pool: Pool, lists: InteractionLists, failures: int) -> Floats:
        nodes, ancestors = new_points(MOST_HEIGHT_NODES * NODES), np.zeros(24, ANCESTOR)
        deferred, lifetime = np.empty(4 * pool.blocks.size, np.int32), _LIFETIME >> 2 * failures
        work = Scratch(pool, lists, new_leaf(), nodes, ancestors, deferred, lifetime)
        totals = np.zeros(tile.heights.shape)
        descend(source, tile._replace(totals=totals), rules, work)
        return totals

    return with_enough_room(attempt)


def _pull_of_source(
    source: Source, tile: Tile, sheet: Sheet, own: Window | None, rules: Rules
) -> Floats:
    """`own` is the tile's window, if the stencil may serve it."""
    stencil, cells = None, source.cells
    if own and cells.heights.size:
        sides = sheet.georef.cell_sides(own)
        stencil = stencil_for(tile.lattice, own, sides, source, not sheet.is_underfoot, rules)
    if stencil is None:
        return _descend(source, tile, rules)
    totals = _descend(source, tile._replace(margin=stencil.margin), rules)
    interleaved = new_interleaved(stencil, tile.heights.shape[0])
    apply_stencil(stencil, cells, tile.heights, (tile.top, tile.left), rules, interleaved, totals)
    return totals


def tile_pull(
    sheet: Sheet,
    pages: Mapping[PageKey, Blocks],
    georef: Georeference,
    window: Window,
    heights: Singles,
    options: TerrainOptions,
    tolerance: float,
) -> Floats:
    """The pull, in mGal, on targets at `heights` over the cells of `window` on `ground`."""
    whole = window.coarsened(SMALLEST_BOX).refined(SMALLEST_BOX)
    footprint = georef.footprint(whole)
    tile = _new_tile(georef, window, heights, footprint.centre)
    sides = georef.cell_sides(whole)
    margin = margin_for(sides)
    has_stencil = margin and sheet.georef == georef and not sheet.is_bilinear
    covered = whole.padded(*margin) if margin and has_stencil else Window(0, 0, 0, 0)
    guard = 1.2 * math.hypot(*np.multiply(margin, sides)) if margin and has_stencil else 0.0
    box = box_around(footprint, heights, options, guard)
    totals = tile.totals
    for extent in sheet.georef.reach(sheet.extent, footprint, options.radius):
        rules = rules_for(sheet, extent, options, tolerance)
        source, rules = load_source(sheet, extent, pages, footprint.centre, box, rules)
        own = whole if covered.intersection(extent).size else None
        totals += _pull_of_source(source, tile, sheet, own, rules)
    scale_totals(tile.heights, options.earth_curvature, totals)
    return totals[window.within(whole)]
