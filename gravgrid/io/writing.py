"""Computing a lazy grid into a file, chunk by chunk."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any
from uuid import uuid4

import dask.array as da
import numpy as np
import rasterio
import xarray as xr
from dask.system import CPU_COUNT
from numpy.typing import NDArray
from rasterio.io import DatasetWriter
from tqdm import tqdm

from gravgrid.errors import InputError
from gravgrid.geometry.grid import Grid
from gravgrid.geometry.labels import as_raster, grid_of, label
from gravgrid.geometry.packing import PACKING_ATTRS, Packing
from gravgrid.geometry.windows import add_shortcut
from gravgrid.io import geotiff
from gravgrid.io.gdal import Band
from gravgrid.io.output import check_output, working_copy
from gravgrid.io.summary import Summary, merge, summarise


def write_grid(
    data: xr.DataArray | xr.Dataset,
    path: str | os.PathLike[str],
    *,
    overwrite: bool = False,
    workers: int | None = None,
    progress: bool = False,
    finish: Callable[[xr.DataArray], Mapping[str, Any]] | None = None,
) -> Summary:
    """Write a float32 GeoTIFF, whole or not at all, and return the summary of its first band.

    Args:
        data: A grid, or a dataset of grids that become bands. Lazy ones are streamed.
        path: The output, ending in .tif.
        overwrite: Whether to replace an existing file.
        workers: Threads to compute with; one per core by default.
        progress: Whether to draw a bar on stderr.
        finish: Called with the first band's finished values, read lazily from the working copy,
            before the file appears. What it returns is recorded with the attributes.
    """
    path = check_output(path, overwrite=overwrite)
    if workers is not None and workers < 1:
        raise InputError(f"The number of workers must be at least 1, not {workers}.")
    layers = _layers(data)
    grid = grid_of(layers[0])
    attrs = {**layers[0].attrs, **data.attrs} if len(layers) == 1 else dict(data.attrs)
    with working_copy(path, overwrite) as draft, geotiff.writing(path):
        with geotiff.create(draft, grid, len(layers)) as file:
            summaries = _store(layers, file, workers or CPU_COUNT, progress)
        if finish is not None:
            attrs.update(finish(_read_back(draft, layers[0], grid)))
        geotiff.describe(draft, layers, summaries, attrs)
    return summaries[0]


def _layers(data: xr.DataArray | xr.Dataset) -> list[xr.DataArray]:
    if not isinstance(data, xr.Dataset):
        return [as_raster(data)]
    # Unless xarray was told otherwise, it opens the grid mapping as a scalar variable.
    data = data.set_coords([name for name, array in data.data_vars.items() if array.ndim == 0])
    layers = [as_raster(array) for array in data.data_vars.values() if array.ndim > 1]
    if len({layer.dims for layer in layers}) != 1:
        raise InputError("A dataset must hold one or more grids, all on the same dimensions.")
    return layers


class _Sink:
    """Where dask stores the chunks of one band."""

    def __init__(
        self, file: DatasetWriter, band: int, packing: Packing, lock: threading.Lock, bar: tqdm
    ) -> None:
        self._file, self._band, self._packing = file, band, packing
        self._lock, self._bar = lock, bar
        self._token = uuid4().hex
        self.parts: list[Summary] = []

    def __dask_tokenize__(self) -> str:
        return self._token

    def __setitem__(self, slices: tuple[slice, slice], chunk: NDArray[Any]) -> None:
        values = self._packing.unpack(chunk)
        self.parts.append(summarise(values))
        window = tuple((part.start, part.stop) for part in slices)
        with self._lock, rasterio.Env():
            self._file.write(values[np.newaxis], [self._band], window=window)
            self._bar.update(values.size)


def _store(
    layers: Sequence[xr.DataArray], file: DatasetWriter, workers: int, progress: bool
) -> list[Summary]:
    """Compute all bands in one graph, so that the tasks they share run once."""
    cells, lock = sum(layer.size for layer in layers), threading.Lock()
    with tqdm(
        total=cells, unit=" cells", unit_scale=True, leave=False, disable=not progress
    ) as bar:
        sinks: list[Any] = [
            _Sink(file, band, Packing.from_attrs(layer.attrs), lock, bar)
            for band, layer in enumerate(layers, start=1)
        ]
        sources = [_in_whole_tiles(layer) for layer in layers]
        pool = ThreadPoolExecutor(workers)
        try:
            da.store(sources, sinks, lock=False, scheduler="threads", pool=pool)
        finally:
            # After a failure, dask leaves running tasks behind, which must not meet a closed file.
            pool.shutdown(cancel_futures=True)
    return [merge(sink.parts) for sink in sinks]


def _in_whole_tiles(layer: xr.DataArray) -> da.Array:
    """Chunks that never share a tile, which would be compressed and stored once for each."""
    array: da.Array = layer.data if layer.chunks else da.from_array(layer.data, 1024, name=False)
    if any(size % geotiff.TILE for sizes in array.chunks for size in sizes[:-1]):
        array = array.rechunk([-(-size // geotiff.TILE) * geotiff.TILE for size in array.chunksize])
    return array


def _read_back(path: Path, layer: xr.DataArray, grid: Grid) -> xr.DataArray:
    with rasterio.open(path) as file:
        band = Band(file, 1, path.name)
    attrs = {key: value for key, value in layer.attrs.items() if key not in PACKING_ATTRS}
    values = label(band.lazy(), grid, layer.name, attrs)
    add_shortcut(values, band)
    return values
