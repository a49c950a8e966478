"""Compact anomalies that a survey's outline cuts through, completed as those of point masses."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares

from gravgrid.fields.padding import outline_of
from gravgrid.geometry.grid import Floats, Window

Places = Callable[[NDArray[Any], NDArray[Any]], Floats]  # x, y and z of rows and columns

_MOST_MASSES = 4
_REACHES = 16, 48, 144  # cells round an anomaly's peak on the outline
_UNEXPLAINED = 0.05  # the most that a mass may leave of what a plane leaves
_FEWEST_CELLS = 50


class Mass(NamedTuple):
    place: Floats
    size: float


def field_of(masses: list[Mass], x: Any, y: Any, z: Any) -> Any:
    return sum(mass.size * _pull(mass.place, x, y, z) for mass in masses)


def masses_on_outline(values: Floats, places: Places, ceiling: float) -> list[Mass]:
    """Those that explain the outline's highs and lows. They lie under the ground and `ceiling`."""
    cells, masses = np.nonzero(outline_of(np.isfinite(values))), list[Mass]()
    along = places(*cells)
    planes = _planes(along)
    for _ in range(_MOST_MASSES):
        rest = values[cells] - field_of(masses, *along)
        peak = int(abs(rest - planes @ (planes.T @ rest)).argmax())
        fits = []
        for reach in _REACHES:
            near = _cells_round(values, int(cells[0][peak]), int(cells[1][peak]), reach)
            data = values[near] - field_of(masses, *places(*near))
            fits.append(_fit(places(*near), data, along[:, peak], ceiling))
        unexplained, mass = min(fits, key=lambda fit: fit[0])
        if unexplained > _UNEXPLAINED:
            break
        masses.append(mass)
    return masses


def _pull(mass: Floats, x: Any, y: Any, z: Any) -> Floats:
    square = (x - mass[0]) ** 2 + (y - mass[1]) ** 2 + (z - mass[2]) ** 2
    pull: Floats = (z - mass[2]) / (square * np.sqrt(square))
    return pull


def _planes(places: Floats) -> Floats:
    """An orthonormal basis of the planes over these places."""
    return np.asarray(np.linalg.qr(np.c_[np.ones(places.shape[1]), places[:2].T])[0])


def _cells_round(values: Floats, row: int, column: int, reach: int) -> tuple[NDArray[Any], ...]:
    """Up to a thousand that have values."""
    window = Window(row, row + 1, column, column + 1).padded(reach)
    cells = np.mgrid[window.slices][:, :: reach // 16, :: reach // 16].reshape(2, -1)
    cells = cells[:, ((cells.T >= 0) & (values.shape > cells.T)).all(axis=1)]
    return tuple(cells[:, np.isfinite(values[*cells])])


def _fit(places: Floats, data: Floats, peak: Floats, ceiling: float) -> tuple[float, Mass]:
    """The best mass near the peak, after the share that it leaves unexplained."""
    if data.size < _FEWEST_CELLS:
        return 1.0, Mass(peak, 0.0)
    width, planes = np.hypot(*(places[:2] - peak[:2, None])).max(), _planes(places)
    rough = data - planes @ (planes.T @ data)
    if (norm := np.linalg.norm(rough)) <= 1e-9 * np.linalg.norm(data):
        return 1.0, Mass(peak, 0.0)

    def solve(shift: Floats) -> tuple[Floats, float]:
        pull = _pull(peak + width * shift, *places)
        pull -= planes @ (planes.T @ pull)
        size = float(pull @ rough / (pull @ pull))
        return (rough - size * pull) / norm, size

    best = least_squares(lambda at: solve(at)[0], [0, 0, -0.3], bounds=(-1, 1), max_nfev=30)
    mass = peak + width * best.x
    roof = places[2, np.hypot(*(places[:2] - mass[:2, None])).argmin()]
    is_buried = mass[2] < min(roof, ceiling) - width / 12
    return float(np.linalg.norm(best.fun)) if is_buried else 1.0, Mass(mass, solve(best.x)[1])
