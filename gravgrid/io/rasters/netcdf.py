"""netCDF, GMT and Zarr grids, placed by their own coordinates.

GDAL trusts `actual_range` over the coordinates, and cropping leaves that stale.
"""

from __future__ import annotations

import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, Self

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from pyproj import CRS

from gravgrid.errors import InputError, option, warn
from gravgrid.geometry.grid import Window
from gravgrid.grids.axes import in_degrees
from gravgrid.grids.labels import as_raster, check_size, declared_crs, grid_of
from gravgrid.grids.packing import Packing
from gravgrid.io.rasters.classic import check_length
from gravgrid.io.rasters.handles import Handle, release
from gravgrid.io.rasters.members import Member
from gravgrid.io.rasters.names import ZARR_MARKS
from gravgrid.io.rasters.netcdf_paths import ascii_path
from gravgrid.io.rasters.sources import (
    CHUNK,
    FileSource,
    StoredGrid,
    damaged,
    root_cause,
)
from gravgrid.io.rasters.stamps import EVERYWHERE, FileStamps, Stamps
from gravgrid.io.rasters.zarr_stamps import ZarrStamps

_SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
_OTHER_HDF = (".bag", ".kea", ".h5", ".he5", ".hdf5")
MOST_PACKED_BYTES = 2 * 10**9  # since a zipped file is unpacked into memory
# What netCDF leaves in cells never written, if the variable names no fill value.
_UNWRITTEN = {"f4": 9.969209968386869e36, "f8": 9.969209968386869e36}
_UNWRITTEN |= {"i2": -32767, "i4": -2147483647}
# The library serves one thread at a time anyway, so all may as well share one open file.
_TURNS = threading.Lock()


def is_zarr(path: Path) -> bool:
    return path.is_dir() and (
        path.suffix.lower() == ".zarr" or any((path / mark).exists() for mark in ZARR_MARKS)
    )


def is_netcdf(member: Member, head: bytes) -> bool:
    return head.startswith(_SIGNATURES) and member.plain_name.suffix.lower() not in _OTHER_HDF


def library_lock() -> Any:
    """The lock to hold for any call into the netCDF library, which is not thread-safe."""
    from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

    return NETCDF4_PYTHON_LOCK


@contextmanager
def open_variables(member: Member) -> Iterator[Variables]:
    path = member.path
    if path.is_file() and not member.is_packed:
        check_length(path)
    # While a file is open, HDF5 gives a new reader what it remembers, not what is there now.
    release([str(path)])
    handle = _open(member)
    try:
        yield Variables(handle.file, member)
    finally:
        handle.close()


class Variables:
    """The catalogue of an open file or store: its variables of two or more dimensions."""

    def __init__(self, dataset: xr.Dataset, member: Member) -> None:
        self._member, path = member, member.path
        self._dataset, self._path, self.name = dataset, path, path.name
        companions = {
            word
            for attrs in (dataset.attrs, *(values.attrs for values in dataset.variables.values()))
            for key in ("coordinates", "bounds")
            for word in str(attrs.get(key, "")).split()
        }
        arrays = {
            str(key): array
            for key, array in dataset.data_vars.items()
            if array.ndim > 1 and array.dtype.kind in "fiu"
            if key not in companions and not in_degrees(key, {})
        }
        # A store lists its arrays in no fixed order.
        self.titles = sorted(arrays) if path.is_dir() else list(arrays)
        self.units: list[str | None] = [arrays[key].attrs.get("units") for key in self.titles]
        self.attrs: dict[str, Any] = dict(dataset.attrs)

    def layer(self, index: int, crs: CRS | None) -> StoredGrid:
        title = self.titles[index]
        variable = self._dataset.variables[title]
        rows, columns = sorted(variable.shape)[-2:]
        check_size((rows, columns), self.name)  # before any coordinate is read
        with _reading(self._path), _blaming(self.name):
            array = as_raster(self._located(title))
            grid = grid_of(array, crs)
            try:
                stored = declared_crs(array)
            except InputError:
                stored = None  # the caller's CRS replaces it, or grid_of would have refused
            stamps: Stamps = (
                ZarrStamps(self._path, array, variable.dims)
                if self._path.is_dir()
                else FileStamps([(self._path, EVERYWHERE)])
            )
        cells = Variable(self._member, array, stamps)
        cells.probe(cells.shape[0] - 1)
        attrs = {**self.attrs, **self._dataset[title].attrs}
        return StoredGrid(cells, grid, stored, title, attrs, [self._path])

    def _located(self, title: str) -> xr.DataArray:
        """The variable, with all that may place it as coordinates."""
        dataset = self._dataset
        array = dataset.set_coords([key for key in dataset if key not in self.titles])[title]
        for key, values in list(array.coords.items()):
            if values.ndim == 1 and {"scale_factor", "add_offset"} & values.attrs.keys():
                unpacked = Packing.from_attrs(values.attrs).unpack(values.to_numpy(), np.float64)
                array = array.assign_coords({key: (values.dims, unpacked, values.attrs)})
        # GDAL's Zarr driver has an attribute of its own.
        stated = array.attrs.get("_CRS", {}).get("wkt") or self.attrs.get("crs")
        array.encoding = {key: value for key, value in array.encoding.items() if key != "source"}
        return array.assign_attrs({"crs": stated, **array.attrs, "source": f"the variable {title}"})


