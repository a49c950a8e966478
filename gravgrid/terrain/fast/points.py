"""One sheet's pull on a batch of scattered points."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial

import numpy as np

from gravgrid.geometry.georeference import Footprint
from gravgrid.geometry.grid import Floats
from gravgrid.kernels.terrain.blocks import Pool, Source
from gravgrid.kernels.terrain.error_estimates import Rules
from gravgrid.kernels.terrain.interaction_lists import InteractionLists
from gravgrid.kernels.terrain.leaves import new_leaf
from gravgrid.kernels.terrain.stations import sum_at_stations
from gravgrid.options.terrain import TerrainOptions
from gravgrid.terrain.fast.pyramid import Blocks, PageKey
from gravgrid.terrain.fast.sources import box_around, load_source, rules_for, with_enough_room
from gravgrid.terrain.model.sheets import Sheet


def _attempt(
    source: Source, points: Floats, rules: Rules, pool: Pool, lists: InteractionLists, _: int
) -> Floats:
    totals, roots = np.zeros(len(points)), np.empty(pool.blocks.size, np.int32)
    sum_at_stations(source, points, rules, (pool, lists, new_leaf(), roots), totals)
    return totals


def points_pull(
    sheet: Sheet,
    pages: Mapping[PageKey, Blocks],
    points: Floats,
    options: TerrainOptions,
    tolerance: float,
) -> Floats:
    """The pull, in mGal, on rows of x, y, z, height, lift and reach."""
    footprint, totals = Footprint.around(points[:, :3]), np.zeros(len(points))
    relative = (points - [*footprint.centre, 0, 0, 0]) * [1, 1, 1, 1, sheet.is_bent, 1]
    guard = float(relative[relative[:, 4] != 0, 5].max(initial=0))
    box = box_around(footprint, points[:, 3], options, guard)
    for extent in sheet.georef.reach(sheet.extent, footprint, options.radius):
        rules = rules_for(sheet, extent, options, tolerance)
        source, rules = load_source(sheet, extent, pages, footprint.centre, box, rules)
        totals += with_enough_room(partial(_attempt, source, np.ascontiguousarray(relative), rules))
    return totals
