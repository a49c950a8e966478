"""The plain sum of all ten fields over every cell, in float64, by Gauss rules and halving."""

import math
from typing import Any, NamedTuple

from gravgrid.kernels.column_fields import (
    GRAVITY_CHANNELS,
    LEAST_CHORD,
    TENSOR_CHANNELS,
    Column,
    Horizon,
    axes_at,
    gentle_arsinh,
    gravity_of,
    tensor_of,
)
from gravgrid.kernels.compile import inline, kernel, step
from gravgrid.kernels.exact.sums import (
    NODES,
    PATCH,
    WEIGHTS,
    Disc,
    Floats,
    Patches,
    Point,
    Vector,
    dot,
    is_counted,
    offset_of,
    powers,
    sides_at,
    top_at,
)

_SOFTENING = 0.4 * LEAST_CHORD
# A panel takes the rule of each order from so many of its diagonals away, and is halved nearer.
_ONE_POINT, _TWO_POINTS, _THREE_POINTS, _FOUR_POINTS = 600.0, 30.0, 6.0, 2.0
_SMALLEST_CREASE = 2e-5  # its rise times a panel's area, over the distance cubed


class _View(NamedTuple):
    point: Point
    east: Vector
    north: Vector
    bend: float
    curvature: float


class _Piece(NamedTuple):
    terms: Floats
    tops: Floats
    cell: int
    ceiling: float
    strength: float


@inline
def _top(piece: _Piece, u: float, v: float, distance: float, point: Point) -> float:
    bent = point.lift * max(1 - distance / point.reach, 0.0) ** 2
    return top_at(piece.tops, piece.cell, u, v) + bent


@inline
def _add_column(piece: _Piece, u: float, v: float, share: float, view: _View, sums: Floats) -> None:
    point, curvature = view.point, view.curvature
    offset = offset_of(piece.terms, piece.cell, powers(u, v), point)
    along, down = sides_at(piece.terms, piece.cell, u, v)
    area = math.sqrt(max(dot(along, along) * dot(down, down) - dot(along, down) ** 2, 0.0))
    chord2 = dot(offset, offset) + _SOFTENING**2
    chord = math.sqrt(chord2)
    rise = min(_top(piece, u, v, chord, point), piece.ceiling) - point.height
    rise /= 1 + curvature * point.height
    ratio = rise * curvature
    tangent = rise * (1 - ratio * (1 / 2 - ratio * (1 / 3 - ratio / 4))) / chord
    secant = math.sqrt(1 + tangent * tangent)
    half = tangent / (1 + secant)
    arsinh = gentle_arsinh(half) if abs(half) < 0.15 else math.asinh(tangent)
    scale = 1 + chord2 * (0.5 * view.bend - 0.125 * curvature**2)
    east, north = dot(offset, view.east) * scale, dot(offset, view.north) * scale
    column = Column(east, north, chord2, 1 / chord, tangent, 1 / secant, half, arsinh)
    gravity, tensor = gravity_of(column, 0.0, curvature), tensor_of(column, 0.0, curvature)
    mass = piece.strength * area * share
    for channel in range(GRAVITY_CHANNELS):
        sums[channel] += mass * gravity[channel]
    for channel in range(TENSOR_CHANNELS):
        sums[GRAVITY_CHANNELS + channel] += mass * tensor[channel]


@inline
def _rule(piece: _Piece, u: float, v: float, du: float, dv: float, point: Point) -> tuple[int, int]:
    """The order for a panel with sides du and dv; or 0, and which side to halve (0 or 1)."""
    offset = offset_of(piece.terms, piece.cell, powers(u, v), point)
    along, down = sides_at(piece.terms, piece.cell, u, v)
    side_u, side_v = du * math.sqrt(dot(along, along)), dv * math.sqrt(dot(down, down))
    distance, size = (
        math.sqrt(dot(offset, offset) + _SOFTENING**2),
        math.sqrt(side_u**2 + side_v**2),
    )
    if distance < _FOUR_POINTS * size:
        return 0, int(side_v > side_u)
    bend = 2 * abs(point.lift) / point.reach if distance < point.reach + size else 0.0
    tops, at = piece.tops, piece.cell
    rise_u = du * (abs(tops[1, at] + v * tops[3, at]) + dv * abs(tops[3, at])) + bend * side_u
    rise_v = dv * (abs(tops[2, at] + u * tops[3, at]) + du * abs(tops[3, at])) + bend * side_v
    top, rise = _top(piece, u, v, distance, point), rise_u + rise_v
    slant = math.sqrt(distance**2 + (min(top, piece.ceiling) - point.height) ** 2)
    crease = rise if abs(top - piece.ceiling) < rise else 0.0
    if abs(distance - point.reach) < size:
        crease += abs(point.lift) * (size / point.reach) ** 2
    apart = min(distance / size, slant / math.sqrt(size**2 + rise**2))
    is_creased = crease * size**2 > _SMALLEST_CREASE * slant**2 * min(slant, 100.0)
    if (apart < _FOUR_POINTS or is_creased) and size > _SOFTENING:
        return 0, int(side_v + rise_v > side_u + rise_u)
    if crease or apart < _THREE_POINTS:
        return 4, 0
    is_single = apart > _ONE_POINT and distance > 100 * rise**2  # one point misses their variance
    return 1 if is_single else 2 if apart > _TWO_POINTS else 3, 0


@step
def _add_piece(piece: _Piece, square: Floats, view: _View, stack: Floats, sums: Floats) -> None:
    stack[0, 0], stack[0, 1], stack[0, 2], stack[0, 3] = square[0], square[1], square[2], square[2]
    depth = 1
    while depth:
        depth -= 1
        u, v, du, dv = stack[depth, 0], stack[depth, 1], stack[depth, 2], stack[depth, 3]
        order, side = _rule(piece, u, v, du, dv, view.point)
        for i in range(order):
            for j in range(order):
                share = du * dv * WEIGHTS[order, i] * WEIGHTS[order, j]
                _add_column(
                    piece, u + du * NODES[order, j], v + dv * NODES[order, i], share, view, sums
                )
        for sign in range(0 if order else 2):
            stack[depth, 0], stack[depth, 1], stack[depth, 2], stack[depth, 3] = u, v, du, dv
            stack[depth, side + 2] /= 2
            stack[depth, side] += (sign - 0.5) * stack[depth, side + 2]
            depth += 1


@kernel
def sum_fields_exactly(
    horizon: Horizon, patches: Patches, points: Floats, disc: Disc, scratch: Floats, totals: Any
) -> None:
    """As `sum_exactly`, with a row of ten channels for each point."""
    for index in range(points.shape[0]):
        row = points[index]
        point = Point((row[0], row[1], row[2]), row[3], row[4], row[5])
        east, north = axes_at(horizon, row[0], row[1], row[2])
        view = _View(point, east, north, horizon.bend, disc.curvature)
        for patch in range(patches.areas.shape[0]):
            terms = patches.places[patch]
            for cell in range(PATCH * PATCH):
                strength, ceiling = patches.strength[patch, cell], patches.ceiling[patch, cell]
                if strength != 0 and is_counted(terms, cell, point, disc):
                    for part in range(patches.pieces.shape[0]):
                        piece = _Piece(terms, patches.tops[patch, part], cell, ceiling, strength)
                        _add_piece(piece, patches.pieces[part], view, scratch, totals[index])
