"""The adjustment: a scaled setup = its station's gravity + its loop's offset + drift + tares."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from gravgrid.errors import InputError, either, listing, option
from gravgrid.geometry.grid import Floats
from gravgrid.survey.least_squares import Fit, fit_network
from gravgrid.survey.setups import corrected
from gravgrid.survey.times.hours import spelled_times

HIGHEST_DEGREE = 5  # of a loop's drift
_LEAST_ERROR = 0.001  # mGal, the last digit of a meter
_MOST_ROUNDS, _SETTLED_SCALE, _SETTLED_ERROR = 8, 1e-9, 0.01


class Adjustment(NamedTuple):
    stations: pd.DataFrame  # by name: gravity, gravity_error
    setups: pd.DataFrame  # with scaled readings, and drift, tare, residual, redundancy, gravity
    loops: pd.DataFrame  # by name: readings, setups, and drift and drift_error in mGal/h
    scales: pd.DataFrame  # by meter: scale, scale_error
    tares: pd.DataFrame  # by setup: tare, tare_error
    freedom: float  # how many setups are spare
    unit: float  # the setups' errors as found, over those expected
    least_unit: float


def drift_shapes(setups: pd.DataFrame, degree: int) -> tuple[Floats, Floats]:
    """Legendre's polynomials over the span of each setup's loop, and half of that span."""
    hours = setups.groupby("loop", sort=False)["hours"]
    first, last = (hours.transform(end).to_numpy() for end in ("min", "max"))
    half = np.maximum((last - first) / 2, 1e-9)
    times = (setups["hours"].to_numpy() - first) / half - 1
    return np.polynomial.legendre.legvander(times, degree), half


def spread_out(values: Floats, groups: Any) -> Any:
    """A sparse matrix in which each group of rows has columns of its own."""
    rows, columns = np.indices(values.shape)
    places = rows.ravel(), (columns + groups[:, None] * values.shape[1]).ravel()
    return sparse.csr_array((values.ravel(), places))


def tare_steps(setups: pd.DataFrame, starts: Any) -> Any:
    """A column for each start: 1 from that setup to the end of its loop."""
    loop = pd.factorize(setups["loop"])[0]
    runs = [np.arange(at, np.searchsorted(loop, loop[at], side="right")) for at in starts]
    rows, ends = np.concatenate([np.empty(0, int), *runs]), np.cumsum([0, *map(len, runs)])
    return sparse.csc_array((np.ones(rows.size), rows, ends), (len(loop), len(runs)))


def tare_starts(setups: pd.DataFrame) -> Any:
    """One before a loop's first setup is part of its offset."""
    return np.flatnonzero(setups["is_after_tare"] & setups["loop"].duplicated())


class _Network:
    """Setups come loop by loop, in order of time. `bases` has `gravity` and `error`."""

    def __init__(self, setups: pd.DataFrame, bases: pd.DataFrame, degree: int) -> None:
        self.setups, self.degree = setups, degree
        self.station, self.names = pd.factorize(setups["station"])
        self.loop, self.loops = pd.factorize(setups["loop"])
        self.level, known = bases["gravity"].mean(), bases.reindex(self.names)
        self.known = known["gravity"].to_numpy() - self.level
        self.base_error = known["error"].to_numpy()
        self.is_free, self.is_soft = self.base_error != 0, self.base_error > 0
        self.weight, self.starts = 1 / setups["error"].to_numpy(), tare_starts(setups)
        shapes, self.half = drift_shapes(setups, degree)
        self.drifts, self.steps = spread_out(shapes, self.loop), tare_steps(setups, self.starts)
        self._check_ties()

    def _check_ties(self) -> None:
        count, size = len(self.names), len(self.names) + len(self.loops)
        places = self.station, count + self.loop
        links = sparse.coo_array((np.ones(len(self.loop)), places), (size, size))
        groups = connected_components(links, directed=False)[1][:count]
        if (is_adrift := ~np.isin(groups, groups[np.isfinite(self.known)])).any():
            raise InputError(
                f"No loop ties these stations to a base: {listing(self.names[is_adrift])}. "
                f"Add a tie, give one of them {either('as a --base', 'in `bases`')}, or check the "
                f"names and {option('max_gap')}."
            )

    def centred(self, values: Any) -> Floats:
        """Levels that the offsets absorb anyway are taken off first, which keeps the digits."""
        return np.asarray(
            values - pd.Series(values).groupby(self.loop).transform("mean").to_numpy()
        )

    def fit(self, values: Floats, more: Floats, unit: float) -> Fit:
        """With `more` terms. A base that has an error is one more observation, of its station."""
        soft, count = np.flatnonzero(self.is_soft), len(values)
        weight = sparse.diags_array(np.r_[self.weight, unit / self.base_error[soft]])
        places = np.arange(count + soft.size), np.r_[self.station, soft]
        visits = sparse.csc_array((weight.diagonal(), places))[:, self.is_free]
        terms = sparse.hstack([self.drifts, self.steps, sparse.csr_array(more)]).tocsr()
        terms.resize((count + soft.size, terms.shape[1]))
        held = np.where(self.is_free, 0, self.known)[self.station]
        observed = np.r_[self.centred(values) - held, self.known[soft]]
        return fit_network(visits, weight @ terms, weight @ observed)

    def gravity(self, fit: Fit) -> Floats:
        """Of each station, less the level."""
        values: Floats = self.known.copy()
        values[self.is_free] = fit.stations
        return values

    def parts(self, values: Any) -> list[Any]:
        """Of the terms: the loops' by row, the tares', and the scales'."""
        drifts, *rest = np.split(values, np.cumsum([self.drifts.shape[1], self.starts.size]))
        return [drifts.reshape(-1, self.degree + 1), *rest]

    def check_determined(self, fit: Fit, solved: list[str]) -> None:
        drifts, tares, scales = self.parts(fit.is_determined)
        if not scales.all():
            names = listing(name or "the meter" for name in np.array(solved, object)[~scales])
            raise InputError(
                f"The scale of {names} cannot be determined. It needs two bases of different "
                "gravity, or stations that a meter of known scale has read."
            )
        if not tares.all():
            times = listing(spelled_times(self.setups.iloc[self.starts[~tares]]))
            raise InputError(
                f"The tare before {times} cannot be told from the drift: too few stations are read "
                f"on both sides of it. Add a base, or lower {option('drift_degree')}."
            )
        if (is_open := ~drifts[:, 1:].all(axis=1)).any():
            raise InputError(
                f"The drift cannot be determined in {listing(self.loops[is_open], 4)}: too few "
                "setups return to a station or visit a known one. Join it to another loop, or "
                f"lower {option('drift_degree')}."
            )


