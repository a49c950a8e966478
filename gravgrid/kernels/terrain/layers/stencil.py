"""The fields of the cells round each target of a sheet's own grid, from tables by offset.

An entry stands for a prism, or a strip of one, at about one distance c. Each of its fields is a
short series in the rise t and the distance r = √(c² + t²) to its top.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gravgrid.kernels.column_fields import GRAVITY, TENSOR
from gravgrid.kernels.compile import inline, kernel, step
from gravgrid.kernels.terrain.layers.columns import added_short, arsinh_of, foot_of, no_sums
from gravgrid.kernels.terrain.patches import PATCH, Ground, source_at
from gravgrid.kernels.terrain.stencil import LANES
from gravgrid.kernels.terrain.verdicts import LEAF
from gravgrid.kernels.vectors import (
    WIDTH,
    Lanes,
    add_to,
    address_of,
    bits,
    item,
    lanes_at,
    load,
    rsqrt,
    single_at,
    splat,
    store,
)

Singles = NDArray[np.float32]
# A term is its powers of t and of 1/r, or else arsinh(t/c). The loops take them in this order.
ARSINH = None
_SIDEWAYS = (1, 1), (1, 3), (1, 5), (0, 0), (0, 1)
_RADIAL = (1, 1), (1, 3), (1, 5), (1, 7), (0, 0), (0, 3)
_TILT = (0, 3), (0, 5), (0, 7), (1, 1), (1, 3), (0, 0)
SERIES = {
    # The potential, and the pulls to east, north and up.
    GRAVITY: (
        ((1, 1), (0, 0), (0, -1), ARSINH),
        _SIDEWAYS,
        _SIDEWAYS,
        ((0, 1), (0, 3), (0, 5), (0, 0), (1, 1), ARSINH),
    ),
    # East-east less north-north, up-up, east-north, east-up and north-up.
    TENSOR: (_RADIAL, ((1, 3), (1, 5), (1, 7), (0, 1), (0, 3), (0, 0)), _RADIAL, _TILT, _TILT),
}
CHORD2, PER_CHORD, TERMS_SIZE = 30, 31, 2 * WIDTH  # among an entry's float32, after its terms
_GATE, _ENTRY_SIZE = TERMS_SIZE, TERMS_SIZE + WIDTH
GROUP_SIZE = 96  # entries; they and their sources stay in the first cache along a row
ROOM_SIZE = GROUP_SIZE * _ENTRY_SIZE


class Table(NamedTuple):
    """The entries at a few knots across a tile. The blending is that of a `Stencil`."""

    kind: int
    offsets: NDArray[np.int64]
    lanes: NDArray[np.uint8]
    terms: Singles  # (row knots, column knots, entries, TERMS_SIZE)
    row_weights: Singles
    column_weights: Singles
    sample_weights: Singles
    span: int


@kernel
def tabulate_fields(
    kind: int, samples: Singles, owners: Any, rises: Singles, curvature: float, fields: Singles
) -> None:
    """Add columns at (east, north, area) to their owners' (channels, 16 rises)."""
    for index in range(owners.size):
        east, north, area = samples[0, index], samples[1, index], samples[2, index]
        foot, own = foot_of(splat(east), splat(north), splat(area), 0.0), fields[owners[index]]
        sums = added_short(no_sums(), kind, foot, load(rises[owners[index]], 0), curvature)
        for channel in range(len(own)):
            store(own, channel * WIDTH, load(own, channel * WIDTH) + sums[channel])


@inline
def _series(entry: int, first: int, count: int, square: Lanes) -> Lanes:
    value = splat(single_at(entry, first + count - 1))
    for term in range(count - 2, -1, -1):
        value = value * square + single_at(entry, first + term)
    return value


@inline
def _and_two(total: Lanes, entry: int, first: int, a: Lanes, b: Lanes) -> Lanes:
    return total + a * single_at(entry, first) + b * single_at(entry, first + 1)


@inline
def _add_gravity(sums: Any, entry: int, rise: Lanes, mass: Lanes) -> Any:
    slant2 = rise * rise + single_at(entry, CHORD2)
    per_slant = rsqrt(slant2)
    square, even, slant = per_slant * per_slant, per_slant * mass, slant2 * per_slant
    odd, arsinh = even * rise, arsinh_of(rise, slant, single_at(entry, PER_CHORD)) * mass
    up = sums[3] + even * _series(entry, 14, 3, square) + mass * single_at(entry, 17)
    return (
        _and_two(_and_two(sums[0], entry, 0, odd, mass), entry, 2, slant * mass, arsinh),
        _and_two(sums[1] + odd * _series(entry, 4, 3, square), entry, 7, mass, even),
        _and_two(sums[2] + odd * _series(entry, 9, 3, square), entry, 12, mass, even),
        _and_two(up, entry, 18, odd, arsinh),
        sums[4],
    )


