"""The bridge between labelled xarray objects and `Grid`. Rows are never flipped."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from pyproj import CRS
from pyproj.exceptions import CRSError

from gravgrid.errors import InputError, MissingCrsError, option, without_warnings
from gravgrid.geometry.crs import LOCAL_WKT, horizontal, map_unit, parse_crs
from gravgrid.geometry.grid import Grid, Transform
from gravgrid.geometry.units import metres_per
from gravgrid.grids.axes import (
    axis_of,
    coordinate_along,
    even_spacing,
    in_degrees,
    rotated_transform,
)

MOST_CELLS, LONGEST_SIDE = 10**11, 10**7  # room for the whole Earth at 3″
_MAPPING = "spatial_ref"
_CRS_KEYS = ("crs_wkt", "spatial_ref", "grid_mapping_name")


def source_of(array: xr.DataArray, unnamed: str = "The grid") -> str:
    """What to call an array. If xarray opened it, the attribute names its file's own input."""
    opened = Path(array.encoding["source"]).name if "source" in array.encoding else None
    return str(opened or array.attrs.get("source") or unnamed)


def as_raster(array: xr.DataArray) -> xr.DataArray:
    """The array with just two dimensions, ordered (y, x) whatever they are called."""
    if not isinstance(array, xr.DataArray):
        raise InputError(
            f"Expected an xarray.DataArray or the path of a grid, not a {type(array).__name__}. "
            "Give an array the x and y of its cells, or pick one variable of a Dataset."
        )
    axes = {dim: _axis_along(array, dim) for dim in array.dims}
    spare = [dim for dim in array.dims if axes[dim] is None and array.sizes[dim] == 1]
    if array.ndim > 2:
        array = array.squeeze(spare[: array.ndim - 2], drop=True)
    found = [axes[dim] for dim in array.dims]
    if array.ndim != 2 or array.size == 0 or found in (["x", "x"], ["y", "y"]):
        raise InputError(
            f"{source_of(array)} has dimensions {dict(array.sizes)}, but needs rows and columns "
            "of cells and nothing else. Select one layer, and check the bounds of any slice."
        )
    if array.dtype.kind not in "fiu":
        raise InputError(f"{source_of(array)} holds {array.dtype} values, not real numbers.")
    return array.transpose() if found[0] == "x" or found[1] == "y" else array


def grid_of(array: xr.DataArray, crs: Any = None) -> Grid:
    """Where the cells of `as_raster(array)` lie. `crs` overrides the array's own."""
    array = as_raster(array)
    system = declared_crs(array) if crs is None else parse_crs(crs)
    if system is None:
        system = _implied_crs(array)
    system = horizontal(system)
    shape = array.shape[0], array.shape[1]
    return checked_grid(shape, _transform(array, system), system, source_of(array))


def check_size(shape: tuple[int, int], source: str) -> None:
    if shape[0] * shape[1] > MOST_CELLS or max(shape) > LONGEST_SIDE:
        raise InputError(
            f"{source} has {shape[0]:,} by {shape[1]:,} cells, and the limit is {MOST_CELLS:,}, "
            f"with {LONGEST_SIDE:,} along a side. Check its size, or work on it in parts."
        )


def checked_grid(shape: tuple[int, int], transform: Transform, crs: CRS, source: str) -> Grid:
    """A grid in a horizontal CRS, refused if it is too large or cannot lie on the Earth."""
    check_size(shape, source)
    a, b, _, d, e, _ = transform
    if not all(map(math.isfinite, transform)) or a * e == b * d:
        raise InputError(f"{source} has cells of no size. Correct its georeferencing.")
    if crs.is_engineering:
        return Grid(shape, Transform(*(term * map_unit(crs) for term in transform)), None)
    grid = Grid(shape, transform, crs)
    if crs.is_geographic:
        _, y = grid.xy([[0.5], [shape[0] - 0.5]], [0.5, shape[1] - 0.5])
        if np.abs(y).max() * map_unit(crs) > math.radians(90.0001):
            raise InputError(
                f"{source} reaches y = {y.flat[np.abs(y).argmax()]:g}, which is no latitude, yet "
                f"its CRS ({crs.name}) is geographic. Give the right one with {option('dem_crs')}."
            )
    return grid


