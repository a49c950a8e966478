"""Computing a lazy grid into a file, chunk by chunk."""

from __future__ import annotations

import errno
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from functools import partial
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize
from tqdm import tqdm

from gravgrid._version import __version__
from gravgrid.checks import check_choice
from gravgrid.errors import InputError, option
from gravgrid.geometry.grid import Grid
from gravgrid.grids.labels import as_raster, grid_of, label
from gravgrid.grids.packing import PACKING_ATTRS, Packing
from gravgrid.grids.windows import add_shortcut
from gravgrid.io.inputs import Location
from gravgrid.io.output.cf import NetCdf, Zarr
from gravgrid.io.output.changes import states_of, unchanged
from gravgrid.io.output.chunks import Header, Index
from gravgrid.io.output.files import check_format, check_output
from gravgrid.io.output.finished import Finished, Load
from gravgrid.io.output.geotiff import GeoTiff
from gravgrid.io.output.layout import Contents, Format, Variable
from gravgrid.io.output.publishing import publish
from gravgrid.io.output.storing import encode_chunk, store
from gravgrid.io.output.summary import GridSummary, merge
from gravgrid.io.output.workspace import WORK_SUFFIX, Workspace, workspace
from gravgrid.io.scheduling import Scheduler, computing, on_threads
from gravgrid.lineage import files_of

_FORMATS: dict[str, type[Format]] = {
    ".tif": GeoTiff,
    ".tiff": GeoTiff,
    ".nc": NetCdf,
    ".zarr": Zarr,
}
_CHUNK_SIZES = (256, 512, 1024)
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO)  # the libraries' failures are EIO


def write_grid(
    data: xr.DataArray | xr.Dataset | Location,
    path: Location,
    *,
    overwrite: bool = False,
    compress: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
    finish: Callable[[Any], Mapping[str, Any]] | None = None,
    finish_variable: str | Sequence[str] | None = None,
) -> GridSummary:
    """Write a grid, whole or not at all, and never in place of a file that it was made from.

    After an interruption or an error, the same call computes only the chunks that are missing.

    Parameters
    ----------
    data : DataArray, Dataset or path
        A grid, a dataset of grids, or a file whose variables are all converted. Lazy grids are
        streamed; float64 stays float64.
    path : path
        The output: .tif (Cloud Optimized GeoTIFF), .nc (CF netCDF) or .zarr.
    overwrite : bool
        Whether to replace an existing output.
    compress : {"zstd", "deflate"}, optional
        GeoTIFF and Zarr have "zstd" by default; "deflate" is slower, but older GIS read it.
        netCDF is uncompressed by default, and takes only "deflate".
    workers : int, optional
        Threads to compute with; by default dask's `num_workers`, or one per core.
    scheduler : str, optional
        The address of a dask cluster. By default the active Client is used, if any.
    progress : bool
        Whether to draw a bar on stderr.
    finish : callable, optional
        Called under the same scheduler with one variable's finished values, read lazily, before
        the output appears. What it returns is recorded with the attributes.
    finish_variable : str or list of str, optional
        The variable that `finish` is given, with its attributes over the dataset's.
        By default the first. For a list, it is given a Dataset of those.

    Returns
    -------
    GridSummary
        The size and statistics of the first variable.

    Examples
    --------
    >>> dem = gravgrid.open_dem("data/jacksboro.tif")
    >>> gravgrid.write_grid(dem - 236, "relief.tif", compress="deflate").max
    840.0
    >>> gravgrid.write_grid("relief.tif", "relief.nc").max
    840.0
    """
    source = _opened(data)
    layers, files = _layers(source), files_of(source)
    path = check_output(path, files, overwrite)
    grid, names = grid_of(layers[0]), ["" if a.name is None else str(a.name) for a in layers]
    check_format(path, grid, names)
    is_one = not isinstance(finish_variable, list | tuple)
    wanted: Any = (
        [names[0] if finish_variable is None else finish_variable] if is_one else finish_variable
    )
    numbers = [names.index(check_choice("finish_variable", name, names)) for name in wanted]
    attrs = {**layers[0].attrs, **source.attrs} if len(layers) == 1 else dict(source.attrs)
    job = _Job(layers, grid, files, path, check_compress(path, compress))
    with computing(workers, scheduler) as chosen, _naming(path), workspace(path) as work:
        headers, resumed = job.run(work, chosen, progress)
        columns = zip(*(header.summaries for header in headers.values()), strict=True)
        variables = list(map(Variable, names, (a.attrs for a in layers), map(merge, columns)))
        if finish is not None:
            with ExitStack() as stack:
                values = {}
                for number in numbers:
                    layer = layers[number].assign_attrs({**source.attrs, **layers[number].attrs})
                    reading = _read_back(layer, number, grid, job.form, work, chosen)
                    values[names[number]] = stack.enter_context(reading)
                attrs.update(finish(values[wanted[0]] if is_one else xr.Dataset(values)))
        contents = Contents(grid, variables, attrs, headers, work)
        job.form.assemble(work.draft, contents, chosen.threads)
        publish(work, path, overwrite)
    return variables[0].summary._replace(resumed=resumed)


