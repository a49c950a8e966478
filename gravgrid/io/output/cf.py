"""netCDF and Zarr outputs, described by the CF conventions as GDAL, GMT and xarray read them."""

from __future__ import annotations

import errno
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from xarray import DataArray

from gravgrid.geometry.grid import Grid
from gravgrid.grids.labels import label
from gravgrid.io.output.chunks import Array, padded, parts_of
from gravgrid.io.output.layout import Contents, Format, Variable
from gravgrid.io.output.provenance import typed_provenance
from gravgrid.io.rasters.netcdf import library_lock

_MAPPING, _UNNAMED = "spatial_ref", "z"
_BLOSC = {"id": "blosc", "cname": "zstd", "clevel": 1, "shuffle": 1, "blocksize": 0}


class NetCdf(Format):
    """A chunk's parts are its variables' plain values.

    The library compresses only in the one writer, which would keep all workers waiting.
    """

    def encode(self, layers: Sequence[Array]) -> list[bytes]:
        return [b"" if np.isnan(values).all() else values.tobytes() for values in layers]

    def decode(self, parts: Sequence[memoryview], shape: tuple[int, int]) -> Array:
        if not parts[0]:
            return np.full(shape, np.nan, self.dtypes[0])
        return np.frombuffer(parts[0], self.dtypes[0]).reshape(shape)

    def assemble(self, path: Path, contents: Contents, threads: int) -> None:
        import netCDF4

        try:
            with library_lock(), netCDF4.Dataset(path, "w") as file:
                self._fill(self._define(file, contents), contents)
        except RuntimeError as error:
            raise OSError(errno.EIO, str(error)) from None

    def _define(self, file: Any, contents: Contents) -> list[Any]:
        # node_offset tells GMT that values stand for cells, not for their corners.
        _set_attrs(file, {**_global_attrs(contents), "node_offset": np.int32(1)})
        for name, values in _coordinates(contents.grid).items():
            if values.ndim:
                file.createDimension(name, values.size)
            target = file.createVariable(name, values.dtype, values.dims)
            _set_attrs(target, values.attrs)
            target[...] = values.to_numpy()
        chunks, targets = [min(self.size, size) for size in contents.grid.shape], []
        for variable, dtype in zip(contents.variables, self.dtypes, strict=True):
            target = file.createVariable(
                variable.name or _UNNAMED, dtype, ("y", "x"), fill_value=np.nan, chunksizes=chunks
            )
            _set_attrs(target, _variable_attrs(variable, contents))
            target.set_auto_maskandscale(False)
            target.set_var_chunk_cache(size=1)  # whole chunks go straight to the file
            targets.append(target)
        return targets

    def _fill(self, targets: Sequence[Any], contents: Contents) -> None:
        windows = contents.grid.window.tiles(self.size)
        for index, window in zip(contents.headers, windows, strict=True):
            for target, part in zip(targets, parts_of(contents.work.load(index)), strict=True):
                if part:
                    target[window.slices] = np.frombuffer(part, target.dtype).reshape(window.shape)


class Zarr(Format):
    """Format 2, consolidated. A chunk's parts are the files of its variables' chunks."""

    def encode(self, layers: Sequence[Array]) -> list[bytes]:
        return [bytes(_codec().encode(padded(values, self.size))) for values in layers]

    def decode(self, parts: Sequence[memoryview], shape: tuple[int, int]) -> Array:
        values = np.frombuffer(_codec().decode(parts[0]), self.dtypes[0])
        return values.reshape(self.size, self.size)[: shape[0], : shape[1]]

    def assemble(self, path: Path, contents: Contents, threads: int) -> None:
        metadata = self._metadata(contents)
        whole = {"zarr_consolidated_format": 1, "metadata": metadata}
        for key, value in {**metadata, ".zmetadata": whole}.items():
            (path / key).parent.mkdir(parents=True, exist_ok=True)
            (path / key).write_text(json.dumps(value, indent=1))
        for name, values in _coordinates(contents.grid).items():
            (path / name / "0").write_bytes(_codec().encode(np.atleast_1d(values.to_numpy())))
        for row, column in contents.headers:
            parts = parts_of(contents.work.load((row, column)))
            for variable, part in zip(contents.variables, parts, strict=True):
                (path / (variable.name or _UNNAMED) / f"{row}.{column}").write_bytes(part)

    def _metadata(self, contents: Contents) -> dict[str, Any]:
        metadata = {".zgroup": {"zarr_format": 2}, ".zattrs": _global_attrs(contents)}
        coordinates = _coordinates(contents.grid)
        for name, values in coordinates.items():
            metadata[f"{name}/.zarray"] = _zarray(values.shape, values.shape, values.dtype, None)
            metadata[f"{name}/.zattrs"] = {**values.attrs, "_ARRAY_DIMENSIONS": values.dims}
        # GDAL looks for the CRS here, not in the grid mapping.
        placed = {"_ARRAY_DIMENSIONS": ["y", "x"], "_CRS": {"wkt": coordinates[_MAPPING].crs_wkt}}
        for variable, dtype in zip(contents.variables, self.dtypes, strict=True):
            name, chunks = variable.name or _UNNAMED, (self.size, self.size)
            metadata[f"{name}/.zarray"] = _zarray(contents.grid.shape, chunks, dtype, "NaN")
            metadata[f"{name}/.zattrs"] = _variable_attrs(variable, contents) | placed
        return metadata


def _set_attrs(target: Any, attrs: dict[Any, Any]) -> None:
    """Text goes as bytes, or any beyond ASCII would get a string type that GMT cannot read."""
    for key, value in attrs.items():
        target.setncattr(key, value.encode(errors="replace") if isinstance(value, str) else value)


def _codec() -> Any:
    from numcodecs import get_codec

    return get_codec(_BLOSC)


def _zarray(
    shape: Sequence[int], chunks: Sequence[int], dtype: np.dtype[Any], fill: str | None
) -> dict[str, Any]:
    layout = {"shape": shape, "chunks": chunks, "dtype": dtype.str, "fill_value": fill}
    return {"zarr_format": 2, **layout, "order": "C", "compressor": _BLOSC, "filters": None}


def _coordinates(grid: Grid) -> dict[str, DataArray]:
    coords = label(np.broadcast_to(np.float32(0), grid.shape), grid).coords
    return {"y": coords["y"], "x": coords["x"], _MAPPING: coords[_MAPPING].astype(np.int32)}


def _global_attrs(contents: Contents) -> dict[str, Any]:
    attrs = typed_provenance(contents.attrs)
    for key in ("units", "long_name", "standard_name"):
        attrs.pop(key, None)
    return {**attrs, "Conventions": "CF-1.8"}


def _variable_attrs(variable: Variable, contents: Contents) -> dict[str, Any]:
    # A lone variable carries everything, so that it keeps its provenance when opened alone.
    attrs = typed_provenance(contents.attrs if len(contents.variables) == 1 else variable.attrs)
    if variable.summary.valid:
        attrs["actual_range"] = [variable.summary.min, variable.summary.max]
    return {**attrs, "grid_mapping": _MAPPING, "coordinates": _MAPPING}