def _unit_error(fit: Fit, count: int, least: float) -> tuple[float, float]:
    """From the first `count` residuals, which are the setups'; and how many of those are spare."""
    freedom = fit.residuals.size - fit.stations.size - fit.terms.size - fit.redundancy[count:].sum()
    if freedom < 0.5:
        return 1.0, 0.0
    return max(float(np.sqrt(np.sum(fit.residuals[:count] ** 2) / freedom)), least), float(freedom)


def adjust(
    setups: pd.DataFrame, bases: pd.DataFrame, degree: int, given: Mapping[str, float | None]
) -> Adjustment:
    """`given` has the scale of some meters, or None where it is to be found.

    Those are found by Gauss and Newton's method, from the gravity of the round before. That also
    weighs the bases' own errors against the setups', whose size only a fit can tell.
    """
    net, count = _Network(setups, bases, degree), len(setups)
    scale = pd.Series({meter: factor or 1.0 for meter, factor in given.items()}, dtype=float)
    solved = [meter for meter, factor in given.items() if factor is None]
    is_own = setups["meter"].to_numpy(object)[:, None] == np.array(solved, object)
    least = 1.0 if setups["is_error_given"].all() else _LEAST_ERROR / setups["error"].median()
    more, unit = np.empty((count, 0)), 1.0
    for _ in range(_MOST_ROUNDS):
        reading = setups["reading"] * setups["meter"].map(scale).fillna(1.0)
        values = corrected(setups.assign(reading=reading)).to_numpy()
        fit, before = net.fit(values, more, unit), unit
        net.check_determined(fit, solved)
        (unit, freedom), changes = _unit_error(fit, count, least), net.parts(fit.terms)[2]
        if changes.size:
            scale[solved] /= 1 + changes
        is_scaled = changes.size == len(solved) and (abs(changes) < _SETTLED_SCALE).all()
        if is_scaled and (abs(unit / before - 1) < _SETTLED_ERROR or not net.is_soft.any()):
            break
        more = is_own * net.centred(net.gravity(fit)[net.station])[:, None]
    unit = before if net.is_soft.any() else unit
    scales = pd.DataFrame({"scale": scale, "scale_error": 0.0})
    scales.loc[solved, "scale_error"] = (
        unit * np.sqrt(net.parts(fit.term_variances)[2]) * scale[solved]
    )
    stations, fitted, loops, tares = _results(net, fit, unit)
    fitted["reading"] = reading
    return Adjustment(stations, fitted, loops, scales, tares, freedom, unit, least)


def _results(net: _Network, fit: Fit, unit: float) -> list[pd.DataFrame]:
    """The stations, the setups, the loops and the tares."""
    stations = pd.DataFrame(
        {"gravity": net.level + net.gravity(fit), "gravity_error": 0.0}, net.names
    )
    stations.loc[net.is_free, "gravity_error"] = unit * np.sqrt(fit.station_variances)
    drifts, tares, _ = net.parts(fit.terms)
    drift_errors, tare_errors, _ = net.parts(unit * np.sqrt(fit.term_variances))
    count, drift = len(net.setups), pd.Series(net.drifts @ drifts.ravel(), net.setups.index)
    residual = fit.residuals[:count] / net.weight
    setups = net.setups.assign(
        drift=drift - drift.groupby(net.loop).transform("first"),
        tare=net.steps @ tares,
        residual=residual,
        redundancy=fit.redundancy[:count],
        gravity=stations["gravity"].to_numpy()[net.station] + residual,
    )
    loops = setups.groupby("loop", sort=False).agg(
        readings=("readings", "sum"), setups=("readings", "size")
    )
    half = net.half[~setups["loop"].duplicated()]
    for name, values in ("drift", drifts), ("drift_error", drift_errors):
        loops[name] = values[:, 1] / half if net.degree else 0.0
    steps = pd.DataFrame({"tare": tares, "tare_error": tare_errors}, setups.index[net.starts])
    return [stations, setups, loops, steps]