def declared_crs(array: xr.DataArray) -> CRS | None:
    """The CRS in the array's grid mapping or `crs` attribute, with any vertical part."""
    attrs = _mapping_attrs(array)
    stated = attrs.get("crs_wkt") or attrs.get("spatial_ref")
    if not stated and "grid_mapping_name" in attrs:
        try:
            return CRS.from_cf(dict(attrs))
        except (CRSError, KeyError):
            raise InputError(
                f"{source_of(array)} has an unusable grid mapping. "
                f"Give its CRS with {option('dem_crs')}."
            ) from None
    stated = stated or array.attrs.get("crs")
    return parse_crs(stated) if stated else None


def missing_crs(source: str) -> InputError:
    return MissingCrsError(
        f"{source} has no CRS. Give it with {option('dem_crs')}: "
        "a code such as EPSG:32611, or 'local' if x and y are plain metres."
    )


def label(
    data: Any, grid: Grid, name: Hashable = None, attrs: Mapping[str, Any] | None = None
) -> xr.DataArray:
    """Values on a grid, as a (y, x) array that rioxarray understands."""
    return _labelled(data, ("y", "x"), _centres(grid), grid, name, attrs)


def label_like(
    data: Any,
    template: xr.DataArray,
    grid: Grid,
    name: Hashable = None,
    attrs: Mapping[str, Any] | None = None,
) -> xr.DataArray:
    """Values on a grid, with the dimensions and coordinates of `as_raster(template)`."""
    template = as_raster(template)
    coords = {
        key: values.variable.copy(deep=False)
        for key, values in template.coords.items()
        if not _is_mapping(values)
    }
    result = _labelled(data, template.dims, coords, grid, name, attrs)
    if grid.crs is None:
        _record_local_unit(result, grid)
    return result


def _axis_along(array: xr.DataArray, dim: Hashable) -> str | None:
    values = coordinate_along(array, dim)
    return axis_of(dim, {}) if values is None else axis_of(values.name, values.attrs)


def _is_mapping(values: xr.DataArray) -> bool:
    return values.ndim == 0 and any(key in values.attrs for key in (*_CRS_KEYS, "GeoTransform"))


def _mapping_attrs(array: xr.DataArray) -> Mapping[Any, Any]:
    named = array.encoding.get("grid_mapping") or array.attrs.get("grid_mapping")
    for key in (named, _MAPPING, *array.coords):
        if key in array.coords and _is_mapping(array.coords[key]):
            return array[key].attrs
    return {}


def _positions(array: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray] | None:
    """The x and y of cell centres: two-dimensional, by rioxarray's names, if rotated."""
    y, x = (coordinate_along(array, dim) for dim in array.dims)
    recorded = _recorded_transform(array)
    rotated = recorded is not None and _is_rotated(recorded)
    if x is not None and y is not None and not rotated:
        return x, y
    if all(key in array.coords and array.coords[key].ndim == 2 for key in ("xc", "yc")):
        return array["xc"].transpose(*array.dims), array["yc"].transpose(*array.dims)
    return None


def _implied_crs(array: xr.DataArray) -> CRS:
    positions = _positions(array)
    if positions and all(in_degrees(values.name, values.attrs) for values in positions):
        return CRS.from_epsg(4326)
    raise missing_crs(source_of(array))


def _is_rotated(transform: Transform) -> bool:
    return transform.b != 0 or transform.d != 0


def _recorded_transform(array: xr.DataArray) -> Transform | None:
    text = _mapping_attrs(array).get("GeoTransform")
    try:
        c, a, b, f, d, e = map(float, str(text).split())
    except ValueError:
        return None
    return Transform(a, b, c, d, e, f) if a * e != b * d else None