class Variable(FileSource):
    """One variable, as (y, x) in whichever order it is stored."""

    def __init__(self, member: Member, array: xr.DataArray, stamps: Stamps) -> None:
        self._member, path = member, member.path
        packing, kind = Packing.from_attrs(array.attrs), array.dtype.str[1:]
        if path.is_file() and "_FillValue" not in array.attrs and kind in _UNWRITTEN:
            packing = packing._replace(nodata=(*packing.nodata, _UNWRITTEN[kind]))
        # Zarr 3 must name a fill value. Zero is its default, and so says nothing of voids.
        fill = stamps.fill if isinstance(stamps, ZarrStamps) else None
        if fill and np.isfinite(fill) and fill not in packing.nodata:
            packing = packing._replace(nodata=(*packing.nodata, fill))
        self._is_sparse = isinstance(stamps, ZarrStamps) and fill == 0 and stamps.lacks_chunks
        self._is_unsigned = kind[0] == "i" and str(array.attrs.get("_Unsigned")).lower() == "true"
        if self._is_unsigned:
            span = 256**array.dtype.itemsize
            packing = packing._replace(nodata=tuple(void % span for void in packing.nodata))
        super().__init__(str(path), (member.inner, str(array.name)), path.name, packing, stamps)
        self.shape, self.dtype = (array.shape[0], array.shape[1]), packing.precision(array.dtype)
        self._title, self._dims = str(array.name), array.dims
        self._valid = _valid_range(array)
        rows, columns = (array.encoding.get("preferred_chunks", {}).get(d) for d in array.dims)
        self.block = rows or CHUNK, columns or CHUNK

    def as_heights(self, metres: float, void: float | None) -> Self:
        # A chunk of zeros is not written either, so nothing tells a sea from an unfinished store.
        if self._is_sparse and 0 not in (*self.nodata, void):
            warn(
                f"{self._name} lacks some chunks, which are read as its fill value, 0. "
                f"If they are voids, give {option('dem_nodata', 0)}."
            )
        return super().as_heights(metres, void)

    def _read(self, window: Window) -> NDArray[Any]:
        path = Path(self._location)
        with nullcontext() if path.is_dir() else _TURNS, self._file() as dataset, _reading(path):
            part = dataset.variables[self._title].isel(
                dict(zip(self._dims, window.slices, strict=True))
            )
            stored = part.load().transpose(..., *self._dims).to_numpy().reshape(window.shape)
        values = self._packing.unpack(
            stored.astype(f"u{stored.itemsize}") if self._is_unsigned else stored, self.dtype
        )
        if self._valid and not self._is_unsigned:
            values[(stored < self._valid[0]) | (stored > self._valid[1])] = np.nan
        return values

    def _open(self) -> Handle:
        return _open(self._member)


