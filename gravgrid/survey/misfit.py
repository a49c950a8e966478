"""Whether a network fits far worse than its meters read, and what would explain that.

Each suspect is a few more terms in the adjustment. The likely ones leave the least misfit.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, special

from gravgrid.errors import listing, option, warn
from gravgrid.geometry.grid import Floats
from gravgrid.survey.network import (
    HIGHEST_DEGREE,
    Adjustment,
    drift_shapes,
    spread_out,
    tare_starts,
    tare_steps,
)
from gravgrid.survey.outliers import FALSE_ALARM
from gravgrid.survey.times.hours import spelled_times

_FAR = 3.0  # times the noise
_NOISE, _COUNTER_NOISE = 0.01, 0.02  # mGal between the setups of a meter, and of one read by eye
_MOST_SETUPS = 600  # of the worst loops, among which the cause is sought
_RIVAL = 1.5  # times the least misfit, within which another cause is as likely
_FASTEST_DRIFT = 0.5  # mGal/h; even a new meter's is under 0.1


class Cause(NamedTuple):
    misfit: float  # what it leaves, over the setups' errors
    kind: str
    words: str


class _Trials:
    """Some loops' residuals, and what a few more terms would take of them."""

    def __init__(self, setups: pd.DataFrame, held: Collection[str], degree: int) -> None:
        self.setups, self._weight = setups, 1 / setups["error"].to_numpy()[:, None]
        self.loop = pd.factorize(setups["loop"])[0]
        visits = pd.get_dummies(setups["station"]).drop(columns=list(held), errors="ignore")
        drifts = spread_out(drift_shapes(setups, degree)[0], self.loop).toarray()
        design = np.hstack([visits, drifts, tare_steps(setups, tare_starts(setups)).toarray()])
        self._basis = linalg.orth(design * self._weight, 1e-9)
        self._residuals = self._left(setups[["residual"]].to_numpy())[:, 0]
        self._freedom = len(setups) - self._basis.shape[1]
        self.misfit = float(linalg.norm(self._residuals) / np.sqrt(max(self._freedom, 1)))

    def _left(self, columns: Floats) -> Floats:
        weighted = columns * self._weight
        left = weighted - self._basis @ (self._basis.T @ weighted)
        return np.asarray(left * (linalg.norm(left, axis=0) > 1e-6 * linalg.norm(weighted, axis=0)))

    def together(self, columns: Floats) -> tuple[float, Any]:
        """The misfit that these terms leave, and their sizes."""
        left = self._left(columns)
        sizes, _, rank, _ = np.linalg.lstsq(left, self._residuals, rcond=1e-9)
        rest, freedom = self._residuals - left @ sizes, self._freedom - rank
        return (float(np.sqrt(rest @ rest / freedom)) if rank and freedom > 0 else np.inf), sizes

    def best_of(self, columns: Floats) -> tuple[float, float, int]:
        """The same for the one term that takes most, and which that is."""
        left = self._left(columns)
        best = int(np.argmax((self._residuals @ left) ** 2 / ((left**2).sum(axis=0) + 1e-30)))
        misfit, sizes = self.together(columns[:, [best]])
        return misfit, float(sizes[0]), best


