"""A DEM's heights, read a window at a time and checked as they come."""

from __future__ import annotations

import copy
from collections.abc import Sequence

import numpy as np
from dask.base import tokenize
from xarray import DataArray

from gravgrid.errors import InputError, option, warn, without_warnings
from gravgrid.geometry.georeference import Georeference
from gravgrid.geometry.grid import Window
from gravgrid.geometry.units import height_scale, unit_name
from gravgrid.grids.labels import check_size, grid_of, source_of
from gravgrid.grids.stitching import Member, joint_window, stitched
from gravgrid.grids.windows import metres_per_value, window_reader
from gravgrid.terrain.model.sharpening import HALO, sharpened
from gravgrid.terrain.model.sheets import Singles

DEEPEST, _HIGHEST, _ABSURD = -11_500.0, 9_000.0, 32_000.0
USUAL_VOIDS = (-9999.0, 9999.0, -999.0, -32768.0, -32767.0, -99999.0)
_POSSIBLE_DEPTH = -999.0  # the one marker that a wide, level floor may truly have
_NEAR_MARKER, _MARKER_REACH = 400.0, 64  # metres, and cells
FILL_REACH, _FILL_TILE = 200, 512  # cells


class Heights:
    """`extent` is its cells, less those of a global grid that go round a second time."""

    is_sharpened = _has_coast = False

    def __init__(self, dem: DataArray, is_world: bool = False, deepest: float = DEEPEST) -> None:
        self._deepest = deepest
        self.name, self.grid, self.is_world = source_of(dem), grid_of(dem), is_world
        self.extent = self.grid.once_round
        self._reader = window_reader(dem, heights=True, period=self.grid.period)
        self._corner = 0, 0  # of `grid`, among the reader's cells
        self._others: list[Member] = []
        self.key: str = tokenize(self._reader.token, self.grid)
        opened = height_scale(dem.attrs.get("stored_units"), self.name)
        self.stored_unit = unit_name(opened * metres_per_value(dem))
        self.given_unit: str | None = dem.attrs.get("dem_units")
        self.needs_dask = self._reader.needs_dask

    @property
    def inside(self) -> Window:
        """The extent, and past the seam of a global grid its own cells again."""
        return self.extent.padded(0, 2**40) if self.grid.period else self.extent

    def moved(self, window: Window) -> Heights:
        """The same heights on another window of their lattice."""
        moved = copy.copy(self)
        moved.grid = self.grid.crop(window)
        moved.extent = moved.grid.once_round
        moved._corner = self._corner[0] + window.top, self._corner[1] + window.left
        return moved

    def sharpened(self, has_sea: bool) -> Heights:
        sharp = copy.copy(self)
        sharp.is_sharpened, sharp._has_coast = True, has_sea or self.is_world
        return sharp

    def among(self, others: Sequence[Heights]) -> Heights:
        """With the rest of its tile set, resampled, wherever it has no heights of its own."""
        joined = copy.copy(self)
        joined._others = [other._member() for other in others]
        return joined

    def over_whole_set(self) -> Heights:
        window = joint_window([self._member().georef, *(other.georef for other in self._others)])
        check_size(window.shape, f"The tile set of {self.name}")
        return self.moved(window)

    def _member(self) -> Member:
        return Member(Georeference.of(self.grid), self._checked)

    def read(self, window: Window, voids: str = "skip") -> Singles:
        """Metres, with NaN outside and in the voids that stay."""
        heights = self._data(window)
        inside = window.intersection(self.inside)
        if voids != "skip" and np.isnan(heights[inside.within(window)]).any():
            for tile in inside.tiles(_FILL_TILE):
                part = heights[tile.within(window)]
                if np.isnan(part).any():
                    part[:] = self._filled(tile) if voids == "fill" else np.nan_to_num(part)
        return heights

    def _filled(self, window: Window) -> Singles:
        """Always from the same surroundings, so that a cell has one height in every task."""
        from rasterio.errors import NotGeoreferencedWarning
        from rasterio.fill import fillnodata

        around = window.coarsened(_FILL_TILE).refined(_FILL_TILE).padded(FILL_REACH)
        around = around.intersection(self.inside)
        heights = self._data(around)
        if (is_known := np.isfinite(heights)).any():
            with without_warnings(NotGeoreferencedWarning):  # rasterio swaps the filters itself
                heights = fillnodata(heights, is_known.view(np.uint8), FILL_REACH)
        return heights[window.within(around)]

    def _data(self, window: Window) -> Singles:
        if not self.is_sharpened:
            return self._joined(window)
        heights = np.full(window.shape, np.nan, np.float32)
        inside = window if self._others else window.intersection(self.inside)
        if inside.size:
            heights[inside.within(window)] = sharpened(
                self._joined(inside.padded(HALO)), self._has_coast
            )
        return heights

    def _joined(self, window: Window) -> Singles:
        return (
            stitched(self._member(), self._others, window)
            if self._others
            else self._checked(window)
        )

    def _checked(self, window: Window) -> Singles:
        window = window.shifted(*self._corner)
        heights = self._reader.read(window)
        low, high = np.fmin.reduce(heights, axis=None), np.fmax.reduce(heights, axis=None)
        for extreme in (low, high):
            if (
                extreme < self._deepest
                or extreme > _ABSURD
                or self._is_marker(extreme, window, heights)
            ):
                fix = f"give {option('dem_nodata', float(extreme))}"
                raise InputError(
                    f"{self.name} holds the height {extreme:g}, which no terrain there has. "
                    f"If it marks voids, {'declare it in the file' if self.is_world else fix}."
                )
        if high > _HIGHEST:
            warn(
                f"{self.name} is higher than any mountain. "
                f"For feet, give {option('dem_units', 'ft')}."
            )
        return heights

    def _is_marker(self, value: float, window: Window, heights: Singles) -> bool:
        """Whether this is a usual marker of voids, which no other height is near."""
        if value not in USUAL_VOIDS or _has_neighbour(heights, value):
            return False
        # A small window cannot tell, so the answer comes from the cells round it.
        around = self._reader.read(window.padded(_MARKER_REACH))
        if _has_neighbour(around, value):
            return False
        return value != _POSSIBLE_DEPTH or bool((abs(around - value) >= _NEAR_MARKER).any())


def _has_neighbour(heights: Singles, value: float) -> bool:
    return bool(((abs(heights - value) < _NEAR_MARKER) & (heights != value)).any())
