"""The prism at each offset as strips at about one distance, and each strip's fields as a series.

East is along the rows here. The series are fitted over all slopes, so their errors are known.
"""

from __future__ import annotations

import itertools
import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import leggauss

from gravgrid.geometry.grid import Floats
from gravgrid.kernels.column_fields import GRAVITY, LEAST_CHORD, Horizon, axes_at, channels_of
from gravgrid.kernels.terrain.lattice import Lattice
from gravgrid.kernels.terrain.layers.stencil import (
    CHORD2,
    PER_CHORD,
    SERIES,
    TERMS_SIZE,
    tabulate_fields,
)
from gravgrid.kernels.terrain.rules import Rules
from gravgrid.kernels.terrain.verdicts import LEAF
from gravgrid.kernels.vectors import WIDTH
from gravgrid.terrain.fast.lattices import interpolate
from gravgrid.terrain.fast.stencil.coverage import Coverage, Indices
from gravgrid.terrain.fast.stencil.prisms import cell_rule

_SLOPES = np.tan(np.radians(np.linspace(-87, 87, WIDTH)))
_EDGE_PANELS = 5  # along the shorter side of its own cell; their error recurs at every scale
_RING_WIDTH = 0.6  # of a strip, which is seldom as wide as it may be
_HOLE = 4 * LEAST_CHORD  # metres: the radius that is left out round a target
_FINE_WITHIN = 12.0  # cells, beyond which two Gauss points a side miss under 1e-5 of a prism
_PANELS_APART = 2.0  # of its sides, from a target to a panel of three points a side


class Samples(NamedTuple):
    """Thin columns that make up the prisms."""

    prisms: Indices  # the index of each one's offset
    columns: Floats  # (knots, 3, samples): east, north and area


class Entries(NamedTuple):
    offsets: Indices
    lanes: np.ndarray
    terms: Floats  # (knots, entries, TERMS_SIZE)
    error: float  # an estimate, in mGal


def row_axes(lattice: Lattice, horizon: Horizon, knots: Floats) -> tuple[Floats, Floats]:
    """At each knot, the level axes along its row and to the left; and the first, from east."""
    before, here, after = (
        interpolate(lattice, knots[:, 0], knots[:, 1] + step)[:, :3] for step in (-0.5, 0, 0.5)
    )
    east, north = (np.stack(one, -1) for one in axes_at.py_func(horizon, *here.T))  # type: ignore[attr-defined]
    angles = np.arctan2(*(((after - before) * axis).sum(axis=1) for axis in (north, east)))
    cosine, sine = np.cos(angles)[:, None], np.sin(angles)[:, None]
    return np.stack([cosine * east + sine * north, cosine * north - sine * east], 1), angles


def _line_rule(panels: int) -> tuple[Floats, Floats]:
    """From 0 to 1."""
    nodes, weights = leggauss(4)
    places = (np.arange(panels)[:, None] + (nodes + 1) / 2) / panels
    return places.ravel(), np.tile(weights / 2 / panels, panels)


def _fan(lattice: Lattice, knots: Floats, sides: tuple[float, float]) -> Floats:
    """Rows, columns and weights over a target's own cell, along rays from a round hole."""
    (down, tall), (across, wide) = (
        _line_rule(math.ceil(_EDGE_PANELS * side / min(sides))) for side in sides
    )
    half = np.c_[[down - 0.5, 0 * down + 0.5, tall], [0 * across + 0.5, across - 0.5, wide]]
    v, u, weights = np.c_[half, half * [[-1], [-1], [1]]]
    ahead, behind = (
        interpolate(lattice, knots[:, :1] + v * side, knots[:, 1:] + u * side) for side in (1, -1)
    )
    folds = np.log(np.linalg.norm((ahead - behind)[..., :3], axis=-1) / (2 * _HOLE))[..., None]
    inward, shares = _line_rule(math.ceil(math.log(max(sides) / _HOLE)))
    scales = np.exp(-folds * inward)
    areas = 0.5 * weights[:, None] * scales**2 * folds * shares
    return np.stack([v[:, None] * scales, u[:, None] * scales, areas]).reshape(3, len(knots), -1)


