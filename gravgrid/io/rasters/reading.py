"""Opening grids as lazy arrays."""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import Any

import xarray as xr
from pyproj import CRS

from gravgrid.errors import InputError, option, options_called
from gravgrid.geometry.crs import parse_crs
from gravgrid.geometry.grid import Grid
from gravgrid.grids.labels import label
from gravgrid.grids.windows import add_shortcut
from gravgrid.io.rasters import attributes
from gravgrid.io.rasters.catalogues import Location, catalogue, choose
from gravgrid.io.rasters.handles import release
from gravgrid.io.rasters.sources import RasterSource, StoredGrid
from gravgrid.lineage import files_of, made_from

# The key in a grid's encoding of what the user gave, as the file may record an earlier run's.
GIVEN = "given"


def open_grid(
    path: Location, *, variable: str | int | None = None, crs: Any = None, chunks: Any = None
) -> xr.DataArray:
    """Open a grid that is not a DEM as a lazy (y, x) array, with NaN where it has no value.

    It keeps its name, units and other attributes, and double precision if the file has that.

    Parameters
    ----------
    path : path
        A netCDF, GMT or Zarr grid, or anything GDAL reads.
    variable : str or int, optional
        The name, or number from 1, of the band or variable if there are several.
    crs : optional
        Overrides the file's: anything pyproj takes, or "local" for plain metres.
    chunks : optional
        Dask chunks; about 1024 cells square by default.

    Returns
    -------
    xarray.DataArray
        Its attributes `input_crs` and `input_variable` record the arguments that were given.
        `close()`, or the end of a `with` block, closes its files.

    Raises
    ------
    InputError
        If the file is missing, damaged or too large, or leaves its meaning open. Later, if it
        has changed when it is read.

    Examples
    --------
    >>> with gravgrid.open_grid("data/jacksboro.tif", variable=1) as grid:
    ...     grid.dims, float(grid.min()), grid.attrs["input_variable"]
    (('y', 'x'), 236.0, '1')
    """
    with options_called(dem_crs="crs"), catalogue(path) as file:
        grid = _as_grid(file.layer(choose(file, variable), _parsed(crs)), file.name, chunks)
    return _with_record(grid, crs, variable)


def open_grids(path: Location, crs: Any = None) -> xr.Dataset:
    """Every band or variable of a file, each as `open_grid` gives it."""
    with options_called(dem_crs="crs"), catalogue(path) as file:
        layers = [file.layer(index, _parsed(crs)) for index in range(len(file.titles))]
    if any(layer.grid != layers[0].grid for layer in layers):
        raise InputError(
            f"{file.name} holds grids of different cells. Pick one with {option('variable')}."
        )
    arrays: dict[str, xr.DataArray] = {}
    for number, layer in enumerate(layers, start=1):
        title = attributes.legal_name(layer.title or "")
        title = title or ("value" if len(layers) == 1 else f"band_{number}")
        grid = _with_record(_as_grid(layer, file.name, None), crs, None)
        is_taken = title in arrays or title in grid.coords
        arrays[f"{title}_{number}" if is_taken else title] = grid
    first = next(iter(arrays.values()))
    keys = (*attributes.kept(file.attrs), "source", *first.encoding[GIVEN])
    dataset = xr.Dataset(
        {key: array.variable for key, array in arrays.items()},
        first.coords,
        {key: first.attrs[key] for key in keys if key in first.attrs},
    )
    dataset.set_close(partial(release, {at for layer in layers for at in layer.cells.locations}))
    return made_from(dataset, files_of(*arrays.values()))


def _parsed(crs: Any) -> CRS | None:
    return None if crs is None else parse_crs(crs)


def _as_grid(layer: StoredGrid, source: str, chunks: Any) -> xr.DataArray:
    attrs, name = attributes.kept(layer.attrs), attributes.legal_name(layer.title or "")
    if layer.title and name != layer.title:
        attrs.setdefault("long_name", layer.title)
    return lazy_array(
        layer.cells, layer.grid, layer.files, name or "value", {**attrs, "source": source}, chunks
    )


def _with_record(grid: xr.DataArray, crs: Any, variable: str | int | None) -> xr.DataArray:
    record = attributes.given(input_crs=attributes.crs_text(crs), input_variable=_text(variable))
    grid.attrs.update(record)
    grid.encoding[GIVEN] = record
    return grid


def _text(value: object) -> str | None:
    return None if value is None else str(value)


def lazy_array(
    cells: RasterSource,
    grid: Grid,
    files: list[Path],
    name: str,
    attrs: dict[str, Any],
    chunks: Any,
) -> xr.DataArray:
    array = label(cells.lazy(chunks), grid, name, attrs)
    add_shortcut(array, cells)
    array.set_close(partial(release, cells.locations))
    return made_from(array, files)
