"""The stencil's tables, and rasters interleaved so that 16 leaves side by side fill the lanes."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gravgrid.constants import MGAL, G
from gravgrid.kernels.compile import inline, step
from gravgrid.kernels.terrain.column import (
    ROUGH,
    log_height,
    source_scale,
)
from gravgrid.kernels.terrain.leaves import LEAF
from gravgrid.kernels.terrain.surface import Cells
from gravgrid.kernels.vectors import (
    WIDTH,
    Lanes,
    load,
    store,
)

Singles = NDArray[np.float32]
STRIP = LEAF * WIDTH  # columns
# The rows of a table. Those from BASE on are derived from the others.
NEAR_CHORD2, FAR_CHORD2, NEAR_AREA, FAR_AREA, LONE_CHORD2, LONE_AREA, BASE, LONE_BASE, DROP = range(
    9
)
SPARING, LEVEL = ROUGH - 1, ROUGH - 2  # more grades: with lone columns, and nothing to sum
LONE_SLOPE = 1.3  # up to which a lone column stands for a prism that is not close


class Stencil(NamedTuple):
    """Tables of columns by offset, at a few knots across a tile, and how to blend them.

    Every offset has two columns, in row-major order. The entries after those are the further
    columns of the nearest offsets, one each. Beyond `close`, a lone column may do for the two.
    """

    margin: tuple[int, int]
    close: tuple[int, int]
    sides: tuple[float, float]  # metres from row to row and from column to column
    tables: Singles  # (row knots, column knots, BASE, entries)
    extra: NDArray[np.int64]  # (further entries, 2): their offsets in rows and columns
    row_weights: Singles  # (rows, row knots)
    column_weights: Singles  # (strips, samples, column knots): a strip is summed once per sample
    sample_weights: Singles  # (samples, LEAF, WIDTH): and the sums are blended along it


class Interleaved(NamedTuple):
    """Rasters as (row, column within a leaf, leaf), the sources with their margin."""

    tops: Singles
    masses: Singles
    targets: Singles
    table: Singles  # (DROP + 1, entries), for the row in hand
    grades: NDArray[np.int64]  # of each strip, in the row of leaves in hand
    row: Singles  # (LEAF * WIDTH,): its sums


@inline
def leaves_beside(stencil: Stencil) -> int:
    return (stencil.margin[1] + LEAF - 1) // LEAF


@step
def interleave(
    cells: Cells, heights: Singles, top: int, left: int, curvature: float, interleaved: Interleaved
) -> None:
    """Fill `interleaved`, whose first source is the cell (`top`, `left`)."""
    rows, columns = cells.heights.shape
    first, last = (
        max(cells.left - left, 0),
        min(cells.left + columns - left, interleaved.tops[0].size),
    )
    for i in range(max(cells.top - top, 0), min(cells.top + rows - top, interleaved.tops.shape[0])):
        tops, density = cells.heights[i + top - cells.top], cells.density[i + top - cells.top]
        for j in range(first, last):
            column = np.uint64(j + left - cells.left)
            if density[column] > 0:
                interleaved.tops[i, j & 7, j >> 3] = tops[column]
                interleaved.masses[i, j & 7, j >> 3] = density[column]
    for at in range(0, interleaved.tops.size, WIDTH):
        zeta = log_height(load(interleaved.tops, at), curvature)
        store(interleaved.tops, at, zeta)
        store(
            interleaved.masses,
            at,
            load(interleaved.masses, at) * source_scale(zeta, curvature) * (G / MGAL),
        )
    for i in range(heights.shape[0]):
        for j in range(heights.shape[1]):
            interleaved.targets[i, j & 7, j >> 3] = heights[i, j]
    for at in range(0, interleaved.targets.size, WIDTH):
        store(interleaved.targets, at, log_height(load(interleaved.targets, at), curvature))


@inline
def source_at(stencil: Stencil, interleaved: Interleaved, row: int, column: int, strip: int) -> int:
    """Where the lanes are for a row of the tile and a column counted from each leaf's first."""
    line = (row + stencil.margin[0]) * LEAF + (column & 7)
    return line * interleaved.tops.shape[2] + strip * WIDTH + leaves_beside(stencil) + (column >> 3)


@inline
def targets_at(interleaved: Interleaved, row: int, column: int, strip: int) -> Lanes:
    return load(
        interleaved.targets, (row * LEAF + column) * interleaved.targets.shape[2] + strip * WIDTH
    )


def new_interleaved(stencil: Stencil, rows: int) -> Interleaved:
    leaves = stencil.column_weights.shape[0] * WIDTH
    beside = -(-stencil.margin[1] // LEAF)
    shape = rows + 2 * stencil.margin[0], LEAF, leaves + 2 * beside
    tops, masses = np.zeros((2, *shape), np.float32)
    targets = np.full((rows, LEAF, leaves), np.nan, np.float32)
    table = np.empty((DROP + 1, stencil.tables.shape[-1]), np.float32)
    return Interleaved(
        tops,
        masses,
        targets,
        table,
        np.empty(leaves // WIDTH, np.int64),
        np.empty(STRIP, np.float32),
    )
