"""The cells round each target of a sheet's own grid, from tables by offset.

At a given offset a prism's pull depends on its height alone, so one entry serves a whole row of
targets. Entries come in groups of one kind, and each patch takes those that suit its slopes.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gravgrid.kernels.compile import inline, kernel, step
from gravgrid.kernels.terrain.column import FULL, REFINED, ROUGH, long_form
from gravgrid.kernels.terrain.entries import (
    BASE,
    DROP,
    ENTRY_SIZE,
    EVEN,
    STEP,
    TERMS,
    WEIGHTS,
    Pair,
    sum_entries,
)
from gravgrid.kernels.terrain.patches import PATCH, Ground, source_at
from gravgrid.kernels.terrain.rules import Rules
from gravgrid.kernels.terrain.verdicts import LEAF
from gravgrid.kernels.vectors import (
    WIDTH,
    Lanes,
    address_of,
    bits,
    item,
    load,
    rough_rsqrt,
    rsqrt,
    splat,
    store,
    twice_rsqrt,
    where,
)

Singles = NDArray[np.float32]
TABLE_ROWS = 1 + STEP - TERMS  # an entry's area, and then its terms
GROUP_SIZE = 128  # entries; they and their sources stay in the first cache along a row
GROUP = np.dtype(
    [
        *[
            (name, "i8")
            for name in ("kind", "terms", "start", "count", "zone", "is_near", "is_gated")
        ],
        *[(name, "f8") for name in ("least", "most")],  # of the slope in its zone
        ("drop", "f8"),  # of the horizon, for rough columns
        ("scale", "f8"),  # from metres to a polynomial's variable
    ]
)
# For each set of a leaf's columns, as bits: 1 in the lanes that are among them.
LANES = ((np.arange(256)[:, None] >> np.arange(WIDTH) % LEAF) & 1).astype(np.float32)


class Stencil(NamedTuple):
    """The entries at a few knots across a tile, and how to blend them."""

    groups: NDArray[np.void]  # of GROUP
    offsets: NDArray[np.int32]  # into the rasters of `Ground`
    lanes: NDArray[np.uint8]  # (LEAF, entries): as bits, the targets in a leaf's row that it serves
    tables: Singles  # (row knots, column knots, TABLE_ROWS, entries)
    row_weights: Singles  # (rows, row knots)
    column_weights: Singles  # (spans, samples, column knots): a span is summed once for each sample
    sample_weights: Singles  # (samples, PATCH): and the sums are blended along its one patch
    span: int  # columns that share a table


class Gates(NamedTuple):
    """For offsets that a rim passes over in the tile: polynomials, positive where they count."""

    ids: NDArray[np.int32]  # each entry's gate
    terms: Singles  # (rows, gates, terms)
    powers: Singles  # (terms, columns)


class Workspace(NamedTuple):
    """For the group in hand."""

    table: Singles  # (TABLE_ROWS, GROUP_SIZE)
    entries: Singles  # (GROUP_SIZE, ENTRY_SIZE)
    steps: NDArray[np.int64]  # the same memory
    sums: Singles  # one row's


@inline
def _open_lanes(gates: Gates, gate: int, row: int, column: int) -> Lanes:
    room = splat(0.0)
    for term in range(gates.powers.shape[0]):
        room += load(gates.powers[term], column) * gates.terms[row, gate, term]
    return where(room > 0.0, 1.0, 0.0)


@inline
def _blend_table(
    stencil: Stencil, group: Any, row: int, knots: Singles, curvature: float, table: Singles
) -> int:
    """Returns how many terms an entry has. A column's others follow from its distance."""
    tables, count, kind = stencil.tables, group.count, group.kind
    for i in range(tables.shape[0]):
        for j in range(knots.size):
            share = stencil.row_weights[row, i] * knots[j]
            for line in range(1 + group.terms):
                known, blend = tables[i, j, line, group.start :], table[line]
                for at in range(0, count, WIDTH):
                    before = load(blend, at) if i + j else splat(0.0)
                    store(blend, at, load(known, at) * share + before)
    if kind > FULL:
        return int(group.terms)
    for at in range(0, count, WIDTH):
        chord2 = load(table[1], at)
        drop = chord2 * (0.5 * curvature) if kind == REFINED else splat(group.drop)
        square = drop * drop + chord2
        base = rough_rsqrt(square) if kind == ROUGH else twice_rsqrt(square)
        store(table[1 + BASE - TERMS], at, rsqrt(chord2) if kind == FULL else base)
        store(table[1 + DROP - TERMS], at, drop)
    return 1 + DROP - TERMS


