"""Rasters that are read through GDAL."""

from __future__ import annotations

import gzip
import json
import os
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from numpy.typing import DTypeLike, NDArray
from pyproj import CRS
from rasterio.env import get_gdal_config, set_gdal_config
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.io import DatasetReader, MemoryFile

from gravgrid.errors import InputError, without_warnings
from gravgrid.geometry.crs import horizontal
from gravgrid.geometry.grid import Grid, Transform, Window
from gravgrid.grids.labels import checked_grid, missing_crs
from gravgrid.grids.packing import Packing
from gravgrid.io.rasters import hidden, vrt
from gravgrid.io.rasters.dependencies import dependencies
from gravgrid.io.rasters.handles import Handle, release
from gravgrid.io.rasters.members import Member
from gravgrid.io.rasters.refusals import refusal
from gravgrid.io.rasters.sources import FileSource, StoredGrid, damaged, root_cause
from gravgrid.io.rasters.stamps import FileStamps

# GDAL's default is 5 % of the machine's memory, which a single pass over a large DEM would fill.
_CACHE_BYTES = 128 * 2**20
_ARCHIVES = {".zip": "/vsizip/", ".gz": "/vsigzip/"}
_PICTURES = ("BMP", "GIF", "JPEG", "PDF", "PNG", "WEBP")
# Asked to skip ahead in a truncated file, these drivers retry for an exponential time.
_ROW_BY_ROW = ("AAIGrid", "GRASSASCIIGrid", "GXF", "ISG")


def open_dataset(location: str, member: Member | None = None) -> DatasetReader:
    """A file or any other name that GDAL takes. `member` holds its bytes, if they are on disk."""
    name = member.for_gdal if member and member.inner else location
    names = [name]
    if Path(name).suffix.lower() in _ARCHIVES and os.path.isfile(name):  # noqa: PTH113
        names.append(_ARCHIVES[Path(name).suffix.lower()] + name)
    if "gz" in name.lower():
        release(names)
        _forget_gzip()
    for name in names:
        try:
            with without_warnings(NotGeoreferencedWarning):
                dataset = rasterio.open(name)
        except RasterioError as error:
            cause = root_cause(error)
            continue
        is_picture = dataset.driver in _PICTURES and dataset.transform.is_identity
        # GDAL's XYZ driver reads a point that is left out as zero.
        if dataset.driver != "XYZ" and not is_picture:
            return dataset
        cause = "a picture has no position" if is_picture else "XYZ is read only from a disk"
        dataset.close()
    raise refusal(location, member, cause)


def _forget_gzip() -> None:
    """GDAL remembers its way through the last gzip file by name alone, so give it another."""
    with MemoryFile(gzip.compress(b"no raster")) as other, suppress(RasterioError):
        rasterio.open(f"/vsigzip/{other.name}")


def bound_cache() -> None:
    if "GDAL_CACHEMAX" not in os.environ:
        set_gdal_config("GDAL_CACHEMAX", min(get_gdal_config("GDAL_CACHEMAX"), _CACHE_BYTES))


class Band(FileSource):
    """One band of a file. `overview` is the level at which `dataset` was opened, if any."""

    def __init__(
        self,
        dataset: DatasetReader,
        index: int,
        name: str,
        dtype: DTypeLike,
        overview: int | None = None,
    ) -> None:
        flags, needed = dataset.mask_flag_enums[index - 1], dependencies(dataset)
        key, packing = (index, overview, flags), _packing(dataset, index)
        super().__init__(dataset.name, key, name, packing, FileStamps(needed))
        self.files = [
            file for file in dict.fromkeys(f for f, _ in needed) if file and file.exists()
        ]
        self.shape, self.dtype = dataset.shape, np.dtype(dtype)
        self.block = dataset.block_shapes[index - 1]
        options = () if overview is None else (("overview_level", overview),)
        virtual = hidden.as_voids(dataset, index)
        self._layer = virtual or hidden.Layer(dataset.name, index, options)
        self._alphas = [] if virtual else hidden.alphas(dataset)
        self._masked = not virtual and hidden.has_mask(dataset, index)

    def _read(self, window: Window) -> NDArray[Any]:
        ranges, band = (window[:2], window[2:]), self._layer.band
        try:
            # Without an Env, GDAL prints its errors too. One big read pads a short file with zeros.
            with rasterio.Env(GDAL_ONE_BIG_READ="NO"), self._file() as dataset:
                values = self._packing.unpack(dataset.read(band, window=ranges), self.dtype)
                if self._masked:
                    values[dataset.read_masks(band, window=ranges) == 0] = np.nan
                for alpha in self._alphas:
                    values[~(dataset.read(alpha, window=ranges) > 0)] = np.nan
        except RasterioError as error:
            raise damaged(self._name, root_cause(error)) from None
        return values

    def _open(self) -> Handle:
        bound_cache()
        dataset = self._layer.open()
        return Handle(dataset, dataset.close)


