"""The prism at each offset as a few thin columns, as one, or as a polynomial in its height.

A column's pull is smooth in log c², so the columns are the nodes of a Gauss rule for the
distribution of log c² over the prism's footprint.
"""

from __future__ import annotations

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre
from numpy.typing import NDArray

from gravgrid.geometry.grid import Floats
from gravgrid.kernels.terrain.lattice import Lattice
from gravgrid.kernels.terrain.rules import Rules
from gravgrid.kernels.terrain.stencil import tabulate_pulls
from gravgrid.kernels.vectors import WIDTH
from gravgrid.terrain.fast.lattices import interpolate
from gravgrid.terrain.fast.stencil.coverage import Flags, Indices

LONE_SLOPES = 0.45, 1.05  # at which a lone column pulls as its prism does
_COMPOSITE_WITHIN = 3.0  # cells: a nearer footprint is sampled in pieces
_MOST_NODES = 6
_NODE_SHARE = 0.1  # of a panel's allowed error, as there are many more prisms than panels


class Columns(NamedTuple):
    owners: Indices  # the offset of each
    chord2: Floats  # (knots, columns)
    areas: Floats

    def of(self, is_chosen: Flags) -> Columns:
        """Those of some of the offsets."""
        kept = np.flatnonzero(is_chosen[self.owners])
        return Columns(self.owners[kept], self.chord2[:, kept], self.areas[:, kept])

    @property
    def prisms(self) -> Indices:
        return self.owners[np.diff(self.owners, prepend=-1) > 0]

    def totals(self, values: Floats) -> Floats:
        """Sums over each prism's columns, along the last axis."""
        return np.add.reduceat(values, np.flatnonzero(np.diff(self.owners, prepend=-1)), axis=-1)


def _gauss_rule(values: Floats, weights: Floats, count: int) -> tuple[Floats, Floats]:
    """Nodes and weights of the distribution along the last axis (Golub and Welsch)."""
    total = weights.sum(axis=-1, keepdims=True)
    jacobi = np.zeros((*values.shape[:-1], count, count))
    previous, current, link = np.zeros_like(values), np.sqrt(weights / total), 0 * total
    for order in range(count):
        following = values * current - link * previous
        jacobi[..., order, order] = np.einsum("...i,...i", following, current)
        if order + 1 < count:
            following -= jacobi[..., order, order, None] * current
            link = np.sqrt(np.einsum("...i,...i", following, following))[..., None]
            jacobi[..., order + 1, order] = link[..., 0]
            previous, current = current, following / link
    if count > 2:
        nodes, vectors = np.linalg.eigh(jacobi)
        return nodes, total * vectors[..., 0, :] ** 2
    first, half_step = jacobi[..., :1, 0], (jacobi[..., 1:, 1] - jacobi[..., :1, 0]) / 2
    root = np.hypot(half_step, link) * [-1, 1]  # LAPACK would take ten times as long
    return first + half_step + root, total * (1 - half_step / root) / 2


@cache
def cell_rule(row_panels: int, column_panels: int, order: int) -> tuple[Floats, Floats, Floats]:
    """Offsets in rows and columns, and weights, of a composite Gauss rule over a cell."""
    nodes, weights = legendre.leggauss(order)
    v, u = (
        ((np.arange(n)[:, None] + (nodes + 1) / 2) / n - 0.5).ravel()
        for n in (row_panels, column_panels)
    )
    shares = np.outer(np.tile(weights, row_panels), np.tile(weights, column_panels))
    return np.repeat(v, u.size), np.tile(u, v.size), shares.ravel() / shares.sum()


def _nodes(
    lattice: Lattice, knots: Floats, offsets: Indices, samples: tuple[Floats, ...], count: int
) -> Floats:
    """Squared distances and areas, as (2, knots, offsets × count)."""
    rows, columns = (knots[:, None, None, k] + offsets[:, None, k] + samples[k] for k in (0, 1))
    places = interpolate(lattice, rows, columns)
    apart = places[..., :3] - interpolate(lattice, knots[:, 0], knots[:, 1])[:, None, None, :3]
    chord2, areas = np.einsum("...i,...i", apart, apart), abs(places[..., 3]) * samples[2]
    if samples[2].size == 4:  # the mean and the variance are all that so few points can tell
        area = np.einsum("...i->...", areas)[..., None]
        mean = np.einsum("...i,...i", areas, chord2)[..., None] / area
        spread = np.sqrt(np.einsum("...i,...i", areas, (chord2 - mean) ** 2)[..., None] / area)
        return np.stack([mean + spread * [-1, 1], area * [0.5, 0.5]]).reshape(2, len(knots), -1)
    nodes, areas = _gauss_rule(np.log(chord2), areas, count)
    return np.stack([np.exp(nodes), areas]).reshape(2, len(knots), -1)


def _own_nodes(
    lattice: Lattice, knots: Floats, panels: tuple[int, int], count: int, rings: int
) -> Floats:
    """The target's own cell, as ring within ring, each half as wide as the last."""
    v, u, weights = cell_rule(2 * panels[0], 2 * panels[1], 4)
    in_ring = np.maximum(abs(u), abs(v)) > 0.25
    ring = v[in_ring], u[in_ring], weights[in_ring]
    outermost = _nodes(lattice, knots, np.zeros((1, 2), np.int64), ring, count)[:, :, None]
    shrunk = outermost * 0.25 ** np.arange(rings)[:, None]
    shrunk[1, :, -1] *= 2  # all the rings within the last pull as much as it does
    return shrunk.reshape(2, len(knots), -1)


