"""The broad part of a field, which carries it on beyond the grid: a plane and deep masses."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from gravgrid.fields.padding import Flags, Plane, filled
from gravgrid.geometry.grid import Floats

_SAMPLES = 4000
_MASSES = 200, 30, 6  # in each tier
_DEPTH = 1.5  # of a tier, in its own spacings
_ROUNDS = 6
_LEAST_NOISE, _VOID_NOISE, _HEAVIEST = 1e-3, 10, 10  # times the anomalies' spread


class Background:
    """Fitted by damped least squares, with little weight where the field is too rough for it."""

    def __init__(self, places: Floats, values: Floats, top: float) -> None:
        """`places` is (3, row, column); the masses lie well below the height `top`.

        Where `values` is void, the fit follows it only loosely.
        """
        self._masses = np.concatenate([_tier(places, count, top) for count in _MASSES])
        self._top = top
        indices = (at.round().astype(int) for at in _evenly(places, _SAMPLES))
        rows, columns = np.meshgrid(*indices, indexing="ij")
        trend = np.stack([np.ones(rows.shape), rows, columns], axis=-1)
        pulls = np.stack([self._pull(mass, places[:, rows, columns]) for mass in self._masses], -1)
        terms = _fit(
            np.concatenate([trend, pulls], axis=-1),
            filled(values)[rows, columns],
            np.isnan(values[rows, columns]),
        )
        self._plane, self._peaks = Plane(*terms[:3]), terms[3:]

    def at(self, places: Floats) -> Floats:
        """The field at places over the grid's cells."""
        result = self._plane.on(places.shape[1:])
        rows = max(1, 2**15 // result.shape[1])  # a strip that stays in the cache
        for top in range(0, len(result), rows):
            strip: NDArray[Any] = places[:, top : top + rows].astype(np.float32)
            for mass, peak in zip(self._masses, self._peaks.tolist(), strict=True):
                result[top : top + rows] += peak * self._pull(mass, strip)
        return result

    def _pull(self, mass: Floats, places: Floats) -> Floats:
        """The field of a mass, scaled to peak at 1 on the height `top`."""
        x, y, z = (place - at for place, at in zip(places, mass.tolist(), strict=True))
        square = x * x + y * y + z * z
        pull: Floats = z / square * (float(self._top - mass[2]) ** 2 / np.sqrt(square))
        return pull


def _sides(places: Floats) -> tuple[float, float]:
    corner = places[:2, 0, 0]
    return math.dist(corner, places[:2, -1, 0]), math.dist(corner, places[:2, 0, -1])


def _spacing(places: Floats, count: int) -> float:
    sides = _sides(places)
    return max(math.sqrt(math.prod(sides) / count), 3 * max(sides) / count)


def _evenly(places: Floats, count: int) -> list[Floats]:
    """Rows and columns that cross at about `count` places, as far apart each way."""
    return [
        np.linspace(0, size - 1, min(size, max(2, round(side / _spacing(places, count)) + 1)))
        for size, side in zip(places.shape[1:], _sides(places), strict=True)
    ]


def _tier(places: Floats, count: int, top: float) -> Floats:
    at = np.reshape(np.meshgrid(*_evenly(places, count)), (2, -1))
    x, y = (ndimage.map_coordinates(part, at, order=1, mode="nearest") for part in places[:2])
    return np.column_stack([x, y, np.full(x.size, top - _DEPTH * _spacing(places, count))])


def _fit(design: Floats, values: Floats, is_void: Flags) -> Floats:
    """The terms of a plane, which is undamped, and then of the masses."""
    matrix, data = design.reshape(values.size, -1), values.ravel()
    terms = np.zeros(matrix.shape[1])
    terms[:3] = np.linalg.lstsq(matrix[:, :3], data, rcond=None)[0]
    spread = np.std(data - matrix @ terms)
    if not spread > 1e-12 * abs(data).max():
        return terms
    damping = np.where(np.arange(terms.size) < 3, 0, spread**-2)
    for _ in range(_ROUNDS):
        misfits = values - design @ terms
        # Misfits that neighbours share do not average out, so they count many times over.
        squares = misfits**2 / 2 + 14 * ndimage.gaussian_filter(misfits, 1.5) ** 2
        variances = ndimage.gaussian_filter(squares, 3).ravel() + (_LEAST_NOISE * spread) ** 2
        weighted = matrix.T / (variances + is_void.ravel() * (_VOID_NOISE * spread) ** 2)
        normal, right = weighted @ matrix, weighted @ data
        for _ in range(3):
            covariance = np.linalg.inv(normal + np.diag(damping))
            terms = np.linalg.solve(normal + np.diag(damping), right)
            # MacKay's update damps away the masses that the data do not ask for.
            resolved = (1 - damping * covariance.diagonal()).clip(1e-6, 1)
            least, most = (_HEAVIEST * spread) ** -2, (_LEAST_NOISE * spread) ** -2
            damping[3:] = (resolved / (terms**2 + 1e-6 / most)).clip(least, most)[3:]
    return terms
