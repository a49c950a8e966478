"""Check a finished correction against the exact sum, at its hardest points and at random ones."""

from __future__ import annotations

import math
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple
from uuid import uuid4

import numpy as np
from dask.task_spec import Task
from numpy.typing import NDArray
from xarray import DataArray

from gravgrid.errors import InputError
from gravgrid.geometry.grid import Floats, Window
from gravgrid.grids.labels import grid_of
from gravgrid.grids.windows import Reader, window_reader
from gravgrid.terrain.batches import Sites, placements
from gravgrid.terrain.exact import exact_pull
from gravgrid.terrain.grids import cell_points
from gravgrid.terrain.model.assembly import RECORDED, Dems, Model
from gravgrid.terrain.model.sheets import Singles
from gravgrid.terrain.paging import Pager

if TYPE_CHECKING:
    from pandas import DataFrame

_PIECE = 1024


class Verification(NamedTuple):
    """The worst of the checked points. Errors are in mGal."""

    points: int
    worst_error: float
    rms_error: float
    row: int
    column: int  # 0 in a table


def _roughness(heights: Singles) -> Singles:
    """The sum of the squared steps from each inner cell to its four neighbours."""
    down, across = np.diff(heights[:, 1:-1], axis=0) ** 2, np.diff(heights[1:-1], axis=1) ** 2
    total: Singles = np.nansum([down[1:], down[:-1], across[:, 1:], across[:, :-1]], axis=0)
    return total


def _candidates(
    model: Model, result: Reader, corner: tuple[int, int], piece: Window, size: int
) -> list[tuple[float, ...]]:
    """The roughest, the largest and a random cell of each part: kind, rank, row, column, value."""
    values = result.read(piece)
    roughness = _roughness(model.target_heights(piece.shifted(*corner).padded(1)))
    luck = np.random.default_rng(piece).random(piece.shape, np.float32)
    found: list[tuple[Any, ...]] = []
    for part in piece.tiles(size):
        inside = part.within(piece)
        is_known = np.isfinite(values[inside])
        for kind, scores in enumerate([roughness, values, luck] if is_known.any() else []):
            ranks = np.where(is_known, scores[inside], -np.inf)
            i, j = np.unravel_index(ranks.argmax(), ranks.shape)
            found.append((kind, ranks[i, j], part.top + i, part.left + j, values[inside][i, j]))
    return found


def _run(model: Model, jobs: list[partial[Any]]) -> list[Any]:
    """Call each job with the model, which travels to the workers once."""
    pager, name = Pager(model), f"verify-{uuid4().hex}"
    keys = [(name, index) for index in range(len(jobs))]
    for key, job in zip(keys, jobs, strict=True):
        pager.graph[key] = Task(key, job, pager.model_ref)
    return pager.compute(keys)


