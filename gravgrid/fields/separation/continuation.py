"""A field carried on past its edges and across its voids, a window at a time.

Each missing value is that of a plane through the values near it, and "near" widens with the
distance to them. So the field runs on in value and in slope, and a plane stays a plane. The
weights are those of a pyramid of blocks, and no value depends on the window that asks for it.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gravgrid.geometry.grid import Floats, Grid, Window
from gravgrid.grids.remembering import remembered
from gravgrid.grids.windows import Reader
from gravgrid.kernels.fields.continuation import (
    MOMENTS,
    REACH,
    Flags,
    Level,
    fit_level,
    merge_blocks,
    sum_blocks,
)

_STORED = 3  # the first level whose moments are kept; finer ones come straight from the cells
_PIECE = 32  # blocks along the side of what is kept as one
_PART = 512  # cells along the side of what is filled at once, where there are voids
_MARGIN = (REACH + 4) << (_STORED - 1)  # cells that the finer levels read round a window
_SQUARES = np.add.outer(*[np.arange(-REACH, REACH + 1.0) ** 2] * 2)
# Of those tried on real anomalies, these continue best. They fall to 0 at the edge of the reach.
_WEIGHTS = np.maximum(1 - _SQUARES / 13, 0) ** 2 / (_SQUARES + 0.3) ** 2
_TRUST = 1e-4  # the weight of the coarser level, where a block beside the node has 0.5


class Continued:
    """Reads as far as `reach` cells from the field's own values."""

    def __init__(self, reader: Reader, grid: Grid, reach: float) -> None:
        self._reader, self._top = reader, max(math.ceil(math.log2(reach + 2)), _STORED)
        # Blocks start from the north-west, so that the order of the rows changes nothing.
        self._origin = (
            grid.shape[0] * (grid.transform.e > 0),
            grid.shape[1] * (grid.transform.a < 0),
        )
        self._extent = grid.window.shifted(-self._origin[0], -self._origin[1])

    def read(self, window: Window) -> tuple[NDArray[Any], Flags]:
        """The values, and which of them were missing."""
        values = self._reader.read(window)
        if not (is_missing := np.isnan(values)).any():
            return values, is_missing
        for part in _missing_parts(is_missing):
            own = part.shifted(window.top - self._origin[0], window.left - self._origin[1])
            around, wanted = own.padded(_MARGIN), is_missing[part.slices]
            found = self._level(0, own, wanted, around, self._cells(around)).values
            np.copyto(values[part.slices], found, casting="same_kind", where=wanted)
        return values, is_missing

    def _cells(self, window: Window) -> NDArray[Any]:
        return self._reader.read(window.shifted(*self._origin))

    def _level(
        self, level: int, nodes: Window, wanted: Flags, around: Window, cells: NDArray[Any]
    ) -> Level:
        parents = nodes.coarsened(2)
        whole, outer = parents.refined(2), parents.padded(1)
        is_due = np.zeros(whole.shape, bool)
        is_due[nodes.within(whole)] = wanted
        coarser = Level(np.full(outer.shape, np.nan), np.ones(outer.shape, bool))
        if level < self._top:
            coarser = self._level(level + 1, outer, _parents_of(is_due), around, cells)
        needed = whole.padded(REACH)
        if level >= _STORED:
            blocks = self._moments(level, needed)
        else:
            own = cells[needed.refined(1 << level).within(around)]
            blocks = _summed(own, level) if level else own[..., None].astype(float, "C")
        found = Level(np.empty(whole.shape), np.zeros(whole.shape, bool))
        fit_level(blocks, _WEIGHTS, _TRUST, coarser, is_due, found)
        at = nodes.within(whole)
        return Level(found.values[at].copy(), found.is_near[at].copy())

    def _moments(self, level: int, blocks: Window) -> Floats:
        moments, name = np.zeros((*blocks.shape, MOMENTS)), (self._reader.token, self._origin)
        inside = blocks.intersection(self._extent.coarsened(1 << level))
        for part in inside.tiles(_PIECE) if inside.size else ():
            piece = part.coarsened(_PIECE).refined(_PIECE)
            moments[part.within(blocks)] = remembered(name, self._piece, level, piece)[
                part.within(piece)
            ]
        return moments

    def _piece(self, level: int, blocks: Window) -> Floats:
        if level == _STORED:
            return _summed(self._cells(blocks.refined(1 << level)), level)
        moments = np.empty((*blocks.shape, MOMENTS))
        merge_blocks(self._moments(level - 1, blocks.refined(2)), moments)
        return moments


def _summed(cells: NDArray[Any], level: int) -> Floats:
    moments = np.empty((cells.shape[0] >> level, cells.shape[1] >> level, MOMENTS))
    sum_blocks(np.ascontiguousarray(cells), 1 << level, moments)
    return moments


def _missing_parts(is_missing: Flags) -> list[Window]:
    """The strips round a rectangle of values, if that is all that there is; or else squares."""
    whole = Window(0, is_missing.shape[0], 0, is_missing.shape[1])
    rows, columns = (np.flatnonzero(~is_missing.all(axis=axis)).tolist() for axis in (1, 0))
    if not rows or is_missing[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1].any():
        return [part for part in whole.tiles(_PART) if is_missing[part.slices].any()]
    band = whole._replace(top=rows[0], bottom=rows[-1] + 1)
    strips = [whole._replace(bottom=band.top), whole._replace(top=band.bottom)]
    strips += [band._replace(right=columns[0]), band._replace(left=columns[-1] + 1)]
    return [strip for strip in strips if strip.size]


def _parents_of(is_set: Flags) -> Flags:
    """The nodes of the next level, and one more all round, between which these lie."""
    for _ in range(2):
        before, after = is_set[::2], is_set[1::2]
        parents = np.zeros(
            (len(before) + 2, before.shape[1]), bool, "C" if is_set.flags.c_contiguous else "F"
        )
        parents[1:-1] = before | after
        parents[:-2] |= before
        parents[2:] |= after
        is_set = parents.T
    return is_set
