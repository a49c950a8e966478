"""From a raster's indices to true ground, by cubic interpolation on a lattice of exact places.

A place is a `Quad`: Earth-centred x, y, z in metres from a nearby origin, and the area of a cell.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gravgrid.kernels.compile import inline, kernel, step
from gravgrid.kernels.vectors import Lanes, Quad, load, part

Weights = tuple[float, float, float, float]


class Lattice(NamedTuple):
    places: NDArray[np.float64]  # (rows, columns, 4)
    top: float  # the fractional index of the first node
    left: float
    row_step: float  # cells between nodes
    column_step: float


class Patch(NamedTuple):
    """The ground round a place, to second order in the offsets u (columns) and v (rows)."""

    centre: Quad
    u: Quad
    v: Quad
    uu: Quad
    uv: Quad
    vv: Quad


@inline
def _locate(position: float, count: int) -> tuple[int, float]:
    node = min(max(int(position), 1), count - 3)
    return node - 1, position - node


@inline
def _value_weights(t: float) -> Weights:
    outer, inner = t * (t - 1) * (1 / 6), (t + 1) * (t - 2) * 0.5
    return outer * (2 - t), inner * (t - 1), -inner * t, outer * (t + 1)


@inline
def _slope_weights(t: float, scale: float) -> Weights:
    h = 0.5 * t * t
    first, second = t - h - 1 / 3, 3 * h - 2 * t - 0.5
    return first * scale, second * scale, (1 + t - 3 * h) * scale, (h - 1 / 6) * scale


@inline
def _bend_weights(t: float, scale: float) -> Weights:
    half = 0.5 * scale * scale
    return (1 - t) * half, (3 * t - 2) * half, (1 - 3 * t) * half, t * half


@inline
def _blend(quads: Any, weights: Weights) -> Quad:
    return (quads[0] * weights[0] + quads[1] * weights[1]) + (
        quads[2] * weights[2] + quads[3] * weights[3]
    )


@inline
def _along_row(places: NDArray[np.float64], at: int, weights: Weights) -> Quad:
    nodes = load(places, at), load(places, at + 4), load(places, at + 8), load(places, at + 12)
    return _blend(nodes, weights)


@inline
def _along_rows(places: NDArray[np.float64], row: int, column: int, weights: Weights) -> Any:
    pitch = 4 * places.shape[1]
    at = row * pitch + 4 * column
    return (
        _along_row(places, at, weights),
        _along_row(places, at + pitch, weights),
        _along_row(places, at + 2 * pitch, weights),
        _along_row(places, at + 3 * pitch, weights),
    )


@step
def place_at(lattice: Lattice, row: float, column: float) -> Quad:
    i, v = _locate((row - lattice.top) / lattice.row_step, lattice.places.shape[0])
    j, u = _locate((column - lattice.left) / lattice.column_step, lattice.places.shape[1])
    return _blend(_along_rows(lattice.places, i, j, _value_weights(u)), _value_weights(v))


@step
def patch_at(lattice: Lattice, row: float, column: float) -> Patch:
    per_row, per_column = 1 / lattice.row_step, 1 / lattice.column_step
    i, v = _locate((row - lattice.top) * per_row, lattice.places.shape[0])
    j, u = _locate((column - lattice.left) * per_column, lattice.places.shape[1])
    values = _along_rows(lattice.places, i, j, _value_weights(u))
    slopes = _along_rows(lattice.places, i, j, _slope_weights(u, per_column))
    bends = _along_rows(lattice.places, i, j, _bend_weights(u, per_column))
    level, tilt = _value_weights(v), _slope_weights(v, per_row)
    return Patch(
        _blend(values, level),
        _blend(slopes, level),
        _blend(values, tilt),
        _blend(bends, level),
        _blend(slopes, tilt),
        _blend(values, _bend_weights(v, per_row)),
    )


@inline
def place_on(patch: Patch, u: float, v: float) -> Quad:
    return patch.centre + (patch.u + patch.uu * u + patch.uv * v) * u + (patch.v + patch.vv * v) * v


@inline
def offsets_on(patch: Patch, axis: int, u: Lanes, v: Lanes) -> Lanes:
    """One component of 16 places on a patch, measured from its centre."""
    along = part(patch.u, axis) + u * part(patch.uu, axis) + v * part(patch.uv, axis)
    return along * u + (part(patch.v, axis) + v * part(patch.vv, axis)) * v


@inline
def dot(first: Quad, second: Quad) -> float:
    product = first * second
    result: float = part(product, 0) + part(product, 1) + part(product, 2)
    return result


@inline
def length(vector: Quad) -> float:
    return math.sqrt(dot(vector, vector))


@inline
def moved(patch: Patch, u: float, v: float) -> Patch:
    """The same ground, round another of its places."""
    along = patch.u + patch.uu * (2 * u) + patch.uv * v
    down = patch.v + patch.vv * (2 * v) + patch.uv * u
    return Patch(place_on(patch, u, v), along, down, patch.uu, patch.uv, patch.vv)


@inline
def in_cells(patch: Patch, offset: Quad) -> tuple[float, float]:
    """The columns and rows that make up an offset along the ground."""
    uu, uv, vv = dot(patch.u, patch.u), dot(patch.u, patch.v), dot(patch.v, patch.v)
    along, down, scale = dot(offset, patch.u), dot(offset, patch.v), 1 / (uu * vv - uv * uv)
    return (along * vv - down * uv) * scale, (down * uu - along * uv) * scale


@kernel
def places_at(
    lattice: Lattice,
    rows: NDArray[np.float64],
    columns: NDArray[np.float64],
    places: NDArray[np.float64],
) -> None:
    for index in range(rows.size):
        place = place_at(lattice, rows[index], columns[index])
        for axis in range(4):
            places[index, axis] = part(place, axis)
