"""Run the descent of the two trees, with as much room for blocks as it turns out to need."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gravgrid.geometry.grid import Floats
from gravgrid.kernels.column_fields import Horizon, channels_of
from gravgrid.kernels.terrain.blocks import BLOCK, OVERFLOWED, Pool, Source
from gravgrid.kernels.terrain.boxes import Targets
from gravgrid.kernels.terrain.descent import ANCESTOR, Scratch, descend
from gravgrid.kernels.terrain.error_estimates import MOST_HEIGHT_NODES
from gravgrid.kernels.terrain.interaction_lists import new_lists
from gravgrid.kernels.terrain.interpolation import NODES
from gravgrid.kernels.terrain.layers.columns import Fields, short_reach
from gravgrid.kernels.terrain.layers.sums import BATCH, ROWS_SIZE
from gravgrid.kernels.terrain.leaves import TARGETS, Leaf
from gravgrid.kernels.terrain.near_cells import TARGET_FIELDS
from gravgrid.kernels.terrain.panels import STACKS_SHAPE
from gravgrid.kernels.terrain.rules import Rules
from gravgrid.kernels.terrain.sums import COLUMNS_SIZE, Points
from gravgrid.kernels.vectors import WIDTH

_FIRST_CAPACITY = 150_000  # blocks
_CACHE_LINE = 64


class Wanted(NamedTuple):
    """The fields of a layer."""

    sets: int
    horizon: Horizon


def aligned(count: int, dtype: np.typing.DTypeLike) -> np.ndarray:
    size = count * np.dtype(dtype).itemsize
    room = np.empty(size + _CACHE_LINE, np.uint8)
    return room[-room.ctypes.data % _CACHE_LINE :][:size].view(dtype)


def new_pool(capacity: int) -> Pool:
    return Pool(aligned(capacity, BLOCK), np.zeros(3, np.int64))


def _new_leaf(channels: int) -> Leaf:
    room = max(TARGETS, MOST_HEIGHT_NODES * NODES)
    x, y, z, zeta = np.zeros((4, room), np.float32)
    points = Points(x, y, z, zeta, np.zeros((channels, room)), aligned(COLUMNS_SIZE, np.float32))
    return Leaf(
        points,
        np.zeros((TARGETS, TARGET_FIELDS)),
        np.zeros(STACKS_SHAPE),
        np.zeros(WIDTH, np.int64),
    )


def _new_fields(wanted: Wanted, rules: Rules) -> Fields:
    axes, rows = np.zeros((TARGETS, 8)), aligned(ROWS_SIZE, np.float32)
    return Fields(*wanted, axes, short_reach(rules), rows, np.zeros(BATCH, np.int64))


def tree_sums(source: Source, targets: Targets, rules: Rules, wanted: Wanted | None) -> Floats:
    """Shaped like the targets' totals, with a first axis for the channels of any wanted fields.

    The upward pull alone is before the factor 1 + κ height.
    """
    channels = channels_of(wanted.sets) if wanted else 1
    failures, (rows, columns) = 0, targets.totals.shape
    while True:
        pool, totals = new_pool(_FIRST_CAPACITY << failures), np.zeros((channels * rows, columns))
        lists, deferred = new_lists(pool.blocks.size), np.empty(4 * pool.blocks.size, np.int32)
        ancestors = np.zeros(targets.side.bit_length() + 1, ANCESTOR)
        expansions = np.zeros((ancestors.size, channels, MOST_HEIGHT_NODES, NODES))
        work = Scratch(pool, lists, _new_leaf(channels), ancestors, deferred, expansions)
        descend(
            source,
            targets._replace(totals=totals),
            rules,
            work,
            wanted and _new_fields(wanted, rules),
        )
        if not pool.state[OVERFLOWED]:
            return totals.reshape(channels, rows, columns) if wanted else totals
        failures += 1
