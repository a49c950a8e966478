"""Which cells the stencil takes from the tree, and for which targets each lies between the rims.

It always takes the blocks round a leaf. It also takes a rim along which each cell matters, as a
band of blocks, and then the tree has no such rim.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from gravgrid.geometry.grid import Floats, Window
from gravgrid.kernels.terrain.lattice import Lattice
from gravgrid.kernels.terrain.rules import Cover, Rules
from gravgrid.kernels.terrain.verdicts import COVERED, LEAF
from gravgrid.terrain.fast.lattices import interpolate
from gravgrid.terrain.fast.stencil.knots import (
    MOST_KNOTS,
    centres,
    knots_in,
    lagrange,
    terms_needed,
    to_series,
)

Indices = NDArray[np.int64]
Flags = NDArray[np.bool_]
_OFFSET_KNOTS = 9  # along each side of the window of offsets, in which a chord² is nearly quadratic
_UNSAMPLED = 0.3  # of the change in a chord² between the knots: what it may change beyond them
_PLACE_ERROR, _SCALE_ERROR = 4e-6, 1e-9  # metres, and per metre
_CLEAR_GAP = 4e-6  # between two blocks' squared distances, that float32 will see
_SAMPLED_GATES = 31  # tell how many terms they all need
_NO_RIM = 1e9


class Coverage(NamedTuple):
    offsets: Indices  # (offsets, 2): the rows and columns from a target to the cells it may take
    lanes: NDArray[np.uint8]  # (LEAF, offsets): as bits, the targets in each row that take them
    is_gated: Flags  # whether a rim passes over an offset within the tile
    rules: Rules  # for the tree

    def of(self, is_kept: Flags) -> Coverage:
        return Coverage(
            self.offsets[is_kept], self.lanes[:, is_kept], self.is_gated[is_kept], self.rules
        )


def reach_in_cells(distance: float, sides: tuple[float, float]) -> tuple[int, int]:
    """The rows and columns from a target to any cell of a block within `distance` of its leaf."""
    rows, columns = (math.ceil(distance / side) + LEAF + COVERED for side in sides)
    return rows, columns


def _chords2(lattice: Lattice, knots: Floats, offsets: Floats | Indices) -> Floats:
    places = interpolate(lattice, *np.moveaxis(knots[:, None] + offsets, -1, 0))
    apart = places[..., :3] - interpolate(lattice, *knots.T)[:, None, :3]
    return np.asarray(np.einsum("...i,...i", apart, apart))


def _noise(chord2: Floats) -> Floats:
    """What a lattice's errors may add to a squared distance."""
    return np.asarray(_PLACE_ERROR * np.sqrt(chord2) + _SCALE_ERROR * chord2)


def _chord2_ranges(lattice: Lattice, tile: Window, reach: tuple[int, int]) -> tuple[Floats, Floats]:
    """Bounds over the tile, for each offset within reach."""
    around = Window(0, 1, 0, 1).padded(*reach)
    sampled = _chords2(
        lattice, knots_in(tile, 3, 3), knots_in(around, _OFFSET_KNOTS, _OFFSET_KNOTS) - 0.5
    )
    down, across = (lagrange(_OFFSET_KNOTS, centres(count)) for count in around.shape)
    least, most = np.full(around.shape, np.inf), np.zeros(around.shape)
    for at_knot in sampled.reshape(-1, _OFFSET_KNOTS, _OFFSET_KNOTS):
        chord2 = down @ at_knot @ across.T
        np.minimum(least, chord2, out=least)
        np.maximum(most, chord2, out=most)
    slack = _UNSAMPLED * (most - least) + 1e-5 * most + _noise(most.max())
    return least - slack, most + slack


def _metres2(rows: Floats, columns: Floats, sides: tuple[float, float]) -> Floats:
    down, across = np.maximum(rows, 0) * sides[0], np.maximum(columns, 0) * sides[1]
    return np.asarray(down[:, None] ** 2 + across**2)


def _clear_of(squares: Floats, wanted: float, side: int) -> float:
    """A distance beside √`wanted`, above it (side 1) or below (-1), that ties with no block's."""
    values = np.unique(np.r_[0.0, squares[abs(squares - wanted) < 0.5 * wanted], wanted])
    values = np.r_[values, values[-1] * (1 + 4 * _CLEAR_GAP) + 1e-6]
    values = values[values >= wanted] if side > 0 else values[values <= wanted][::-1]
    first = int(np.argmax(abs(np.diff(values)) > _CLEAR_GAP * wanted))
    return math.sqrt(values[first : first + 2].mean())


