"""What a terrain correction will take, from a look at its input."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gravgrid.errors import InputError
from gravgrid.geometry.grid import Floats, Window
from gravgrid.terrain.grids import tile_size
from gravgrid.terrain.model.assembly import Dems, Model
from gravgrid.terrain.model.nesting import NestedDem

if TYPE_CHECKING:
    from pandas import DataFrame

# Core-seconds, from docs/benchmarks.md.
_PER_CELL, _PER_BILINEAR_CELL, _PER_STATION, _PER_SECTOR = 0.45e-6, 40e-6, 3e-4, 6e-7
_PER_EXACT_POINT, _PER_EXACT_PAIR = 1.5e-3, 4e-9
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


def _spanned(model: Model, rows: Floats, columns: Floats) -> tuple[float, float]:
    """The least and greatest share of these points' discs that lies within the DEMs' edges."""
    steps = np.arange(1, 401)  # a sunflower of equal areas, and then the rim
    azimuths = np.r_[steps * math.pi * (3 - math.sqrt(5)), np.arange(32) * math.pi / 16]
    distances = np.r_[np.sqrt(steps / steps.size), np.ones(32)] * model.settings.radius
    x, y = model.georef.walk(rows[:, None], columns[:, None], azimuths, distances)
    is_inside = np.any([part.holds(x, y, model.georef.datum) for part in model.parts], axis=0)
    shares = is_inside[:, : steps.size].mean(axis=1) - 1e-3 * ~is_inside.all(axis=1)
    return max(float(shares.min()), 0.0), max(float(shares.max()), 0.0)


def _glance(part: NestedDem, window: Window) -> None:
    """Read a few windows, so that a DEM that is all void or holds false heights fails at once."""
    pieces = list(window.tiles(_GLANCE))
    spread = {pieces[index] for index in np.linspace(0, len(pieces) - 1, 9).astype(int)}
    has_ground = [np.isfinite(part.surface(piece)).any() for piece in spread]
    others = (np.isfinite(part.surface(piece)).any() for piece in window.tiles(2048))
    if not any(has_ground) and not any(others):
        raise InputError(
            f"{part.heights.name} has no heights: every cell is void. "
            "Check the file, and the nodata value that it declares."
        )


def _seconds_per_point(model: Model, for_stations: bool) -> float:
    settings, is_bilinear = model.settings, model.parts[0].is_bilinear
    if settings.zones:
        return _PER_SECTOR * sum(zone.sectors for zone in settings.zones) * len(model.sheets)
    if settings.method == "exact":
        disc = math.pi * settings.radius**2
        cells = sum(
            min(disc / math.prod(s.georef.cell_sides()), s.extent.size) for s in model.sheets
        )
        return (_PER_EXACT_POINT + _PER_EXACT_PAIR * cells) * (4 if is_bilinear else 1)
    each = _PER_STATION if for_stations else _PER_BILINEAR_CELL if is_bilinear else _PER_CELL
    return each * len(model.sheets) * math.pow(0.01 / settings.tolerance, 0.3)


def plan_terrain(dem: Dems, stations: DataFrame | None = None, **options: Any) -> Plan:
    """Check the input of `terrain_correction`, and size the job without doing it."""
    crs, columns, _ = (options.pop(name, None) for name in ("crs", "columns", "zones"))
    if stations is not None and options.get("bounds") is not None:
        raise InputError("--bounds limits a grid. For stations, leave it out.")
    model = Model(dem, for_stations=stations is not None, **options)
    window, size = model.window, tile_size(model, model.window)
    for part in model.parts:
        _glance(part, window if part is model.parts[0] else part.heights.extent)
    if stations is None:
        count, tasks = window.size, math.prod(-(-side // size) for side in window.shape)
        rows = np.repeat(np.linspace(window.top + 0.5, window.bottom - 0.5, 5), 5)
        across = np.tile(np.linspace(window.left + 0.5, window.right - 0.5, 5), 5)
    else:
        from gravgrid.tables.stations import StationTable
        from gravgrid.terrain.batches import batches
        from gravgrid.terrain.stations import sites_of

        sites = sites_of(model, StationTable(stations, columns), crs)
        count, tasks = len(stations), sum(1 for _ in batches(model, sites))
        at = np.array(model.georef.indices(sites.x, sites.y, sites.crs))
        at = at[:, np.isfinite(at).all(axis=0)]
        outermost = np.r_[at.argmin(axis=1), at.argmax(axis=1), : at.shape[1] : 1 + count // 50]
        rows, across = at[:, outermost]
    return Plan(
        count,
        "cells" if stations is None else "stations",
        tasks,
        _spanned(model, rows, across),
        count * _seconds_per_point(model, stations is not None),
        _START_BYTES + _PAGE_BYTES * sum(sheet.extent.size for sheet in model.sheets),
        _TILE_BYTES * min(size + 256, max(window.shape)) ** 2,
    )