@inline
def _add_tensor(sums: Any, entry: int, rise: Lanes, mass: Lanes) -> Any:
    per_slant = rsqrt(rise * rise + single_at(entry, CHORD2))
    square, even = per_slant * per_slant, per_slant * mass
    odd, even3 = even * rise, even * square
    odd3 = even3 * rise
    vertical = sums[1] + odd3 * _series(entry, 6, 3, square) + mass * single_at(entry, 11)
    east = sums[3] + even3 * _series(entry, 18, 3, square) + mass * single_at(entry, 23)
    north = sums[4] + even3 * _series(entry, 24, 3, square) + mass * single_at(entry, 29)
    return (
        _and_two(sums[0] + odd * _series(entry, 0, 4, square), entry, 4, mass, even3),
        _and_two(vertical, entry, 9, even, even3),
        _and_two(sums[2] + odd * _series(entry, 12, 4, square), entry, 16, mass, even3),
        _and_two(east, entry, 21, odd, odd3),
        _and_two(north, entry, 27, odd, odd3),
    )


def _loop_for(add: Callable[..., Any]) -> Callable[..., Any]:
    @step
    def loop(entry: int, offsets: Any, count: int, tops: int, masses: int, targets: Any) -> Any:
        left = right = no_sums()[:5]
        for index in range(count):
            at, gate = item(offsets, index), lanes_at(entry, _GATE)
            first, second = lanes_at(masses, at) * gate, lanes_at(masses, at + WIDTH) * gate
            if bits(first + second > 0.0):
                left = add(left, entry, lanes_at(tops, at) - targets[0], first)
                right = add(right, entry, lanes_at(tops, at + WIDTH) - targets[1], second)
            entry += 4 * _ENTRY_SIZE
        return left, right

    return loop


_gravity, _tensor = _loop_for(_add_gravity), _loop_for(_add_tensor)


@step
def _blend(table: Table, first: int, row: int, knots: Singles, room: Singles, offsets: Any) -> int:
    """Lay out those of a group that serve this row, and count them."""
    kept, lanes = 0, table.lanes[row % LEAF]
    for index in range(first, min(first + GROUP_SIZE, lanes.size)):
        if item(lanes, index):
            low = high = splat(0.0)
            for i in range(table.terms.shape[0]):
                for j in range(knots.size):
                    known, share = table.terms[i, j], table.row_weights[row, i] * knots[j]
                    low += load(known, index * TERMS_SIZE) * share
                    high += load(known, index * TERMS_SIZE + WIDTH) * share
            at = kept * _ENTRY_SIZE
            store(room, at, low)
            store(room, at + WIDTH, high)
            store(room, at + _GATE, load(LANES, item(lanes, index) * WIDTH))
            offsets[kept], kept = item(table.offsets, index), kept + 1
    return kept


@inline
def _sum_row(
    table: Table, ground: Ground, is_due: Any, place: tuple[int, int, int], work: Any, totals: Any
) -> None:
    (row, first, sample), (room, offsets), count, made_until = place, work, 0, 0
    shares, line, entry = table.sample_weights[sample], ground.targets[row], address_of(room, 0)
    for column in range(0, line.size, PATCH):
        if not is_due[row // LEAF, column // PATCH]:
            continue
        if column >= made_until:
            knots = table.column_weights[column // table.span, sample]
            count = _blend(table, first, row, knots, room, offsets)
            made_until = (column // table.span + 1) * table.span
        at, targets = (
            source_at(ground, row, column),
            (load(line, column), load(line, column + WIDTH)),
        )
        tops, masses = address_of(ground.tops, at), address_of(ground.masses, at)
        if table.kind == GRAVITY:
            left, right = _gravity(entry, offsets, count, tops, masses, targets)
        else:
            left, right = _tensor(entry, offsets, count, tops, masses, targets)
        for channel in range(len(totals)):
            add_to(totals[channel, row], column, left[channel] * load(shares, 0))
            add_to(totals[channel, row], column + WIDTH, right[channel] * load(shares, WIDTH))


@kernel
def apply_table(
    table: Table, ground: Ground, is_due: NDArray[np.bool_], work: Any, totals: NDArray[np.float64]
) -> None:
    """Add to the (channels, rows, columns) of these patches. `work` has room for a group."""
    for row in range(totals.shape[1]):
        for first in range(0, table.offsets.size, GROUP_SIZE):
            for sample in range(len(table.sample_weights)):
                _sum_row(table, ground, is_due, (row, first, sample), work, totals)
