"""A field or a DEM, from a file or an array, as the caller's keywords describe it."""

from __future__ import annotations

from typing import Any

from xarray import DataArray

from gravgrid.errors import InputError, option, options_called, warn
from gravgrid.grids.labels import grid_of, source_of
from gravgrid.grids.stitching import tile_sets
from gravgrid.io.arrays import placed
from gravgrid.io.inputs import Dems, GridLike, as_dems, as_grid, is_path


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


def with_units(grid: DataArray, units: str | None) -> DataArray:
    """A shallow copy whose `units` are these, its own, or else mGal."""
    if units is not None and not (isinstance(units, str) and units.strip()):
        raise InputError(f"{option('units')} is {units!r}. Give a name, such as mGal or uGal.")
    stated = (units or str(grid.attrs.get("units") or "")).strip()
    if not stated:
        warn(f"{source_of(grid)} states no unit, and is taken as mGal. Give {option('units')}.")
    return grid.assign_attrs(units=stated or "mGal")


def as_one_dem(source: Dems, crs: Any = None, units: Any = None, nodata: Any = None) -> DataArray:
    """An array, a file or a folder of tiles. Messages call the keywords `dem_crs` and so on."""
    first, *others = as_dems(source, crs=crs, units=units, nodata=nodata)
    if not others:
        return first
    paths: list[Any] = list(source) if isinstance(source, list | tuple) else [source]
    if not all(map(is_path, paths)) or tile_sets([grid_of(dem) for dem in (first, *others)])[1:]:
        raise InputError(
            f"{source_of(first)} and {source_of(others[0])} are not tiles of one DEM. "
            "Only terrain corrections nest DEMs, so give one."
        )
    from gravgrid.io.rasters.dems import open_dem

    return open_dem(paths, crs=crs, units=units, nodata=nodata)
