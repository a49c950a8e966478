"""The GeoTIFF that gravgrid writes."""

from __future__ import annotations

import errno
import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import rasterio
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.io import DatasetWriter
from xarray import DataArray

from gravgrid.geometry.crs import LOCAL_WKT
from gravgrid.geometry.grid import Grid
from gravgrid.io.gdal import bound_cache, root_cause
from gravgrid.io.provenance import provenance
from gravgrid.io.summary import Summary

TILE = 256
_LAYOUT = {
    "driver": "GTiff",
    "dtype": "float32",
    "nodata": math.nan,
    "tiled": True,
    "blockxsize": TILE,
    "blockysize": TILE,
    "interleave": "band",
    "compress": "zstd",  # as small as the fastest deflate, in two thirds of the time
    "zstd_level": 1,
    "predictor": 3,
    "bigtiff": "if_safer",
}


def create(path: Path, grid: Grid, bands: int) -> DatasetWriter:
    bound_cache()
    with warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning):
        return rasterio.open(
            path,
            "w",
            height=grid.shape[0],
            width=grid.shape[1],
            count=bands,
            transform=rasterio.Affine(*grid.transform),
            crs=grid.crs.to_wkt() if grid.crs else LOCAL_WKT,
            **_LAYOUT,
        )


def describe(
    path: Path, layers: Sequence[DataArray], summaries: Sequence[Summary], attrs: Mapping[Any, Any]
) -> None:
    """Record names, units, statistics and provenance in a file whose values are written."""
    with rasterio.open(path, "r+") as file:
        file.update_tags(**provenance(attrs))
        for band, (layer, summary) in enumerate(zip(layers, summaries, strict=True), start=1):
            file.set_band_description(band, "" if layer.name is None else str(layer.name))
            file.set_band_unit(band, str(layer.attrs.get("units", "")))
            own = provenance(layer.attrs) if len(layers) > 1 else {}
            file.update_tags(band, **own, **_statistics(summary))
    # rasterio ignores errors in closing. The tags go last, so with them the file is whole.
    with rasterio.open(path) as file:
        if "STATISTICS_VALID_PERCENT" not in file.tags(file.count):
            raise RasterioError("the file is incomplete")


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn GDAL's failures into an `OSError` that names the output."""
    try:
        with rasterio.Env():
            yield
    except RasterioError as error:
        message = f"Could not be written ({root_cause(error)}). Check that the disk has room"
        raise OSError(errno.EIO, message, str(path)) from None


def _statistics(summary: Summary) -> dict[str, float]:
    tags = {"VALID_PERCENT": 100 * summary.valid / summary.cells}
    if summary.valid:
        tags.update(MINIMUM=summary.min, MAXIMUM=summary.max, MEAN=summary.mean, STDDEV=summary.std)
    return {f"STATISTICS_{key}": value for key, value in tags.items()}
