"""A field or a DEM, from a file or an array, as the caller's keywords describe it."""

from __future__ import annotations

from typing import Any

from xarray import DataArray

from gravgrid.checks import as_number
from gravgrid.errors import InputError, option, options_called
from gravgrid.grids.labels import grid_of, label_like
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
        return _placed(grid, crs)


def as_one_dem(
    source: GridLike, crs: Any = None, units: str | None = None, nodata: float | None = None
) -> DataArray:
    """An array, a file or a folder of tiles. Messages call the keywords `dem_crs` and so on."""
    if nodata is not None and as_number(nodata) is None:
        raise InputError(f"{option('dem_nodata')} is {nodata!r}. Give one number.")
    description = {"crs": crs, "units": units, "nodata": as_number(nodata)}
    first, *others = as_dems(source, **description)
    if not others:
        return first if is_path(source) else _placed(first, crs)
    from gravgrid.io.rasters.reading import open_dem

    return open_dem(source, **description)  # it joins them, or refuses


def _placed(array: DataArray, crs: Any) -> DataArray:
    cells = grid_of(array, crs)
    if crs is None:
        return array
    placed = label_like(array.data, array, cells, array.name, array.attrs)
    placed.encoding = array.encoding | placed.encoding
    return placed
