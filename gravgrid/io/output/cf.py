"""netCDF and Zarr outputs, described by the CF conventions as GDAL, GMT and xarray read them."""

from __future__ import annotations

import errno
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from xarray import DataArray

from gravgrid.geometry.grid import Grid
from gravgrid.grids.labels import label
from gravgrid.io.output.chunks import Array, Index, padded, parts_of
from gravgrid.io.output.layout import Contents, Format, Variable
from gravgrid.io.output.provenance import typed_provenance
from gravgrid.io.rasters.netcdf import library_lock
from gravgrid.io.rasters.netcdf_paths import ascii_path

_MAPPING, _UNNAMED = "spatial_ref", "z"
_CODECS: dict[str | None, dict[str, Any]] = {
    "zstd": {"id": "blosc", "cname": "zstd", "clevel": 1, "shuffle": 1, "blocksize": 0},
    "deflate": {"id": "zlib", "level": 1},  # without Blosc, which a build of GDAL may lack
}


class NetCdf(Format):
    """A chunk's parts are its variables' plain values.

    The library compresses only in the one writer, which would keep all workers waiting.
    """

    compressions = (None, "deflate")  # Zstandard needs a plug-in that few readers have

    def encode(self, layers: Sequence[Array], index: Index) -> list[bytes]:
        return [b"" if np.isnan(values).all() else values.tobytes() for values in layers]

    def decode(self, parts: Sequence[memoryview], shape: tuple[int, int], variable: int) -> Array:
        if not parts[variable]:
            return np.full(shape, np.nan, self.dtypes[variable])
        return np.frombuffer(parts[variable], self.dtypes[variable]).reshape(shape)

    def assemble(self, path: Path, contents: Contents, threads: int) -> None:
        import netCDF4

        try:
            with ascii_path(path) as name, library_lock(), netCDF4.Dataset(name, "w") as file:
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
        storage: dict[str, Any] = {"chunksizes": [min(self.size, size) for size in self.shape]}
        if self.compress:
            storage |= {"compression": "zlib", "complevel": 1, "shuffle": True}
        targets = []
        for variable, dtype in zip(contents.variables, self.dtypes, strict=True):
            target = file.createVariable(
                variable.name or _UNNAMED, dtype, ("y", "x"), fill_value=np.nan, **storage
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

    def encode(self, layers: Sequence[Array], index: Index) -> list[bytes]:
        return [bytes(self._codec().encode(padded(values, self.size))) for values in layers]

    def decode(self, parts: Sequence[memoryview], shape: tuple[int, int], variable: int) -> Array:
        values = np.frombuffer(self._codec().decode(parts[variable]), self.dtypes[variable])
        return values.reshape(self.size, self.size)[: shape[0], : shape[1]]

    def assemble(self, path: Path, contents: Contents, threads: int) -> None:
        metadata = self._metadata(contents)
        whole = {"zarr_consolidated_format": 1, "metadata": metadata}
        for key, value in {**metadata, ".zmetadata": whole}.items():
            (path / key).parent.mkdir(parents=True, exist_ok=True)
            (path / key).write_bytes(json.dumps(value, indent=1).encode())
        (path / "pam.aux.xml").write_bytes(_placing(contents))
        for name, values in _coordinates(contents.grid).items():
            (path / name / "0").write_bytes(self._codec().encode(np.atleast_1d(values.to_numpy())))
        for row, column in contents.headers:
            parts = parts_of(contents.work.load((row, column)))
            for variable, part in zip(contents.variables, parts, strict=True):
                (path / (variable.name or _UNNAMED) / f"{row}.{column}").write_bytes(part)

    def _metadata(self, contents: Contents) -> dict[str, Any]:
        metadata = {".zgroup": {"zarr_format": 2}, ".zattrs": _global_attrs(contents)}
        for name, values in _coordinates(contents.grid).items():
            metadata[f"{name}/.zarray"] = self._zarray(
                values.shape, values.shape, values.dtype, None
            )
            metadata[f"{name}/.zattrs"] = {**values.attrs, "_ARRAY_DIMENSIONS": values.dims}
        placed = {"_ARRAY_DIMENSIONS": ["y", "x"]}
        for variable, dtype in zip(contents.variables, self.dtypes, strict=True):
            name, chunks = variable.name or _UNNAMED, (self.size, self.size)
            metadata[f"{name}/.zarray"] = self._zarray(contents.grid.shape, chunks, dtype, "NaN")
            metadata[f"{name}/.zattrs"] = _variable_attrs(variable, contents) | placed
        return metadata

    def _codec(self) -> Any:
        from numcodecs import get_codec

        return get_codec(_CODECS[self.compress])

    def _zarray(
        self, shape: Sequence[int], chunks: Sequence[int], dtype: np.dtype[Any], fill: str | None
    ) -> dict[str, Any]:
        layout = {"shape": shape, "chunks": chunks, "dtype": dtype.str, "fill_value": fill}
        coding = {"order": "C", "compressor": _CODECS[self.compress], "filters": None}
        return {"zarr_format": 2, **layout, **coding}


def _set_attrs(target: Any, attrs: dict[Any, Any]) -> None:
    """Text goes as bytes, or any beyond ASCII would get a string type that GMT cannot read."""
    for key, value in attrs.items():
        target.setncattr(key, value.encode(errors="replace") if isinstance(value, str) else value)


def _placing(contents: Contents) -> bytes:
    """The CRS for GDAL before 3.9, which ignores the grid mapping.

    Its other way, the attribute `_CRS`, is a dictionary, which xarray cannot save as netCDF.
    """
    wkt = _coordinates(contents.grid)[_MAPPING].crs_wkt
    axes = contents.grid.crs.axis_info if contents.grid.crs else []
    directions = [axis.direction for axis in axes]
    is_y_first = directions == ["north", "east"] or (axes and axes[0].name == "Northing")
    root = ElementTree.Element("PAMDataset")
    for variable in contents.variables:
        array = ElementTree.SubElement(root, "Array", name=f"/{variable.name or _UNNAMED}")
        mapping = "1,2" if is_y_first else "2,1"  # each axis's dimension
        ElementTree.SubElement(array, "SRS", dataAxisToSRSAxisMapping=mapping).text = wkt
    return ElementTree.tostring(root, encoding="unicode").encode()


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
