"""Computing a lazy grid into a file, chunk by chunk."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize
from tqdm import tqdm

from gravgrid._version import __version__
from gravgrid.errors import InputError
from gravgrid.geometry.grid import Grid
from gravgrid.grids.labels import as_raster, grid_of, label
from gravgrid.grids.packing import PACKING_ATTRS, Packing
from gravgrid.grids.windows import add_shortcut
from gravgrid.io.output.cf import NetCdf, Zarr
from gravgrid.io.output.chunks import Header, Index
from gravgrid.io.output.files import check_format, check_output, publish
from gravgrid.io.output.finished import Finished, Load
from gravgrid.io.output.geotiff import GeoTiff
from gravgrid.io.output.layout import Contents, Format, Variable
from gravgrid.io.output.storing import encode_chunk, store
from gravgrid.io.output.summary import Summary, merge
from gravgrid.io.output.workspace import Workspace, workspace
from gravgrid.io.scheduling import Scheduler, computing, on_threads

_FORMATS: dict[str, Callable[..., Format]] = {
    ".tif": GeoTiff,
    ".tiff": GeoTiff,
    ".nc": NetCdf,
    ".zarr": Zarr,
}
_CHUNK_SIZES = (256, 512, 1024)


def write_grid(
    data: xr.DataArray | xr.Dataset,
    path: str | os.PathLike[str],
    *,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
    finish: Callable[[xr.DataArray], Mapping[str, Any]] | None = None,
) -> Summary:
    """Write a grid, whole or not at all, and return the summary of its first variable.

    After an interruption, the same call computes only the chunks that are missing.

    Args:
        data: A grid, or a dataset of grids. Lazy ones are streamed; float64 stays float64.
        path: The output: .tif (Cloud Optimized GeoTIFF), .nc (CF netCDF) or .zarr.
        overwrite: Whether to replace an existing output.
        workers: Threads to compute with; by default dask's `num_workers`, or one per core.
        scheduler: The address of a dask cluster. By default the active Client is used, if any.
        progress: Whether to draw a bar on stderr.
        finish: Called under the same scheduler with the first variable's finished values, read
            lazily, before the output appears. What it returns is recorded with the attributes.
    """
    layers = _layers(data)
    sources = [item.encoding["source"] for item in (data, *layers) if "source" in item.encoding]
    path = check_output(path, sources, overwrite)
    grid, names = grid_of(layers[0]), ["" if a.name is None else str(a.name) for a in layers]
    check_format(path, grid, names)
    attrs = {**layers[0].attrs, **data.attrs} if len(layers) == 1 else dict(data.attrs)
    job = _Job(layers, path)
    with (
        computing(workers, scheduler) as chosen,
        workspace(path, job.key) as work,
        _naming(path, work),
    ):
        headers, resumed = job.run(work, chosen, progress)
        columns = zip(*(header.summaries for header in headers.values()), strict=True)
        variables = list(map(Variable, names, (a.attrs for a in layers), map(merge, columns)))
        if finish is not None:
            with _read_back(layers[0], grid, job.form, work, chosen) as values:
                attrs.update(finish(values))
        draft = work.scratch / "draft"
        job.form.assemble(draft, Contents(grid, variables, attrs, headers, work), chosen.threads)
        publish(draft, path, overwrite)
    return variables[0].summary._replace(resumed=resumed)


class _Job:
    """Variables cut into the same square chunks, and a key that changes with any chunk's bytes."""

    def __init__(self, layers: Sequence[xr.DataArray], path: Path) -> None:
        self._is_lazy = any(layer.chunks for layer in layers)
        arrays = [a.data if a.chunks else da.from_array(a.data, _CHUNK_SIZES[-1]) for a in layers]
        longest = max(max(array.chunksize) for array in arrays)
        size = next((size for size in _CHUNK_SIZES if size >= longest), _CHUNK_SIZES[-1])
        self._arrays = [array.rechunk(size) for array in arrays]
        self._packings = [Packing.from_attrs(layer.attrs) for layer in layers]
        dtypes = list(map(_stored_type, layers, self._packings))
        self.form = _FORMATS[path.suffix.lower()](size, dtypes)
        names = [array.name for array in arrays]
        self.key: str = tokenize(__version__, names, size, repr((self._packings, dtypes)))

    def run(
        self, work: Workspace, scheduler: Scheduler, progress: bool
    ) -> tuple[dict[Index, Header], int]:
        """Every chunk's header, row by row, and the cells taken over from an earlier run."""
        rows, columns = self._arrays[0].numblocks
        indices = [(row, column) for row in range(rows) for column in range(columns)]
        headers = {index: found for index in indices if (found := work.header_if_whole(index))}
        resumed = sum(map(_cells, headers.values()))
        if not self._is_lazy:  # values in this process's memory gain nothing by travelling
            scheduler = Scheduler(on_threads(scheduler.threads), scheduler.threads)
        if missing := [index for index in indices if index not in headers]:
            encode = partial(encode_chunk, self.form, self._packings)
            style = {"unit": " cells", "unit_scale": True, "leave": False, "disable": not progress}
            with tqdm(total=self._arrays[0].size, initial=resumed, **style) as bar:
                headers |= store(
                    self._arrays, encode, missing, work, scheduler, lambda h: bar.update(_cells(h))
                )
        return {index: headers[index] for index in indices}, resumed


def _cells(header: Header) -> int:
    return header.summaries[0].cells


def _layers(data: xr.DataArray | xr.Dataset) -> list[xr.DataArray]:
    if not isinstance(data, xr.Dataset):
        return [as_raster(data)]
    # Unless xarray was told otherwise, it opens the grid mapping as a scalar variable.
    data = data.set_coords([name for name, array in data.data_vars.items() if array.ndim == 0])
    layers = [as_raster(array) for array in data.data_vars.values() if array.ndim > 1]
    if len({layer.dims for layer in layers}) != 1:
        raise InputError("A dataset must hold one or more grids, all on the same dimensions.")
    return layers


def _stored_type(layer: xr.DataArray, packing: Packing) -> np.dtype[Any]:
    """Single precision only where it loses nothing; an offset may be all of absolute gravity."""
    is_single = np.can_cast(layer.dtype, np.float32) and packing.offset == 0
    return np.dtype(np.float32 if is_single else np.float64)


@contextmanager
def _naming(path: Path, work: Workspace) -> Iterator[None]:
    """Let a failure to write name the output and the way forward."""
    try:
        yield
    except OSError as error:
        # Failures of `write` and `close` name no file; those of an input name that input.
        is_ours = error.filename is None or str(work.scratch.parent) in str(error.filename)
        if error.errno is None or isinstance(error, ConnectionError) or not is_ours:
            raise
        advice = "Check that the disk has room, then run the same again to continue"
        message = f"Could not be written ({error.strerror}). {advice}"
        raise OSError(error.errno, message, str(path)) from None


@contextmanager
def _read_back(
    layer: xr.DataArray, grid: Grid, form: Format, work: Workspace, scheduler: Scheduler
) -> Iterator[xr.DataArray]:
    access: AbstractContextManager[Load] = nullcontext(work.load)
    if scheduler.client:
        from gravgrid.io.output.cluster import serving

        access = serving(scheduler.client, work.load)
    attrs = {key: value for key, value in layer.attrs.items() if key not in PACKING_ATTRS}
    with access as remote:
        cells = Finished(form, grid.shape, work.load, remote)
        values = label(cells.lazy(), grid, layer.name, attrs)
        add_shortcut(values, cells)
        yield values
