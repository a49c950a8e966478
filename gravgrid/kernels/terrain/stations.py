"""Scattered targets: each station is a leaf of one point."""

import numpy as np
from numpy.typing import NDArray

from gravgrid.kernels.compile import kernel
from gravgrid.kernels.terrain.blocks import OVERFLOWED, USED, Pool, Source, plant_roots, release
from gravgrid.kernels.terrain.column import log_height, rounded_zeta, target_scale
from gravgrid.kernels.terrain.error_estimates import Box, Rules
from gravgrid.kernels.terrain.interaction_lists import Ids, InteractionLists, build_lists
from gravgrid.kernels.terrain.leaves import Leaf, sum_leaf
from gravgrid.kernels.vectors import WIDTH

Floats = NDArray[np.float64]
_AXES = (1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)


@kernel
def sum_at_stations(
    source: Source,
    stations: Floats,
    rules: Rules,
    work: tuple[Pool, InteractionLists, Leaf, Ids],
    totals: Floats,
) -> None:
    """The pull on rows of x, y, z, height, lift and reach. Neighbours should follow each other."""
    pool, lists, leaf, roots = work
    count, points = plant_roots(source, pool, roots), leaf.points
    for index in range(stations.shape[0]):
        x, y, z = stations[index, 0], stations[index, 1], stations[index, 2]
        height, lift = stations[index, 3], stations[index, 4]
        zeta, guard = rounded_zeta(height, rules.curvature), stations[index, 5] if lift else 0.0
        box = Box((x, y, z), _AXES, (0.0, 0.0, 0.0), zeta, zeta, guard, (0, 0, 0, 0))
        if 2 * pool.state[USED] > pool.blocks.size:
            release(pool, count)
        build_lists(source, pool, roots[:count], box, True, rules, lists)  # a station is a leaf
        if pool.state[OVERFLOWED]:
            return
        for lane in range(WIDTH):
            points.x[lane], points.y[lane], points.z[lane], points.zeta[lane] = x, y, z, zeta
        leaf.places[0, 0], leaf.places[0, 1], leaf.places[0, 2], leaf.heights[0] = x, y, z, height
        sum_leaf(source, pool, lists, box, leaf, 1, lift, rules)
        scale = target_scale(log_height(height, rules.curvature), rules.curvature)
        totals[index] = points.totals[0] * scale