@step
def _make_entries(
    stencil: Stencil,
    gates: Gates,
    group: Any,
    place: tuple[int, int],
    knots: Singles,
    curvature: float,
    space: Workspace,
) -> tuple[int, Lanes]:
    """Those that count at a row and column. Returns how many, and the sum of their bases."""
    (row, column), table, bases = place, space.table, splat(0.0)
    terms = _blend_table(stencil, group, row, knots, curvature, table)
    all_lanes, first, kept, last = stencil.lanes[row % LEAF], group.start, 0, 0
    for index in range(group.count):
        lanes = item(all_lanes, first + index)
        weights = load(LANES, lanes * WIDTH) * item(table, index)
        if group.is_gated:
            weights *= _open_lanes(gates, item(gates.ids, first + index), row, column)
            lanes = bits(weights > 0.0)
        if lanes:
            at, offset = np.uint64(kept), item(stencil.offsets, first + index)
            store(space.entries, kept * ENTRY_SIZE + WEIGHTS, weights)
            for term in range(terms):
                space.entries[at, np.uint64(TERMS + term)] = item(
                    table, (1 + term) * GROUP_SIZE + index
                )
            space.steps[at, STEP // 2], last, kept = 4 * (offset - last), offset, kept + 1
            bases += weights * item(table, (1 + BASE - TERMS) * GROUP_SIZE + index)
    return kept, bases


@inline
def _sum_patch(
    ground: Ground, group: Any, row: int, column: int, made: Any, rules: Rules, space: Workspace
) -> Pair:
    (count, bases), line, at = made, ground.targets[row], source_at(ground, row, column)
    targets = (
        (load(line, column) + group.drop) * group.scale,
        (load(line, column + WIDTH) + group.drop) * group.scale,
    )
    mass = ground.common[row // LEAF, column // PATCH]
    kind = EVEN if group.kind == ROUGH and group.is_near and mass else group.kind
    entries = address_of(space.entries, 0), address_of(space.entries, count * ENTRY_SIZE)
    tops, masses = address_of(ground.tops, at), address_of(ground.masses, at)
    factor = group.scale if group.kind > FULL else rules.curvature
    left, right = sum_entries(kind, entries, tops, masses, targets, factor)
    if kind == EVEN:
        left, right = (bases - left) * mass, (bases - right) * mass
    unbiased = 1 / (1 + rules.roots.bias) if group.kind == ROUGH else 1.0
    return left * unbiased, right * unbiased


@inline
def _sum_row(
    stencil: Stencil,
    gates: Gates,
    ground: Ground,
    group: Any,
    row: int,
    rules: Rules,
    space: Workspace,
) -> None:
    # Entries hold 16 lanes' weights. Where gates differ along a row, each half takes its own turn.
    turns = 2 if group.is_gated and gates.powers.shape[0] > 1 else 1
    span, slopes = PATCH if turns == 2 else stencil.span, ground.slopes[row // LEAF]
    for index in range(stencil.sample_weights.shape[0] * turns):
        (sample, turn), made, made_until = divmod(index, turns), (0, splat(0.0)), 0
        shares = stencil.sample_weights[sample]
        for patch in range(slopes.shape[0]):
            if not group.least <= slopes[patch, group.zone] < group.most:
                continue
            column = patch * PATCH
            if column >= made_until:
                made_until, place = (column // span + 1) * span, (row, column + turn * WIDTH)
                knots = stencil.column_weights[column // stencil.span, sample]
                made = _make_entries(stencil, gates, group, place, knots, rules.curvature, space)
            left, right = _sum_patch(ground, group, row, column, made, rules, space)
            if turn == 0:
                store(space.sums, column, load(space.sums, column) + load(shares, 0) * left)
            if turn == turns - 1:
                at = column + WIDTH
                store(space.sums, at, load(space.sums, at) + load(shares, WIDTH) * right)


@kernel
def apply_stencil(
    stencil: Stencil,
    gates: Gates,
    ground: Ground,
    rules: Rules,
    space: Workspace,
    totals: NDArray[np.float64],
) -> None:
    """Add the stencil's cells to the totals."""
    for row in range(totals.shape[0]):
        for index in range(stencil.groups.size):
            _sum_row(stencil, gates, ground, stencil.groups[index], row, rules, space)
        for column in range(totals.shape[1]):
            totals[row, column] += space.sums[column]
        for column in range(space.sums.size):
            space.sums[column] = 0.0


@kernel
def tabulate_pulls(
    chord2: Singles, rises: NDArray[np.float64], curvature: float, pulls: Singles
) -> None:
    """Fill (rises, columns), for a number of columns that is a multiple of WIDTH."""
    for index in range(rises.size):
        for at in range(0, chord2.size, WIDTH):
            square = load(chord2, at)
            store(
                pulls[index], at, long_form(square, rsqrt(square), splat(rises[index]), curvature)
            )