def _valid_range(array: xr.DataArray) -> tuple[float, float] | None:
    """The stored numbers that CF lets a variable declare as the only valid ones."""
    attrs = array.attrs
    ends = attrs.get("valid_min", -np.inf), attrs.get("valid_max", np.inf)
    limits = np.ravel(attrs.get("valid_range", ends))
    if limits.size != 2 or limits.dtype.kind not in "fiu" or np.isinf(limits).all():
        return None
    is_packed = "scale_factor" in attrs or "add_offset" in attrs
    # Beside packed numbers, limits of another type may be meant for the unpacked ones.
    return None if is_packed and limits.dtype != array.dtype else (limits[0], limits[1])


def _open(member: Member) -> Handle:
    path = member.path
    is_store = path.is_dir()
    # Consolidated metadata may be stale. For netCDF, the lock is held around whole operations.
    options: dict[str, Any] = {"consolidated": False} if is_store else {"lock": False}
    # Our own stores hold their CRS in this file too, for GDAL.
    warnings.filterwarnings("ignore", "Object at pam.aux.xml")
    content = _unpacked(member) if member.is_packed and not is_store else None
    with _reading(path), ExitStack() as stack:
        dataset = xr.open_dataset(
            content or (path if is_store else stack.enter_context(ascii_path(path))),
            engine="zarr" if is_store else "netcdf4",
            decode_cf=False,
            cache=False,
            create_default_indexes=False,  # they would load coordinates of any length
            **options,
        )
        stack.callback(dataset.close)
        if {"x_range", "y_range", "dimension", "z"} <= dataset.variables.keys():
            dataset = _folded(dataset, path.name)
        return Handle(dataset, stack.pop_all().close, None if is_store else library_lock())


def _unpacked(member: Member) -> bytes:
    if member.is_gzipped or member.size() <= MOST_PACKED_BYTES:
        with member.open() as file:
            content = b"".join(
                islice(iter(partial(file.read, 10**6), b""), MOST_PACKED_BYTES // 10**6)
            )
            if not file.read(1):
                return content
    raise InputError(
        f"{member.path.name} holds over {MOST_PACKED_BYTES / 1e9:g} GB of netCDF, which is too "
        "much to unpack into memory. Unpack it first."
    )


def _folded(old: xr.Dataset, name: str) -> xr.Dataset:
    """A grid in GMT 3's format, which keeps all cells in one row, starting in the north-west."""
    columns, rows = map(int, old["dimension"].to_numpy())
    check_size((rows, columns), name)
    inset = 0.5 * float(old["z"].attrs.get("node_offset", 0))
    coords = {}
    for axis, size in zip("xy", (columns, rows), strict=True):
        ends = old[f"{axis}_range"]
        low, high = ends.to_numpy()
        centres = low + (np.arange(size) + inset) * (high - low) / (size - 1 + 2 * inset)
        unit = re.sub(r".*\[(.*)\]", r"\1", ends.attrs.get("units", ""))  # "name [unit]"
        coords[axis] = axis, centres, {"units": unit}
    values = old["z"].to_numpy().reshape(rows, columns)[::-1]
    attrs = {**old["z"].attrs, "_FillValue": old["z"].attrs.get("_FillValue", np.nan)}
    if stated := re.search(r"\[(.*)\]", str(old.get("z_range", old).attrs.get("units"))):
        attrs["units"] = stated[1]
    return xr.Dataset({"z": (("y", "x"), values, attrs)}, coords, old.attrs)


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        with nullcontext() if path.is_dir() else library_lock():
            yield
    except (InputError, ImportError, MemoryError):
        raise
    except Exception as error:  # each codec has its own kind
        cause = getattr(error, "strerror", None) or root_cause(error)[:120]
        raise damaged(path.name, cause) from None


@contextmanager
def _blaming(name: str) -> Iterator[None]:
    """Name the file in messages about its variables and coordinates."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{name}: {error.text}") from None
