"""The field Σ p·d/|d|³ of dipoles p at offsets d: a near part, and a smooth one on a lattice.

Lengths are in lattice steps. Places and moments are (3, row, column).
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gravgrid.kernels.compile import inline, kernel

Array = NDArray[Any]
Weights = tuple[float, float, float, float]

CUTOFF = 4.0
_ZERO, _ONE = np.float32(0), np.float32(1)
_SQUARE, _CUBE = np.float32(CUTOFF**-2), np.float32(CUTOFF**-3)
_FIRST, _SECOND = np.float32(3 / 2), np.float32(15 / 8)


def smooth_potential(squares: Array) -> Array:
    """1/r from r², but within the cutoff its cubic Taylor series in r² about the cutoff."""
    t = 1 - squares / CUTOFF**2
    inner = (1 + t * (1 / 2 + t * (3 / 8 + t * 5 / 16))) / CUTOFF
    return np.where(t > 0, inner, np.maximum(squares, 1) ** -0.5)


@inline
def _rough(square: Any) -> Any:
    """What the gradient of `smooth_potential` lacks of 1/r³. A dipole does not act on itself."""
    t = _ONE - square * _SQUARE
    rest = _ONE / (square * np.sqrt(square)) - _CUBE * (_ONE + t * (_FIRST + t * _SECOND))
    return rest if (t > _ZERO) & (square > _ZERO) else _ZERO


@inline
def _add_row(places: Array, moments: Array, heights: Array, at: Any, out: Array) -> None:
    """To each target of row i, add the dipole of row k that lies `shift` columns on."""
    i, k, shift = at
    own, other = slice(max(-shift, 0), None), slice(max(shift, 0), None)
    x, y, z, total = places[0, i, own], places[1, i, own], heights[i, own], out[i, own]
    sx, sy, sz = places[0, k, other], places[1, k, other], places[2, k, other]
    px, py, pz = moments[0, k, other], moments[1, k, other], moments[2, k, other]
    for j in range(out.shape[1] - abs(shift)):
        dx, dy, dz = x[j] - sx[j], y[j] - sy[j], z[j] - sz[j]
        total[j] += (px[j] * dx + py[j] * dy + pz[j] * dz) * _rough(dx * dx + dy * dy + dz * dz)


@kernel
def add_near(places: Array, moments: Array, heights: Array, offsets: Array, out: Array) -> None:
    """Add the near part at `heights` over each place, from the cells at these index offsets."""
    for i in range(len(out)):
        for n in range(len(offsets)):
            if 0 <= i + offsets[n, 0] < len(out):
                _add_row(places, moments, heights, (i, i + offsets[n, 0], offsets[n, 1]), out)


@inline
def _spline(position: float) -> tuple[int, Weights, Weights]:
    """The first of four nodes, their cubic B-spline weights, and those weights' slopes."""
    node = math.floor(position)
    t = position - node
    s = 1 - t
    weights = s**3 / 6, 2 / 3 - t * t * (1 - t / 2), 2 / 3 - s * s * (1 - s / 2), t**3 / 6
    return node - 1, weights, (-s * s / 2, t * (1.5 * t - 2), s * (2 - 1.5 * s), t * t / 2)


@kernel
def scatter(places: Array, moments: Array, lattice: Array) -> None:
    """Add each dipole to an (x, y, z) lattice, as 64 charges."""
    for i in range(places.shape[1]):
        for j in range(places.shape[2]):
            x, wx, dx = _spline(places[0, i, j])
            y, wy, dy = _spline(places[1, i, j])
            z, wz, dz = _spline(places[2, i, j])
            for a in range(4):
                for b in range(4):
                    level = moments[0, i, j] * dx[a] * wy[b] + moments[1, i, j] * wx[a] * dy[b]
                    upright = moments[2, i, j] * wx[a] * wy[b]
                    for c in range(4):
                        lattice[x + a, y + b, z + c] += level * wz[c] + upright * dz[c]


@kernel
def gather(places: Array, heights: Array, lattice: Array, out: Array) -> None:
    """Read a lattice of spline coefficients at `heights` over each place."""
    for i in range(places.shape[1]):
        for j in range(places.shape[2]):
            x, wx, _ = _spline(places[0, i, j])
            y, wy, _ = _spline(places[1, i, j])
            z, wz, _ = _spline(heights[i, j])
            total = 0.0
            for a in range(4):
                for b in range(4):
                    for c in range(4):
                        total += wx[a] * wy[b] * wz[c] * lattice[x + a, y + b, z + c]
            out[i, j] = total
