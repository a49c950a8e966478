"""Check a finished correction against the exact sum, at its hardest points and at random ones."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from dask.base import tokenize
from dask.task_spec import Task
from numpy.typing import ArrayLike

from gravgrid.checks import check_whole
from gravgrid.errors import InputError, warn
from gravgrid.geometry.grid import Floats, Window
from gravgrid.terrain.batches import Array, Batch, DemTile
from gravgrid.terrain.exact import exact_pull
from gravgrid.terrain.model.assembly import Model
from gravgrid.terrain.near_joins import join_pulls
from gravgrid.terrain.paging import Pager
from gravgrid.terrain.point_rows import FIELDS
from gravgrid.terrain.targets import Targets

MOST_POINTS = 10**7
_PIECE = 1024  # cells along the side of one task's share of a sheet
_ROUGH, _LARGE, _RANDOM = range(3)
_CANDIDATE = np.dtype(
    [("kind", int), ("rank", float), ("place", int, 2), ("found", float), ("point", float, FIELDS)]
)


class Verification(NamedTuple):
    """The worst of the checked points.

    Attributes
    ----------
    points : int
        How many were checked.
    worst_error, rms_error : float
        In mGal, against the exact sum.
    row, column : int
        Where the worst is in the result, counted from 0. In a table, `column` is 0.

    Examples
    --------
    >>> table = gravgrid.terrain_correction("data/jacksboro.tif", "data/survey.csv", radius=2000)
    >>> gravgrid.verify(table, "data/jacksboro.tif", 5).points
    5
    """

    points: int
    worst_error: float
    rms_error: float
    row: int
    column: int


class Sample(NamedTuple):
    rows: Array  # of the result
    columns: Array
    found: Floats
    exact: Floats


def verification(targets: Targets, values: Any, count: int) -> Verification:
    """Of `values` at the targets: an array for stations, and a `Reader` for a grid."""
    sample = sample_exactly(targets, values, check_whole("points", count, 1, MOST_POINTS))
    errors, options = np.abs(sample.found - sample.exact), targets.model.options
    worst, rms = errors.argmax(), math.sqrt(np.mean(errors**2))
    if errors[worst] > options.tolerance and not options.chart:  # sectors promise no tolerance
        warn(
            f"The worst error at {errors.size} exactly computed points is {errors[worst]:.5f} "
            f"mGal, which is over the tolerance of {options.tolerance:g}."
        )
    place = int(sample.rows[worst]), int(sample.columns[worst])
    return Verification(errors.size, float(errors[worst]), rms, *place)


def sample_exactly(targets: Targets, values: Any, count: int) -> Sample:
    chosen = chosen_points(targets, values, count)
    rows, columns = chosen["place"].T
    return Sample(rows, columns, chosen["found"], exact_at(targets.model, chosen["point"]))


def chosen_points(targets: Targets, values: Any, count: int) -> Array:
    """A quarter of the points are the roughest, a quarter the largest and the rest random."""
    # Stretches of targets offer one candidate of each kind, so that those lie apart.
    stretch = max(1, targets.count // (4 * count))
    found = np.concatenate(targets.collect(_candidates, values, stretch))
    if not found.size:
        raise InputError("The result has no values to verify.")
    found = found[np.argsort(-found["rank"], kind="stable")]
    rough, large, random = (found[found["kind"] == kind] for kind in (_ROUGH, _LARGE, _RANDOM))
    ordered = np.concatenate([rough[: -(-count // 4)], large[: count // 4], random, rough, large])
    _, firsts = np.unique(ordered["place"], axis=0, return_index=True)
    return ordered[np.sort(firsts)[:count]]


def _candidates(batch: Batch, model: Model, values: Any, stretch: int) -> Array:
    found = batch.read(values).ravel()
    if not (known := np.flatnonzero(np.isfinite(found))).size:
        return np.empty(0, _CANDIDATE)
    seed = [int(index[0]) for index in batch.positions(known[:1])]
    luck = np.random.default_rng(seed).random(known.size)
    scores = np.stack([np.nan_to_num(batch.roughness(model)).flat[known], found[known], luck])
    # A batch that is mostly void still has its share of candidates to offer.
    stretches = np.array_split(np.arange(known.size), min(known.size, -(-found.size // stretch)))
    best = np.array([some[scores[:, some].argmax(axis=1)] for some in stretches]).ravel()
    candidates, which = np.empty(best.size, _CANDIDATE), known[best]
    candidates["kind"] = np.resize([_ROUGH, _LARGE, _RANDOM], best.size)
    candidates["rank"], candidates["found"] = scores[candidates["kind"], best], found[which]
    candidates["place"] = np.transpose(batch.positions(which))
    candidates["point"] = batch.points(model, which)
    return np.compress(np.isfinite(candidates["point"]).all(axis=1), candidates)


def exact_cells(model: Model, rows: ArrayLike, columns: ArrayLike) -> Floats:
    """The exact sum at a few cells of the finest DEM."""
    pairs = np.column_stack([rows, columns]).tolist()
    cells = (Window(row, row + 1, column, column + 1) for row, column in pairs)
    tiles = (DemTile(model.georef.grid, cell, cell) for cell in cells)
    return exact_at(model, np.concatenate([tile.points(model, np.arange(1)) for tile in tiles]))


def exact_at(model: Model, points: Floats) -> Floats:
    """The exact sum at a few points, with the cells shared out among the workers."""
    pager, name, keys = Pager(model), f"exact-{tokenize(model, points)}", []
    held = pager.hold(f"{name}-points", points)
    for index, sheet in enumerate(model.sheets):
        for piece in sheet.extent.tiles(_PIECE):
            keys.append(key := (name, index, piece.top, piece.left))
            pager.graph[key] = Task(key, _exact_share, pager.model_ref, index, piece, held)
    keys.append(key := (name, -1, 0, 0))
    pager.graph[key] = Task(key, join_pulls, pager.model_ref, held)
    total: Floats = np.sum(pager.compute(keys), axis=0)
    return total


def _exact_share(model: Model, sheet: int, piece: Window, points: Floats) -> Floats:
    return model.sheets[sheet].sign * exact_pull(model.sheets[sheet], piece, points, model.options)
