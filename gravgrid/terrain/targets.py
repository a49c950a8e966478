"""Lazy arrays over the cells of any grid, which stand on the ground or on the water above it."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.task_spec import Task

from gravgrid.errors import InputError
from gravgrid.geometry.georeference import Footprint, Georeference
from gravgrid.geometry.grid import Floats, Grid, Window
from gravgrid.grids.sampling import centres
from gravgrid.terrain.batches import Sites, batch_result, batches, placements
from gravgrid.terrain.fast.pyramid import Blocks
from gravgrid.terrain.grids import lazy_grid, tile_size
from gravgrid.terrain.model.assembly import Model
from gravgrid.terrain.paging import Pager, SheetPage

_FOREIGN_TILE = 64


def _sites(grid: Grid, window: Window) -> Sites:
    x, y = (values.ravel() for values in centres(grid, window))
    return Sites(x, y, np.full_like(x, np.nan), grid.crs)


def _own_heights(corner: Window, model: Model, window: Window) -> Floats:
    return model.target_heights(window.shifted(corner.top, corner.left)).astype(float)


def _foreign_heights(grid: Grid, model: Model, window: Window) -> Floats:
    return placements(model, _sites(grid, window)).points[:, 3].reshape(window.shape)


def _foreign_pull(
    model: Model, grid: Grid, window: Window, names: tuple[SheetPage, ...], *pages: Blocks
) -> Floats:
    sites, pull = _sites(grid, window), np.full(window.size, np.nan)
    for part, batch in batches(model, sites):
        pull[batch] = batch_result(model, part, sites.pick(batch), names, *pages).correction
    return pull.reshape(window.shape)


def _overlaps(model: Model, grid: Grid) -> bool:
    x, y = grid.xy(*np.meshgrid(*(np.linspace(0, side, 65) for side in grid.shape)))
    own = model.georef.grid
    middle = np.array(Georeference.of(grid).indices(*own.xy(*np.divide(own.shape, 2)), own.crs))
    holds_dem = ((middle >= 0) & (middle <= grid.shape)).all()
    return bool(holds_dem or any(part.holds(x, y, grid.crs).any() for part in model.parts))


class Targets:
    """The model's own window, or a grid. One that lies on other cells is taken as stations."""

    def __init__(self, model: Model, grid: Grid | None) -> None:
        self.model, self.grid = model, grid or model.georef.grid.crop(model.window)
        if (self.grid.crs is None) != (model.georef.grid.crs is None):
            raise InputError(
                "Either the grid or the DEM has plain metres for coordinates. Give both a CRS."
            )
        self._window = model.georef.grid.window_for(grid) if grid else model.window
        self._size = tile_size(model, self._window) if self._window else _FOREIGN_TILE
        self._token = tokenize(model.token, repr(self.grid))
        if grid and not _overlaps(model, grid):
            raise InputError("The grid lies outside the DEM. Check the CRS of both.")

    def _footprint(self, window: Window) -> Footprint:
        rows = np.linspace(window.top, window.bottom, 5)[:, None]
        x, y = self.grid.xy(rows, np.linspace(window.left, window.right, 5))
        georef = self.model.georef
        return Footprint.around(georef.places(*georef.indices(x, y, self.grid.crs)))

    def _array(self, name: str, pager: Pager, task: Callable[[Any, Window], Task]) -> da.Array:
        name = f"{name}-{self._token}"
        for tile in self.grid.window.tiles(self._size):
            key = name, tile.top // self._size, tile.left // self._size
            pager.graph[key] = task(key, tile)
        chunks = da.core.normalize_chunks(self._size, self.grid.shape)
        return da.Array(pager.graph, name, chunks, meta=np.empty((0, 0)))

    def map(self, function: Callable[..., Floats], name: str, held: Any = None) -> da.Array:
        """`function(held, window=window)` for each tile; `held` is by default the model."""
        pager = Pager(self.model)
        reference = pager.model_ref
        if held is not None:
            name = f"{name}-{tokenize(held)}"
            reference = pager.hold(f"{name}-input", held)
        return self._array(
            name, pager, lambda key, tile: Task(key, function, reference, window=tile)
        )

    def heights(self) -> da.Array:
        if self._window:
            return self.map(partial(_own_heights, self._window), "height")
        return self.map(partial(_foreign_heights, self.grid), "height")

    def pull(self) -> da.Array:
        if self._window:
            return lazy_grid(self.model, self._window, self._size)
        pager = Pager(self.model)

        def task(key: Any, tile: Window) -> Task:
            names, pages = pager.needed(self._footprint(tile))
            return Task(key, _foreign_pull, pager.model_ref, self.grid, tile, names, *pages)

        return self._array("terrain", pager, task)
