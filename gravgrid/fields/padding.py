"""Making a grid fit for a Fourier transform: no trend, no voids and no edges."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage, sparse
from scipy.sparse.linalg import cg

from gravgrid.geometry.grid import Floats

Flags = NDArray[np.bool_]

_BAND = 8  # cells of a void that each scale solves for; coarser scales give the rest
_SLOPE_REACH = 6.0  # cells over which the slope at an edge dies away
_TAUT = 20.0  # and over which it does in a void
_WIDE, _STEPS = 7, 2  # cells across a void that counts as an edge, and straight on into it
_FEWEST_ON_OUTLINE = 8


class Plane(NamedTuple):
    """A value at the first cell, and its change per row and per column."""

    offset: float
    down: float
    across: float

    @classmethod
    def fit(cls, values: Floats, where: Flags) -> Plane:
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


def outline_of(is_known: Flags) -> Flags:
    """The known cells beside an edge of the grid or a wide void."""
    return _outline(is_known, _in_wide_voids(is_known))


def _outline(is_known: Flags, is_open: Flags) -> Flags:
    beyond = np.pad(is_open, 1, constant_values=True)
    is_beside = beyond[2:, 1:-1] | beyond[:-2, 1:-1] | beyond[1:-1, 2:] | beyond[1:-1, :-2]
    outline: Flags = is_known & is_beside
    return outline if outline.sum() >= _FEWEST_ON_OUTLINE else is_known


def _in_wide_voids(is_known: Flags) -> Flags:
    if is_known.all():
        return ~is_known
    is_deep = ~ndimage.maximum_filter(np.pad(is_known, _WIDE), _WIDE)
    return np.asarray(
        ~is_known & ndimage.maximum_filter(is_deep, _WIDE + 4)[_WIDE:-_WIDE, _WIDE:-_WIDE]
    )


def detrended(values: Floats) -> tuple[Floats, Plane]:
    """The values without voids, less the plane through their outline; and that plane."""
    is_known = np.isfinite(values)
    is_open = _in_wide_voids(is_known)
    plane = Plane.fit(values, _outline(is_known, is_open))
    rest = values - plane.on(values.shape)
    if not is_known.all():
        rest = _bridged(_stepped_out(rest, is_open), _TAUT**-2)
    return rest, plane


def filled(values: Floats) -> Floats:
    """Voids bridged so that their rims are no kinks. Planes stay planes."""
    if np.isfinite(values).all():
        return values
    rest, plane = detrended(values)
    return np.where(np.isfinite(values), values, rest + plane.on(values.shape))


def _stepped_out(values: Floats, is_open: Flags) -> Floats:
    """Carried straight on into the first of these voids, as `_run_out` does at an edge."""
    values, is_open = (
        np.pad(np.ascontiguousarray(values), 2, constant_values=np.nan),
        np.pad(is_open, 2),
    )
    steps, flat = np.array([[1], [-1], [values.shape[1]], [-values.shape[1]]]), values.ravel()
    for _ in range(_STEPS):
        cells = np.flatnonzero(
            is_open & np.isnan(values) & ndimage.maximum_filter(~np.isnan(values), 3)
        )
        guesses = 2 * flat[cells + steps] - flat[cells + 2 * steps]
        counts = np.isfinite(guesses).sum(axis=0)
        flat[cells] = np.nansum(guesses, axis=0) / np.where(counts, counts, np.nan)
    return values[2:-2, 2:-2]


def _bridged(values: Floats, tension: float) -> Floats:
    """With least curvature near the values, and levelling off far from them."""
    void = ~np.isfinite(values)
    if not void.any():
        return values
    coarse = _bridged(_halved(values), 4 * tension)
    guess = ndimage.zoom(coarse, 2, order=1, mode="nearest", grid_mode=True)
    values = np.where(void, guess[: values.shape[0], : values.shape[1]], values)
    free = np.flatnonzero(void & ndimage.maximum_filter(~void, 2 * _BAND + 1))
    curvature, laplacian = (
        ndimage.laplace(values, mode="nearest"),
        _laplacian_of(free, values.shape),
    )
    force = ndimage.laplace(curvature, mode="nearest").flat[free] - tension * curvature.flat[free]
    stiffness = laplacian @ laplacian.T - tension * laplacian[:, free]
    values.flat[free] -= cg(stiffness, force, rtol=1e-6, maxiter=150)[0]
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


def margin_weights(size: int, whole: int) -> tuple[Floats, Floats]:
    """Along an axis of `padded`: the index that each place stands for, and a fade from 1 to 0."""
    indices, gap = np.arange(float(whole)), whole - size
    indices[size + gap // 2 :] -= whole
    beyond = np.maximum(indices - (size - 1), -indices) / max(gap, 1)
    return indices, np.cos(np.pi * np.clip(2 * beyond - 0.5, 0, 0.5)) ** 2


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
