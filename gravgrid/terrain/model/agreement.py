"""Two sets of heights for one ground check each other: for feet, and for a geoid."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from gravgrid.errors import either, option, warn
from gravgrid.geometry.georeference import Georeference
from gravgrid.geometry.grid import Floats
from gravgrid.geometry.overlap import indices_in, window_in
from gravgrid.grids.sampling import sample
from gravgrid.terrain.model.heights import Heights
from gravgrid.terrain.model.inspection import spread

FOOT = 0.3048
LARGEST_GEOID = 110.0  # metres; it runs from -106 south of India to +85 over New Guinea
_LEAST_OFFSET = 8.0  # metres; a forest's canopy or a national datum may explain less
_LEAST_HEIGHT = 10.0  # metres, under which a ratio tells nothing
_PATCHES, _PATCH, _STRIDE = 25, 64, 4  # windows of the finer DEM, their side, and the cells taken
_TOUCHING = 2  # cells, across which two DEMs are still compared
_SIGMAS_PER_MAD = 1.4826  # of a normal distribution
_SURE = 4  # standard errors


class Disagreement(NamedTuple):
    """How some heights differ from others throughout: by a ratio, or else by an offset."""

    ratio: float | None  # 1/FOOT or FOOT
    offset: float

    @property
    def may_be_geoid(self) -> bool:
        return self.ratio is None and abs(self.offset) <= LARGEST_GEOID

    @property
    def spelled(self) -> str:
        return f"{abs(self.offset):.0f} m {'above' if self.offset > 0 else 'below'}"


def disagreement(heights: Floats, others: Floats, count: int, relief: float) -> Disagreement | None:
    """Of pairs, of which `count` are independent, where `others` has steps of `relief` metres."""
    offset = float(np.median(heights - others))
    scatter = _SIGMAS_PER_MAD * float(np.median(abs(heights - others - offset)))
    for ratio in 1 / FOOT, FOOT:
        in_metres = others if ratio > 1 else heights
        if (is_telling := abs(in_metres) > _LEAST_HEIGHT).mean() > 0.25:
            with np.errstate(divide="ignore"):
                strays = abs(heights[is_telling] / others[is_telling] / ratio - 1)
            if np.median(strays) < 0.1:
                return Disagreement(ratio, offset)
    noise = max(_SURE * scatter / math.sqrt(count), relief / count)
    return Disagreement(None, offset) if abs(offset) > max(_LEAST_OFFSET, noise) else None


def compare(dems: Sequence[Heights]) -> list[tuple[Heights, Heights, Disagreement]]:
    """The pairs that disagree, of DEMs from the finest on. It warns of any that lie apart."""
    found, groups = [], list(range(len(dems)))
    for (first, fine), (second, coarse) in combinations(enumerate(dems), 2):
        if (pairs := _pairs(fine, coarse)) is None:
            continue
        groups = [groups[first] if group == groups[second] else group for group in groups]
        if pairs[0].size and (how := disagreement(*pairs)):
            found.append((fine, coarse, how))
    for index, group in enumerate(groups):
        if group != groups[0] and groups.index(group) == index:
            _warn_apart(dems[0], dems[index])
    return found


def _pairs(fine: Heights, coarse: Heights) -> tuple[Floats, Floats, int, float] | None:
    """The arguments of `disagreement`, from all over their overlap; None if they do not meet."""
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
    return _beside(np.concatenate(heights), np.hstack(places), coarse)


def _beside(heights: Floats, places: Floats, coarse: Heights) -> tuple[Floats, Floats, int, float]:
    inside = places.clip(0.01, np.array(coarse.extent.shape)[:, None] - 0.01)
    inside[:, abs(inside - places).max(axis=0, initial=0) > _TOUCHING] = np.nan
    steps = np.array([[0, 0, 0, -1, 1], [0, -1, 1, 0, 0]])[..., None]
    around = sample(coarse.read, inside[0] + steps[0], inside[1] + steps[1], bilinear=True)
    # Either may show the sea's surface where the other has its floor.
    is_used = np.isfinite(heights + around[0]) & (heights != 0) & (around[0] != 0)
    count = len(np.unique(inside[:, is_used].astype(int), axis=1).T)
    relief = (np.fmax.reduce(around) - np.fmin.reduce(around))[is_used]
    return heights[is_used], around[0, is_used], count, float(np.median(relief)) if count else 0.0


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
        fix = _for_one(high, "ft")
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
    return (
        f"{option('dem_units', high.given_unit)} went to {high.name} and to {low.name}, which is "
        f"then 3.28 times too low. Name the DEM that it is for: {_for_one(high, high.given_unit)}."
    )


def _for_one(dem: Heights, unit: str | None) -> str:
    file = "FOLDER" if dem.name.endswith(" more") else dem.name
    return either(f"--dem-units {file}={unit}", f'dem_units={{"{file}": "{unit}"}}')
