"""A field or a DEM, from a file or an array, as the caller's keywords describe it."""

from __future__ import annotations

from typing import Any

from xarray import DataArray

from gravgrid.errors import InputError, option, options_called
from gravgrid.io.arrays import placed
from gravgrid.io.inputs import GridLike, as_dems, as_grid, is_path


def as_field(source: GridLike, variable: str | int | None = None, crs: Any = None) -> DataArray:
    """A grid that is known to lie somewhere. `crs` overrides its own."""
    grid = as_grid(source, variable=variable, crs=crs)
    if is_path(source):
        return grid
    if variable is not None and variable != grid.name:
        raise InputError(
            f"{option('variable')} picks a grid from a file, but this is an array. Leave it out."
        )
    with options_called(dem_crs="crs"):
        return placed(grid, crs)


def as_one_dem(
    source: GridLike, crs: Any = None, units: str | None = None, nodata: float | None = None
) -> DataArray:
    """An array, a file or a folder of tiles. Messages call the keywords `dem_crs` and so on."""
    first, *others = as_dems(source, crs=crs, units=units, nodata=nodata)
    if not others:
        return first
    from gravgrid.io.rasters.dems import open_dem

    return open_dem(source, crs=crs, units=units, nodata=nodata)  # it joins them, or refuses
