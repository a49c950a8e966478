"""The density of the topography, from how gravity follows it."""

from __future__ import annotations

import warnings
from typing import Any, NamedTuple

import numpy as np
from pandas import DataFrame

from gravgrid.checks import check_range
from gravgrid.constants import EARTH_RADIUS, ROCK_DENSITY
from gravgrid.errors import GravgridWarning, InputError, warn
from gravgrid.geometry.grid import Floats
from gravgrid.reduction.reducing import reduce
from gravgrid.reduction.tables import locate
from gravgrid.tables.stations import StationTable
from gravgrid.terrain.batches import Sites
from gravgrid.terrain.model.assembly import Dems

_USELESS_ERROR, _LEAST_RELIEF = 100.0, 5.0  # kg/m³, and metres rms about the trend


class Estimate(NamedTuple):
    density: float
    standard_error: float


class DensityEstimates(NamedTuple):
    nettleton: Estimate
    parasnis: Estimate
    # Less the trend: `free_air_anomaly`, `height`, and `topography` in mGal per kg/m³.
    points: DataFrame


def _trend_terms(sites: Sites, degree: int) -> Floats:
    x, y = sites.x - sites.x[0], sites.y - sites.y[0]
    if sites.crs is not None and sites.crs.is_geographic:
        x = ((x + 180) % 360 - 180) * np.cos(np.radians(sites.y))
    scale = max(np.ptp(x), np.ptp(y), 1 / EARTH_RADIUS)
    x, y = (x - x.mean()) / scale, (y - y.mean()) / scale
    return np.column_stack([x**i * y**j for i in range(degree + 1) for j in range(degree + 1 - i)])


def _slope(anomaly: Floats, effect: Floats, instrument: Floats, freedom: int) -> Estimate:
    """The density that leaves the Bouguer anomaly uncorrelated with `instrument`."""
    density = (instrument @ anomaly) / (instrument @ effect)
    variance = np.sum((anomaly - density * effect) ** 2) / freedom
    error = np.sqrt(variance * (instrument @ instrument)) / abs(instrument @ effect)
    return Estimate(float(density), float(error))


def _topography(reduced: DataFrame) -> Floats:
    columns = StationTable(reduced)
    last = "complete" if "complete_bouguer_anomaly" in reduced else "simple"
    return columns.numbers("free_air_anomaly") - columns.numbers(f"{last}_bouguer_anomaly")


def estimate_density(
    table: DataFrame, dem: Dems | None = None, *, trend: int = 1, **options: Any
) -> DensityEstimates:
    """Nettleton's and Parasnis's estimates of density, in kg/m³.

    Args:
        table: Stations with observed gravity.
        dem: For the terrain correction; otherwise the table's own is used, if it has one.
        trend: The degree of the regional polynomial that is removed first.
        **options: Those of `reduce`. `density` is the one that a table's own terrain correction
            was made with.
    """
    check_range("trend", trend, 0, 6, "for its degree")
    density = options.pop("density", ROCK_DENSITY)
    if np.ndim(density):
        raise InputError("--density is a grid, but this estimates one density. Leave it out.")
    reduced = reduce(table, dem, density=density, **options)
    anomaly, whole = reduced["free_air_anomaly"].to_numpy(), _topography(reduced)
    effect = whole / density
    if options.get("sea") or any(
        options.get(key) is not None for key in ("water_surface", "datum_density")
    ):
        # Water and the rock below a datum do not scale with the density.
        with warnings.catch_warnings(action="ignore", category=GravgridWarning):  # said above
            doubled = _topography(reduce(table, dem, density=2 * density, **options))
        effect = (doubled - whole) / density
        anomaly = anomaly - (whole - density * effect)
    columns = StationTable(table, options.get("columns"))
    sites = locate(columns, dem, options.get("crs"), options.get("dem_crs"))
    is_known = np.isfinite(anomaly + effect)
    if is_known.sum() < (needed := (trend + 1) * (trend + 2) // 2 + 2):
        raise InputError(
            f"{columns.source} has {is_known.sum()} complete stations, and a trend of degree "
            f"{trend} needs {needed}. Add stations, or lower --trend."
        )
    terms = _trend_terms(sites.pick(is_known), trend)
    values = np.column_stack([anomaly, effect, sites.height])[is_known]
    fit, _, rank, _ = np.linalg.lstsq(terms, values, rcond=1e-9)
    anomaly, effect, height = (values - terms @ fit).T
    if height.std() < 1e-3:
        raise InputError(
            f"{columns.source} has no relief beyond its trend, so it says nothing of density."
        )
    nettleton, parasnis = (
        _slope(anomaly, effect, by, int(len(height) - rank - 1)) for by in (height, effect)
    )
    if height.std() < _LEAST_RELIEF or parasnis.standard_error > _USELESS_ERROR:
        message = (
            f"The relief ({height.std():.1f} m rms about the trend) is too small beside the "
            "anomalies to tell the density. Use stations that cross a hill or a valley."
        )
        warn(message)
    points = {"free_air_anomaly": anomaly, "topography": effect, "height": height}
    return DensityEstimates(nettleton, parasnis, DataFrame(points, table.index[is_known]))
