"""Opening a DEM as a lazy array of heights in metres."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from pyproj import CRS
from rasterio.enums import ColorInterp
from rasterio.io import DatasetReader

from gravgrid.errors import GravgridWarning, InputError
from gravgrid.geometry.crs import horizontal, map_unit, parse_crs, vertical_unit
from gravgrid.geometry.grid import Grid, Transform
from gravgrid.geometry.labels import checked_grid, grid_of, label, missing_crs
from gravgrid.geometry.units import height_scale, is_stated
from gravgrid.geometry.windows import add_shortcut
from gravgrid.io import netcdf
from gravgrid.io.gdal import Band, damaged, open_dataset

# Asked to skip ahead in a truncated file, these drivers retry for an exponential time.
_ROW_BY_ROW = ("AAIGrid", "GRASSASCIIGrid", "GXF", "ISG")


def open_dem(
    path: str | os.PathLike[str],
    *,
    crs: Any = None,
    units: str | None = None,
    nodata: float | None = None,
    variable: str | int | None = None,
    chunks: Any = None,
) -> xr.DataArray:
    """Open anything GDAL reads as lazy (y, x) float32 heights in metres, with NaN for voids.

    Args:
        path: The raster.
        crs: Overrides the file's: anything pyproj takes, or "local" for plain metres.
        units: Overrides the file's unit of height: "m", "ft", "us-ft", "km" and so on.
        nodata: A stored value that marks voids, besides the one that the file declares.
        variable: The name, or number from 1, of the band or variable if there are several.
        chunks: Dask chunks; about 1024 cells square by default.

    Raises:
        InputError: If the file is missing or damaged, or leaves its meaning open.
    """
    location = Path(path).expanduser()
    name = location.name
    given = None if crs is None else parse_crs(crs)
    dataset, index = _open_layer(
        str(location.absolute()) if location.exists() else os.fspath(path), variable, name
    )
    with dataset:
        stored = CRS.from_wkt(dataset.crs.to_wkt(version="WKT2_2019")) if dataset.crs else None
        _check_length(dataset, name)
        grid = _grid(dataset, given or stored, name)
        unit = units or _height_unit(dataset.units[index - 1], given, stored, name)
        band = Band(dataset, index, name, height_scale(unit, name), nodata)
        # A file cut short usually lacks its last block.
        band[0 if dataset.driver in _ROW_BY_ROW else -1 :, -1:]
    if isinstance(chunks, Mapping):
        chunks = tuple(chunks.get(dim, -1) for dim in ("y", "x"))
    dem = label(band.lazy(chunks), grid, "height", {"units": "m", "source": name})
    add_shortcut(dem, band)
    return dem


def _open_layer(location: str, variable: str | int | None, name: str) -> tuple[DatasetReader, int]:
    """The dataset that holds the heights, and their band number in it."""
    dataset = open_dataset(location)
    if dataset.count == 0 and dataset.subdatasets:
        with dataset:
            parts = dataset.subdatasets
        titles = [part.rpartition(":")[2].strip('/"') for part in parts]
        dataset = open_dataset(parts[_choose(titles, variable, name)])
        name, variable = f"{name} ({variable})", None
    bands = [i for i in dataset.indexes if dataset.colorinterp[i - 1] != ColorInterp.alpha]
    titles = [dataset.descriptions[i - 1] or str(i) for i in bands]
    if len(bands) == 1:
        titles = [dataset.tags(bands[0]).get("NETCDF_VARNAME", titles[0])]
    index = bands[_choose(titles, variable, name)]
    if "complex" in dataset.dtypes[index - 1]:
        raise InputError(f"{name} holds complex numbers, not heights. Give a DEM.")
    return dataset, index


def _choose(titles: list[str], wanted: str | int | None, name: str) -> int:
    if not titles:
        raise InputError(f"{name} holds no grid. Give a DEM.")
    if wanted is None and len(titles) == 1:
        return 0
    for labels in (titles, [str(number + 1) for number in range(len(titles))]):
        if str(wanted) in labels:
            return labels.index(str(wanted))
    problem = "has several bands or variables" if wanted is None else f"has no {wanted!r}"
    listed = ", ".join(titles[:12]) + (", ..." if len(titles) > 12 else "")
    raise InputError(f"{name} {problem}. Pick one with --variable: {listed}.")


def _check_length(dataset: DatasetReader, name: str) -> None:
    """Refuse short files in the formats whose missing end GDAL reads as zeros."""
    if dataset.driver not in ("ENVI", "netCDF") or not Path(dataset.files[0]).is_file():
        return
    path, header = Path(dataset.files[0]), dataset.tags(ns="ENVI")
    with path.open("rb") as file:
        start = file.read(4)
    if header.get("file_compression") == "1" or start == b"\x89HDF":
        return
    values = (
        dataset.width * dataset.height * sum(np.dtype(kind).itemsize for kind in dataset.dtypes)
    )
    size, needed = path.stat().st_size, int(header.get("header_offset", 0)) + values
    if size < needed:
        raise damaged(name, f"{size:,} bytes, where its header needs {needed:,}")


def _grid(dataset: DatasetReader, crs: CRS | None, name: str) -> Grid:
    skeleton = netcdf.skeleton(dataset, name)
    true = None if skeleton is None else grid_of(skeleton, crs)
    if dataset.transform.is_identity:
        raise InputError(
            f"{name} has no geotransform, so its cells have no size or place. "
            "Set one with gdal_translate -a_ullr, or apply control points with gdalwarp."
        )
    if crs is None and true is not None:
        crs = true.crs
    if crs is None:
        raise missing_crs(name)
    grid = checked_grid(dataset.shape, Transform(*dataset.transform[:6]), horizontal(crs), name)
    if true is not None:
        netcdf.check_agreement(grid, true, name)
    return grid


def _height_unit(band: str | None, given: CRS | None, stored: CRS | None, name: str) -> str | None:
    """The user's word, then the file's."""
    unit = vertical_unit(given, name)
    if unit is None:
        # Asked even if the band has a unit, as only the CRS tells of depths.
        in_crs = vertical_unit(stored, name)
        unit = band if is_stated(band) else in_crs
    crs = given or stored
    if unit is None and crs and not crs.is_geographic and abs(map_unit(crs) - 0.3048) < 1e-3:
        warnings.warn(
            f"{name} has x and y in feet and no unit of height, so heights are taken as metres. "
            "Give --dem-units m, ft or us-ft.",
            GravgridWarning,
            stacklevel=3,
        )
    return unit
