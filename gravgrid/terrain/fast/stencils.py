"""Tables for the stencil: each prism near a cell as a few thin columns.

A column's pull is smooth in log c², so the columns are the nodes of a Gauss rule for the
distribution of log c² over the prism's footprint.
"""

from __future__ import annotations

import math
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev, legendre
from numpy.typing import NDArray

from gravgrid.geometry.grid import Floats, Window
from gravgrid.kernels.terrain.blocks import Source
from gravgrid.kernels.terrain.error_estimates import Rules
from gravgrid.kernels.terrain.lattice import Lattice
from gravgrid.kernels.terrain.leaves import LEAF
from gravgrid.kernels.terrain.moments import FINEST_STORED, Moments
from gravgrid.kernels.terrain.stencil_layout import BASE, STRIP, Stencil
from gravgrid.kernels.vectors import WIDTH
from gravgrid.terrain.fast.lattices import interpolate

Indices = NDArray[np.int64]
_MOST_KNOTS, _MOST_SAMPLES, _LONGEST_CELL = 5, 4, 12
_CLOSE, _WIDEST, _MOST_RELIEF = 4, 16, 8000.0  # cells, cells, metres
_OWN_HALVINGS = 18  # a target's own cell is ring within ring, down to this many halvings


def margin_for(sides: tuple[float, float], cells: float = _WIDEST) -> tuple[int, int] | None:
    """Rows and columns round a leaf, about `cells` each way; None if cells are too elongated."""
    if max(sides) > _LONGEST_CELL * min(sides):
        return None
    reach = min(cells, _WIDEST) * math.hypot(*sides) / math.sqrt(2)
    rows, columns = (4 * max(1, round(reach / side / 4)) for side in sides)
    return rows, columns


def _cheapest_margin(source: Source, rules: Rules) -> float:
    """The distance, in cells, from which most blocks of 4 by 4 cells need no opening."""
    finest = source.levels[FINEST_STORED]
    sample = source.moments[finest["start"] :: 37].astype(float)
    moments = Moments(*sample[sample[:, 0] > 0].T)
    if not len(moments[0]):  # type: ignore[arg-type]
        return 0.0
    residual = moments.hh - moments.uh**2 / moments.uu - moments.vh**2 / moments.vv
    roughness = math.sqrt(max(float(np.quantile(residual, 0.7)), 0.0))
    return max(
        5.5, 2.83 * math.pow(0.75 * rules.strength * roughness / rules.budget.scatter, 0.25) * 1.3
    )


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
    nodes, vectors = np.linalg.eigh(jacobi)
    return nodes, total * vectors[..., 0, :] ** 2


@cache
def _samples(row_panels: int, column_panels: int, order: int) -> tuple[Floats, Floats, Floats]:
    """Offsets in rows and columns, and weights, of a composite Gauss rule over a cell."""
    nodes, weights = legendre.leggauss(order)
    v, u = (
        ((np.arange(n)[:, None] + (nodes + 1) / 2) / n - 0.5).ravel()
        for n in (row_panels, column_panels)
    )
    shares = np.outer(np.tile(weights, row_panels), np.tile(weights, column_panels))
    return np.repeat(v, u.size), np.tile(u, v.size), shares.ravel() / shares.sum()


def _columns(
    lattice: Lattice, knots: Floats, offsets: Floats, samples: tuple[Floats, ...], count: int
) -> Floats:
    """Squared distances and areas, as (2, knots, offsets, count)."""
    rows, columns = (knots[:, None, None, k] + offsets[:, None, k] + samples[k] for k in (0, 1))
    places = interpolate(lattice, rows, columns)
    apart = places[..., :3] - interpolate(lattice, knots[:, 0], knots[:, 1])[:, None, None, :3]
    log_chord2 = np.log(np.einsum("...i,...i", apart, apart))
    nodes, areas = _gauss_rule(log_chord2, places[..., 3] * samples[2], count)
    return np.stack([np.exp(nodes), areas])


def _own_columns(lattice: Lattice, knots: Floats, panels: tuple[int, int], count: int) -> Floats:
    """The target's own cell, as (2, knots, columns)."""
    v, u, weights = _samples(2 * panels[0], 2 * panels[1], 4)
    in_ring = np.maximum(abs(u), abs(v)) > 0.25
    ring = v[in_ring], u[in_ring], weights[in_ring]
    outermost = _columns(lattice, knots, np.zeros((1, 2)), ring, count)
    shrunk = outermost * 0.25 ** np.arange(_OWN_HALVINGS)[:, None]
    return shrunk.reshape(2, len(knots), -1)