def _lanes(is_covered: Flags, shape: tuple[int, ...]) -> NDArray[np.uint8]:
    """From the cells round a leaf to (its rows, row offsets, column offsets)."""
    packed = np.zeros((len(is_covered), shape[1]), np.uint8)
    for column in range(LEAF):
        packed |= is_covered[:, column : column + shape[1]].view(np.uint8) << column
    return np.stack([packed[row : row + shape[0]] for row in range(LEAF)])


def coverage_of(
    lattice: Lattice,
    tile: Window,
    sides: tuple[float, float],
    reach: tuple[int, int],
    near: float,
    takes_rims: tuple[bool, bool],
    rules: Rules,
) -> Coverage:
    """`takes_rims` is for the inner and the outer. One that runs out of `reach` is left alone."""
    down, across = (abs(np.arange(-cells, cells + 1, dtype=float)) for cells in reach)
    least, most = _chord2_ranges(lattice, tile, reach)
    inner2, outer2 = rules.inner.distance * abs(rules.inner.distance), rules.outer.distance**2
    least[reach], most[reach] = 0.0, 0.0
    is_inside = np.zeros(least.shape, bool)
    is_inside[LEAF + COVERED : -LEAF - COVERED, LEAF + COVERED : -LEAF - COVERED] = True
    # From the middle of a leaf to the middle of the block of each cell round it.
    cells = (np.arange(-side, side + LEAF) for side in reach)
    rows, columns = (abs(at // COVERED * COVERED + (COVERED - LEAF) / 2) for at in cells)
    to_centres = _metres2(rows - (LEAF - 1) / 2, columns - (LEAF - 1) / 2, sides)
    to_corners = _metres2(
        rows + (LEAF + COVERED) / 2 - 1, columns + (LEAF + COVERED) / 2 - 1, sides
    )

    near2, far, is_within = near**2, math.inf, least <= inner2
    if takes_rims[0] and is_within.any():
        beyond = (COVERED - 1) / 2
        wanted = float(_metres2(down + beyond, across + beyond, sides)[is_within].max())
        if (np.array(reach_in_cells(math.sqrt(wanted), sides)) <= reach).all():
            near2 = max(near2, wanted)
            rules = rules._replace(inner=rules.inner._replace(distance=-1.0))
    near = _clear_of(to_centres[::COVERED, ::COVERED], near2, 1)
    if takes_rims[1] and (least[~is_inside] > outer2).all():
        wanted = float(_metres2(down, across, sides)[most > outer2].min())
        far = _clear_of(to_corners[::COVERED, ::COVERED], wanted, -1)
        rules = rules._replace(outer=rules.outer._replace(distance=_NO_RIM))

    lanes = _lanes((to_centres <= near**2) | (to_corners >= far**2), least.shape)
    is_taken = lanes.any(axis=0) & (most > inner2) & (least <= outer2)
    is_gated = (is_within | (most > outer2))[is_taken]
    rules = rules._replace(cover=Cover(*sides, near, far))
    return Coverage(np.argwhere(is_taken) - reach, lanes[:, is_taken], is_gated, rules)


def gate_series(
    lattice: Lattice, tile: Window, offsets: Indices, rules: Rules
) -> tuple[Floats, Floats]:
    """The `terms` and `powers` of `Gates`: about the m² by which each offset is within its rim."""
    if not len(offsets):
        return np.zeros((tile.shape[0], 0, 1)), np.ones((1, tile.shape[1]))
    inner, outer = rules.inner.distance, rules.outer.distance

    def series(some: Indices, count: int) -> tuple[Floats, Floats]:
        chord2 = _chords2(lattice, knots_in(tile, MOST_KNOTS, count), some)
        room = outer**2 - chord2
        if inner > 0:
            room *= (chord2 - inner**2) / (outer**2 - inner**2)
        across = np.einsum("tj,ijg->igt", to_series(count), room.reshape(MOST_KNOTS, count, -1))
        return across, _noise(chord2.max(axis=0))

    sample, noise = series(offsets[:: 1 + len(offsets) // _SAMPLED_GATES], MOST_KNOTS)
    count = terms_needed((abs(sample) / noise[:, None]).max(axis=(0, 1), initial=0), 1.0)
    down = lagrange(MOST_KNOTS, centres(tile.shape[0]))
    terms = np.tensordot(down, series(offsets, count)[0], 1)
    return terms, np.asarray(chebyshev.chebvander(centres(tile.shape[1]), count - 1), float).T