def _transform(array: xr.DataArray, crs: CRS) -> Transform:
    """From the coordinates where there are any, since slicing leaves GeoTransform stale."""
    positions, recorded = _positions(array), _recorded_transform(array)
    if positions is None:
        if recorded is None:
            raise InputError(
                f"{source_of(array)} has no coordinates along {array.dims}. "
                "Assign the x and y of its cell centres."
            )
        return recorded
    x, y = positions
    x_scale, y_scale = _to_map_units(x, crs), _to_map_units(y, crs)
    if x.ndim == 2:
        if x_scale != 1 or y_scale != 1:
            x, y = x * x_scale, y * y_scale
        return rotated_transform(x, y, recorded)
    c, a = even_spacing(x, x_scale, recorded and (recorded.c, recorded.a), wraps=crs.is_geographic)
    f, e = even_spacing(y, y_scale, recorded and (recorded.f, recorded.e), wraps=False)
    return Transform(a, 0.0, c, 0.0, e, f)


def _to_map_units(values: xr.DataArray, crs: CRS) -> float:
    """What turns a coordinate's stated unit into that of the CRS."""
    unit = values.attrs.get("units")
    metres = metres_per(unit)
    angular = metres is None and (in_degrees(values.name, values.attrs) or "degree" in str(unit))
    if metres is not None if crs.is_geographic else angular:
        raise InputError(
            f"The coordinate {values.name!r} is in {unit or 'degrees'}, but the CRS ({crs.name}) "
            "is not. Give the right CRS, or correct the coordinate's name and units."
        )
    scale = metres / map_unit(crs) if metres else 1.0
    # Beside a CRS in survey feet, "ft" means those.
    return 1.0 if math.isclose(scale, 1, rel_tol=1e-5) else scale


def _record_local_unit(array: xr.DataArray, grid: Grid) -> None:
    """Note on coordinates the unit that only their former, engineering CRS stated."""
    taken, true = grid_of(array).transform, grid.transform
    scale = math.hypot(true.a, true.d) / math.hypot(taken.a, taken.d)
    if not math.isclose(scale, 1, rel_tol=1e-6):
        for values in _positions(array) or ():
            array.coords[values.name].attrs["units"] = f"{scale} metre"


def _centres(grid: Grid) -> dict[Hashable, Any]:
    a, b, c, d, e, f = grid.transform
    rows, columns = (np.arange(size) + 0.5 for size in grid.shape)
    if not _is_rotated(grid.transform):
        x_attrs, y_attrs = _axis_attrs(grid)
        return {"y": ("y", e * rows + f, y_attrs), "x": ("x", a * columns + c, x_attrs)}
    import dask.array as da

    # Lazy, as these two are four times the size of the values.
    row, column = da.from_array(rows, 2048)[:, None], da.from_array(columns, 2048)
    x, y = a * column + b * row + c, d * column + e * row + f
    return {"xc": (("y", "x"), x), "yc": (("y", "x"), y)}


def _axis_attrs(grid: Grid) -> list[dict[str, str]]:
    if grid.is_geographic:
        described = [("longitude", "degrees_east"), ("latitude", "degrees_north")]
    else:
        metres = map_unit(grid.crs) if grid.crs else 1.0
        unit = "m" if metres == 1 else f"{metres} metre"
        described = [(f"projection_{axis}_coordinate", unit) for axis in "xy"]
    return [
        {"axis": axis, "standard_name": name, "units": unit}
        for axis, (name, unit) in zip("XY", described, strict=True)
    ]


def _labelled(
    data: Any,
    dims: tuple[Hashable, ...],
    coords: Mapping[Hashable, Any],
    grid: Grid,
    name: Hashable,
    attrs: Mapping[str, Any] | None,
) -> xr.DataArray:
    a, b, c, d, e, f = map(float, grid.transform)
    # CF lacks a parameter of some projections, such as the Swiss one, but the WKT has them all.
    with without_warnings(UserWarning):
        mapping = grid.crs.to_cf() if grid.crs else {"crs_wkt": LOCAL_WKT}
    mapping |= {"spatial_ref": mapping["crs_wkt"], "GeoTransform": f"{c} {a} {b} {f} {d} {e}"}
    array = xr.DataArray(data, {**coords, _MAPPING: ((), 0, mapping)}, dims, attrs=attrs)
    array.name = name  # the constructor would take a missing name from the dask array
    array.encoding["grid_mapping"] = _MAPPING
    return array
