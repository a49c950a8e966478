"""The density of the topography, from how gravity follows it."""

from __future__ import annotations

import warnings
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np
from pandas import DataFrame

from gravgrid.checks import check_whole
from gravgrid.constants import EARTH_RADIUS
from gravgrid.errors import GravgridWarning, InputError, option, warn
from gravgrid.geometry.grid import Floats
from gravgrid.io.inputs import Dems, TableLike
from gravgrid.io.scheduling import computing
from gravgrid.lineage import made_from
from gravgrid.options.keywords import takes
from gravgrid.options.reduction import ReductionOptions
from gravgrid.reduction.tables import TableReduction
from gravgrid.terrain.points import Sites

_USELESS_ERROR, _LEAST_RELIEF = 100.0, 5.0  # kg/m³, and metres rms about the trend
_HIGHEST_TREND = 6
_ROCKS = 1500.0, 3500.0  # kg/m³, from loose sand and tuff to peridotite


class DensityEstimate(NamedTuple):
    """A density and its standard error, in kg/m³.

    Examples
    --------
    >>> density, error = gravgrid.estimate_density("data/survey.csv", "data/jacksboro.tif").parasnis
    >>> round(density, -2), error < 10
    (2500.0, True)
    """

    density: float
    standard_error: float


class DensityEstimates(NamedTuple):
    """What `estimate_density` finds.

    Attributes
    ----------
    nettleton, parasnis : DensityEstimate
        By each method.
    points : DataFrame
        What was fitted, less the trend: `free_air_anomaly`, `height`, and `topography` in mGal
        per kg/m³.

    Examples
    --------
    >>> list(gravgrid.estimate_density("data/survey.csv").points)
    ['free_air_anomaly', 'topography', 'height']
    """

    nettleton: DensityEstimate
    parasnis: DensityEstimate
    points: DataFrame


def _trend_terms(sites: Sites, degree: int) -> Floats:
    x, y = sites.x - sites.x[0], sites.y - sites.y[0]
    if sites.crs is not None and sites.crs.is_geographic:
        x = ((x + 180) % 360 - 180) * np.cos(np.radians(sites.y))
    scale = max(np.ptp(x), np.ptp(y), 1 / EARTH_RADIUS)
    x, y = (x - x.mean()) / scale, (y - y.mean()) / scale
    return np.column_stack([x**i * y**j for i in range(degree + 1) for j in range(degree + 1 - i)])


def _slope(anomaly: Floats, effect: Floats, instrument: Floats, freedom: int) -> DensityEstimate:
    """The density that leaves the Bouguer anomaly uncorrelated with `instrument`."""
    density = (instrument @ anomaly) / (instrument @ effect)
    variance = np.sum((anomaly - density * effect) ** 2) / freedom
    error = np.sqrt(variance * (instrument @ instrument)) / abs(instrument @ effect)
    return DensityEstimate(float(density), float(error))


def _topography(terms: dict[str, Floats]) -> Floats:
    last = terms.get("complete_bouguer_anomaly", terms["simple_bouguer_anomaly"])
    return terms["free_air_anomaly"] - last


def _anomaly_and_effect(reduction: TableReduction, dem: Dems | None) -> tuple[Floats, Floats]:
    """The free-air anomaly less what does not scale with density, and the pull per unit."""
    options, terms = reduction.options, reduction.terms()
    density, whole = cast(float, options.density), _topography(terms)
    if not (options.has_water or options.nests_world or options.datum_density is not None):
        return terms["free_air_anomaly"], whole / density
    # Water, and the rock below a datum, keep their own densities.
    with warnings.catch_warnings(action="ignore", category=GravgridWarning):  # said above
        again = TableReduction(reduction.table.table, dem, replace(options, density=2 * density))
        scaled = _topography(again.terms()) - whole
    if reduction.has_own_terrain:  # which the second reduction took as it stands
        scaled -= terms["terrain_correction"]
    return terms["free_air_anomaly"] - (whole - scaled), scaled / density


@takes(ReductionOptions)
def estimate_density(
    table: TableLike,
    dem: Dems | None = None,
    *,
    trend: int = 1,
    options: ReductionOptions,
    progress: bool = False,
) -> DensityEstimates:
    """Nettleton's and Parasnis's estimates of density, in kg/m³.

    `density` matters only for a table's own terrain correction: it is the one that made it.

    Parameters
    ----------
    table : DataFrame or path
        Stations with observed gravity.
    dem : DataArray or path, or a list of them, optional
        For the terrain correction; otherwise the table's own is used, if it has one.
    trend : int, default 1
        The degree of the regional polynomial that is removed first.
    progress : bool, default False
        Draw a bar while computing.

    Returns
    -------
    DensityEstimates

    Examples
    --------
    >>> found = gravgrid.estimate_density("data/survey.csv", "data/jacksboro.tif")
    >>> abs(found.nettleton.density - 2450) < 20
    True
    """
    with computing(progress=progress):
        return estimates(TableReduction(table, dem, options), dem, trend)


def estimates(reduction: TableReduction, dem: Dems | None, trend: int) -> DensityEstimates:
    trend, table = check_whole("trend", trend, 0, _HIGHEST_TREND), reduction.table
    if "density" in reduction.options.grids:
        raise InputError(f"{option('density')} is a grid, but one density is sought. Leave it out.")
    anomaly, effect = _anomaly_and_effect(reduction, dem)
    if reduction.lacks_terrain:
        warn(
            f"With no {option('dem')} and no terrain_correction column, "
            "the densities rest on the slab alone."
        )
    is_known = np.isfinite(anomaly + effect)
    if is_known.sum() < (needed := (trend + 1) * (trend + 2) // 2 + 2):
        raise InputError(
            f"{table.source} has {is_known.sum()} complete stations, and a trend of degree "
            f"{trend} needs {needed}. Add stations, or lower {option('trend')}."
        )
    terms = _trend_terms(reduction.sites.pick(is_known), trend)
    values = np.column_stack([anomaly, effect, reduction.sites.height])[is_known]
    fit, _, rank, _ = np.linalg.lstsq(terms, values, rcond=1e-9)
    anomaly, effect, height = (values - terms @ fit).T
    if height.std() < 1e-3:
        raise InputError(
            f"{table.source} has no relief beyond its trend, so it says nothing of density."
        )
    nettleton, parasnis = (
        _slope(anomaly, effect, by, int(len(height) - rank - 1)) for by in (height, effect)
    )
    if height.std() < _LEAST_RELIEF or parasnis.standard_error > _USELESS_ERROR:
        warn(
            f"The relief ({height.std():.1f} m rms about the trend) is too small beside the "
            "anomalies to tell the density. Use stations that cross a hill or a valley."
        )
    if odd := [
        one.density for one in (parasnis, nettleton) if not _ROCKS[0] <= one.density <= _ROCKS[1]
    ]:
        warn(
            f"No rock has a density of {odd[0]:.0f} kg/m³. Check the units of height and gravity, "
            f"or raise {option('trend')}, if the regional field follows the relief."
        )
    points = {"free_air_anomaly": anomaly, "topography": effect, "height": height}
    fitted = made_from(DataFrame(points, table.table.index[is_known]), reduction.files)
    return DensityEstimates(nettleton, parasnis, fitted)
