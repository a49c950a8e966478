"""From DEMs and options to the sheets of mass that the engine sums."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from dask.base import tokenize
from numpy.typing import NDArray
from pyproj import CRS

from gravgrid.geometry.grid import Floats, Window
from gravgrid.options.terrain import TerrainOptions
from gravgrid.terrain.model.heights import Heights
from gravgrid.terrain.model.inspection import inspect
from gravgrid.terrain.model.materials import CAP, TOPOGRAPHY, Airy, Body, Materials
from gravgrid.terrain.model.nesting import nest
from gravgrid.terrain.model.sheets import Singles

_ROOT_TOLERANCE = 0.05  # mGal; the Airy model itself is far rougher


class Model:
    """Everything that a task needs. Not a dataclass, as dask would look inside one."""

    def __init__(
        self, dems: Sequence[Heights], options: TerrainOptions, body: Body = TOPOGRAPHY
    ) -> None:
        self._dems, self.options, self.materials = dems, options, Materials(options)
        self.nest = nest(dems, options.surface == "bilinear", options.voids)
        self.georef = self.nest[0].georef
        for grid in options.grids.values():
            grid.check_fits(self.georef.grid.crs)
        self.sheets = [sheet for dem in self.nest for sheet in self.materials.sheets(dem, body)]
        self.tolerance_each = options.tolerance / len(self.sheets)
        self.is_never_negative = (
            options.earth == "flat" and body == TOPOGRAPHY and not options.has_water
        )
        self._is_inspected = body != TOPOGRAPHY
        self.key: str = tokenize([dem.key for dem in dems], options.key, repr(body))

    def __dask_tokenize__(self) -> str:
        return self.key

    def roots(self, airy: Airy) -> Model:
        return self._deep(airy, tolerance=max(self.options.tolerance, _ROOT_TOLERANCE))

    def cap(self, **changes: Any) -> Model:
        """Rock from sea level up to the targets."""
        return self._deep(CAP, **changes)

    def _deep(self, body: Body, **changes: Any) -> Model:
        """A body well below the targets, to which the zones and an inner radius do not apply."""
        method = "exact" if self.options.method == "exact" else "fast"
        return Model(
            self._dems, replace(self.options, method=method, inner_radius=0, **changes), body
        )

    def inspect(self, in_task: bool = False) -> None:
        """Look at the DEMs once: now if they can be read without dask, else in the first task."""
        if not self._is_inspected and (in_task or not any(dem.needs_dask for dem in self._dems)):
            for dem in self.nest:
                inspect(dem)
            self._is_inspected = True

    def holds(self, x: Floats, y: Floats, crs: CRS | None) -> NDArray[np.bool_]:
        """Which points lie within the edges of a DEM."""
        return np.asarray(np.any([dem.holds(x, y, crs) for dem in self.nest], axis=0))

    def target_heights(self, window: Window) -> Singles:
        return self.materials.top(self.nest[0], window)
