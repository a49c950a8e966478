"""Chebyshev knots across a tile, between which the shape of its cells is interpolated."""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from gravgrid.geometry.grid import Floats, Window
from gravgrid.kernels.terrain.lattice import Lattice
from gravgrid.kernels.terrain.patches import PATCH
from gravgrid.terrain.fast.lattices import interpolate

MOST_KNOTS, _MOST_SAMPLES = 9, 4


class Blending(NamedTuple):
    """The knots, and the last four fields of a `Stencil`."""

    knots: Floats
    row_weights: Floats
    column_weights: Floats
    sample_weights: Floats
    span: int


@cache
def to_series(count: int) -> Floats:
    """From values at `count` knots to the coefficients of Chebyshev's polynomials."""
    return np.asarray(np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts1(count), count - 1)))


def lagrange(count: int, positions: Floats) -> Floats:
    """The weights of `count` knots at positions from -1 to 1, along a last axis."""
    weights: Floats = chebyshev.chebvander(positions, count - 1) @ to_series(count)
    return weights


def centres(count: int) -> Floats:
    """Of so many cells that span -1 to 1."""
    return (2 * np.arange(count) + 1) / count - 1


def knots_in(window: Window, row_count: int, column_count: int) -> Floats:
    rows = window.top + window.shape[0] * (chebyshev.chebpts1(row_count) + 1) / 2
    columns = window.left + window.shape[1] * (chebyshev.chebpts1(column_count) + 1) / 2
    return np.stack(np.meshgrid(rows, columns, indexing="ij"), axis=-1).reshape(-1, 2)


def terms_needed(series: Floats, allowed: float) -> int:
    return 1 + int((np.cumsum(series[::-1])[::-1][1:] > allowed).sum())


def _variation(lattice: Lattice, window: Window) -> tuple[Floats, Floats]:
    """How the cells' shape changes down and across a window, as relative coefficients.

    They are of 1/length, whose series converges as slowly as that of a pull.
    """
    count = MOST_KNOTS + 2
    knots = knots_in(window, count, count)[:, None]
    steps = np.array([[1, 0], [0, 1], [1, 1], [1, -1]]) / 2
    ahead, behind = (interpolate(lattice, *np.moveaxis(knots + s, -1, 0)) for s in (steps, -steps))
    lengths = np.linalg.norm((ahead - behind)[..., :3], axis=-1).reshape(count, count, -1)
    relative = lengths.mean(axis=(0, 1)) / np.maximum(lengths, 1e-9)
    down, across = (np.tensordot(to_series(count), relative, (1, axis)) for axis in (0, 1))
    return np.abs(down).max(axis=(1, 2)), np.abs(across).max(axis=(1, 2))


def blending_for(lattice: Lattice, window: Window, allowed: float) -> Blending | None:
    """To this relative error in the cells' sides; None if they change too fast."""
    down, across = _variation(lattice, window)
    (rows, columns), degrees = window.shape, np.arange(across.size)
    row_count, column_count = terms_needed(down, allowed), terms_needed(across, allowed)
    patches = -(-columns // PATCH)
    # Markov's inequality bounds the slope of each term, and so its change over a span.
    steepest = float(across @ degrees**2) / columns if column_count > 1 else 0.0
    span = PATCH * int(np.clip(allowed / max(steepest * PATCH, 1e-30), 1, patches))
    within_span = across * (degrees**2 * min(span / columns, 1.0)) ** np.sign(degrees)
    within_span[2:] *= min(span / columns, 1.0) ** degrees[1:-1]
    sample_count = 1 if steepest * span <= allowed else terms_needed(within_span, allowed)
    if max(row_count, column_count) > MOST_KNOTS or sample_count > _MOST_SAMPLES:
        return None
    starts = np.arange(0, columns, span)[:, None]
    length = min(span, columns)
    samples = np.minimum(starts, columns - length) if sample_count == 1 else starts
    samples = samples + length * (chebyshev.chebpts1(sample_count) + 1) / 2
    return Blending(
        knots_in(window, row_count, column_count).reshape(row_count, column_count, 2),
        lagrange(row_count, centres(rows)),
        lagrange(column_count, 2 * samples / columns - 1),
        lagrange(sample_count, (2 * np.arange(PATCH) + 1) / length - 1).T,
        span,
    )
