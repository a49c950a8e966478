"""Weighted least squares for a network, with the variances of its unknowns and its residuals.

A station's unknown meets only its own readings, so most are eliminated by a division. What is
left, the loops and the stations that many loops share, is factored by LAPACK or SuperLU.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg import blas, lapack
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from gravgrid.geometry.grid import Floats
from gravgrid.io.waiting import interruptibly

Indices = NDArray[np.int64]
Solve = Callable[[Floats], Any]
Entries = Callable[[Indices, Indices], Floats]  # of an inverse, by row and column
_RIDGE = 1e-11  # keeps a singular system solvable, so that its culprits can be named
_SINGULAR = 1e8  # an unknown whose variance is inflated by this much is not determined
_FLOOR = 1e-100  # a column dies away along a chain, and subnormal numbers are slow on many CPUs
_BUSIEST, _LARGEST_DENSE, _BATCH = 24, 13_000, 256


class Fit(NamedTuple):
    """Variances are for readings of unit weight."""

    stations: Floats
    station_variances: Floats
    terms: Floats
    term_variances: Floats
    is_determined: NDArray[np.bool_]  # of each term
    residuals: Floats  # weighted
    redundancy: Floats  # the share of a reading's error that shows in its residual


def _is_narrow(matrix: Any) -> bool:
    """Whether a factor will stay sparse, as it does for chains and for neighbours on a map."""
    size, ordinary = matrix.shape[0], np.flatnonzero(np.diff(matrix.indptr) <= 200)
    if size < 2000 or 2 * ordinary.size < size:
        return False
    part = matrix[ordinary][:, ordinary]
    order = reverse_cuthill_mckee(part, symmetric_mode=True)
    part = part[order][:, order]
    envelope = np.sum(
        np.arange(ordinary.size) - np.minimum.reduceat(part.indices, part.indptr[:-1])
    )
    return bool(envelope < size**2 / 100)


def _factor_in_place(matrix: Floats, strips: list[tuple[slice, slice]]) -> None:
    """Cholesky's upper factor. Each strip of rows comes with the rows after it."""
    for own, rest in strips:
        done, onward = slice(own.start), slice(own.start, None)
        matrix[own, onward] -= matrix[done, own].T @ matrix[done, onward]
        matrix[own, own] = lapack.dpotrf(matrix[own, own])[0]
        matrix[own, rest] = blas.dtrsm(1, matrix[own, own], matrix[own, rest], trans_a=1)


def _invert_in_place(matrix: Floats, strips: list[tuple[slice, slice]]) -> None:
    """From the upper factor U to the whole inverse Z, by U Z = U⁻ᵀ from the last strip up."""
    for own, rest in reversed(strips):
        ratios = blas.dtrsm(1, matrix[own, own], matrix[own, rest])
        corner = lapack.dpotri(matrix[own, own])[0]
        matrix[own, rest] = -ratios @ matrix[rest, rest]
        matrix[rest, own] = matrix[own, rest].T
        matrix[own, own] = corner + np.triu(corner, 1).T - matrix[own, rest] @ ratios.T


def _dense_inverse(matrix: Any) -> tuple[Solve, Entries]:
    """In strips, as one call of LAPACK holds the GIL, and so Ctrl-C, for up to a minute."""
    inverse = matrix.toarray()
    starts = range(0, len(inverse), _BATCH)
    strips = [(slice(at, at + _BATCH), slice(at + _BATCH, None)) for at in starts]
    _factor_in_place(inverse, strips)
    _invert_in_place(inverse, strips)
    return inverse.dot, lambda i, j: inverse[i, j]


def _sparse_inverse(matrix: Any) -> tuple[Solve, Entries]:
    size, options = matrix.shape[0], {"SymmetricMode": True}
    factor = interruptibly(
        lambda: splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)
    )

    def entries(rows: Indices, columns: Indices) -> Floats:
        found, order = np.empty(rows.size), np.argsort(columns)
        starts = np.arange(0, size, _BATCH)
        for start, wanted in zip(
            starts, np.split(order, np.searchsorted(columns[order], starts[1:])), strict=True
        ):
            block = factor.solve(np.eye(size, _BATCH, -start, order="F") + _FLOOR)
            found[wanted] = block[rows[wanted], columns[wanted] - start]
        return found

    return factor.solve, entries


def _row_products(left: Any, right: Any, inverse: Any) -> Floats:
    """The diagonal of left · inverse · rightᵀ."""
    products = [
        (left[at : at + 1000] @ inverse).multiply(right[at : at + 1000]).sum(axis=1)
        for at in range(0, left.shape[0], 1000)
    ]
    return np.concatenate([np.empty(0), *products])


def _reduced_inverse(design: Any, taken: Any, weights: Floats) -> tuple[Solve, Any]:
    """A solver of the reduced normal equations, and their inverse wherever it will be read."""
    plain = (design.T @ design).tocsr()
    ridge = sparse.eye_array(plain.shape[0]) * _RIDGE
    normal = (plain - taken.T @ sparse.diags_array(weights) @ taken + ridge).tocsr()
    is_sparse = normal.shape[0] > _LARGEST_DENSE or _is_narrow(normal)
    solve, entries = (_sparse_inverse if is_sparse else _dense_inverse)(normal)
    pattern = (abs(design).T @ abs(design) + abs(taken).T @ abs(taken) + ridge).tocoo()
    values = entries(pattern.row, pattern.col)
    return solve, sparse.csr_array((values, (pattern.row, pattern.col)), pattern.shape)


def fit_network(stations: Any, terms: Any, observed: Floats) -> Fit:
    """Solve stations · g + terms · p = observed. All three are already weighted.

    `stations` is sparse, with at most one entry in a row.
    """
    is_busy = np.diff((abs(stations).T @ abs(terms)).tocsr().indptr) > _BUSIEST
    own, design = (
        stations[:, ~is_busy].tocsr(),
        sparse.hstack([terms, stations[:, is_busy]]).tocsr(),
    )
    scale = 1 / np.sqrt(np.maximum(design.multiply(design).sum(axis=0), 1e-30))
    design = (design @ sparse.diags_array(scale)).tocsr()
    weights = own.multiply(own).sum(axis=0)
    taken = (sparse.diags_array(1 / weights) @ own.T @ design).tocsr()  # each station's mean row
    solve, inverse = _reduced_inverse(design, taken, weights)
    reduced = (design - own @ taken).tocsr()
    solution, centred = np.zeros(design.shape[1]), observed - own @ (own.T @ observed / weights)
    for _ in range(4):  # removes the ridge's bias
        solution += solve(reduced.T @ (centred - reduced @ solution))
    values, variances, count = np.empty(is_busy.size), np.empty(is_busy.size), terms.shape[1]
    values[~is_busy] = own.T @ observed / weights - taken @ solution
    variances[~is_busy] = 1 / weights + _row_products(taken, taken, inverse)
    kept, kept_variances = solution * scale, inverse.diagonal() * scale**2
    values[is_busy], variances[is_busy] = kept[count:], kept_variances[count:]
    leverage = own.multiply(own) @ (1 / weights) + _row_products(reduced, reduced, inverse)
    is_determined = (inverse.diagonal() > 0) & (inverse.diagonal() < _SINGULAR)
    residuals, redundancy = centred - reduced @ solution, np.clip(1 - leverage, 0, 1)
    return Fit(
        values,
        variances,
        kept[:count],
        kept_variances[:count],
        is_determined[:count],
        residuals,
        redundancy,
    )
