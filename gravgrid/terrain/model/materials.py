"""What lies in and on the ground: rock, water, and the roots that carry them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, cast

import numpy as np

from gravgrid.checks import DENSEST, LIGHTEST
from gravgrid.constants import ROCK_DENSITY
from gravgrid.errors import InputError, option, warn
from gravgrid.geometry.georeference import Georeference
from gravgrid.geometry.grid import Window
from gravgrid.grids.sampling import Sampler
from gravgrid.options.terrain import TerrainOptions
from gravgrid.terrain.model.airy import Airy
from gravgrid.terrain.model.heights import DEEPEST, Heights
from gravgrid.terrain.model.nesting import NestedDem
from gravgrid.terrain.model.sheets import Sheet, SheetWindow, Singles

_DENSE_ROCK = 3300.0
_SHALLOWEST_SEA = -20.0  # metres; coastal DEMs are often a little below zero


class Missing(NamedTuple):
    """Rock of the roots' contrast from sea level up to the targets, wherever there is no ground."""

    airy: Airy


Body = Airy | Missing | str  # what is summed
TOPOGRAPHY, CAP = "topography", "cap"


class Materials:
    deepest = DEEPEST  # that a DEM may be

    def __init__(self, options: TerrainOptions, key: str) -> None:
        """`key` identifies the model, for a subclass that remembers what it has read."""
        grids = options.grids
        self._grids = {
            name: grids[name] for name in ("density", "water_surface", "base") if name in grids
        }
        self.density = grids.get("density") or cast(float, options.density)
        self.water_surface, self.geoid = grids.get("water_surface"), grids.get("geoid")
        self.sea, self.water_density = options.sea, options.water_density
        self._has_own_water = options.has_water
        # Sectors average each material's heights, and a warp may lift the bed out of the water.
        self._keeps_bed_apart = bool(options.chart) or options.station_height != "dem"

    def check_beside(self, dems: Sequence[Heights]) -> None:
        """That the other grids lie on the DEMs, and that their unit is beyond doubt."""
        in_feet = [dem.name for dem in dems if dem.stored_unit != "m"]
        for name, grid in self._grids.items():
            if not any(grid.meets(Georeference.of(dem.grid)) for dem in dems):
                self._say_apart(
                    name, f"{grid.name} lies wholly outside {dems[0].name}. Check its CRS."
                )
            if in_feet and grid.is_taken_as_metres:
                warn(
                    f"{grid.name} states no unit and is taken as metres, though {in_feet[0]} is "
                    "not in metres. If it is in feet, convert it or give its band that unit."
                )

    def _say_apart(self, name: str, message: str) -> None:
        warn(message)

    def has_water(self, dem: NestedDem) -> bool:
        return self._has_own_water or dem.meets_world_sea

    def above_datum(self, dem: NestedDem, window: Window, heights: Singles) -> Singles:
        """Heights above sea level as heights above the ellipsoid, if there is a geoid."""
        if self.geoid is None:
            return heights
        raised: Singles = (heights + self.geoid.on(dem.georef.grid, window)).astype(np.float32)
        if (np.isnan(raised) & ~np.isnan(heights)).any():
            ground = "the ground within the radius" if dem.meets_world else "the DEM"
            raise InputError(f"{self.geoid.name} does not cover {ground}. Give a wider geoid.")
        return raised

    def water_level(self, dem: NestedDem, window: Window) -> Singles:
        """Above sea level; there is water where the ground is lower. NaN where there is none."""
        level = np.full(window.shape, 0.0 if self.sea else np.nan, np.float32)
        if dem.meets_world_sea and not self.sea:
            level[dem.from_world(window)] = 0
        if self.water_surface is not None:
            given = self.water_surface.on(dem.georef.grid, window)
            np.copyto(level, given, where=np.isfinite(given), casting="same_kind")
        return level

    def standing(self, top: Singles) -> Singles:
        """The height of targets that have none of their own, over this ground or water."""
        return top

    def top(self, dem: NestedDem, window: Window) -> Singles:
        """Where a grid's targets are."""
        heights = dem.surface(window)
        if self.has_water(dem):
            level = self.water_level(dem, window)
            heights = np.where(level > heights, level, heights)
        return self.above_datum(dem, window, self.standing(heights))

    def rock_density(self, dem: NestedDem, window: Window, heights: Singles) -> Singles:
        if not isinstance(self.density, Sampler):
            return dem.weights(window, heights, self.density)
        weights = dem.weights(window, heights, 1.0)
        weights[weights > 0] *= checked_density(
            self.density, self.density.on(dem.georef.grid, window)[weights > 0]
        )
        return weights

    def _rock(self, dem: NestedDem, less_water: bool, window: Window) -> SheetWindow:
        heights = dem.surface(window)
        comment_on(dem, window, heights, self._has_own_water)
        density = self.rock_density(dem, window, heights)
        if less_water:
            is_wet = self.water_level(dem, window) > heights
            density -= is_wet * dem.weights(window, heights, self.water_density)
        return SheetWindow(self.above_datum(dem, window, heights), density)

    def _water(
        self,
        dem: NestedDem,
        is_bed: bool,
        window: Window,
        ground: Callable[[Window], Singles] | None = None,
    ) -> SheetWindow:
        around, level = (ground or dem.surface)(window.padded(1)), self.water_level(dem, window)
        heights = lowest = around[1:-1, 1:-1].copy()
        if dem.is_bilinear:  # a dry cell's flank may dip under the water
            rows = np.fmin(np.fmin(around[:-2], around[1:-1]), around[2:])
            lowest = np.fmin(np.fmin(rows[:, :-2], rows[:, 1:-1]), rows[:, 2:])
        density = dem.weights(window, heights, self.water_density) * (level > lowest)
        level = self.above_datum(dem, window, np.where(np.isnan(heights), heights, level))
        if not is_bed:
            return SheetWindow(level, density)
        return SheetWindow(self.above_datum(dem, window, heights), density, np.nan_to_num(level))

    def _root(self, dem: NestedDem, airy: Airy, is_foot: bool, window: Window) -> SheetWindow:
        heights = dem.surface(window)
        share = dem.weights(window, heights, 1.0)
        rock = self.rock_density(dem, window, heights) / np.maximum(share, np.float32(1e-9))
        water = np.fmax(self.water_level(dem, window) - heights, 0) * self.water_density
        level, moho, contrast = airy.root(heights, rock * heights + water)
        return SheetWindow(moho if is_foot else level, (share * contrast).astype(np.float32))

    def _cap(self, dem: NestedDem, window: Window) -> SheetWindow:
        density = self.rock_density(dem, window, dem.surface(window))
        return SheetWindow(np.zeros_like(density), density)

    def _missing(self, dem: NestedDem, density: float, window: Window) -> SheetWindow:
        level = np.zeros(window.shape, np.float32)
        is_missing = np.isnan(dem.surface(window))
        return SheetWindow(level, dem.weights(window, np.where(is_missing, level, np.nan), density))

    def sheets(self, dem: NestedDem, body: Body) -> list[Sheet]:
        if isinstance(body, Missing):
            read = partial(self._missing, dem, body.airy.contrast)
            return [Sheet(dem.georef, dem.extent, read, body.airy.contrast, "cap")]
        if isinstance(body, Airy):
            return self._root_sheets(dem, body)
        if body == CAP:
            return [Sheet(dem.georef, dem.extent, partial(self._cap, dem), _DENSE_ROCK, "cap")]
        return self._ground_sheets(dem)

    def _ground_sheets(self, dem: NestedDem) -> list[Sheet]:
        """Rock, then any water's surface and bed. Prisms of one density take the bed with them."""
        sheet = partial(Sheet, dem.georef, dem.extent)
        density = _DENSE_ROCK if isinstance(self.density, Sampler) else self.density
        is_plain = not (
            self._keeps_bed_apart or dem.is_bilinear or isinstance(self.density, Sampler)
        )
        has_water = self.has_water(dem)
        less_water = has_water and is_plain and density > self.water_density
        follows_ground = {"is_bilinear": dem.is_bilinear, "is_bent": True}
        read = partial(self._rock, dem, less_water)
        sheets = [sheet(read, density, "rock", 1.0, is_underfoot=not has_water, **follows_ground)]
        if has_water:
            sheets.append(sheet(partial(self._water, dem, False), self.water_density, "water"))
        if has_water and not less_water:
            read = partial(self._water, dem, True)
            sheets.append(sheet(read, self.water_density, "bed", -1.0, **follows_ground))
        return sheets

    def _root_sheets(self, dem: NestedDem, airy: Airy) -> list[Sheet]:
        """Their sum is the downward attraction of the roots, which are lighter than the mantle."""
        return [
            Sheet(
                dem.georef,
                dem.extent,
                partial(self._root, dem, airy, is_foot),
                airy.contrast,
                role,
                sign,
            )
            for role, is_foot, sign in (("crust", False, 1.0), ("root", True, -1.0))
        ]


