"""Opening a file that is only to be looked at: a table, or a grid through its overviews."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from gravgrid.errors import InputError
from gravgrid.io import gdal
from gravgrid.io.reading import open_grid, open_grids

_PACKED = (".gz", ".xz", ".bz2", ".zip")
_TABLES = (".csv", ".tsv", ".tab", ".txt", ".dat", ".xyz", ".prn", ".xlsx", ".xls")


def is_table(path: Path) -> bool:
    name = path.stem if path.suffix.lower() in _PACKED else path.name
    return Path(name).suffix.lower() in _TABLES


def open_variables(path: Path, names: Sequence[str], crs: Any, pixels: int | None) -> xr.Dataset:
    """Those given by name or number, or else all; with `pixels`, from an overview that fine."""
    location = (pixels and _overview(path, pixels)) or path
    arrays: dict[Any, xr.DataArray] = {} if names else dict(open_grids(location, crs).data_vars)
    for name in names:
        array = open_grid(location, variable=name, crs=crs)
        arrays[f"band_{name}" if array.name == "value" and len(names) > 1 else array.name] = array
    for array in arrays.values():
        array.attrs["source"] = path.name
    try:
        xr.align(*arrays.values(), join="exact")
    except ValueError:
        raise InputError(
            f"{path.name} holds grids of different cells. Map one at a time."
        ) from None
    return xr.Dataset(arrays, attrs={"source": path.name})


def _overview(path: Path, pixels: int) -> str | None:
    """GDAL's name for a GeoTIFF's coarsest overview that has this many cells along a side."""
    if path.suffix.lower() not in (".tif", ".tiff") or "?" in str(path.absolute()):
        return None
    with gdal.open_dataset(str(path)) as dataset:
        factors = dataset.overviews(1) if dataset.count else []
        fine = [level for level, by in enumerate(factors) if max(dataset.shape) >= by * pixels]
    return f"vrt://{path.absolute()}?ovr={fine[-1]}" if fine else None
