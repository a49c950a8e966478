"""An equivalent layer of dipoles that lies on the ground itself, and so above every mass.

With density σ and upward area vectors a, its field is Σ σ a·d / (2π |d|³), plus σ on the
ground. That equation is of the second kind: it needs no damping and few iterations. The sum
is split as in particle-mesh methods: neighbours directly, the rest by FFT on a lattice.
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise

import numpy as np
from scipy import fft, ndimage
from scipy.sparse.linalg import LinearOperator, gmres

from gravgrid.geometry.grid import Floats
from gravgrid.kernels.fields import dipoles

_CELLS_PER_STEP = 3.5
_MOST_NODES = 6e6
_SPLINE_REACH = 10  # nodes, beyond which the spline's prefilter is negligible
_RIM_PIECES = 96


class EquivalentLayer:
    """Dipoles at `places`: x, y and z in metres, as (3, row, column)."""

    def __init__(self, places: Floats) -> None:
        down, across = (np.asarray(np.gradient(places, axis=axis)) for axis in (1, 2))
        areas = np.cross(down, across, axis=0)
        areas *= np.sign(areas[2])
        extents = np.ptp(places, axis=(1, 2))
        self._step: float = max(
            _CELLS_PER_STEP * np.sqrt(areas[2].mean()), np.cbrt(extents.prod() / _MOST_NODES)
        )
        self._corner: Floats = np.array([part.min() for part in places]) - 2 * self._step
        self._places = ((places - self._corner[:, None, None]) / self._step).astype(np.float32, "C")
        self._areas = (areas / (2 * np.pi * self._step**2)).astype(np.float32, "C")
        sides = [np.hypot(*side[:2]) for side in (down, across)]
        self._offsets = _offsets_within(
            [dipoles.CUTOFF * self._step / side.min() for side in sides], places.shape[1:]
        )

    def fit(self, values: Floats) -> tuple[Floats, float]:
        """The density whose field on the ground is `values`, and the relative misfit."""
        others, shape = self._field_on(self._places[2]), values.shape
        # A cell's own share is whatever makes the sum exact for a uniform density.
        own = _solid_angle(self._places) - others(np.ones(shape))

        def on_ground(density: Floats) -> Floats:
            return (own * density.reshape(shape) + others(density.reshape(shape))).ravel()

        misfits = [0.0]
        density, _ = gmres(
            LinearOperator((values.size, values.size), on_ground, dtype=float),
            values.ravel(),
            rtol=1e-4,
            restart=30,
            maxiter=1,
            callback=misfits.append,
            callback_type="pr_norm",
        )
        return density.reshape(shape), misfits[-1]

    def field(self, density: Floats, heights: Floats) -> Floats:
        """The field over each place, at heights that clear the ground by two cells or more."""
        return self._field_on((heights - self._corner[2]) / self._step)(density)

    def _field_on(self, heights: Floats) -> Callable[[Floats], Floats]:
        places, heights = self._places, heights.astype(np.float32, "C")
        lift = int(heights.min()) - 2
        nx, ny, sources = (places.max(axis=(1, 2)).astype(int) + 3).tolist()
        targets = int(heights.max()) - lift + 3
        response, size = _response(nx, ny, sources, targets, lift)
        is_near = heights.min() - places[2].max() < dipoles.CUTOFF

        def field(density: Floats) -> Floats:
            moments = self._areas * density.astype(np.float32, "C")
            lattice, out = np.zeros((nx, ny, sources), np.float32), np.empty_like(heights)
            dipoles.scatter(places, moments, lattice)
            lattice = fft.irfftn(fft.rfftn(lattice, size) * response, size, overwrite_x=True)
            dipoles.gather(places, heights - np.float32(lift), lattice, out)
            if is_near:
                dipoles.add_near(places, moments, heights, self._offsets, out)
            return out.astype(float)

        return field


def _solid_angle(places: Floats) -> Floats:
    """What the whole layer subtends just over each place, over 2π. Only its rim matters."""
    sides = places[:, 0, :-1], places[:, :-1, -1], places[:, -1, :0:-1], places[:, :0:-1, 0]
    rim = np.concatenate([*sides, places[:, :1, 0]], axis=1)
    ends = np.unique(np.linspace(0, rim.shape[1] - 1, _RIM_PIECES + 1).astype(int))
    turns, sines = np.zeros((2, *places.shape[1:]), np.float32)
    for first, last in pairwise(ends):
        x, y, z = rim[:, first : last + 1].mean(axis=1)[:, None, None] - places
        dx, dy, _ = rim[:, last] - rim[:, first]
        square = x * x + y * y + 1e-6
        turn = abs(x * dy - y * dx) / square
        turns += turn
        sines += turn * z / np.sqrt(square + z * z)
    angle: Floats = 1 + sines / turns
    return angle


def _offsets_within(reach: list[float], shape: tuple[int, ...]) -> Floats:
    """The rows and columns from a cell to those in an ellipse round it."""
    rows, columns = (min(int(far), size - 1) for far, size in zip(reach, shape, strict=True))
    offsets = np.mgrid[-rows : rows + 1, -columns : columns + 1].reshape(2, -1).T
    return np.ascontiguousarray(offsets[((offsets / reach) ** 2).sum(axis=1) < 1])


def _response(nx: int, ny: int, sources: int, targets: int, lift: int) -> tuple[Floats, list[int]]:
    """The transform that turns a lattice of charges into spline coefficients, and its size."""
    size = [fft.next_fast_len(n, real=True) for n in (2 * nx, 2 * ny, sources + targets)]
    x, y = (np.minimum(np.arange(n), n - np.arange(n)) for n in size[:2])
    z = np.arange(targets - size[2] - _SPLINE_REACH, targets + _SPLINE_REACH) + lift
    level = np.add.outer(np.arange(x.max() + 1) ** 2, np.arange(y.max() + 1) ** 2)
    potential = dipoles.smooth_potential(np.add.outer(level, z.astype(float) ** 2))
    # Once for the splines that scatter, and once for those that gather.
    potential = ndimage.spline_filter(ndimage.spline_filter(potential)).astype(np.float32)
    potential = np.roll(potential[..., _SPLINE_REACH:-_SPLINE_REACH], targets, axis=2)
    return fft.rfftn(potential[np.ix_(x, y)]), size
