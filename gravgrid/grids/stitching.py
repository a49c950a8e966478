"""A tile set whose lattice changes, such as across UTM zones, read on one of its lattices."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gravgrid.errors import warn
from gravgrid.geometry.georeference import Georeference
from gravgrid.geometry.grid import Grid, Window
from gravgrid.geometry.overlap import indices_in, on_globe, window_in
from gravgrid.grids.sampling import Read, sample_cubic

ALIKE = 1.25  # the ratio within which a side of two lattices' cells is one product's
_BESIDE = 0.5  # the most of either that two members cover of each other; with more, they nest
_COMPARABLE, _TOUCHING = 4, 0.1  # the same two limits for a neighbour that is no member
_SPARSE = 0.01  # members that fill less of their joint extent are separate places
_OPPOSITE = ((0, 1), (1, 0), (1, 1), (1, -1))


class Member(NamedTuple):
    """One lattice of a tile set. `read` gives NaN outside it."""

    georef: Georeference
    read: Read


def finest_first(grids: Sequence[Grid]) -> list[int]:
    """Cells of longitude are compared at one latitude. Equal ones keep the order given."""
    if len(grids) == 1:
        return [0]
    georefs = [Georeference.of(grid) for grid in grids]
    areas = np.array([math.prod(georef.cell_sides()) for georef in georefs])
    if angular := [at for at, grid in enumerate(grids) if grid.is_geographic]:
        latitudes = [georefs[at].angles(*np.divide(grids[at].shape, 2))[1] for at in angular]
        areas[angular] *= np.cos(np.mean(latitudes)) / np.maximum(np.cos(latitudes), 1e-9)
    return np.argsort(np.log(areas).round(2), kind="stable").tolist()  # type: ignore[no-any-return]


def tile_sets(grids: Sequence[Grid]) -> list[list[int]]:
    """The grids' indices, grouped where cells of one size lie side by side."""
    georefs = [Georeference.of(grid) for grid in grids]
    sets: list[list[int]] = []
    for index, georef in enumerate(georefs):
        for members in sets:
            if _joins([georefs[at] for at in members], georef):
                members.append(index)
                break
        else:
            sets.append([index])
    return sets


def _joins(members: list[Georeference], new: Georeference) -> bool:
    first = members[0]
    if (first.grid.crs is None) != (new.grid.crs is None):
        return False
    ratios = np.divide(first.cell_sides(), new.cell_sides())
    if abs(np.log(ratios)).min() > math.log(ALIKE):
        return False
    places = [window_in(first, one, one.grid.window) for one in (*members, new)]
    *old, own = places
    is_beside = all(own.intersection(o).size < _BESIDE * min(own.size, o.size) for o in old)
    whole = reduce(Window.union, places)
    return is_beside and sum(place.size for place in places) >= _SPARSE * whole.size


def lies_beside(finest: Grid, other: Grid) -> bool:
    """Whether a DEM is more likely a neighbour, of another product, than the ground round about."""
    first, second = Georeference.of(finest), Georeference.of(other)
    is_comparable = max(second.cell_sides()) <= _COMPARABLE * max(first.cell_sides())
    shared = window_in(first, second, other.window).intersection(finest.window)
    return is_comparable and not other.period and shared.size < _TOUCHING * finest.window.size


def joint_window(georefs: Sequence[Georeference]) -> Window:
    """The cells of the first lattice whose centres may lie on any of them."""
    first = georefs[0]
    places = (window_in(first, other, other.grid.window, inset=0.499) for other in georefs[1:])
    return on_globe(first, reduce(Window.union, places, first.grid.window))


def warn_of_resampling(finest: str, others: Sequence[str]) -> None:
    warn(
        f"The tiles lie on {len(others) + 1} lattices. For one grid over them all, "
        f"{'; '.join(others)} {'are' if others[1:] else 'is'} resampled to the cells of {finest}."
    )


def stitched(own: Member, others: Sequence[Member], window: Window) -> NDArray[Any]:
    """A window of `own`, with the others resampled wherever it has no value."""
    around = window.padded(1)
    values = own.read(around)
    origins = np.zeros(around.shape, np.int8)
    for number, other in enumerate(others, start=1):
        if not np.isnan(values).any():
            break
        there = window_in(own.georef, other.georef, other.georef.grid.window).intersection(around)
        i, j = np.nonzero(np.isnan(values[there.within(around)])) if there.size else ((), ())
        if len(i):
            i, j = np.add(i, there.top), np.add(j, there.left)
            found = sample_cubic(
                other.read, *indices_in(other.georef, own.georef, i + 0.5, j + 0.5)
            )
            at = i - around.top, j - around.left
            values[at], origins[at] = found, number
    return _bridged(values, origins)


def _bridged(values: NDArray[Any], origins: NDArray[np.int8]) -> NDArray[Any]:
    """The inner cells, with the gaps filled where two staircases of cells do not quite meet."""
    inner = values[1:-1, 1:-1].copy()
    if not origins.any():
        return inner
    i, j = np.nonzero(np.isnan(inner))
    for down, across in reversed(_OPPOSITE):  # the nearest pairs have the last word
        first, second = (i + 1 + down, j + 1 + across), (i + 1 - down, j + 1 - across)
        means = (values[first] + values[second]) / 2
        is_between = np.isfinite(means) & (origins[first] != origins[second])
        inner[i[is_between], j[is_between]] = means[is_between]
    return inner
