"""What a terrain correction will take, from a look at its input."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from xarray import DataArray

from gravgrid.errors import InputError
from gravgrid.geometry.grid import Floats, Window
from gravgrid.terrain.grids import tile_size
from gravgrid.terrain.model import Model

# Core-seconds, from docs/benchmarks.md.
_PER_CELL, _PER_EXACT_POINT, _PER_EXACT_PAIR = 0.5e-6, 1.5e-3, 4e-9
_START_BYTES, _PAGE_BYTES, _TILE_BYTES = 400e6, 0.06, 80
_GLANCE = 256  # cells along the side of a window that is read to check the input


class Plan(NamedTuple):
    """The size of a job. Its cost is an estimate for a recent x86 core and hilly ground."""

    points: int
    noun: str  # what the points are: cells or stations
    tasks: int
    coverage: tuple[float, float]  # the least and the greatest share of a disc that the DEM spans
    core_seconds: float
    shared_bytes: float  # of memory, whatever the number of workers
    worker_bytes: float


def spanned(model: Model, rows: Floats, columns: Floats) -> Floats:
    """The share of each point's disc that lies within the DEM's edges."""
    steps = np.arange(1, 401)  # a sunflower of equal areas, which ends on the radius
    azimuths, distances = steps * math.pi * (3 - math.sqrt(5)), np.sqrt(steps / steps.size)
    ground = model.ground
    x, y = ground.walk(rows[:, None], columns[:, None], azimuths, model.settings.radius * distances)
    i, j = ground.indices(x, y, ground.datum)
    is_inside = (i >= 0) & (i <= ground.grid.shape[0]) & (j >= 0) & (j <= ground.grid.shape[1])
    shares: Floats = is_inside.mean(axis=1)
    return shares


def _glance(model: Model, window: Window) -> None:
    """Read a few windows, so that a DEM that is all void or holds false heights fails at once."""
    pieces = list(window.tiles(_GLANCE))
    spread = [pieces[index] for index in np.linspace(0, len(pieces) - 1, 9).astype(int)]
    has_ground = [np.isfinite(model.target_heights(piece)).any() for piece in set(spread)]
    others = (np.isfinite(model.target_heights(piece)).any() for piece in window.tiles(2048))
    if not any(has_ground) and not any(others):
        raise InputError(
            f"{model.heights.name} has no heights: every cell is void. "
            "Check the file, and the nodata value that it declares."
        )


def plan_terrain(dem: DataArray, **options: Any) -> Plan:
    """Check the input of `terrain_correction`, and size the job without doing it."""
    model = Model(dem, **options)
    window = model.window
    _glance(model, window)
    rows = np.linspace(window.top + 0.5, window.bottom - 0.5, 5)
    columns = np.linspace(window.left + 0.5, window.right - 0.5, 5)
    shares = spanned(model, np.repeat(rows, 5), np.tile(columns, 5))
    each = _PER_CELL * (0.01 / model.settings.tolerance) ** 0.3
    if model.settings.method == "exact":
        disc = math.pi * model.settings.radius**2 / math.prod(model.ground.cell_sides())
        each = _PER_EXACT_POINT + _PER_EXACT_PAIR * min(disc, model.heights.extent.size)
    size = tile_size(model, window)
    tasks = math.prod(-(-side // size) for side in window.shape)
    shared = _START_BYTES + _PAGE_BYTES * model.heights.extent.size
    worker = _TILE_BYTES * min(size + 256, max(window.shape)) ** 2
    return Plan(
        window.size,
        "cells",
        tasks,
        (shares.min(), shares.max()),
        each * window.size,
        shared,
        worker,
    )