def _choose(model: Model, result: Reader, corner: tuple[int, int], count: int) -> Floats:
    """Rows of row, column and value: a quarter rough, a quarter large and the rest random."""
    whole = Window(0, result.shape[0], 0, result.shape[1])
    size = min(_PIECE, 1 << max(0, int(math.log2(whole.size / count) / 2) - 1))
    describe = partial(_candidates, result=result, corner=corner, size=size)
    parts = _run(model, [partial(describe, piece=piece) for piece in whole.tiles(_PIECE)])
    found = np.array([row for part in parts for row in part]).reshape(-1, 5)
    found = found[np.argsort(-found[:, 1], kind="stable")]
    rough, large, lucky = (found[found[:, 0] == kind, 2:] for kind in range(3))
    ordered = np.concatenate([rough[: -(-count // 4)], large[: count // 4], lucky, rough, large])
    _, firsts = np.unique(ordered[:, :2], axis=0, return_index=True)
    return ordered[np.sort(firsts)[:count]]


def _pull(model: Model, sheet: int, piece: Window, points: Floats) -> Floats:
    return model.sheets[sheet].sign * exact_pull(model.sheets[sheet], piece, points, model.settings)


def exact_at(model: Model, points: Floats) -> Floats:
    """The exact correction at a few points, with the cells shared out among the workers."""
    jobs = [
        partial(_pull, sheet=index, piece=piece, points=points)
        for index, sheet in enumerate(model.sheets)
        for piece in sheet.extent.tiles(_PIECE)
    ]
    total: Floats = np.sum(_run(model, jobs), axis=0)
    return total


class Sample(NamedTuple):
    rows: NDArray[np.int64]  # of the result
    columns: NDArray[np.int64]
    found: Floats
    exact: Floats


def exact_cells(model: Model, rows: NDArray[np.int64], columns: NDArray[np.int64]) -> Floats:
    pairs = zip(rows.tolist(), columns.tolist(), strict=True)
    heights = np.array([model.target_heights(Window(i, i + 1, j, j + 1)).item() for i, j in pairs])
    return exact_at(model, cell_points(model.georef, rows, columns, heights))


def sample_exactly(result: DataArray, model: Model, count: int) -> Sample:
    grid = grid_of(result)
    window = model.georef.grid.window_for(grid)
    corner = (window.top, window.left) if window else (0, 0)
    chosen = _choose(model, window_reader(result), corner, count)
    rows, columns = chosen[:, :2].astype(np.int64).T
    if not len(chosen):
        exact = np.empty(0)
    elif window:
        exact = exact_cells(model, rows + corner[0], columns + corner[1])
    else:  # the result's cells stand on the DEM as stations do
        sites = Sites(*grid.xy(rows + 0.5, columns + 0.5), np.full(len(rows), np.nan), grid.crs)
        exact = exact_at(model, placements(model, sites).points)
    return Sample(rows, columns, chosen[:, 2], exact)


def _sample_stations(result: DataFrame, model: Model, count: int, crs: Any, columns: Any) -> Sample:
    from gravgrid.tables.stations import StationTable
    from gravgrid.terrain.stations import sites_of

    named = StationTable(result, columns)
    values = named.numbers("terrain_correction")
    known = np.flatnonzero(np.isfinite(values))
    placement = placements(model, sites_of(model, named, crs).pick(known))
    rough, large = np.argsort(-np.nan_to_num(placement.relief)), np.argsort(-values[known])
    lucky = np.random.default_rng(0).permutation(known.size)
    ordered = np.concatenate([rough[: -(-count // 4)], large[: count // 4], lucky])
    chosen = ordered[np.sort(np.unique(ordered, return_index=True)[1])[:count]]
    exact = exact_at(model, placement.points[chosen]) if chosen.size else np.empty(0)
    return Sample(known[chosen], np.zeros_like(chosen), values[known[chosen]], exact)


def verify(
    result: DataArray | DataFrame, dem: Dems, points: int = 100, **options: Any
) -> Verification:
    """Recompute some points of a terrain correction exactly, and report the worst difference.

    Args:
        result: A terrain correction of `dem`: a table, or all or part of a grid. Compute or save
            a lazy one first.
        dem: The DEM, or DEMs, that it was made from.
        points: How many: a quarter the roughest, a quarter the largest, the rest random.
        **options: Those of `terrain_correction`. Any that are not grids default to the result's
            own record of them.
    """
    if points < 1:
        raise InputError(f"--verify is {points}. Give the number of points to check.")
    options = {**{name: result.attrs[name] for name in RECORDED if name in result.attrs}, **options}
    crs, columns, _ = (options.pop(name, None) for name in ("crs", "columns", "zones"))
    for name in ("density", "water_surface", "geoid"):
        if isinstance(options.get(name, result.attrs.get(name)), str):
            raise InputError(f"The result was made with a grid for `{name}`. Pass that grid again.")
    if isinstance(result, DataArray):
        sample = sample_exactly(result, Model(dem, **{**options, "station_height": "dem"}), points)
    else:
        sample = _sample_stations(
            result, Model(dem, for_stations=True, **options), points, crs, columns
        )
    if not sample.found.size:
        raise InputError("The result has no values to verify.")
    errors = np.abs(sample.found - sample.exact)
    worst, rms = errors.argmax(), math.sqrt(np.mean(errors**2))
    place = int(sample.rows[worst]), int(sample.columns[worst])
    return Verification(errors.size, float(errors[worst]), rms, *place)
