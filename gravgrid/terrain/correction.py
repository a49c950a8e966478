"""The public terrain correction."""

from __future__ import annotations

from typing import Any

from xarray import DataArray

from gravgrid._version import __version__
from gravgrid.constants import ROCK_DENSITY, TERRAIN_RADIUS
from gravgrid.geometry.ground import Bounds
from gravgrid.geometry.labels import as_raster, label_like
from gravgrid.terrain.grids import lazy_grid, tile_size
from gravgrid.terrain.model import Model


def terrain_correction(
    dem: DataArray,
    *,
    radius: float = TERRAIN_RADIUS,
    inner_radius: float = 0.0,
    density: float = ROCK_DENSITY,
    earth: str = "sphere",
    tolerance: float = 0.01,
    method: str = "fast",
    voids: str = "skip",
    bounds: Bounds | None = None,
    crs: Any = None,
) -> DataArray:
    """The terrain correction, in mGal, at every cell of a DEM. Lazy if the DEM is."""
    options = {key: value for key, value in locals().items() if key != "dem"}
    model = Model(dem, **options)
    values = lazy_grid(model, model.window, tile_size(model, model.window))
    template, grid = as_raster(dem)[model.window.slices], model.ground.grid.crop(model.window)
    attrs = {"long_name": "terrain correction", "units": "mGal", **model.attrs}
    result = label_like(values, template, grid, "terrain_correction", attrs)
    result.attrs["gravgrid_version"] = __version__
    return result if dem.chunks else result.compute()
