"""Opening a file that is only to be looked at: a table, or a grid through its overviews."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import rasterio
import xarray as xr

from gravgrid.errors import InputError
from gravgrid.geometry.grid import Grid, Transform
from gravgrid.grids.labels import grid_of, label
from gravgrid.io.rasters import gdal
from gravgrid.io.rasters.catalogues import catalogue
from gravgrid.io.rasters.handles import release
from gravgrid.io.rasters.reading import open_grid, open_grids
from gravgrid.lineage import files_of, made_from


def open_variables(path: Path, names: Sequence[str], crs: Any, pixels: int | None) -> xr.Dataset:
    """Those given by name or number, or else all; with `pixels`, from an overview that fine."""
    arrays = [open_grid(path, variable=name, crs=crs) for name in names]
    arrays = arrays or list(open_grids(path, crs).data_vars.values())
    files = files_of(*arrays)
    if any(grid_of(array) != grid_of(arrays[0]) for array in arrays):
        raise InputError(f"{path.name} holds grids of different cells. Map one at a time.")
    if pixels and path.suffix.lower() in (".tif", ".tiff"):
        arrays = _overviews(path, arrays, names, pixels)
    keys = [str(array.name) for array in arrays]
    if len(set(keys)) < len(keys):
        keys = [f"{key}_{name}" for key, name in zip(keys, names, strict=True)]
    dataset = xr.Dataset(dict(zip(keys, arrays, strict=True)), attrs={"source": path.name})
    dataset.set_close(release)
    return made_from(dataset, files)


def _overviews(
    path: Path, arrays: list[xr.DataArray], names: Sequence[str], pixels: int
) -> list[xr.DataArray]:
    """From a GeoTIFF's coarsest overview that has this many cells along a side, if one has."""
    path = path.expanduser().absolute()
    with catalogue(path) as found:
        if not isinstance(found, gdal.Bands):  # whatever its suffix says
            return arrays
    with gdal.open_dataset(str(path)) as file:
        titles, factors = gdal.Bands(file, path.name).titles, file.overviews(1)
        fine = [level for level, by in enumerate(factors) if max(file.shape) >= by * pixels]
        if not fine or len(titles) != file.count:
            return arrays
    bands = [titles.index(name) + 1 if name in titles else int(name) for name in names]
    whole, coarse = grid_of(arrays[0]), []
    with rasterio.open(path, overview_level=fine[-1]) as file:
        down, across = whole.shape[0] / file.height, whole.shape[1] / file.width
        a, b, c, d, e, f = whole.transform
        grid = Grid(
            file.shape, Transform(a * across, b * down, c, d * across, e * down, f), whole.crs
        )
        for band, array in zip(bands or file.indexes, arrays, strict=True):
            cells = gdal.Band(file, band, path.name, array.dtype, overview=fine[-1])
            coarse.append(label(cells.lazy(), grid, array.name, array.attrs))
    return coarse