def _node_counts(offsets: Indices, sides: tuple[float, float], rules: Rules) -> Indices:
    distance, half = np.abs(offsets) * sides, np.array(sides) / 2
    nearest = np.maximum(np.hypot(*np.maximum(distance - half, 0).T), half.min())
    spread = np.log(np.hypot(*(distance + half).T) / nearest)  # half the range of log c²
    ratio = (np.pi + np.hypot(np.pi, spread)) / spread  # the pull is analytic to ±iπ
    size = rules.strength * sides[0] * sides[1] / np.maximum(np.hypot(*distance.T), nearest)
    wanted = np.log(size / (_NODE_SHARE * rules.budget.panel)) / (2 * np.log(ratio))
    counts: Indices = np.clip(np.ceil(wanted), 2, _MOST_NODES).astype(np.int64)
    return counts


def gauss_columns(
    lattice: Lattice, knots: Floats, offsets: Indices, sides: tuple[float, float], rules: Rules
) -> Columns:
    counts, cells = _node_counts(offsets, sides, rules), np.hypot(*(offsets * sides).T) / max(sides)
    panels = 2 * math.ceil(sides[0] / min(sides) - 0.3), 2 * math.ceil(sides[1] / min(sides) - 0.3)
    # Two points a side miss less than the pull over the fourth power of the distance in cells.
    is_far = rules.strength * max(sides) <= _NODE_SHARE * rules.budget.panel * cells**4
    ways = np.select([cells == 0, cells < _COMPOSITE_WITHIN, is_far & (counts == 2)], [0, 1, 2], 3)
    owners, nodes = [], []
    for way, count in zip(*np.divmod(np.unique(ways * 8 + counts), 8), strict=True):
        chosen, count = np.flatnonzero((ways == way) & (counts == count)), int(count)
        if way == 0:
            rings = math.ceil(
                math.log2(2 + math.pi * rules.strength * max(sides) / rules.budget.panel)
            )
            nodes.append(_own_nodes(lattice, knots, panels, count, rings))
        else:
            rule = (*panels, 4) if way == 1 else (1, 1, 2 if way == 2 else count + 1)
            nodes.append(_nodes(lattice, knots, offsets[chosen], cell_rule(*rule), count))
        owners.append(np.repeat(chosen, nodes[-1].shape[-1] // chosen.size))
    order = np.argsort(np.concatenate(owners), kind="stable")
    return Columns(np.concatenate(owners)[order], *np.concatenate(nodes, axis=-1)[..., order])


def flat_pull(chord2: Floats, rise2: Floats | float) -> Floats:
    return np.asarray(1 / np.sqrt(chord2) - 1 / np.sqrt(chord2 + rise2))


def lone_columns(columns: Columns) -> Columns:
    """For each prism, the one column that pulls alike at LONE_SLOPES."""
    owners, index = np.unique(columns.owners, return_inverse=True)
    lone = columns.totals(columns.chord2 * columns.areas) / columns.totals(columns.areas)
    rise2 = np.multiply.outer(np.square(LONE_SLOPES), lone)
    wanted = columns.totals(flat_pull(columns.chord2, rise2[..., index]) * columns.areas)
    for _ in range(3):  # the ratio of the two pulls goes as the 0.22nd power of distance²
        gentle, steep = flat_pull(lone, rise2)
        lone = lone * (wanted[1] / wanted[0] * gentle / steep) ** (1 / 0.22)
    return Columns(owners, lone, wanted[0] / flat_pull(lone, rise2[0]))


class Polynomials:
    """Pulls per area as polynomials in the fall from a target to a top, between these two.

    Their variable is the fall times `scale`. With no constant term, level ground gives 0.
    """

    def __init__(self, least: float, most: float, curvature: float) -> None:
        self.scale, self._curvature = 1 / max(-least, most), curvature
        # Off centre, so that no knot is at 0, and never narrow, so that the powers differ.
        self._ends = min(least * self.scale, 0.0) - 0.01, max(most * self.scale, 0.0) + 0.0037

    def _knots(self, count: int) -> Floats:
        least, most = self._ends
        return np.asarray(least + (most - least) * (chebyshev.chebpts1(count) + 1) / 2)

    def _pulls(self, chord2: Floats, falls: Floats) -> NDArray[np.float32]:
        flat = np.resize(chord2.astype(np.float32), chord2.size + -chord2.size % WIDTH)
        pulls = np.empty((falls.size, flat.size), np.float32)
        tabulate_pulls(flat, -falls / self.scale, self._curvature, pulls)
        return pulls[:, : chord2.size].reshape(-1, *chord2.shape)

    def _to_powers(self, degree: int) -> Floats:
        knots = self._knots(degree)
        return np.asarray(np.linalg.inv(np.vander(knots, degree, increasing=True)) / knots)

    def error(self, chord2: float, degree: int) -> float:
        """The largest, for one column."""
        falls, column = np.linspace(*self._ends, 3 * degree), np.array([chord2])
        powers = self._to_powers(degree) @ self._pulls(column, self._knots(degree))
        fitted = falls[:, None] * np.vander(falls, degree, increasing=True) @ powers
        return float(abs(fitted - self._pulls(column, falls)).max())

    def table(self, columns: Columns, degree: int) -> Floats:
        """(knots, 1 + degree, prisms): each one's area, then its coefficients."""
        area = columns.totals(columns.areas)
        pulls = (
            columns.totals(self._pulls(columns.chord2, self._knots(degree)) * columns.areas) / area
        )
        return np.concatenate(
            [area[:, None], self._to_powers(degree) @ pulls.swapaxes(0, 1)], axis=1
        )
