"""The evenly spaced lines that rounded coordinates lie on."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gravgrid.geometry.grid import Floats

_SLACK = 0.01  # of a step, by which any coordinate may stray
_MOST_ROUNDING = 0.25  # of a step; 1″ printed to four decimals strays by 0.18
_LEAST_USED = 0.05  # of the lines; any rounded numbers lie on a lattice that is fine enough
_JUMP = 5  # between the distances within one line and those between lines


class Axis(NamedTuple):
    first: float
    step: float
    size: int

    def indices(self, coordinates: Floats) -> NDArray[np.intp]:
        return np.rint((coordinates - self.first) / self.step).astype(np.intp)


def fitted(coordinates: Floats) -> Axis | None:
    """Through sorted, distinct coordinates. Lines may be missing, or printed in several ways."""
    if coordinates.size < 2:
        return None
    gaps = np.unique(np.diff(coordinates))
    after_jumps = gaps[1:][gaps[1:] > _JUMP * gaps[:-1]]
    axes = (_with_least_gap(coordinates, gap) for gap in (gaps[0], *after_jumps))
    return next(filter(None, axes), None)


def _with_least_gap(coordinates: Floats, least: float) -> Axis | None:
    counts, rounding = _steps_between(coordinates, least), _rounding(coordinates)
    lines = np.concatenate([[0], counts.cumsum()])
    if np.count_nonzero(counts) + 1 < _LEAST_USED * (lines[-1] + 1):
        return None
    first, size = float(coordinates[0]), int(lines[-1]) + 1
    step = float(coordinates[-1] - first) / (size - 1)
    if np.ptp(coordinates - step * lines) < 1e-6 * step:
        return Axis(first, step, size)
    step = float(np.polyfit(lines, coordinates - first, 1)[0])
    spread = float(np.ptp(coordinates - step * lines))
    if spread / 2 > np.clip(rounding, _SLACK * step, _MOST_ROUNDING * step):
        return None
    allowed = 1.001 * max(spread, min(rounding, 2 * spread))
    return Axis(*_simplest(coordinates, lines, step, allowed), size)


def _steps_between(coordinates: Floats, least: float) -> Floats:
    """Counted gap by gap, since the error of a rounded step adds up along a long grid."""
    gaps = np.diff(coordinates)
    counts = np.rint(gaps / gaps[(gaps >= least) & (gaps < 1.51 * least)].mean())
    # A wide gap needs a better step: the slope within the unbroken runs, by least squares.
    runs, lines = (np.concatenate([[0], part.cumsum()]) for part in (counts > 1, counts))
    centred = lines - (np.bincount(runs, lines) / np.bincount(runs))[runs]
    step = centred @ (coordinates - coordinates[0]) / (centred @ centred)
    return np.asarray(np.rint(gaps / step))


def _rounding(coordinates: Floats) -> float:
    """The last printed decimal, or the resolution of single precision if they passed through it."""
    largest = np.abs(coordinates).max()
    places = (
        n for n in range(12) if np.abs(coordinates.round(n) - coordinates).max() < 1e-15 * largest
    )
    return max(10.0 ** -next(places, 12), float(np.spacing(np.float32(largest))))


def _simplest(
    coordinates: Floats, lines: Floats, step: float, spread: float
) -> tuple[float, float]:
    """The roundest start and step that fit, so that the tiles of one DEM get one lattice."""
    rounded = (float(f"{step * per:.{n}g}") / per for n in (1, 2, 3, 4) for per in (3600, 1))
    step = next((one for one in rounded if np.ptp(coordinates - one * lines) <= spread), step)
    starts = coordinates - step * lines
    first = float(starts.min() + starts.max()) / 2
    on_half_steps = round(2 * first / step) * step / 2
    return on_half_steps if np.abs(starts - on_half_steps).max() <= spread / 2 else first, step
