"""From a DEM and its options to the sheets of mass that the engine sums."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from dask.base import tokenize
from xarray import DataArray

from gravgrid.constants import ROCK_DENSITY
from gravgrid.geometry.grid import Window
from gravgrid.geometry.ground import Bounds, Ground
from gravgrid.terrain.heights import Heights
from gravgrid.terrain.settings import Settings, check_choice, check_density
from gravgrid.terrain.sheets import Layer, Sheet, Singles

RECORDED = (*Settings.__dataclass_fields__, "density", "voids")


def _rock(heights: Heights, density: float, window: Window) -> Layer:
    values = heights.read(window)
    is_void = np.isnan(values)
    if is_void[window.intersection(heights.extent).within(window)].any():
        heights.warn("has voids. They add nothing, and get no value.")
    return Layer(values, np.where(is_void, np.float32(0), np.float32(density)))


class Model:
    """Everything that a task needs. Not a dataclass, as dask would look inside one."""

    def __init__(
        self,
        dem: DataArray,
        *,
        density: float = ROCK_DENSITY,
        voids: str = "skip",
        bounds: Bounds | None = None,
        crs: Any = None,
        **options: Any,
    ) -> None:
        check_density("density", density)
        check_choice("voids", voids, ("skip", "fill", "sea-level"))
        self.settings = Settings(**options)
        self.heights = Heights(dem, crs, voids)
        self.ground = Ground.of(self.heights.grid)
        self.window = self.ground.grid.window if bounds is None else self.ground.window_of(bounds)
        rock = partial(_rock, self.heights, density)
        self.sheets = [Sheet(self.ground, self.heights.extent, rock, density, is_underfoot=True)]
        self.tolerance_each = self.settings.tolerance / len(self.sheets)
        self.is_never_negative = self.settings.earth == "flat"
        self.attrs = {"dem": self.heights.name, **vars(self.settings), "density": density}
        self.attrs["voids"] = voids
        if bounds is not None:
            self.attrs["bounds"] = list(bounds)
        self.token = tokenize(self.heights.token, repr(self.ground.grid), self.attrs)

    def target_heights(self, window: Window) -> Singles:
        return self.heights.read(window)
