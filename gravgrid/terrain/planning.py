"""What a terrain correction will take, and whether the DEMs reach far enough for it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gravgrid.errors import option, warn
from gravgrid.geometry.georeference import Georeference
from gravgrid.terrain.model.assembly import Model
from gravgrid.terrain.model.heights import Heights
from gravgrid.terrain.targets import GridTargets, Targets

# Core-seconds: round figures for a recent core, about twice as fast as that of docs/benchmarks.md.
_PER_CELL, _PER_BILINEAR_CELL, _PER_STATION, _PER_SECTOR = 0.4e-6, 5e-6, 2e-4, 6e-7
_PER_FOREIGN_CELL, _PER_EXACT_POINT, _PER_EXACT_PAIR = 5e-6, 1.5e-3, 4e-9
_OF_A_LAYER = 4  # times the cost of a sheet for the upward pull alone
_START_BYTES, _PAGE_BYTES, _TILE_BYTES = 400e6, 0.06, 80
_LARGEST_READ, _MARGIN = 1024, 256  # cells along the side of a task's window, and round it
_NEAR = 5000.0  # metres, within which a step from a DEM to the world relief pulls by mGal
_POLAR = math.radians(89)


class Plan(NamedTuple):
    """The size of a job. Its cost is an estimate for a recent x86 core and hilly ground.

    Attributes
    ----------
    points : int
        How many results there will be.
    noun : str
        What the points are: "cells" or "stations".
    tasks : int
        The tiles or batches that they are cut into.
    coverage : tuple of float
        The least and the greatest share of a point's disc that the DEMs span.
    core_seconds : float
        The time on one core.
    shared_bytes, worker_bytes : float
        The memory that is needed once, and again for each worker.

    Examples
    --------
    >>> gravgrid.plan_terrain("data/jacksboro.tif", "data/survey.csv").noun
    'stations'
    """

    points: int
    noun: str
    tasks: int
    coverage: tuple[float, float]
    core_seconds: float
    shared_bytes: float
    worker_bytes: float


def plan_for(targets: Targets, models: Sequence[Model]) -> Plan:
    """For summing each of these models at the targets."""
    side = _LARGEST_READ + _MARGIN
    if isinstance(targets, GridTargets) and targets.cells:
        side = min(targets.tile + _MARGIN, max(targets.cells.shape))
    cells = sum(sheet.extent.size for model in models for sheet in model.sheets)
    return Plan(
        targets.count,
        targets.noun,
        targets.tasks,
        _spanned(targets, targets.model.without_world),
        targets.count * sum(_seconds_per_point(model, targets) for model in models),
        _START_BYTES + _PAGE_BYTES * cells,
        _TILE_BYTES * side**2,
    )


def warn_of_reach(targets: Targets) -> None:
    """Of a DEM that ends inside the radius, and of targets at a pole."""
    model, georef, (x, y, _, crs) = targets.model, targets.model.georef, targets.outline()
    if (least := _spanned(targets, model)[0]) < 1:
        can_fill = georef.grid.crs and not model.world
        warn(
            f"The {'world relief' if model.world else 'DEM'} ends inside the radius, and spans as "
            f"little as {least:.1%} of the disc. Ground beyond its edge adds nothing"
            + (f", unless you give {option('beyond_dem', 'world')}." if can_fill else ".")
        )
    if model.world:
        _warn_of_coarse_ground(targets, model.world)
    if (
        georef.grid.is_geographic
        and (abs(georef.angles(*georef.indices(x, y, crs))[1]) > _POLAR).any()
    ):
        warn(
            "Within a degree of a pole, cells of longitude and latitude are slivers, and the "
            "tolerance may not hold. Use a DEM in a polar projection there."
        )


def _warn_of_coarse_ground(targets: Targets, world: Heights) -> None:
    """Stations off a DEM have a warning of their own, which names them."""
    dems, (x, y, _, crs) = targets.model.without_world, targets.outline()
    side = Georeference.of(world.grid).cell_sides()[0]
    near = min(_NEAR, side, targets.model.options.radius)
    if dems is None:
        where = "With no DEM"
    elif isinstance(targets, GridTargets) and not dems.holds(x, y, crs).all():
        where = "Off the DEM"
    elif _spanned(targets, dems, near)[1] < 1:
        where = f"As the DEM ends within {near / 1000:.2g} km of the points"
    else:
        return
    warn(
        f"{where}, near terrain is not resolved: {world.name} has cells of {side / 1000:.2g} km. "
        "In mountains and by coasts the terrain correction may be out by tens of mGal."
    )


def _spanned(
    targets: Targets, model: Model | None, radius: float | None = None
) -> tuple[float, float]:
    """The least and greatest share of the targets' discs that lies within the DEMs' edges."""
    if model is None:
        return 0.0, 0.0
    x, y, _, crs = targets.outline()
    rows, columns = model.georef.indices(x, y, crs)
    steps = np.arange(1, 401)  # a sunflower of equal areas, and then the rim
    azimuths = np.r_[steps * math.pi * (3 - math.sqrt(5)), np.arange(32) * math.pi / 16]
    distances = np.r_[np.sqrt(steps / steps.size), np.ones(32)] * (radius or model.options.radius)
    x, y = model.georef.walk(rows[:, None], columns[:, None], azimuths, distances)
    is_inside = model.holds(x, y, model.georef.datum)
    shares = is_inside[:, : steps.size].mean(axis=1) - 1e-3 * ~is_inside.all(axis=1)
    return max(float(shares.min()), 0.0), max(float(shares.max()), 0.0)


def _seconds_per_point(model: Model, targets: Targets) -> float:
    options, is_bilinear = model.options, model.nest[0].is_bilinear
    if options.chart:
        return _PER_SECTOR * sum(zone.sectors for zone in options.chart) * len(model.sheets)
    if options.method == "exact":
        disc = math.pi * options.radius**2
        cells = sum(
            min(disc / math.prod(s.georef.cell_sides()), s.extent.size) for s in model.sheets
        )
        return (_PER_EXACT_POINT + _PER_EXACT_PAIR * cells) * (4 if is_bilinear else 1)
    each = _PER_STATION
    if isinstance(targets, GridTargets):
        own = _PER_BILINEAR_CELL if is_bilinear else _PER_CELL
        each = own if targets.cells else _PER_FOREIGN_CELL
    each *= _OF_A_LAYER if any(options.sensitivity) else 1
    return each * len(model.sheets) * math.pow(0.01 / options.tolerance, 0.3)