def check_compress(path: Path, compress: str | None) -> str | None:
    """Refuse a compression that the format of `path` does not have."""
    if compress is None:
        return None
    compress = check_choice("compress", compress, ("zstd", "deflate"))
    if compress not in _FORMATS[path.suffix.lower()].compressions:
        raise InputError(
            f"Few programs could read {path} with {option('compress', compress)}. "
            f"Give {option('compress', 'deflate')}, or end the name in .tif or .zarr."
        )
    return compress


class _Job:
    """Variables cut into the same square chunks, and a key that changes with any chunk's bytes."""

    def __init__(
        self,
        layers: Sequence[xr.DataArray],
        grid: Grid,
        files: Sequence[Path],
        path: Path,
        compress: str | None,
    ) -> None:
        self._is_lazy = any(layer.chunks for layer in layers)
        arrays = [a.data if a.chunks else da.from_array(a.data, _CHUNK_SIZES[-1]) for a in layers]
        longest = max(max(array.chunksize) for array in arrays)
        size = next((size for size in _CHUNK_SIZES if size >= longest), _CHUNK_SIZES[-1])
        self._arrays = [array.rechunk(size) for array in arrays]
        self._packings = [Packing.from_attrs(layer.attrs) for layer in layers]
        dtypes = list(map(_stored_type, layers, self._packings))
        self.form = form = _FORMATS[path.suffix.lower()](grid.shape, size, dtypes, compress)
        self._inputs = states_of(files if self._is_lazy else ())
        values = [array.name for array in arrays], self._packings
        storage = type(form).__name__, form.compress, size, dtypes
        self._key: str = tokenize(grid, repr((__version__, values, storage)))

    def run(
        self, work: Workspace, scheduler: Scheduler, progress: bool
    ) -> tuple[dict[Index, Header], int]:
        """Every chunk's header, row by row, and the cells taken over from an earlier run."""
        work.resume(self._key, self._inputs)
        rows, columns = self._arrays[0].numblocks
        indices = [(row, column) for row in range(rows) for column in range(columns)]
        headers = {index: found for index in indices if (found := work.header_if_whole(index))}
        resumed = sum(map(_cells, headers.values()))
        if not self._is_lazy:  # values in this process's memory gain nothing by travelling
            scheduler = Scheduler(on_threads(scheduler.threads), scheduler.threads)
        if missing := [index for index in indices if index not in headers]:
            encode = partial(encode_chunk, self.form, self._packings)
            style = {"unit": " cells", "unit_scale": True, "leave": False, "disable": not progress}
            bar = tqdm(total=self._arrays[0].size, initial=resumed, **style)
            with bar, unchanged(self._inputs, work):
                headers |= store(
                    self._arrays, encode, missing, work, scheduler, lambda h: bar.update(_cells(h))
                )
        return {index: headers[index] for index in indices}, resumed


def _cells(header: Header) -> int:
    return header.summaries[0].cells


def _opened(data: xr.DataArray | xr.Dataset | Location) -> xr.DataArray | xr.Dataset:
    if not isinstance(data, str | os.PathLike):
        return data
    from gravgrid.io.rasters.reading import open_grids

    return open_grids(data)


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
def _naming(path: Path) -> Iterator[None]:
    """Let a failure to write name the output and the way forward."""
    try:
        yield
    except OSError as error:
        # Failures of `write` and `close` name no file; those of an input name that input.
        is_ours = error.filename is None or f"{path.name}{WORK_SUFFIX}" in str(error.filename)
        if error.errno is None or isinstance(error, ConnectionError) or not is_ours:
            raise
        check = "the disk has room" if error.errno in _NO_ROOM else "its folder is writable"
        advice = f"Check that {check}, then run the same again to continue"
        message = f"Could not be written ({error.strerror}). {advice}"
        raise OSError(error.errno, message, str(path)) from None


@contextmanager
def _read_back(
    layer: xr.DataArray,
    number: int,
    grid: Grid,
    form: Format,
    work: Workspace,
    scheduler: Scheduler,
) -> Iterator[xr.DataArray]:
    access: AbstractContextManager[Load] = nullcontext(work.load)
    if scheduler.client:
        from gravgrid.io.output.cluster import serving

        access = serving(scheduler.client, work.load)
    attrs = {key: value for key, value in layer.attrs.items() if key not in PACKING_ATTRS}
    with access as remote:
        cells = Finished(form, number, work.load, remote)
        values = label(cells.lazy(form.size), grid, layer.name, attrs)
        add_shortcut(values, cells)
        yield values