class Bands:
    """The catalogue of an open dataset: its bands, or else its subdatasets."""

    def __init__(self, dataset: DatasetReader, name: str) -> None:
        self._dataset, self.name = dataset, name
        alphas = hidden.alphas(dataset)
        self._bands = [band for band in dataset.indexes if band not in alphas]
        self._parts = [] if self._bands else dataset.subdatasets
        self.titles = [self._title(band) or str(band) for band in self._bands]
        self.titles += [part.rpartition(":")[2].strip('/"') for part in self._parts]
        self.units: list[str | None] = [dataset.units[band - 1] for band in self._bands]
        self.attrs: dict[str, Any] = dataset.tags()

    def layer(self, index: int, crs: CRS | None) -> StoredGrid:
        if self._parts:
            return self._part(index, crs)
        dataset, band = self._dataset, self._bands[index]
        if "complex" in dataset.dtypes[band - 1]:
            raise InputError(f"{self.name} holds complex numbers. Give a grid of real ones.")
        _check_length(dataset, self.name)
        vrt.check_sources(dataset, band, self.name)
        stored = _parsed(dataset.crs.to_wkt(version="WKT2_2019")) if dataset.crs else None
        grid = _grid(dataset, crs or stored, self.name)
        precision = _packing(dataset, band).precision(dataset.dtypes[band - 1])
        cells = Band(dataset, band, self.name, precision)
        # A file cut short usually lacks its last block; a zip cut short does not open at all.
        if not dataset.name.startswith("/vsizip/"):
            cells.probe(0 if dataset.driver in _ROW_BY_ROW else dataset.height - 1)
        return StoredGrid(cells, grid, stored, self._title(band), self._attrs(band), cells.files)

    def _part(self, index: int, crs: CRS | None) -> StoredGrid:
        with open_dataset(self._parts[index]) as dataset:
            part = Bands(dataset, f"{self.name} ({self.titles[index]})")
            if len(part.titles) != 1:
                raise InputError(f"{part.name} has several layers. Save one as a GeoTIFF.")
            return part.layer(0, crs)._replace(title=self.titles[index])

    def _title(self, band: int) -> str | None:
        title: str | None = self._dataset.descriptions[band - 1]
        return title or self._dataset.tags(band).get("NETCDF_VARNAME")

    def _attrs(self, band: int) -> dict[str, Any]:
        attrs = {**self.attrs, **self._dataset.tags(band)}
        if "gravgrid_version" in attrs:
            # Tags are text, so gravgrid writes other values as JSON.
            for key in attrs.keys() - {"gravgrid_version", "units", "long_name"}:
                with suppress(ValueError):
                    attrs[key] = json.loads(attrs[key])
        unit = self._dataset.units[band - 1]
        return {**attrs, "units": unit} if unit else attrs


@lru_cache(maxsize=64)
def _parsed(wkt: str) -> CRS:
    """Cached, so that thousands of tiles share one object."""
    return CRS.from_wkt(wkt)


def _packing(dataset: DatasetReader, index: int) -> Packing:
    nodata = dataset.nodatavals[index - 1]
    voids = () if nodata is None else (nodata,)
    return Packing(voids, dataset.scales[index - 1], dataset.offsets[index - 1])


def _grid(dataset: DatasetReader, crs: CRS | None, name: str) -> Grid:
    if dataset.transform.is_identity:
        raise InputError(
            f"{name} has no geotransform, so its cells have no size or place. "
            "Set one with gdal_translate -a_ullr, or apply control points with gdalwarp."
        )
    if crs is None:
        raise missing_crs(name)
    return checked_grid(dataset.shape, Transform(*dataset.transform[:6]), horizontal(crs), name)


def _check_length(dataset: DatasetReader, name: str) -> None:
    """Refuse a short ENVI file, whose missing end GDAL reads as zeros."""
    if dataset.driver != "ENVI" or not Path(dataset.files[0]).is_file():
        return
    header = dataset.tags(ns="ENVI")
    cell = sum(np.dtype(kind).itemsize for kind in dataset.dtypes)
    needed = int(header.get("header_offset", 0)) + dataset.width * dataset.height * cell
    size = Path(dataset.files[0]).stat().st_size
    if size < needed and header.get("file_compression") != "1":
        raise damaged(name, f"{size:,} bytes, where its header needs {needed:,}")
