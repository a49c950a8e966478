"""Checking GDAL's reading of a netCDF grid against the grid's own coordinates."""

from __future__ import annotations

import numpy as np
import xarray as xr
from rasterio.io import DatasetReader

from gravgrid.errors import InputError
from gravgrid.geometry.axes import axis_of
from gravgrid.geometry.grid import Floats, Grid
from gravgrid.io.gdal import open_dataset


def skeleton(dataset: DatasetReader, name: str) -> xr.DataArray | None:
    """An empty array on the coordinate variables of a netCDF grid, if it has such."""
    if dataset.driver != "netCDF":
        return None
    coords = {}
    for variable, attrs in _variables(dataset).items():
        if (axis := axis_of(variable, attrs)) is None:
            continue
        with open_dataset(f'NETCDF:"{dataset.files[0]}":{variable}') as line:
            if line.height == 1:
                coords[axis] = xr.DataArray(line.read(1)[0], dims=variable, attrs=attrs)
    if len(coords) != 2:
        return None
    y, x = coords["y"], coords["x"]
    values = np.broadcast_to(np.float32(0), (y.size, x.size))
    return xr.DataArray(
        values, {y.dims[0]: y, x.dims[0]: x}, y.dims + x.dims, None, {"source": name}
    )


def check_agreement(taken: Grid, true: Grid, name: str) -> None:
    """GDAL trusts `actual_range` over the coordinates, and cropping leaves that stale."""
    cell = min(abs(true.transform.a), abs(true.transform.e))
    shift = _extent(taken) - _extent(true)
    # GDAL subtracts 360 from any x that it takes for a longitude past 180, even one in metres.
    shift[0] -= 360 * np.round(shift[0, 0] / 360).clip(-1, 1)
    if taken.shape != true.shape or np.abs(shift).max() > 0.05 * cell:
        raise InputError(
            f"GDAL places {name} differently from its own coordinates. Open it with xarray "
            "and pass the array, or save that as a GeoTIFF with gravgrid.write_grid."
        )


def _variables(dataset: DatasetReader) -> dict[str, dict[str, str]]:
    """The attributes of the grid's companions, which GDAL lists as "variable#attribute"."""
    own = dataset.tags(1).get("NETCDF_VARNAME")
    variables: dict[str, dict[str, str]] = {}
    for tag, value in dataset.tags().items():
        variable, found, key = tag.partition("#")
        if found and variable not in (own, "NC_GLOBAL"):
            variables.setdefault(variable, {})[key] = value
    return variables


def _extent(grid: Grid) -> Floats:
    return np.sort(grid.xy([0, grid.shape[0]], [0, grid.shape[1]]))
