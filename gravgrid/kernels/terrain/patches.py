"""A tile's cells laid out for the stencil, and how steep and how even each patch of them is."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gravgrid.constants import MGAL, G
from gravgrid.kernels.compile import inline, kernel
from gravgrid.kernels.terrain.column import log_height
from gravgrid.kernels.terrain.surface import Cells
from gravgrid.kernels.terrain.verdicts import LEAF
from gravgrid.kernels.vectors import (
    WIDTH,
    bits,
    item,
    larger,
    load,
    peak,
    smaller,
    splat,
    store,
    where,
)

Singles = NDArray[np.float32]
PATCH = 2 * WIDTH  # columns; a patch is one leaf high
PROBES = 8  # to each zone
NEAR_ZONES = 8  # out to 30 cells; looking for equal masses beyond would cost more than it saves


class Ground(NamedTuple):
    """A tile in whole patches. The sources have a margin round it."""

    tops: Singles  # ζ
    masses: Singles  # G ρ
    targets: Singles
    margin: tuple[int, int]
    slopes: Singles  # (patch rows, patch columns, zones); negative where there is nothing to sum
    common: Singles  # (patch rows, patch columns): the mass of every cell near by, or else 0


class Probes(NamedTuple):
    """Offsets that sample the slopes from a target to each zone, for their mean fourth power."""

    offsets: NDArray[np.int32]  # (zones, PROBES)
    per_metre: Singles  # zeros for a zone whose slope does not matter
    near: tuple[int, int]  # the rows and columns round a patch that count as near by


@kernel
def lay_ground(
    cells: Cells, top: int, left: int, heights: Singles, curvature: float, ground: Ground
) -> tuple[float, float]:
    """Fill the rasters from the cell (`top`, `left`) on. Returns the sources' range of ζ."""
    down, across = top - cells.top, left - cells.left
    first, last = max(-across, 0), min(cells.heights.shape[1] - across, ground.tops.shape[1])
    for i in range(max(-down, 0), min(cells.heights.shape[0] - down, ground.tops.shape[0])):
        tops = cells.heights[i + down, first + across :]
        density = cells.density[i + down, first + across :]
        for j in range(last - first):
            ground.tops[i, np.uint64(first + j)] = item(tops, j)
            ground.masses[i, np.uint64(first + j)] = item(density, j) * np.float32(G / MGAL)
    low, high = splat(math.inf), splat(-math.inf)
    for at in range(0, ground.tops.size, WIDTH):
        zeta, counts = log_height(load(ground.tops, at), curvature), load(ground.masses, at) > 0.0
        low, high = smaller(low, where(counts, zeta, low)), larger(high, where(counts, zeta, high))
        store(ground.tops, at, where(counts, zeta, 0.0))
    for i in range(heights.shape[0]):
        for j in range(0, heights.shape[1], WIDTH):
            store(ground.targets[i], j, log_height(load(heights[i], j), curvature))
    return -peak(0.0 - low), peak(high)


@inline
def source_at(ground: Ground, row: int, column: int) -> int:
    return (row + ground.margin[0]) * ground.tops.shape[1] + column + ground.margin[1]


@inline
def _common_mass(ground: Ground, near: tuple[int, int], top: int, left: int) -> float:
    least, most = splat(math.inf), splat(0.0)
    for row in range(top - near[0], top + LEAF + near[0]):
        first, last = source_at(ground, row, left - near[1]), source_at(ground, row, left + near[1])
        for at in range(first, last + PATCH, WIDTH):
            masses = load(ground.masses, min(at, last + WIDTH))
            least, most = smaller(masses, least), larger(masses, most)
    mass: float = peak(most)
    return 0.0 if bits(least < mass) else mass


@inline
def _steepest(
    ground: Ground, probes: Probes, zone: int, top: int, left: int, has_gaps: bool
) -> float:
    steepest, offsets, per_metre = splat(0.0), probes.offsets[zone], probes.per_metre[zone]
    for index in range(2 * LEAF if per_metre[0] else 0):
        row, column, powers = top + (index >> 1), left + (index & 1) * WIDTH, splat(0.0)
        targets = load(ground.targets, row * ground.targets.shape[1] + column)
        own = source_at(ground, row, column)
        for probe in range(PROBES):
            at = own + item(offsets, probe)
            slope = (targets - load(ground.tops, at)) * item(per_metre, probe)
            square = slope * slope
            if has_gaps:
                square = where(load(ground.masses, at) > 0.0, square, 0.0)
            powers += square * square
        steepest = larger(powers, steepest)
    return math.sqrt(math.sqrt(peak(steepest) / PROBES))


@kernel
def survey_patches(ground: Ground, probes: Probes, level: float) -> None:
    """Fill in the slopes and the common masses. `level` is every source's ζ, or else NaN."""
    for i in range(ground.common.shape[0]):
        for j in range(ground.common.shape[1]):
            top, left, is_uneven = i * LEAF, j * PATCH, 0
            for index in range(2 * LEAF):
                targets = load(ground.targets[top + (index >> 1)], left + (index & 1) * WIDTH)
                is_uneven |= bits((targets == targets) & ~(targets == level))
            ground.common[i, j] = _common_mass(ground, probes.near, top, left)
            for zone in range(probes.offsets.shape[0]):
                if not is_uneven:
                    ground.slopes[i, j, zone] = -1
                elif zone < NEAR_ZONES and ground.common[i, j]:
                    ground.slopes[i, j, zone] = _steepest(ground, probes, zone, top, left, False)
                else:
                    ground.slopes[i, j, zone] = _steepest(ground, probes, zone, top, left, True)
