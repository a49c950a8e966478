"""A DEM's heights, read a window at a time and checked as they come."""

from __future__ import annotations

from typing import Any

import numpy as np
from xarray import DataArray

from gravgrid.errors import InputError, warn
from gravgrid.geometry.grid import Grid, Window
from gravgrid.grids.labels import grid_of, source_of
from gravgrid.grids.windows import window_reader
from gravgrid.terrain.model.sheets import Singles

_DEEPEST, _HIGHEST, _ABSURD = -11_500.0, 9_000.0, 32_000.0
_USUAL_VOIDS = (-9999.0, 9999.0, -999.0)
FILL_REACH, _FILL_TILE = 200, 512  # cells


def _extent_of(grid: Grid) -> Window:
    """All cells, less those of a global grid that go round a second time."""
    if not grid.is_geographic or grid.transform.b or grid.transform.d:
        return grid.window
    once_round = int(360 / abs(grid.transform.a) + 0.5)
    return grid.window._replace(right=min(grid.shape[1], once_round))


class Heights:
    def __init__(self, dem: DataArray, crs: Any = None) -> None:
        self.name = source_of(dem)
        self.grid = grid_of(dem, crs)
        self.extent = _extent_of(self.grid)
        self._reader = window_reader(dem, heights=True)
        self.token = self._reader.token

    def read(self, window: Window, voids: str = "skip") -> Singles:
        """Metres, with NaN outside and in the voids that stay."""
        heights = self._checked(window)
        inside = window.intersection(self.grid.window)
        if voids != "skip" and np.isnan(heights[inside.within(window)]).any():
            for tile in inside.tiles(_FILL_TILE):
                part = heights[tile.within(window)]
                if np.isnan(part).any():
                    part[:] = self._filled(tile) if voids == "fill" else np.nan_to_num(part)
        return heights

    def _filled(self, window: Window) -> Singles:
        """Always from the same surroundings, so that a cell has one height in every task."""
        from rasterio.fill import fillnodata

        around = window.coarsened(_FILL_TILE).refined(_FILL_TILE).padded(FILL_REACH)
        around = around.intersection(self.grid.window)
        heights = self._checked(around)
        if (is_known := np.isfinite(heights)).any():
            heights = fillnodata(heights, is_known.view(np.uint8), max_search_distance=FILL_REACH)
        return heights[window.within(around)]

    def _checked(self, window: Window) -> Singles:
        heights = self._reader.read(window)
        low, high = np.fmin.reduce(heights, axis=None), np.fmax.reduce(heights, axis=None)
        for extreme in (low, high):
            if extreme < _DEEPEST or extreme > _ABSURD or _is_void_marker(heights, extreme):
                raise InputError(
                    f"{self.name} holds the height {extreme:g}, which no terrain there has. "
                    f"If it marks voids, give --dem-nodata={extreme:g} (in Python, `nodata`)."
                )
        if high > _HIGHEST:
            warn(f"{self.name} is higher than any mountain. For feet, give --dem-units ft.")
        return heights


def _is_void_marker(heights: Singles, value: float) -> bool:
    """A usual marker, with no other height near it."""
    return value in _USUAL_VOIDS and not ((abs(heights - value) < 400) & (heights != value)).any()
