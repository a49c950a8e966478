"""The hot loops: the fields of blocks, 16 at a time, at a leaf's targets or a box's nodes."""

import math
from typing import Any

import numpy as np

from gravgrid.kernels.column_fields import GRAVITY, TENSOR, Column, axes_at, on_sphere
from gravgrid.kernels.compile import inline, step
from gravgrid.kernels.terrain.blocks import BLOCK, COLUMN_FIELDS, PAIRS, Outline, Pool, outlines
from gravgrid.kernels.terrain.error_estimates import is_resolved
from gravgrid.kernels.terrain.interaction_lists import Ids
from gravgrid.kernels.terrain.interpolation import NODES
from gravgrid.kernels.terrain.layers.columns import (
    OF_GRAVITY,
    Fields,
    Foot,
    add_totals,
    added,
    added_short,
    angles_of,
    foot_of,
    no_sums,
)
from gravgrid.kernels.terrain.near_cells import LIFT, REACH
from gravgrid.kernels.terrain.rules import Rules, Triple
from gravgrid.kernels.terrain.sums import Points, Shape, share_within
from gravgrid.kernels.terrain.verdicts import BLUR, CUT, NEAR, SUM
from gravgrid.kernels.vectors import (
    WIDTH,
    Lanes,
    address_of,
    bits,
    first_lanes,
    lanes_at,
    larger,
    load,
    lowest_bit,
    magnitude,
    peak,
    put_at,
    quartets,
    rsqrt,
    splat,
    store,
    where,
)