def _lone_columns(chord2: Floats, areas: Floats) -> Floats:
    """For pairs along the last axis, the one column that pulls alike at slopes of 0.7 and 1.2."""
    mean = chord2.mean(axis=-1)
    rise2 = np.multiply.outer([0.7**2, 1.2**2], mean)

    def pull(distance2: Floats, rises2: Floats) -> Floats:
        return 1 / np.sqrt(distance2) - 1 / np.sqrt(distance2 + rises2)

    wanted = (pull(chord2, rise2[..., None]) * np.maximum(areas, 1e-30)).sum(axis=-1)
    lone = mean
    for _ in range(3):  # the ratio of the two pulls goes as the 0.22nd power of distance²
        gentle, steep = pull(lone, rise2)
        lone = lone * (wanted[1] / wanted[0] * gentle / steep) ** (1 / 0.22)
    return np.stack([lone, wanted[0] / pull(lone, rise2[0])], axis=1)


def _node_counts(offsets: Indices, sides: tuple[float, float], rules: Rules) -> Indices:
    distance, half = np.abs(offsets) * sides, np.array(sides) / 2
    nearest = np.maximum(np.hypot(*np.maximum(distance - half, 0).T), half.min())
    spread = np.log(np.hypot(*(distance + half).T) / nearest)  # half the range of log c²
    ratio = (np.pi + np.hypot(np.pi, spread)) / spread  # the pull is analytic to ±iπ
    size = rules.strength * sides[0] * sides[1] / np.maximum(np.hypot(*distance.T), nearest)
    wanted = np.log(size / (0.1 * rules.budget.panel)) / (2 * np.log(ratio))
    counts: Indices = np.clip(np.ceil(wanted), 2, 6).astype(np.int64)
    return counts


def _lagrange(count: int, positions: Floats) -> Floats:
    """The weights of `count` Chebyshev knots at positions from -1 to 1, along a last axis."""
    at_knots = chebyshev.chebvander(chebyshev.chebpts1(count), count - 1)
    weights: Floats = chebyshev.chebvander(positions, count - 1) @ np.linalg.inv(at_knots)
    return weights


def _knots(window: Window, row_count: int, column_count: int) -> Floats:
    rows = window.top + window.shape[0] * (chebyshev.chebpts1(row_count) + 1) / 2
    columns = window.left + window.shape[1] * (chebyshev.chebpts1(column_count) + 1) / 2
    return np.stack(np.meshgrid(rows, columns, indexing="ij"), axis=-1).reshape(-1, 2)


def _variation(lattice: Lattice, window: Window) -> tuple[Floats, Floats]:
    """How the cells' shape changes down and across a window: relative Chebyshev coefficients."""
    count = _MOST_KNOTS + 2
    knots = _knots(window, count, count)[:, None]
    steps = np.array([[1, 0], [0, 1], [1, 1], [1, -1]]) / 2
    ahead, behind = (interpolate(lattice, *np.moveaxis(knots + s, -1, 0)) for s in (steps, -steps))
    lengths = np.linalg.norm((ahead - behind)[..., :3], axis=-1).reshape(count, count, -1)
    to_series = np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts1(count), count - 1))
    relative = lengths / lengths.mean(axis=(0, 1))
    down, across = (np.tensordot(to_series, relative, (1, axis)) for axis in (0, 1))
    return np.abs(down).max(axis=(1, 2)), np.abs(across).max(axis=(1, 2))


def _terms_needed(series: Floats, allowed: float) -> int:
    return 1 + int((np.cumsum(series[::-1])[::-1][1:] > allowed).sum())


def _counted(
    lattice: Lattice, window: Window, offsets: Indices, slack: float, rules: Rules
) -> NDArray[np.bool_] | None:
    """Which offsets lie between the radii; None unless that is the same all over the window."""
    middle = _knots(window, 1, 1)[0]
    places = interpolate(lattice, *(middle + offsets).T) - interpolate(lattice, *middle[:, None])
    distance = np.linalg.norm(places[:, :3], axis=-1)
    least, most = (
        (distance * scale > rules.inner.distance) & (distance * scale <= rules.outer.distance)
        for scale in (1 - slack, 1 + slack)
    )
    spans_both = (distance * (1 - slack) <= rules.inner.distance) & (
        distance * (1 + slack) > rules.outer.distance
    )
    return least if np.array_equal(least, most) and not spans_both.any() else None


