"""Pass two on a grid: one task for each tile of the output."""

from __future__ import annotations

from typing import Any

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.task_spec import Task, TaskRef
from numpy.typing import NDArray

from gravgrid.geometry.georeference import Georeference
from gravgrid.geometry.grid import Floats, Window
from gravgrid.terrain.exact import exact_sum
from gravgrid.terrain.fast.pyramid import Blocks
from gravgrid.terrain.fast.tiles import tile_pull
from gravgrid.terrain.model.assembly import Model
from gravgrid.terrain.model.sheets import Singles
from gravgrid.terrain.paging import Pager, Pages, SheetPage, pages_by_sheet
from gravgrid.terrain.sectors import zone_pulls

_LARGEST_TILE, _SMALLEST_TILE, _SECTOR_TILE = 1024, 16, 128  # cells along a side
_TILES = {"fast": _LARGEST_TILE, "exact": 32}
_LONGEST_TILE = 300_000.0  # metres; a tile must be small beside the Earth


def largest_tile(georef: Georeference, window: Window) -> int:
    side, size = max(georef.cell_sides(window)), _LARGEST_TILE
    if georef.grid.is_geographic:
        side = max(side, 111_000 * abs(georef.grid.transform.a))
    while size > _SMALLEST_TILE and size * side > _LONGEST_TILE:
        size //= 2
    return size


def tile_size(model: Model, window: Window) -> int:
    """Never set by the workers, so that the result is not."""
    size = min(largest_tile(model.georef, window), _TILES.get(model.settings.method, _SECTOR_TILE))
    while size > 256 and window.size < 8 * size**2:
        size //= 2
    return size


def cell_points(
    georef: Georeference, rows: NDArray[Any], columns: NDArray[Any], heights: NDArray[Any]
) -> Floats:
    """Cells as the exact method's points."""
    places = georef.places(rows + 0.5, columns + 0.5)
    return np.column_stack([places, heights, np.zeros(len(places)), np.ones(len(places))])


def _point_by_point(model: Model, window: Window, heights: Singles, pages: Pages) -> Floats:
    rows, columns = np.nonzero(np.isfinite(heights))
    at = rows + window.top, columns + window.left
    points, totals = (
        cell_points(model.georef, *at, heights[rows, columns]),
        np.full(window.shape, np.nan),
    )
    totals[rows, columns] = (
        zone_pulls(model, pages, points).sum(axis=1)
        if model.settings.zones
        else exact_sum(model, points)
    )
    return totals


def _by_tree(model: Model, window: Window, heights: Singles, pages: Pages) -> Floats:
    settings, totals = model.settings, np.zeros(window.shape, np.float32)
    for sheet, own in zip(model.sheets, pages, strict=True):
        pull = tile_pull(sheet, own, model.georef, window, heights, settings, model.tolerance_each)
        (np.add if sheet.sign > 0 else np.subtract)(totals, pull, out=totals, casting="same_kind")
    return totals  # type: ignore[return-value]


def _tile(model: Model, window: Window, names: tuple[SheetPage, ...], *blocks: Blocks) -> Singles:
    heights = model.target_heights(window)
    if np.isnan(heights).all():
        return heights
    method = _by_tree if model.settings.method == "fast" else _point_by_point
    totals = method(model, window, heights, pages_by_sheet(model, names, blocks))
    result = totals.astype(np.float32, copy=False)
    return np.maximum(result, 0, out=result) if model.is_never_negative else result


def lazy_grid(model: Model, window: Window, size: int) -> da.Array:
    """The correction over a window of the model's grid, in tiles of `size` cells."""
    name, pager = f"terrain-{tokenize(model.token, tuple(window), size)}", Pager(model)
    whole = window.shifted(-window.top, -window.left)
    for group in whole.tiles(2 * size):  # four tiles share one list of pages
        names: tuple[SheetPage, ...] = ()
        pages: list[TaskRef] = []
        if model.settings.method != "exact":
            footprint = model.georef.footprint(group.shifted(window.top, window.left))
            names, pages = pager.needed(footprint)
        for tile in group.tiles(size):
            key = name, tile.top // size, tile.left // size
            cells = tile.shifted(window.top, window.left)
            pager.graph[key] = Task(key, _tile, pager.model_ref, cells, names, *pages)
    chunks = da.core.normalize_chunks(size, window.shape)
    return da.Array(pager.graph, name, chunks, meta=np.empty((0, 0), np.float32))