BATCH = 112  # blocks at a time, which stay in the CPU's first cache
# The rows of four blocks' columns: their own, and then those for the point in hand.
_GROUP = 21 * WIDTH
_X, _Y, _Z, _TOP, _MASS, _SOFTENING, _RAMP, _COUNTED = range(0, 8 * WIDTH, WIDTH)
_EAST, _NORTH, _CHORD2, _PER_CHORD, _TANGENT, _COSINE, _HALF, _ARSINH = range(
    8 * WIDTH, 16 * WIDTH, WIDTH
)
_FOOT = _CHORD2  # a short column has a `Foot` in place of the last six
_OUTLINES = BATCH // 4 * _GROUP  # where the cells' outlines start, and then their shares
_SHARES = _OUTLINES + BATCH * WIDTH
ROWS_SIZE = _SHARES + 4 * BATCH
_FIELDS = tuple(BLOCK.fields[name][1] // 4 for name in COLUMN_FIELDS)  # type: ignore[index]
# For each four bits of a mask of blocks, whether each of their columns counts.
_COUNTS = (np.arange(16)[:, None] >> np.arange(WIDTH) // 4 & 1).astype(np.float32)
_ASIDE = 1e5  # metres, to which a column that does not count is moved from the target
_RIM_DOUBT = 2e-6  # of a distance, in float32


@inline
def _gather(pool: Pool, ids: Ids, centre: Triple, has_cells: bool, rows: Any) -> None:
    for start in range(0, ids.size, 4):
        at = start // 4 * _GROUP
        for field in range(len(_FIELDS)):
            values = quartets(pool.blocks, ids, start, _FIELDS[field])
            store(rows, at + field * WIDTH, values - (centre[field] if field < 3 else 0.0))
        is_real = first_lanes(4 * (ids.size - start))
        store(rows, at + _MASS, where(is_real, load(rows, at + _MASS), 0.0))
    for start in range(0, ids.size if has_cells else 0, WIDTH):
        block = outlines(pool, ids, start)
        for field in range(WIDTH):
            values = block[field] - (centre[field] if field < 3 else 0.0)
            store(rows, _OUTLINES + (start + field) * WIDTH, values)


@inline
def _outline(rows: Any, start: int) -> Outline:
    at, w = _OUTLINES + start * WIDTH, WIDTH
    return Outline(
        load(rows, at), load(rows, at + w), load(rows, at + 2 * w), load(rows, at + 3 * w),
        load(rows, at + 4 * w), load(rows, at + 5 * w), load(rows, at + 6 * w),
        load(rows, at + 7 * w), load(rows, at + 8 * w), load(rows, at + 9 * w),
        load(rows, at + 10 * w), load(rows, at + 11 * w), load(rows, at + 12 * w),
        load(rows, at + 13 * w), load(rows, at + 14 * w), load(rows, at + 15 * w),
    )  # fmt: skip


@inline
def _sort_cells(
    fields: Fields, count: int, points: Points, index: int, bend: float, rules: Rules
) -> None:
    """Give each cell's columns a share of 1 or 0, and choose those that they cannot stand for."""
    rows, inner, outer, zeta = (
        fields.rows,
        rules.inner.distance,
        rules.outer.distance,
        points.zeta[index],
    )
    for start in range(0, count, WIDTH):
        cell = _outline(rows, start)
        x, y, z = cell.cx - points.x[index], cell.cy - points.y[index], cell.cz - points.z[index]
        chord2 = x * x + y * y + z * z + 1e-12
        distance, relief = chord2 * rsqrt(chord2), larger(cell.high - zeta, zeta - cell.low)
        doubt = distance * _RIM_DOUBT + cell.radius * 0.004
        is_within = (distance < doubt + outer) & (distance > inner - doubt)
        is_plain = is_resolved(cell, distance, distance, relief, rules)
        is_plain = (
            is_plain & (distance > cell.radius + bend) & (magnitude(distance - outer) > doubt)
        )
        is_plain = is_plain & (magnitude(distance - inner) > doubt) & is_within
        left, plain = bits(is_within & ~is_plain & first_lanes(count - start)), bits(is_plain)
        while left:
            fields.chosen[start + lowest_bit(left)] |= 1 << index
            left &= left - 1
        for four in range(4):
            counts = load(_COUNTS, (plain >> 4 * four & 15) * WIDTH)
            store(rows, _SHARES + 4 * start + four * WIDTH, counts)


# The columns go through three short loops. In one long one, the CPU would mostly wait.
@inline
def _place(
    fields: Fields, groups: int, points: Points, index: int, action: int, rules: Rules
) -> None:
    rows, axes, inner, outer = (
        fields.rows,
        fields.axes[index],
        rules.inner.distance,
        rules.outer.distance,
    )
    x0, y0, z0 = splat(points.x[index]), splat(points.y[index]), splat(points.z[index])
    a, b, c, d, e, f = (
        splat(axes[0]),
        splat(axes[1]),
        splat(axes[2]),
        splat(axes[4]),
        splat(axes[5]),
        splat(axes[6]),
    )
    for group in range(groups):
        at = address_of(rows, group * _GROUP)
        x, y, z = lanes_at(at, _X) - x0, lanes_at(at, _Y) - y0, lanes_at(at, _Z) - z0
        east, north = x * a + y * b + z * c, x * d + y * e + z * f
        east, north, chord2 = on_sphere(east, north, fields.horizon.bend, rules.curvature)
        mass = lanes_at(at, _MASS)
        if action == BLUR:
            hole = share_within(chord2, inner, lanes_at(at, _RAMP)) if inner > 0 else splat(0.0)
            mass *= share_within(chord2, outer, lanes_at(at, _RAMP)) - hole
        elif action != SUM:
            share = load(rows, _SHARES + group * WIDTH)
            mass, chord2 = mass * share, where(share > 0.0, chord2, _ASIDE**2)
        put_at(at, _EAST, east)
        put_at(at, _NORTH, north)
        put_at(at, _CHORD2, chord2)
        put_at(at, _PER_CHORD, rsqrt(chord2))
        put_at(at, _COUNTED, mass)


@inline
def _raise(rows: Any, groups: int, zeta: Lanes) -> None:
    for group in range(groups):
        at = address_of(rows, group * _GROUP)
        tangent = (lanes_at(at, _TOP) - zeta) * lanes_at(at, _PER_CHORD)
        cosine, half, arsinh = angles_of(tangent)
        put_at(at, _TANGENT, tangent)
        put_at(at, _COSINE, cosine)
        put_at(at, _HALF, half)
        put_at(at, _ARSINH, arsinh)


@inline
def _add(fields: Fields, groups: int, kind: int, totals: Any, slot: int, curvature: float) -> None:
    sums = no_sums()
    for group in range(groups):
        at = address_of(fields.rows, group * _GROUP)
        column = Column(
            lanes_at(at, _EAST), lanes_at(at, _NORTH), lanes_at(at, _CHORD2),
            lanes_at(at, _PER_CHORD), lanes_at(at, _TANGENT), lanes_at(at, _COSINE),
            lanes_at(at, _HALF), lanes_at(at, _ARSINH),
        )  # fmt: skip
        sums = added(
            sums, kind, column, lanes_at(at, _COUNTED), lanes_at(at, _SOFTENING), curvature
        )
    add_totals(sums, kind, fields.sets, totals, slot)


@inline
def _flatten(fields: Fields, groups: int, points: Points, shape: Shape) -> float:
    """Put the columns on the axes of the first point. Returns the farthest that any is from one."""
    rows, axes, zeta, most = fields.rows, fields.axes[0], points.zeta[0], splat(0.0)
    for group in range(groups):
        at = address_of(rows, group * _GROUP)
        x, y, z = lanes_at(at, _X), lanes_at(at, _Y), lanes_at(at, _Z)
        rise = lanes_at(at, _TOP) - zeta
        put_at(at, _EAST, x * axes[0] + y * axes[1] + z * axes[2])
        put_at(at, _NORTH, x * axes[4] + y * axes[5] + z * axes[6])
        most = larger(most, x * x + y * y + z * z + rise * rise)
    spread = 0.0
    for index in range(shape[1]):
        rise = points.zeta[(shape[0] - 1) * NODES + index] - zeta
        spread = larger(
            spread, points.x[index] ** 2 + points.y[index] ** 2 + points.z[index] ** 2 + rise**2
        )
    return math.sqrt(peak(most)) + math.sqrt(spread)


@inline
def _kept_foot(at: int) -> Foot:
    w = WIDTH
    return Foot(
        lanes_at(at, 0), lanes_at(at, w), lanes_at(at, 2 * w), lanes_at(at, 3 * w),
        lanes_at(at, 4 * w), lanes_at(at, 5 * w), lanes_at(at, 6 * w), lanes_at(at, 7 * w),
        lanes_at(at, 8 * w), lanes_at(at, 9 * w),
    )  # fmt: skip


@inline
def _add_short(
    fields: Fields,
    groups: int,
    kind: int,
    has_cells: bool,
    points: Points,
    at: tuple[int, int],
    curvature: float,
) -> None:
    """At each of the layers of one point. The first keeps the columns' feet for the others."""
    (index, layers), axes, sums = at, fields.axes[0], no_sums()
    x, y, z, zeta = points.x[index], points.y[index], points.z[index], splat(points.zeta[index])
    east0 = splat(x * axes[0] + y * axes[1] + z * axes[2])
    north0 = splat(x * axes[4] + y * axes[5] + z * axes[6])
    for group in range(groups):
        row = address_of(fields.rows, group * _GROUP)
        east, mass = lanes_at(row, _EAST) - east0, lanes_at(row, _MASS)
        if has_cells:
            share = load(fields.rows, _SHARES + group * WIDTH)
            east, mass = where(share > 0.0, east, _ASIDE), mass * share
        foot = foot_of(east, lanes_at(row, _NORTH) - north0, mass, lanes_at(row, _SOFTENING))
        sums = added_short(sums, kind, foot, lanes_at(row, _TOP) - zeta, curvature)
        if layers > 1:
            for field in range(OF_GRAVITY if kind == GRAVITY else len(foot)):
                put_at(row, _FOOT + field * WIDTH, foot[field])
    add_totals(sums, kind, fields.sets, points.totals, index)
    for slot in range(index + NODES, layers * NODES, NODES):
        sums, zeta = no_sums(), splat(points.zeta[slot])
        for group in range(groups):
            row = address_of(fields.rows, group * _GROUP)
            foot, rise = _kept_foot(row + 4 * _FOOT), lanes_at(row, _TOP) - zeta
            sums = added_short(sums, kind, foot, rise, curvature)
        add_totals(sums, kind, fields.sets, points.totals, slot)


@inline
def _add_sets(fields: Fields, groups: int, points: Points, slot: int, curvature: float) -> None:
    _raise(fields.rows, groups, splat(points.zeta[slot]))
    if fields.sets & GRAVITY:
        _add(fields, groups, GRAVITY, points.totals, slot, curvature)
    if fields.sets & TENSOR:
        _add(fields, groups, TENSOR, points.totals, slot, curvature)


@step
def orient(fields: Fields, centre: Triple, points: Points, count: int) -> None:
    for index in range(count):
        x, y, z = points.x[index], points.y[index], points.z[index]
        east, north = axes_at(fields.horizon, x + centre[0], y + centre[1], z + centre[2])
        for axis in range(3):
            fields.axes[index, axis], fields.axes[index, 4 + axis] = east[axis], north[axis]


@step
def sum_batch(
    pool: Pool,
    ids: Ids,
    centre: Triple,
    points: Points,
    shape: Shape,
    action: int,
    rules: Rules,
    fields: Fields,
    targets: Any,
) -> None:
    """Up to `BATCH` blocks, at points that are oriented. Cells that are too near are `chosen`."""
    has_cells, groups = action in (CUT, NEAR), (ids.size + 3) // 4
    pool.state[PAIRS] += 4 * ids.size * shape[0] * shape[1]
    _gather(pool, ids, centre, has_cells, fields.rows)
    is_near = _flatten(fields, groups, points, shape) <= fields.short_reach and action != BLUR
    for index in range(shape[1]):
        if has_cells:
            bend = targets[index, REACH] if targets[index, LIFT] else -math.inf
            _sort_cells(fields, ids.size, points, index, bend, rules)
        if not is_near:
            _place(fields, groups, points, index, action, rules)
            for slot in range(index, index + shape[0] * NODES, NODES):
                _add_sets(fields, groups, points, slot, rules.curvature)
            continue
        at = index, shape[0]
        if fields.sets & GRAVITY:
            _add_short(fields, groups, GRAVITY, has_cells, points, at, rules.curvature)
        if fields.sets & TENSOR:
            _add_short(fields, groups, TENSOR, has_cells, points, at, rules.curvature)
