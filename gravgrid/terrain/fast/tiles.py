"""One sheet's pull on the cells of one tile."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from gravgrid.geometry.georeference import Georeference
from gravgrid.geometry.grid import Floats, Window
from gravgrid.kernels.terrain.blocks import Source
from gravgrid.kernels.terrain.boxes import Targets, measure_leaves
from gravgrid.kernels.terrain.interpolation import SMALLEST_BOX
from gravgrid.kernels.terrain.near_cells import TARGET_FIELDS
from gravgrid.kernels.terrain.rules import Rules
from gravgrid.kernels.terrain.verdicts import LEAF
from gravgrid.options.terrain import TerrainOptions
from gravgrid.terrain.fast.lattices import lattice_over
from gravgrid.terrain.fast.pyramid import Blocks, PageKey
from gravgrid.terrain.fast.sources import axes_of, box_around, load_source, rules_for
from gravgrid.terrain.fast.stencil import layers, summing
from gravgrid.terrain.fast.trees import Wanted, tree_sums
from gravgrid.terrain.model.sheets import Sheet, Singles

_NO_POINTS = np.empty((0, TARGET_FIELDS))
_SHARE = 0.3  # larger boxes have less, but take nothing near the tile


class Tile:
    """Targets at `heights` over the cells of `window`, which is padded to whole smallest boxes."""

    def __init__(self, georef: Georeference, window: Window, heights: Singles) -> None:
        self._georef, self._window, self._heights = georef, window, heights
        self._whole = whole = window.coarsened(SMALLEST_BOX).refined(SMALLEST_BOX)
        self.footprint, self._sides = georef.footprint(whole), georef.cell_sides(whole)
        padded = np.full(whole.shape, np.nan, np.float32)
        padded[window.within(whole)] = heights
        ranges = np.empty((*whole.coarsened(LEAF).shape, 2), np.float32)
        measure_leaves(padded, ranges)
        side = 1 << (max(whole.shape) - 1).bit_length()
        square = Window(0, side, 0, side).shifted(whole.top, whole.left)
        lattice = lattice_over(georef, square.padded(LEAF), self.footprint.centre)
        axes, shaped = axes_of(self.footprint), np.empty(whole.shape)
        self._targets = Targets(
            whole.top, whole.left, side, lattice, padded, ranges, _NO_POINTS, axes, shaped
        )

    def pulls(
        self,
        sheet: Sheet,
        pages: Mapping[PageKey, Blocks],
        options: TerrainOptions,
        tolerance: float,
        wanted: Wanted | None,
    ) -> Iterator[Floats]:
        """Of each part of the sheet that is in reach: in mGal, before the factor 1 + κ height."""
        for extent in sheet.georef.reach(sheet.extent, self.footprint, options.radius):
            pulls = self._pull_within(extent, sheet, pages, options, tolerance, wanted)
            yield pulls[..., *self._window.within(self._whole)]

    def _pull_within(
        self,
        extent: Window,
        sheet: Sheet,
        pages: Mapping[PageKey, Blocks],
        options: TerrainOptions,
        tolerance: float,
        wanted: Wanted | None,
    ) -> Floats:
        targets, origin, sides = self._targets, self.footprint.centre, self._sides
        box = box_around(self.footprint, self._heights, options)

        def loaded(guard: float) -> tuple[Source, Rules]:
            bare = rules_for(sheet, extent, options, tolerance)
            return load_source(
                sheet, extent, pages, origin, box._replace(guard=guard), bare, _SHARE
            )

        is_own = sheet.georef == self._georef and not sheet.is_bilinear
        has_stencil = is_own and summing.suits_a_stencil(sides)
        source, rules = loaded(summing.usual_reach(sides) if has_stencil else 0.0)
        if not (has_stencil and source.cells.heights.size):
            plan = None
        elif wanted:
            plan = layers.plan_for(sheet, source.cells, targets, origin, rules)
        else:
            plan = summing.plan_for(sheet, extent, source, targets, origin, rules)
        if plan is None:
            return tree_sums(source, targets, rules, wanted)
        read = summing.window_read(plan).intersection(extent)
        if read.size and not Window(*source.levels[0].tolist()[1:]).contains(read):
            # The tree too must be able to open every block that the stencil takes a part of.
            source, _ = loaded(summing.whole_reach(plan))
        if wanted is None:
            totals = tree_sums(source, targets, plan.coverage.rules, None)
            summing.add_stencil(plan, source.cells, targets._replace(totals=totals), rules)
            return totals
        near = layers.stencil_fields(plan, source.cells, targets, rules, wanted)
        if near is None:
            return tree_sums(source, targets, rules, wanted)
        near += tree_sums(source, targets, plan.coverage.rules, wanted)
        return near
