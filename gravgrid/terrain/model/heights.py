"""A DEM's heights, read a window at a time and checked as they come."""

from __future__ import annotations

from typing import Any

import numpy as np
from dask.base import tokenize
from xarray import DataArray

from gravgrid.errors import InputError, option, warn
from gravgrid.geometry.grid import Grid, Window
from gravgrid.grids.labels import grid_of, source_of
from gravgrid.grids.windows import window_reader
from gravgrid.terrain.model.sheets import Singles

_DEEPEST, _HIGHEST, _ABSURD = -11_500.0, 9_000.0, 32_000.0
_USUAL_VOIDS = (-9999.0, 9999.0, -999.0)
_POSSIBLE_DEPTH = -999.0  # the one marker that a wide, level floor may truly have
_NEAR_MARKER, _MARKER_REACH = 400.0, 64  # metres, and cells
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
        self.key: str = tokenize(self._reader.token, self.grid)
        self.needs_dask = self._reader.needs_dask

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
            if (
                extreme < _DEEPEST
                or extreme > _ABSURD
                or self._marks_voids(extreme, window, heights)
            ):
                raise InputError(
                    f"{self.name} holds the height {extreme:g}, which no terrain there has. "
                    f"If it marks voids, give {option('dem_nodata', float(extreme))}."
                )
        if high > _HIGHEST:
            warn(
                f"{self.name} is higher than any mountain. "
                f"For feet, give {option('dem_units', 'ft')}."
            )
        return heights

    def _marks_voids(self, value: float, window: Window, heights: Singles) -> bool:
        """Whether this is a usual marker, at the foot of a cliff that no other height is near."""
        if value not in _USUAL_VOIDS or _has_neighbour(heights, value):
            return False
        # A small window cannot tell, so the answer comes from the cells round it.
        around = self._reader.read(window.padded(_MARKER_REACH))
        if _has_neighbour(around, value):
            return False
        return value != _POSSIBLE_DEPTH or bool((abs(around - value) >= _NEAR_MARKER).any())


def _has_neighbour(heights: Singles, value: float) -> bool:
    return bool(((abs(heights - value) < _NEAR_MARKER) & (heights != value)).any())
