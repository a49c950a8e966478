"""From DEMs and options to the sheets of mass that the engine sums."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from dask.base import tokenize
from numpy.typing import NDArray
from pyproj import CRS

from gravgrid.errors import InputError, option, warn
from gravgrid.geometry.grid import Floats, Window
from gravgrid.grids.sampling import WholeDem
from gravgrid.grids.stitching import finest_first
from gravgrid.options.terrain import TerrainOptions
from gravgrid.terrain.model.agreement import compare, explained, shared_unit
from gravgrid.terrain.model.airy import Airy
from gravgrid.terrain.model.blanks import bridges, surrounds
from gravgrid.terrain.model.heights import Heights
from gravgrid.terrain.model.inspection import Glance, check_not_void, glance_at
from gravgrid.terrain.model.materials import CAP, TOPOGRAPHY, Body, Materials, Missing
from gravgrid.terrain.model.nesting import NestedDem, arranged, nest
from gravgrid.terrain.model.poles import with_poles_apart
from gravgrid.terrain.model.sheets import Sheet, Singles
from gravgrid.terrain.model.world import check_on_earth, world_of

_ROOT_TOLERANCE = 0.05  # mGal; the Airy model itself is far rougher


class Model:
    """Everything that a task needs. Not a dataclass, as dask would look inside one."""

    def __init__(
        self,
        dems: Sequence[Heights],
        options: TerrainOptions,
        as_one_grid: bool,
        body: Body = TOPOGRAPHY,
        materials: type[Materials] = Materials,
    ) -> None:
        """With `as_one_grid`, the finest DEM's lattice runs on over the rest of its tile set."""
        self.dems = [dems[index] for index in finest_first([dem.grid for dem in dems])]
        self.key: str = tokenize(
            [dem.key for dem in self.dems], options.key, as_one_grid, repr(body)
        )
        self.options, self.materials, self.body = options, materials(options, self.key), body
        self.world = world_of(options) if options.nests_world else None
        self._as_one_grid = as_one_grid
        self.nest = self._nested()
        kept = {dem.heights.key for dem in self.nest}
        self.resampled = [dem for dem in self.dems if dem.key not in kept]
        self.glances: dict[str, Glance] = {}  # by each DEM's key, once they are inspected
        self.georef = self.nest[0].georef
        for grid in options.grids.values():
            if not isinstance(grid, WholeDem):  # which is checked where it is used
                grid.check_fits(self.georef.grid.crs)
        self.sheets = self._sheets()
        self.tolerance_each = options.tolerance / len(self.sheets)
        self.has_water = has_water = any(map(self.materials.has_water, self.nest))
        self.is_never_negative = options.earth == "flat" and body == TOPOGRAPHY and not has_water

    def __dask_tokenize__(self) -> str:
        return self.key

    def _nested(self) -> list[NestedDem]:
        """The DEMs from the finest on, and then whatever stands for the ground beyond them."""
        dems = arranged(self.dems, self._as_one_grid)

        def outermost() -> list[Heights]:
            nested = nest(dems, self.options) if dems else []
            return [dem.heights for dem in nested if dem.parent is None]

        if self.world:
            for dem in dems:
                check_on_earth(dem.name, dem.grid.crs, option("beyond_dem", "world"))
            dems += [*bridges(outermost(), self.world), self.world]
        if isinstance(self.body, Missing):
            dems += surrounds(outermost(), self.options.radius)
        if self.options.surface == "sharpened":
            dems = [dem.sharpened(self.options.has_water) for dem in dems]
        return nest(dems, self.options)

    def _sheets(self) -> list[Sheet]:
        summed = [part for dem in self.nest for part in with_poles_apart(dem)]
        return [sheet for dem in summed for sheet in self.materials.sheets(dem, self.body)]

    def varied(self, heights: Mapping[NestedDem, Heights], tolerance: float) -> Model:
        """Within one task: the same sheets with other heights, and never by the exact method."""
        varied, copies = copy.copy(self), {dem: copy.copy(dem) for dem in self.nest}
        for dem, other in copies.items():
            other.heights = heights.get(dem, dem.heights)
            other.parent = dem.parent and copies[dem.parent]
        method = self.options.method if self.options.chart else "fast"
        varied.options = replace(self.options, tolerance=tolerance, method=method)
        varied.nest, varied.tolerance_each = list(copies.values()), tolerance / len(self.sheets)
        varied.sheets = varied._sheets()
        return varied

    def with_options(self, body: Body | None = None, **changes: Any) -> Model:
        """Of the same DEMs, and of the same body unless one is given."""
        options = replace(self.options, **changes)
        return Model(self.dems, options, self._as_one_grid, body or self.body, type(self.materials))

    @cached_property
    def without_world(self) -> Model | None:
        """Of the user's own DEMs, if there are any."""
        if not (self.world and self.dems):
            return None if self.world else self
        return self.with_options(beyond_dem="level")

    def roots(self, airy: Airy) -> list[Model]:
        """Those of the ground that is there, and then of any that may be missing."""
        tolerance = max(self.options.tolerance, _ROOT_TOLERANCE)
        there = self._deep(airy, tolerance=tolerance)
        if self.world and self.options.world_relief is None:
            return [there]
        return [there, self._deep(Missing(airy), tolerance=tolerance / 2)]

    def cap(self, **changes: Any) -> Model:
        """Rock from sea level up to the targets."""
        return self._deep(CAP, **changes)

    def _deep(self, body: Body, **changes: Any) -> Model:
        """A body well below the targets, to which the zones and an inner radius do not apply."""
        method = "exact" if self.options.method == "exact" else "fast"
        return self.with_options(body, method=method, inner_radius=0, **changes)

    def inspect(self, in_task: bool = False) -> None:
        """Look at the DEMs once: now if they can be read without dask, else in the first task."""
        must_wait = not in_task and any(dem.needs_dask for dem in self.dems)
        if self.glances or must_wait or self.body != TOPOGRAPHY or not self.dems:
            return
        self.materials.check_beside(self.dems)
        glances = list(map(glance_at, self.dems))
        check_not_void(self.dems, glances, may_be=self.options.voids == "sea-level")
        for fine, coarse, how in compare(self.dems):
            if how.ratio and fine.given_unit == coarse.given_unit not in (None, "m"):
                raise InputError(shared_unit(fine, coarse, how))
            warn(explained(fine, coarse, how))
        self.glances = {dem.key: seen for dem, seen in zip(self.dems, glances, strict=True)}

    def holds(self, x: Floats, y: Floats, crs: CRS | None) -> NDArray[np.bool_]:
        """Which points lie within the edges of a DEM."""
        return np.asarray(np.any([dem.holds(x, y, crs) for dem in self.nest], axis=0))

    def target_heights(self, window: Window) -> Singles:
        return self.materials.top(self.nest[0], window)
