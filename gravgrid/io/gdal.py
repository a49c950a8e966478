"""Opening files through GDAL, and reading one band from many threads."""

from __future__ import annotations

import os
import threading
import warnings
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import rasterio
from dask.base import tokenize
from rasterio.enums import MaskFlags
from rasterio.env import get_gdal_config, set_gdal_config
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.io import DatasetReader

from gravgrid.errors import InputError
from gravgrid.geometry.packing import Packing, Values

# GDAL's default is 5 % of the machine's memory, which a single pass over a large DEM would fill.
_CACHE_BYTES = 128 * 2**20
_CHUNK = 1024
_ARCHIVES = {".zip": "/vsizip/", ".gz": "/vsigzip/"}


def open_dataset(location: str) -> DatasetReader:
    """A file, an archive of one raster, or any other name that GDAL takes."""
    path = Path(location)
    names = [location]
    if path.suffix.lower() in _ARCHIVES and path.is_file():
        names.append(_ARCHIVES[path.suffix.lower()] + location)
    for name in names:
        try:
            with warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning):
                return rasterio.open(name)
        except RasterioError as error:
            cause = root_cause(error)
    if not path.exists():
        problem = f"cannot be opened ({cause})" if ":" in location else "does not exist"
        raise InputError(f"{location} {problem}. Check the path.")
    if not os.access(path, os.R_OK):
        raise InputError(f"{location} cannot be read. Check its permissions.")
    if path.is_dir():
        raise InputError(f"{location} is a folder. Give a raster file, such as a GeoTIFF.")
    raise InputError(
        f"{location} is not a raster that GDAL reads, or is truncated or damaged. "
        "Give a whole raster file, such as a GeoTIFF."
    )


def root_cause(error: BaseException) -> str:
    """GDAL's first complaint, on one line; rasterio's own only points to it."""
    while error.__cause__ is not None:
        error = error.__cause__
    return " ".join(str(error).split()).rstrip(".")


def damaged(name: str, cause: str) -> InputError:
    return InputError(f"{name} is truncated or damaged ({cause}). Copy or download it again.")


def bound_cache() -> None:
    if "GDAL_CACHEMAX" not in os.environ:
        set_gdal_config("GDAL_CACHEMAX", min(get_gdal_config("GDAL_CACHEMAX"), _CACHE_BYTES))


class Band:
    """One band of a file as float32 with NaN voids. Picklable; each thread opens its own handle."""

    dtype = np.dtype(np.float32)
    ndim = 2

    def __init__(
        self,
        dataset: DatasetReader,
        index: int,
        name: str,
        factor: float = 1.0,
        void: float | None = None,
    ) -> None:
        nodata, flags = dataset.nodatavals[index - 1], dataset.mask_flag_enums[index - 1]
        scale, offset = dataset.scales[index - 1], dataset.offsets[index - 1]
        self.shape: tuple[int, int] = dataset.shape
        self._location, self._index, self._name = dataset.name, index, name
        self._block = dataset.block_shapes[index - 1]
        voids = tuple(value for value in (nodata, void) if value is not None)
        self._packing = Packing(voids, scale, offset).times(factor)
        self._masked = MaskFlags.all_valid not in flags and MaskFlags.nodata not in flags
        self._stamps = _stamps(dataset)
        self._handles = threading.local()

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_handles": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _handles=threading.local())

    def __dask_tokenize__(self) -> str:
        return str(tokenize(self._location, self._index, self._stamps, tuple(self._packing)))

    def __getitem__(self, slices: tuple[slice, slice]) -> Values:
        window = slices[0].indices(self.shape[0])[:2], slices[1].indices(self.shape[1])[:2]
        try:
            # Without an Env, GDAL prints its errors too. One big read pads a short file with zeros.
            with rasterio.Env(GDAL_ONE_BIG_READ="NO"):
                dataset = self._handle()
                values = self._packing.unpack(dataset.read(self._index, window=window))
                if self._masked:
                    values[dataset.read_masks(self._index, window=window) == 0] = np.nan
        except RasterioError as error:
            raise damaged(self._name, root_cause(error)) from None
        return values

    def lazy(self, chunks: Any = None) -> da.Array:
        """The band as a dask array, by default in chunks made of whole tiles of the file."""
        if chunks is None:
            chunks = tuple(_CHUNK // size * size or _CHUNK for size in self._block)
        name, meta = f"read-{tokenize(self, chunks)}", np.empty((0, 0), self.dtype)
        # With a getter that dask does not know, it never pushes a strided slice down to GDAL.
        array: da.Array = da.from_array(self, chunks, name=name, getitem=_block, meta=meta)
        return array

    def _handle(self) -> DatasetReader:
        if not hasattr(self._handles, "dataset"):
            bound_cache()
            dataset = rasterio.open(self._location)
            if _stamps(dataset) != self._stamps:
                raise InputError(f"{self._name} has changed since it was opened. Open it again.")
            self._handles.dataset = dataset
        return self._handles.dataset


def _block(band: Band, slices: tuple[slice, slice]) -> Values:
    return band[slices]


def _stamps(dataset: DatasetReader) -> list[tuple[int, int]]:
    """Size and time of each local file behind a dataset, such as a header or a VRT's sources."""
    names = (name.removeprefix("/vsizip/").removeprefix("/vsigzip/") for name in dataset.files)
    # Viewers write statistics into an .aux.xml at any time; what matters in it is in the packing.
    paths = (Path(name) for name in names if not name.endswith(".aux.xml"))
    stats = (_file_holding(path).stat() for path in paths if _file_holding(path).is_file())
    return [(stat.st_size, stat.st_mtime_ns) for stat in stats]


def _file_holding(path: Path) -> Path:
    """The path itself, or the archive that it lies in."""
    return next((parent for parent in (path, *path.parents) if parent.exists()), path)
