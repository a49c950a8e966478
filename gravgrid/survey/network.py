"""The adjustment: each reading = its station's gravity + its loop's offset + drift."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse, special
from scipy.sparse.csgraph import connected_components

from gravgrid.errors import InputError, either, option, warn
from gravgrid.geometry.grid import Floats
from gravgrid.survey.least_squares import Fit, fit_network

_USUAL_ERROR, _LEAST_ERROR = 0.01, 0.001  # mGal
_FALSE_ALARM = 0.01  # the chance that a clean survey has any reading named


class Adjustment(NamedTuple):
    stations: pd.DataFrame  # by name: gravity, gravity_error
    loops: pd.DataFrame  # by name: readings, drift and drift_error in mGal/h
    outliers: pd.DataFrame  # by row, the worst first: residual, score
    reading_error: float


def listing(names: Iterable[Any], limit: int = 8) -> str:
    names = list(map(str, names))
    return ", ".join(names[:limit]) + (
        f" and {len(names) - limit} more" if len(names) > limit else ""
    )


def _check_ties(station: Any, loop: Any, names: pd.Index[Any], is_base: Any) -> None:
    size = len(names) + loop.max() + 1
    links = sparse.coo_array((np.ones(len(loop)), (station, len(names) + loop)), (size, size))
    groups = connected_components(links, directed=False)[1][: len(names)]
    if (is_adrift := ~np.isin(groups, groups[is_base])).any():
        raise InputError(
            f"No loop ties these stations to a base: {listing(names[is_adrift])}. "
            f"Add a tie, give one of them {either('as a --base', 'in `bases`')}, or check the "
            f"names and {option('max_gap')}."
        )


def _drift_terms(
    loop: Any, hours: pd.Series[Any], weight: Floats, degree: int
) -> tuple[Any, Floats]:
    """Legendre terms over each loop's span, and half of that span."""
    spans = hours.groupby(loop).agg(["min", "max"]).to_numpy()
    middle, half = spans.mean(axis=1), np.maximum(np.ptp(spans, axis=1) / 2, 1e-9)
    values = np.polynomial.legendre.legvander(
        (hours.to_numpy() - middle[loop]) / half[loop], degree
    )
    rows, columns = np.indices(values.shape)
    places = rows.ravel(), (columns + loop[:, None] * (degree + 1)).ravel()
    return sparse.csr_array(((values * weight[:, None]).ravel(), places)), half


def _unit_error(fit: Fit, freedom: int, is_weighted: bool) -> float:
    found = float(np.sqrt(fit.residuals @ fit.residuals / freedom)) if freedom > 0 else 0.0
    if is_weighted:
        return max(found, 1.0)
    if freedom <= 0:
        message = f"No reading is spare, so the errors assume {_USUAL_ERROR} mGal for each."
        warn(message)
    return max(found, _LEAST_ERROR) if freedom > 0 else _USUAL_ERROR


def _outliers(
    fit: Fit, readings: pd.DataFrame, weight: Floats, freedom: int, is_weighted: bool
) -> pd.DataFrame:
    """By Student's test, against the scatter that the other readings show."""
    is_checked = fit.redundancy > 1e-3
    sizes = abs(fit.residuals) / np.sqrt(np.maximum(fit.redundancy, 1e-3)) * is_checked
    scatter = np.sqrt(np.maximum(fit.residuals @ fit.residuals - sizes**2, 0) / max(freedom - 1, 1))
    if freedom >= 30:  # several blunders would hide each other
        scatter = np.minimum(scatter, 1.25 * 1.4826 * np.median(sizes[is_checked]))
    scores = pd.Series(
        sizes / np.maximum(scatter, 1.0 if is_weighted else _LEAST_ERROR), readings.index
    )
    chance = _FALSE_ALARM / 2 / max(is_checked.sum(), 1)
    limit = -special.ndtri(chance) if is_weighted else -special.stdtrit(freedom - 1, chance)
    # A blunder drags its neighbours' residuals too, so only the worst of each is named.
    worst = np.max(
        [scores.groupby(readings[key]).transform("max") for key in ("loop", "station")], axis=0
    )
    found = pd.DataFrame({"residual": fit.residuals / weight, "score": scores})
    named: pd.DataFrame = found[(scores > limit) & (scores >= 0.999 * worst)]
    return named.sort_values("score", ascending=False)


def adjust(readings: pd.DataFrame, bases: Mapping[str, float], degree: int) -> Adjustment:
    """`readings` has `station`, `loop`, `hours` and `value`, and `error` if that is known."""
    (station, names), (loop, loops) = (
        pd.factorize(readings["station"]),
        pd.factorize(readings["loop"]),
    )
    known = names.map(lambda name: bases.get(name, np.nan)).to_numpy(float)
    is_base, level = np.isfinite(known), np.nanmean(known)
    _check_ties(station, loop, names, is_base)
    is_weighted = "error" in readings
    weight = 1 / readings["error"].to_numpy() if is_weighted else np.ones(len(readings))
    # Levels that the offsets absorb anyway are taken off first, which keeps the digits.
    values = readings["value"] - readings.groupby("loop")["value"].transform("mean")
    observed = (values.to_numpy() - np.nan_to_num(known - level)[station]) * weight
    visits = sparse.csc_array((weight, (np.arange(len(station)), station)))
    terms, half = _drift_terms(loop, readings["hours"], weight, degree)
    fit = fit_network(visits[:, ~is_base], terms, observed)
    if (is_open := np.asarray(~fit.is_determined.reshape(-1, degree + 1)[:, 1:].all(axis=1))).any():
        raise InputError(
            f"The drift cannot be determined in {listing(loops[is_open], 4)}: too few "
            "readings repeat a station or visit a known one. Join it to another loop, or lower "
            f"{option('drift_degree')}."
        )
    freedom = len(readings) - fit.stations.size - fit.terms.size
    unit = _unit_error(fit, freedom, is_weighted)
    stations = pd.DataFrame({"gravity": known, "gravity_error": 0.0}, names)
    stations.loc[~is_base] = np.column_stack(
        [level + fit.stations, unit * np.sqrt(fit.station_variances)]
    )
    drifts = pd.DataFrame({"readings": np.bincount(loop), "drift": 0.0, "drift_error": 0.0}, loops)
    if degree:
        drifts["drift"] = fit.terms[1 :: degree + 1] / half
        drifts["drift_error"] = unit * np.sqrt(fit.term_variances[1 :: degree + 1]) / half
    outliers = _outliers(fit, readings, weight, freedom, is_weighted)
    return Adjustment(stations, drifts, outliers, unit * float(np.median(1 / weight)))
