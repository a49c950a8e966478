"""Mean heights of the sectors of a ring, from points of equal area."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gravgrid.kernels.compile import inline, kernel, step
from gravgrid.kernels.terrain.lattice import Lattice, Patch, in_cells, patch_at
from gravgrid.kernels.terrain.surface import Cells, ceiling_of, height_on, quadrant_of
from gravgrid.kernels.vectors import Quad, load

Floats = NDArray[np.float64]
SAMPLES = 8  # along each side of a sector


class Ring(NamedTuple):
    inner: float
    outer: float
    sectors: int
    sag: float  # the curvature of the surface that the places lie on


class LocalFrames(NamedTuple):
    frames: Floats  # (points, 4, 4): the place, then unit vectors east, north and up
    bends: Floats  # (points, 2): lift and reach
    indices: Floats  # (points, sectors, samples, 2): rows and columns; if empty, found linearly


@step
def _find(lattice: Lattice, place: Quad) -> tuple[float, float, Patch]:
    """A place's row and column by Newton's method, linear beyond the lattice."""
    bottom = lattice.top + lattice.row_step * (lattice.places.shape[0] - 1)
    right = lattice.left + lattice.column_step * (lattice.places.shape[1] - 1)
    row, column = 0.5 * (lattice.top + bottom), 0.5 * (lattice.left + right)
    for _ in range(4):
        row, column = min(max(row, lattice.top), bottom), min(max(column, lattice.left), right)
        patch = patch_at(lattice, row, column)
        across, down = in_cells(patch, place - patch.centre)
        row, column = row + down, column + across
        if abs(down) + abs(across) < 1:
            break
    return row, column, patch


@inline
def _sample(cells: Cells, row: float, column: float, bend: float) -> tuple[float, float]:
    """Density and height at a fractional index."""
    row, column = row - cells.top, column - cells.left
    if not (0 <= row < cells.density.shape[0] and 0 <= column < cells.density.shape[1]):
        return 0.0, 0.0
    i, j = int(row), int(column)
    if cells.density[i, j] == 0:
        return 0.0, 0.0
    height, v, u = np.float64(cells.heights[i, j]), row - i - 0.5, column - j - 0.5
    if cells.bilinear:
        height = height_on(quadrant_of(cells, i, j, 1 if v > 0 else -1, 1 if u > 0 else -1), u, v)
    return np.float64(cells.density[i, j]), min(height + bend, ceiling_of(cells, i, j))


@kernel
def add_sector_means(
    cells: Cells,
    size: int,
    lattice: Lattice,
    local: LocalFrames,
    ring: Ring,
    offsets: Floats,
    sums: Floats,
) -> None:
    """Add mean density, and density times height, to `sums[point, sector]`.

    `cells` may be blocks of `size` cells. `offsets[sector]` holds metres east and north: the
    sector's middle, then its samples.
    """
    for point in range(sums.shape[0]):
        frame, lift, reach = local.frames[point], local.bends[point, 0], local.bends[point, 1]
        east, north = load(frame, 4), load(frame, 8)
        for sector in range(ring.sectors):
            x, y = offsets[sector, 0, 0], offsets[sector, 0, 1]
            drop = load(frame, 12) * (0.5 * ring.sag * (x * x + y * y))
            row, column, patch = _find(lattice, load(frame, 0) + east * x + north * y - drop)
            (column_x, row_x), (column_y, row_y) = in_cells(patch, east), in_cells(patch, north)
            mass = moment = 0.0
            for index in range(1, offsets.shape[1]):
                to_east, to_north = offsets[sector, index, 0], offsets[sector, index, 1]
                dx, dy = to_east - x, to_north - y
                bend = lift * max(1 - math.sqrt(to_east**2 + to_north**2) / reach, 0.0) ** 2

                at = row + dx * row_x + dy * row_y, column + dx * column_x + dy * column_y
                if local.indices.size:
                    at = (
                        local.indices[point, sector, index, 0],
                        local.indices[point, sector, index, 1],
                    )
                density, height = _sample(cells, at[0] / size, at[1] / size, bend)
                mass, moment = mass + density, moment + density * height
            sums[point, sector, 0] += mass / (offsets.shape[1] - 1)
            sums[point, sector, 1] += moment / (offsets.shape[1] - 1)


def sample_offsets(ring: Ring) -> Floats:
    """The `offsets` of a ring whose first sector starts at north."""
    steps = (np.arange(SAMPLES) + 0.5) / SAMPLES
    outward, around = np.r_[0.5, np.repeat(steps, SAMPLES)], np.r_[0.5, np.tile(steps, SAMPLES)]
    distance = np.sqrt(ring.inner**2 + outward * (ring.outer**2 - ring.inner**2))
    azimuth = 2 * math.pi * (np.arange(ring.sectors)[:, None] + around) / ring.sectors
    return np.stack([distance * np.sin(azimuth), distance * np.cos(azimuth)], axis=-1)
