"""Compact anomalies that a grid's edge cuts through, completed as those of point masses."""

from __future__ import annotations

import numpy as np
from scipy.optimize import least_squares

from gravgrid.fields.padding import detrended
from gravgrid.geometry.grid import Floats, Window

_MOST_MASSES = 4
_REACHES = 16, 48, 144  # cells round an anomaly's peak on the rim
_UNEXPLAINED = 0.05  # the most that a mass may leave of what a plane leaves


def rim_fields(places: Floats, values: Floats, height: float) -> tuple[Floats, Floats]:
    """The field of such masses at `places` and at `height`; zero if none explains the rim."""
    on_ground, on_level = np.zeros(values.shape), np.zeros(values.shape)
    for _ in range(_MOST_MASSES):
        rest = abs(detrended(values - on_ground)[0])
        rest[1:-1, 1:-1] = 0
        row, column = divmod(int(rest.argmax()), values.shape[1])
        fits = [_fit(places, values - on_ground, row, column, far, height) for far in _REACHES]
        unexplained, mass, size = min(fits, key=lambda fit: fit[0])
        if unexplained > _UNEXPLAINED:
            break
        on_ground += size * _pull(mass, *places)
        on_level += size * _pull(mass, places[0], places[1], height)
    return on_ground, on_level


def _pull(mass: Floats, x: Floats, y: Floats, z: Floats | float) -> Floats:
    square = (x - mass[0]) ** 2 + (y - mass[1]) ** 2 + (z - mass[2]) ** 2
    pull: Floats = (z - mass[2]) / (square * np.sqrt(square))
    return pull


def _fit(
    places: Floats, values: Floats, row: int, column: int, reach: int, height: float
) -> tuple[float, Floats, float]:
    """The share that the best mass near a cell leaves unexplained, its place and its size."""
    window = Window(row, row + 1, column, column + 1).padded(reach)
    rows, columns = window.intersection(Window(0, len(values), 0, values.shape[1])).slices
    near = places[:, rows, columns][:, :: reach // 16, :: reach // 16].reshape(3, -1)
    data = values[rows, columns][:: reach // 16, :: reach // 16].ravel()
    peak = places[:, row, column]
    offsets = near - peak[:, None]
    width = np.hypot(*offsets[:2]).max()
    planes = np.linalg.qr(np.column_stack([np.ones(data.size), *offsets[:2]]))[0]
    rough = data - planes @ (planes.T @ data)
    norm = np.linalg.norm(rough)
    if data.size < 50 or norm <= 1e-9 * np.linalg.norm(data):
        return 1.0, peak, 0.0

    def solve(shift: Floats) -> tuple[Floats, float]:
        pull = _pull(peak + width * shift, *near)
        pull -= planes @ (planes.T @ pull)
        size = pull @ rough / (pull @ pull)
        return (rough - size * pull) / norm, size

    best = least_squares(lambda at: solve(at)[0], [0, 0, -0.3], bounds=(-1, 1), max_nfev=30)
    mass = peak + width * best.x
    roof = places[2].flat[np.hypot(places[0] - mass[0], places[1] - mass[1]).argmin()]
    is_buried = mass[2] < min(roof, height) - width / 12
    return float(np.linalg.norm(best.fun)) if is_buried else 1.0, mass, solve(best.x)[1]