def samples_of(coverage: Coverage, lattice: Lattice, knots: Floats, horizon: Horizon) -> Samples:
    offsets, sides = coverage.offsets, coverage.rules.cover[:2]
    gaps = np.hypot(*(np.maximum(abs(offsets) - 0.5, 0) * sides).T)
    others = np.flatnonzero(gaps)
    panels = np.ceil(_PANELS_APART * np.array(sides) / gaps[others, None]).astype(int)
    rules = np.c_[panels, np.where(gaps[others] < _FINE_WITHIN * max(sides), 3, 2)]
    parts = [_fan(lattice, knots, sides)]
    prisms = [np.repeat(np.flatnonzero(gaps == 0), parts[0].shape[-1])]
    codes = rules @ [1 << 20, 1 << 10, 1]
    for code, first in zip(*np.unique(codes, return_index=True), strict=True):
        chosen, rule = others[codes == code], np.array(cell_rule(*rules[first].tolist()))
        placed = np.r_[offsets[chosen].T, [0 * chosen]][..., None] + rule[:, None]
        parts.append(np.repeat(placed.reshape(3, 1, -1), len(knots), axis=1))
        prisms.append(np.repeat(chosen, rule.shape[1]))
    v, u, weights = np.concatenate(parts, axis=-1)
    places = interpolate(lattice, knots[:, :1] + v, knots[:, 1:] + u)
    apart = places[..., :3] - interpolate(lattice, *knots.T)[:, None, :3]
    level = row_axes(lattice, horizon, knots)[0] @ apart.swapaxes(1, 2)
    areas = abs(places[..., 3]) * weights
    return Samples(np.concatenate(prisms), np.concatenate([level, areas[:, None]], axis=1))


@cache
def _fit(series: tuple[tuple[int, int] | None, ...]) -> tuple[Floats, Floats, Indices]:
    """From a field at the slopes to its terms where c = 1, and to what they miss; their degrees."""
    slant = np.hypot(1, _SLOPES)
    basis = np.array(
        [_SLOPES ** t[0] / slant ** t[1] if t else np.arcsinh(_SLOPES) for t in series]
    )
    to_terms = np.linalg.pinv(basis)
    degrees = np.array([t[0] - t[1] if t else 0 for t in series])
    return to_terms, np.eye(WIDTH) - to_terms @ basis, degrees


def _fields(kind: int, samples: Samples, owners: Indices, chords: Floats, rules: Rules) -> Floats:
    """(knots, owners, channels of `SERIES`, slopes)."""
    rises = np.outer(chords, _SLOPES).astype(np.float32)
    fields = np.zeros((len(samples.columns), chords.size, channels_of(kind), WIDTH), np.float32)
    for columns, own in zip(samples.columns.astype(np.float32), fields, strict=True):
        tabulate_fields(kind, columns, owners, rises, rules.curvature, own)
    if kind != GRAVITY:
        fields[:, :, 1] = fields[:, :, 0] - fields[:, :, 1]
    return fields[:, :, kind != GRAVITY :].astype(float)


def _fitted(kind: int, fields: Floats, chords: Floats, rules: Rules) -> tuple[Floats, Floats]:
    """The terms, and each entry's largest error in each channel, in mGal."""
    terms, at, errors = np.zeros((*fields.shape[:2], TERMS_SIZE)), 0, []
    powers = np.cumprod(np.c_[1 / chords**2, np.tile(chords[:, None], 9)], axis=1)
    for channel, series in enumerate(SERIES[kind]):
        (to_terms, to_missed, degrees), own = _fit(series), fields[:, :, channel]
        terms[..., at : at + len(series)] = own @ to_terms * powers[:, 2 - degrees]
        errors.append(abs(own[0] @ to_missed).max(axis=1))
        at += len(series)
    terms[..., CHORD2], terms[..., PER_CHORD] = chords**2, 1 / chords
    gravity, tensor, potential = rules.sensitivity
    scales = [potential, gravity, gravity, gravity] if kind == GRAVITY else [tensor] * len(errors)
    return terms, np.transpose(errors) * scales * rules.strength


