"""Making a grid fit for a Fourier transform: no trend, no voids and no edges."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage, sparse
from scipy.sparse.linalg import cg

from gravgrid.geometry.grid import Floats

_BAND = 8  # cells of a void that each scale solves for; coarser scales give the rest
_SLOPE_REACH = 6.0  # cells over which the slope at an edge dies away


class Plane(NamedTuple):
    """A value at the first cell, and its change per row and per column."""

    offset: float
    down: float
    across: float

    @classmethod
    def fit(cls, values: Floats, where: NDArray[np.bool_]) -> Plane:
        cells = np.flatnonzero(where)
        cells = cells if cells.size < 2**20 else np.random.default_rng(0).choice(cells, 2**18)
        indices = np.column_stack(np.unravel_index(cells, values.shape))
        middle, mean = indices.mean(axis=0), values.flat[cells].mean()
        slopes = np.linalg.lstsq(indices - middle, values.flat[cells] - mean, rcond=None)[0]
        return cls(mean - middle @ slopes, *slopes)

    def on(self, shape: tuple[int, ...]) -> Floats:
        rows, columns = np.ogrid[: shape[0], : shape[1]]
        values: Floats = self.offset + self.down * rows + self.across * columns
        return values


def detrended(values: Floats) -> tuple[Floats, Plane]:
    """The values without voids, less the plane through their rim; and that plane."""
    values = filled(values)
    rim = np.ones(values.shape, bool)
    rim[1:-1, 1:-1] = False
    plane = Plane.fit(values, rim)
    return values - plane.on(values.shape), plane


def filled(values: Floats) -> Floats:
    """Voids bridged with least curvature, so that their rims are no kinks. Planes stay planes."""
    known = np.isfinite(values)
    if known.all():
        return values
    trend = Plane.fit(values, known).on(values.shape)
    return _bridged(values - trend) + trend


def _bridged(values: Floats) -> Floats:
    void = ~np.isfinite(values)
    if not void.any():
        return values
    guess = ndimage.zoom(_bridged(_halved(values)), 2, order=1, mode="nearest", grid_mode=True)
    values = np.where(void, guess[: values.shape[0], : values.shape[1]], values)
    free = void & ndimage.maximum_filter(~void, 2 * _BAND + 1)
    bending = ndimage.laplace(ndimage.laplace(values, mode="nearest"), mode="nearest")
    laplacian = _laplacian_of(np.flatnonzero(free), values.shape)
    values[free] -= cg(laplacian @ laplacian.T, bending[free], rtol=1e-6, maxiter=150)[0]
    return values


def _halved(values: Floats) -> Floats:
    even = np.pad(values, [(0, n % 2) for n in values.shape], "edge")
    blocks = even.reshape(even.shape[0] // 2, 2, -1, 2)
    counts = np.isfinite(blocks).sum(axis=(1, 3))
    # The mean of part of a block is off its centre: use those only where data are sparse.
    least = 4 if 2 * (counts == 4).sum() > (counts > 0).sum() else 1
    return np.where(counts >= least, np.nansum(blocks, axis=(1, 3)) / counts.clip(1), np.nan)


def _laplacian_of(cells: NDArray[np.intp], shape: tuple[int, ...]) -> sparse.csr_array:
    """These cells' rows of the five-point Laplacian."""
    i, j = np.unravel_index(cells, shape)
    stencil = [(i, j), (i - 1, j), (i + 1, j), (i, j - 1), (i, j + 1)]
    columns = np.concatenate([np.ravel_multi_index(at, shape, mode="clip") for at in stencil])
    weights, rows = np.repeat([-4.0, 1, 1, 1, 1], cells.size), np.tile(np.arange(cells.size), 5)
    return sparse.csr_array((weights, (rows, columns)), (cells.size, shape[0] * shape[1]))


def padded(values: Floats) -> Floats:
    """The values, then a margin that leads smoothly through zero and round to their start."""
    for _ in range(2):
        size = len(values)
        gap = _odd_fast_length(size + max(min(size, 1024), size // 2, 32)) - size
        margin = _run_out(values, gap) + _run_out(values[::-1], gap)[::-1]
        values = np.concatenate([values, margin]).T
    return values


def _run_out(values: Floats, gap: int) -> Floats:
    """Rows that carry on from the last in value and slope, and fade out half way over the gap."""
    steps = np.arange(1, gap + 1)[:, None]
    margin: Floats = np.repeat(values[-1:], gap, axis=0)
    mirrored = values[-2::-1][: int(4 * _SLOPE_REACH)]
    near = slice(len(mirrored))
    margin[near] += (values[-1] - mirrored) * np.exp(-((steps[near] / _SLOPE_REACH) ** 2))
    margin *= np.cos(np.pi * np.minimum(steps / gap, 0.5)) ** 2
    return margin


def _odd_fast_length(least: int) -> int:
    """An odd length has no Nyquist term, whose slope would depend on the order of the rows."""
    length = int(fft.next_fast_len(least))
    return length if length % 2 else _odd_fast_length(length + 1)
