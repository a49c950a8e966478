"""A layer as sheets: its top, less its base, and any water on them."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from gravgrid.checks import DEEPEST_LAYER, DENSEST, LEAST_CONTRAST
from gravgrid.errors import InputError, warn
from gravgrid.geometry.grid import Window
from gravgrid.grids.sampling import Sampler
from gravgrid.layers.smoothing import Smoothed
from gravgrid.options.layer import LayerOptions
from gravgrid.terrain.model.heights import USUAL_VOIDS
from gravgrid.terrain.model.materials import Body, Materials, comment_on
from gravgrid.terrain.model.nesting import NestedDem
from gravgrid.terrain.model.sheets import Sheet, SheetWindow, Singles

_HIGHEST_BASE = 9000.0


class LayerMaterials(Materials):
    deepest = DEEPEST_LAYER

    def __init__(self, options: LayerOptions, key: str) -> None:
        super().__init__(options, key)
        self._options, self._key = options, key
        self._base = options.grids.get("base") or options.base
        self._signs, self._densest = self._range_of_density()

    def _range_of_density(self) -> tuple[list[float], float]:
        if not isinstance(self.density, Sampler):
            return [float(np.sign(self.density))], abs(self.density)
        low, high = self.density.range()
        if not LEAST_CONTRAST <= max(-low, high) <= DENSEST or low in USUAL_VOIDS:
            raise InputError(
                f"{self.density.name} holds densities from {low:g} to {high:g}. "
                "Give kg/m³ (g/cm³ times 1000), and declare any nodata value."
            )
        return [1.0] * (high > 0) + [-1.0] * (low < 0), max(-low, high)

    def _say_apart(self, name: str, message: str) -> None:
        if name != "water_surface":  # without the others, the layer has no mass
            raise InputError(message)
        super()._say_apart(name, message)

    def standing(self, top: Singles) -> Singles:
        if self._options.height is not None:
            return np.full_like(top, self._options.height)
        return top + np.float32(self._options.clearance or 0)

    def base(self, dem: NestedDem, window: Window) -> Singles:
        """Above sea level."""
        if self._options.smooth_base:
            return Smoothed(dem, self._options.smooth_base, self._key).read(window)
        if not isinstance(self._base, Sampler):
            return np.full(window.shape, self._base, np.float32)
        heights = self._base.on(dem.georef.grid, window).astype(np.float32)
        low, high = np.fmin.reduce(heights, axis=None), np.fmax.reduce(heights, axis=None)
        if low < DEEPEST_LAYER or high > _HIGHEST_BASE or low in USUAL_VOIDS:
            raise InputError(
                f"{self._base.name} holds heights from {low:g} to {high:g}. Give metres above sea "
                "level, so that depths are negative, and declare any nodata value."
            )
        return heights

    def densities(self, dem: NestedDem, window: Window) -> Singles:
        """Signed; NaN where a grid has none."""
        if not isinstance(self.density, Sampler):
            return np.full(window.shape, self.density, np.float32)
        return self.density.on(dem.georef.grid, window).astype(np.float32)

    def _face(self, dem: NestedDem, is_top: bool, sign: float, window: Window) -> SheetWindow:
        top = dem.surface(window)
        if is_top:
            is_topography = self._base == 0 and sign > 0
            comment_on(dem, window, top, self._options.has_water or not is_topography)
        heights, has_top = top, ~np.isnan(top)
        if not is_top or isinstance(self._base, Sampler):
            base = self.base(dem, window)
            _warn_of_gaps(self._base, np.isnan(base) & has_top)
            heights = np.where(np.isnan(base + top), np.nan, top if is_top else base)
        densities = self.densities(dem, window)
        _warn_of_gaps(self.density, np.isnan(densities) & has_top)
        density = dem.weights(window, heights, 1.0) * np.fmax(densities * np.float32(sign), 0)
        is_on_datum = not is_top and self._base == 0  # as the Bouguer slab's foot is
        return SheetWindow(
            heights if is_on_datum else self.above_datum(dem, window, heights), density
        )

    def sheets(self, dem: NestedDem, body: Body) -> list[Sheet]:
        sheet, sheets = partial(Sheet, dem.georef, dem.extent), []
        is_level = isinstance(self._base, float)
        for sign in self._signs:
            top, base = (partial(self._face, dem, is_top, sign) for is_top in (True, False))
            sheets += [
                sheet(top, self._densest, "rock", sign, dem.is_bilinear, is_bent=True),
                sheet(base, self._densest, "base", -sign, dem.is_bilinear and not is_level),
            ]
        if self.has_water(dem):
            sheets += self._water_sheets(dem, dem.surface, 1.0)
            if self._options.smooth_base:  # the smooth Earth has its own sea
                sheets += self._water_sheets(dem, partial(self._smooth_ground, dem), -1.0)
        return sheets

    def _smooth_ground(self, dem: NestedDem, window: Window) -> Singles:
        return np.asarray(self.base(dem, window) + 0 * dem.surface(window))

    def _water_sheets(
        self, dem: NestedDem, ground: Callable[[Window], Singles], sign: float
    ) -> list[Sheet]:
        sheet = partial(Sheet, dem.georef, dem.extent)
        surface, bed = (
            partial(self._water, dem, is_bed, ground=ground) for is_bed in (False, True)
        )
        return [
            sheet(surface, self.water_density, "water", sign),
            sheet(bed, self.water_density, "bed", -sign, dem.is_bilinear, is_bent=sign > 0),
        ]


def _warn_of_gaps(grid: object, is_gap: np.ndarray) -> None:
    if isinstance(grid, Sampler) and is_gap.any():
        warn(f"{grid.name} does not cover all of the DEM. The layer has no mass where it does not.")
