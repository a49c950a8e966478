"""DEMs that share ground check each other."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np

from gravgrid.errors import option, option_for, warn
from gravgrid.geometry.georeference import Georeference
from gravgrid.geometry.grid import Floats
from gravgrid.geometry.overlap import indices_in, window_in
from gravgrid.grids.disagreement import Disagreement, disagreement
from gravgrid.grids.sampling import sample
from gravgrid.terrain.model.heights import Heights
from gravgrid.terrain.model.inspection import spread

_PATCHES, _PATCH, _STRIDE = 25, 64, 4  # windows of the finer DEM, their side, and the cells taken
_TOUCHING = 2  # cells, across which two DEMs are still compared
_DRY, _NARROW = 30.0, 500.0  # metres: land this high has no sea, in cells too small to hide a fjord


def compare(dems: Sequence[Heights]) -> list[tuple[Heights, Heights, Disagreement]]:
    """The pairs that disagree, of DEMs from the finest on. It warns of any that lie apart."""
    found, groups = [], list(range(len(dems)))
    for (first, fine), (second, coarse) in combinations(enumerate(dems), 2):
        if (pairs := _pairs(fine, coarse)) is None:
            continue
        groups = [groups[first] if group == groups[second] else group for group in groups]
        _warn_of_zeros(fine, coarse, *pairs[:2])
        if how := _between(*pairs):
            found.append((fine, coarse, how))
    for index, group in enumerate(groups):
        if group != groups[0] and groups.index(group) == index:
            _warn_apart(dems[0], dems[index])
    return found


def _pairs(fine: Heights, coarse: Heights) -> tuple[Floats, Floats, Floats] | None:
    """Fine heights from all over the overlap, then `_beside` them; None if the two do not meet."""
    own, other = Georeference.of(fine.grid), Georeference.of(coarse.grid)
    under = window_in(other, own, fine.extent.padded(_TOUCHING))
    under = under.intersection(coarse.inside)
    if not under.size:
        return None
    shared = fine.extent
    if not fine.grid.period:
        shared = window_in(own, other, under).padded(_TOUCHING).intersection(shared)
    heights, places = [np.empty(0)], [np.empty((2, 0))]
    for patch in spread(shared, _PATCH, _PATCHES) if shared.size else ():
        steps = [min(_STRIDE, -(-side // _STRIDE)) for side in patch.shape]
        taken = np.s_[:: steps[0], :: steps[1]]
        rows, columns = (at[taken].ravel() + 0.5 for at in np.mgrid[patch.slices])
        heights.append(fine.read(patch)[taken].ravel().astype(float))
        places.append(np.array(indices_in(other, own, rows, columns)))
    return np.concatenate(heights), *_beside(np.hstack(places), coarse)


def _beside(places: Floats, coarse: Heights) -> tuple[Floats, Floats]:
    """The coarse heights there and a cell away on each side, and the places within that DEM."""
    inside = places.clip(0.01, np.array(coarse.extent.shape)[:, None] - 0.01)
    inside[:, abs(inside - places).max(axis=0, initial=0) > _TOUCHING] = np.nan
    steps = np.array([[0, 0, 0, -1, 1], [0, -1, 1, 0, 0]])[..., None]
    return sample(coarse.read, inside[0] + steps[0], inside[1] + steps[1], bilinear=True), inside


def _between(heights: Floats, around: Floats, places: Floats) -> Disagreement | None:
    # Either may show the sea's surface where the other has its floor.
    is_used = np.isfinite(heights + around[0]) & (heights != 0) & (around != 0).all(axis=0)
    if not is_used.any():
        return None
    count, around = len(np.unique(places[:, is_used].astype(int), axis=1).T), around[:, is_used]
    relief = np.median(np.fmax.reduce(around) - np.fmin.reduce(around))
    # Coarse cells cut a summit short and fill a hollow, by less than they bend there.
    bend = abs(np.nan_to_num(around[0] - around[1:].mean(axis=0)).mean())
    return disagreement(heights[is_used], around[0], count, float(max(relief / count, bend)))


def _warn_of_zeros(fine: Heights, coarse: Heights, heights: Floats, around: Floats) -> None:
    lowest = np.fmin.reduce(around[:, heights == 0])
    high = lowest[lowest > _DRY]
    if high.size > 1 and max(Georeference.of(coarse.grid).cell_sides()) < _NARROW:
        warn(
            f"{fine.name} holds zeros where {coarse.name} is {np.median(high):.0f} m high. "
            f"If they mark voids, give {_for_one(fine, 'dem_nodata', 0)}."
        )


def _warn_apart(first: Heights, other: Heights) -> None:
    middles = (
        Georeference.of(dem.grid).places(*np.divide(dem.grid.shape, 2)) for dem in (first, other)
    )
    kilometres = np.linalg.norm(np.subtract(*middles)) / 1000
    warn(
        f"{first.name} and {other.name} do not meet: their middles are {kilometres:,.1f} km apart. "
        f"Unless they are separate places, one has the wrong CRS or zone: see {option('dem_crs')}."
    )


def explained(fine: Heights, coarse: Heights, how: Disagreement) -> str:
    if how.ratio:
        high, low = (fine, coarse) if how.ratio > 1 else (coarse, fine)
        fix = _for_one(high, "dem_units", "ft")
        return (
            f"{high.name} is 3.28 times as high as {low.name}, so it is probably in feet. "
            f"If so, give {fix}; if not, check the unit given for the other."
        )
    cause = (
        "That is the size of the geoid: one may hold heights above the ellipsoid. Convert it first"
        if how.may_be_geoid
        else "Check their units, their CRSs and their vertical datums"
    )
    return f"{fine.name} lies {how.spelled} {coarse.name} where they overlap. {cause}."


def shared_unit(fine: Heights, coarse: Heights, how: Disagreement) -> str:
    """For two DEMs that were given one unit, and show that they do not have it."""
    high, low = (fine, coarse) if (how.ratio or 1) > 1 else (coarse, fine)
    fix = _for_one(high, "dem_units", high.given_unit)
    return (
        f"{option('dem_units', high.given_unit)} went to {high.name} and to {low.name}, which is "
        f"then 3.28 times too low. Name the DEM that it is for: {fix}."
    )


def _for_one(dem: Heights, name: str, value: Any) -> str:
    return option_for("FOLDER" if dem.name.endswith(" more") else dem.name, name, value)