def checked_density(grid: Sampler, values: np.ndarray) -> np.ndarray:
    """Values of a density grid, with the usual density where it has none."""
    if ((values != 0) & (values < LIGHTEST) | (values > DENSEST)).any():
        raise InputError(
            f"{grid.name} holds densities from {np.nanmin(values):g} to {np.nanmax(values):g}. "
            "Give kg/m³ (g/cm³ times 1000), and declare any nodata value."
        )
    if np.isnan(values).any():
        warn(f"{grid.name} does not cover all the ground. The rest takes {ROCK_DENSITY:g} kg/m³.")
    return np.where(np.isnan(values), ROCK_DENSITY, values)


def comment_on(dem: NestedDem, window: Window, heights: Singles, has_water: bool) -> None:
    if dem.heights.is_world:
        return
    if dem.meets_world:
        heights = np.where(dem.from_world(window), np.nan, heights)
    own = window.intersection(dem.heights.extent).within(window)
    if not (heights := heights[dem.is_own(window) if dem.holes else own]).size:
        return
    if np.isnan(heights.min()):
        fate = "take the world relief's coarse heights" if dem.meets_world else "add nothing"
        warn(f"{dem.heights.name} has voids, which {fate}. See {option('voids')}.")
    is_deep = not has_water and np.fmin.reduce(heights, axis=None) < _SHALLOWEST_SEA
    if is_deep and np.count_nonzero(heights < _SHALLOWEST_SEA) > 1e-3 * heights.size:
        warn(
            f"{dem.heights.name} has ground below sea level, which is taken as dry. "
            f"If it is sea floor, give {option('sea', True)}."
        )