def _worst(errors: Floats, chords: Floats) -> float:
    """Errors add up within a factor of e in distance. Beyond it, they have changed sign."""
    order = np.argsort(chords)
    running = np.cumsum(errors[order], axis=0)
    ends = np.searchsorted(chords[order], math.e * chords[order], "right") - 1
    return float((running[ends] - running + errors[order]).max())


def _log_distances(samples: Samples) -> Floats:
    east, north, _ = samples.columns[len(samples.columns) // 2]
    return np.asarray(0.5 * np.log(east * east + north * north))


def strips(kind: int, samples: Samples, coverage: Coverage, rules: Rules, width: float) -> Entries:
    """Each spans at most this width in the logarithm of the distance."""
    logs, count = _log_distances(samples), len(coverage.offsets)
    least, most = np.full(count, np.inf), np.full(count, -np.inf)
    np.minimum.at(least, samples.prisms, logs)
    np.maximum.at(most, samples.prisms, logs)
    spans = most - least + 1e-6
    counts = np.ceil(spans / width).astype(np.int64)
    within = (logs - least[samples.prisms]) * (counts / spans)[samples.prisms]
    owners = (np.cumsum(counts) - counts)[samples.prisms] + within.astype(np.int64)
    prisms, sizes = np.repeat(np.arange(count), counts), np.bincount(owners)
    chords = np.exp(np.bincount(owners, logs) / np.maximum(sizes, 1))
    terms, errors = _fitted(kind, _fields(kind, samples, owners, chords, rules), chords, rules)
    lanes = coverage.lanes[:, prisms] * (sizes > 0)
    return Entries(coverage.offsets[prisms], lanes, terms, _worst(errors, chords))


def rings(kind: int, samples: Samples, coverage: Coverage, rules: Rules, width: float) -> Entries:
    """For level ground of one density, where all the strips at one distance are one entry.

    The outer rings are not whole, so they have an entry for each of a leaf's targets.
    """
    width *= _RING_WIDTH
    numbers, ring_of = np.unique(np.floor(_log_distances(samples) / width), return_inverse=True)
    chords, count = np.exp((numbers + 0.5) * width), len(coverage.offsets)
    pairs, owners = np.unique(ring_of * count + samples.prisms, return_inverse=True)
    fields = _fields(kind, samples, owners, chords[pairs // count], rules)
    is_taken = np.unpackbits(coverage.lanes[:, None], axis=1, bitorder="little").reshape(
        LEAF**2, -1
    )
    alone = np.kron(np.eye(LEAF, dtype=np.uint8), 1 << np.arange(LEAF, dtype=np.uint8))
    sums, lanes, ends = [], [], np.searchsorted(pairs, count * np.arange(chords.size + 1))
    for start, end in itertools.pairwise(ends):
        weights = is_taken[:, pairs[start:end] % count]
        is_whole = weights.all()
        own = fields[:, start:end].reshape(len(fields), end - start, -1)
        sums.append(weights[: 1 if is_whole else None] @ own)
        lanes.append(alone.sum(axis=1, keepdims=True, dtype=np.uint8) if is_whole else alone)
    sizes = np.array([one.shape[1] for one in lanes])
    whole = np.concatenate(sums, axis=1).reshape(len(fields), -1, *fields.shape[2:])
    terms, errors = _fitted(kind, whole, np.repeat(chords, sizes), rules)
    error = _worst(np.maximum.reduceat(errors, np.cumsum(sizes) - sizes), chords)
    return Entries(np.zeros((sizes.sum(), 2), np.int64), np.hstack(lanes), terms, error)