def _causes(trials: _Trials, bases: pd.Index[Any], degree: int) -> Iterator[Cause]:
    setups = trials.setups
    gravity = (setups["gravity"] - setups["residual"] - setups["gravity"].mean()).to_numpy()
    meters = pd.get_dummies(setups["meter"])
    names = listing(name for name in meters if name) or "the meter"
    how = option("scale", "METER=solve" if meters.shape[1] > 1 else "solve")
    misfit, _ = trials.together(meters.to_numpy() * gravity[:, None])
    yield Cause(misfit, "scale", f"a wrong scale of {names} (give {how})")
    for higher in range(degree + 1, min(degree + 2, HIGHEST_DEGREE) + 1):
        misfit, _ = trials.together(
            spread_out(drift_shapes(setups, higher)[0], trials.loop).toarray()
        )
        words = f"{'curved ' * (higher > 1)}drift (give {option('drift_degree', higher)})"
        yield Cause(misfit, "drift", words)
    misfit, size, at = trials.best_of(tare_steps(setups, range(len(setups))).toarray())
    after = setups.iloc[[at]]
    time = spelled_times(after.assign(hours=after["start"]), as_option=True).item()
    how = option("tare", f"{after['meter'].item()}={time}" if meters.shape[1] > 1 else time)
    words = f"a tare of {size:+.3f} mGal before {after['station'].item()} (give {how})"
    yield Cause(misfit, "tare", words)
    misfit, size, at = trials.best_of(np.eye(len(setups)))
    time = spelled_times(setups.iloc[[at]]).item()
    words = f"one bad setup, of {setups['station'].iloc[at]} at {time} (switch it off)"
    yield Cause(misfit, "blunder", words)
    misfit, sizes = trials.together(setups[["tide"]].to_numpy())
    if 0.7 < sizes[0] < 1.3:
        words = f"a tide that the readings already hold (give {option('tide', False)})"
        yield Cause(misfit, "tide", words)
    if len(bases) > 1:
        misfit, _, at = trials.best_of(
            setups["station"].to_numpy(object)[:, None] == bases.to_numpy(object)
        )
        yield Cause(misfit, "base", f"a wrong value for a base, such as {bases[at]}")


def _likely(
    found: Adjustment, loops: pd.Index[Any], bases: pd.DataFrame, degree: int
) -> list[Cause]:
    """`loops` are the worst first. A small network is tried whole."""
    setups = found.setups
    if len(setups) > _MOST_SETUPS:
        counts = found.loops["setups"][loops].cumsum()
        setups = setups[setups["loop"].isin(counts.index[counts <= _MOST_SETUPS])]
    if setups.empty:
        return []
    held = {*bases.index, *found.setups["station"].drop(setups.index)}
    trials = _Trials(setups, held, degree)
    causes = list(_causes(trials, bases.index, degree))
    enough = max(_RIVAL * min(causes).misfit, _NOISE / setups["error"].median())
    likely = [one for one in causes if one.misfit <= min(enough, trials.misfit / _RIVAL)]
    simplest = {one.kind: one for one in reversed(likely)}
    # With two bases, a wrong scale and a wrong base fit alike, and the first is commoner.
    return sorted(simplest.values(), key=lambda one: (round(one.misfit, 6), one.kind == "base"))[:3]


def warn_of_misfit(found: Adjustment, bases: pd.DataFrame, degree: int, has_outliers: bool) -> None:
    setups = found.setups
    noise = np.where(setups["is_calibrated"], _COUNTER_NOISE, _NOISE)
    noise = np.maximum(noise, setups["error"])
    parts = pd.DataFrame(
        {"square": (setups["residual"] / noise) ** 2, "spare": setups["redundancy"]}
    )
    loops = parts.groupby(setups["loop"], sort=False).sum()
    _warn_of_drifts(found.loops["drift"][loops["spare"] < 0.5])
    loops = loops[loops["spare"] >= 0.5]
    is_sure = special.chdtrc(loops["spare"], loops["square"]) < FALSE_ALARM / max(len(loops), 1)
    ratios = np.sqrt(loops["square"] / loops["spare"])
    if (worst := ratios[is_sure & (ratios > _FAR)].sort_values(ascending=False).index).empty:
        return
    likely = _likely(found, worst, bases, degree)
    if has_outliers and likely and likely[0].kind == "blunder":
        return  # they have been named
    own = setups[setups["loop"].isin(worst)]
    misfit = np.sqrt((own["residual"] ** 2).sum() / own["redundancy"].sum())
    cause = "No one cause explains it: look for a wrong scale, tares, curved drift or mixed names."
    warn(
        f"The misfit in {listing(worst, 3)} is {misfit:.3f} mGal, far above a meter's noise. "
        + (f"The likely cause is {', or '.join(one.words for one in likely)}." if likely else cause)
    )


def _warn_of_drifts(unchecked: pd.Series[Any]) -> None:
    if not (fast := unchecked[unchecked.abs() > _FASTEST_DRIFT]).empty:
        warn(
            f"The drift in {listing(fast.index, 3)} is {fast.abs().max():.2f} mGal/h, more than a "
            "meter's, and no spare setup checks it. Look for a tare or a wrong reading."
        )