def _tables(
    lattice: Lattice,
    knots: Floats,
    offsets: Indices,
    is_counted: NDArray[np.bool_],
    sides: tuple[float, float],
    has_own_cell: bool,
    rules: Rules,
) -> tuple[Floats, Indices]:
    """(knots, BASE, entries), and the offsets of the entries after the first two of each offset."""
    is_own = ~offsets.any(axis=1)
    is_near = np.hypot(*(offsets * sides).T) < 3 * max(sides)
    # Further columns are summed for all of a leaf's targets, so they must lie within the margin.
    is_within = (abs(offsets) < offsets.max(axis=0) - LEAF + 2).all(axis=1)
    wanted = _node_counts(offsets, sides, rules)
    counts = np.where(is_within, wanted, 2) * (is_counted & ~is_own)
    row_panels, column_panels = (2 * math.ceil(side / min(sides) - 0.3) for side in sides)
    main = np.zeros((2, len(knots), len(offsets), 2))
    main[0] = 1.0  # a harmless distance, where there is no area
    extra, extra_offsets = [], []
    for count, near in {
        *zip(counts[counts > 0].tolist(), is_near[counts > 0].tolist(), strict=True)
    }:
        chosen = (counts == count) & (is_near == near)
        samples = _samples(row_panels, column_panels, 4) if near else _samples(1, 1, count + 1)
        columns = _columns(lattice, knots, offsets[chosen].astype(float), samples, count)
        main[:, :, chosen] = columns[..., :2]
        extra.append(columns[..., 2:].reshape(2, len(knots), -1))
        extra_offsets.append(np.repeat(offsets[chosen], count - 2, axis=0))
    if has_own_cell and is_counted[is_own].all():
        extra.append(_own_columns(lattice, knots, (row_panels, column_panels), int(wanted.max())))
        extra_offsets.append(np.zeros((extra[-1].shape[-1], 2), np.int64))
    further = np.concatenate([np.empty((2, len(knots), 0)), *extra], axis=-1)
    entries = len(offsets) + further.shape[-1]
    tables = np.zeros((len(knots), 3, 2, entries + -entries % WIDTH))
    tables[:, 0] = tables[:, 2, 0] = 1.0
    tables[:, :2, :, : len(offsets)] = main.transpose(1, 0, 3, 2)
    tables[:, 2, :, : len(offsets)] = _lone_columns(*main)
    tables[:, :2, 0, len(offsets) : entries] = further.transpose(1, 0, 2)
    return tables.reshape(len(knots), BASE, -1), np.concatenate([offsets[:0], *extra_offsets])


def stencil_for(
    lattice: Lattice,
    window: Window,
    sides: tuple[float, float],
    source: Source,
    has_own_cell: bool,
    rules: Rules,
) -> Stencil | None:
    """The stencil of a tile, or None where cells change shape too fast for one."""
    margin = margin_for(sides, _cheapest_margin(source, rules))
    if margin is None:
        return None
    down, across = _variation(lattice, window)
    largest_sum = math.pi * rules.strength * min(_MOST_RELIEF, 1.5 * LEAF * max(sides))
    allowed = 2 * rules.budget.rounding / largest_sum
    row_count, column_count = _terms_needed(down, allowed), _terms_needed(across, allowed)
    strips = -(-window.shape[1] // STRIP)
    share = STRIP / window.shape[1]
    sample_count = _terms_needed(across * min(share, 1) ** np.arange(across.size), allowed)
    rows, columns = (np.arange(-side - LEAF + 1, side + LEAF) for side in margin)
    offsets = np.stack(np.meshgrid(rows, columns, indexing="ij"), axis=-1).reshape(-1, 2)
    slack = 1.5 * (down[1:].sum() + across[1:].sum())
    is_counted = _counted(lattice, window, offsets, slack, rules)
    if (
        is_counted is None
        or max(row_count, column_count) > _MOST_KNOTS
        or sample_count > _MOST_SAMPLES
    ):
        return None
    knots = _knots(window, row_count, column_count)
    tables, extra = _tables(lattice, knots, offsets, is_counted, sides, has_own_cell, rules)
    length = min(STRIP, window.shape[1])
    samples = (
        STRIP * np.arange(strips)[:, None] + length * (chebyshev.chebpts1(sample_count) + 1) / 2
    )
    in_strip = (np.arange(STRIP).reshape(WIDTH, LEAF).T + 0.5) / length
    arrays = (
        tables.reshape(row_count, column_count, BASE, -1),
        _lagrange(row_count, (2 * np.arange(window.shape[0]) + 1) / window.shape[0] - 1),
        _lagrange(column_count, 2 * samples / window.shape[1] - 1),
        np.moveaxis(_lagrange(sample_count, 2 * in_strip - 1), -1, 0),
    )
    singles, *weights = (np.ascontiguousarray(array, np.float32) for array in arrays)
    close = round(_CLOSE * max(sides) / sides[0]), round(_CLOSE * max(sides) / sides[1])
    return Stencil(margin, close, sides, singles, np.ascontiguousarray(extra), *weights)
