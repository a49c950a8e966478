"""Splitting a field into regional and residual."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from numbers import Integral, Real
from operator import getitem
from typing import TYPE_CHECKING, Any, overload

import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize
from dask.task_spec import DataNode, List, Task, TaskRef
from numpy.typing import NDArray

from gravgrid.checks import check_choice
from gravgrid.errors import InputError
from gravgrid.fields.separation import polynomial
from gravgrid.fields.separation.points import on_circles, whole_circle, whole_disc
from gravgrid.fields.separation.rings import RingMean
from gravgrid.geometry.georeference import Georeference
from gravgrid.geometry.grid import Floats, Window
from gravgrid.grids.labels import as_raster, grid_of, label_like, source_of
from gravgrid.grids.packing import Packing
from gravgrid.grids.windows import Reader, window_reader

if TYPE_CHECKING:
    from pandas import DataFrame

    from gravgrid.tables.headers import ColumnMap

Graph = dict[Any, Any]
Regional = Callable[[Window, NDArray[Any]], NDArray[Any]]  # from a tile and the field's values

METHODS = "rings", "griffin", "disc", "polynomial", "continuation"
_TILE = 1024  # cells; never set by the input's chunks, so that the result is not
_MOST_RINGS, _MOST_POINTS, _HIGHEST_DEGREE = 32, 360, 12


@overload
def separate(
    grid: xr.DataArray, radius: float | None = ..., *, stations: None = ..., **options: Any
) -> xr.Dataset: ...
@overload
def separate(
    grid: xr.DataArray, radius: float | None = ..., *, stations: DataFrame, **options: Any
) -> DataFrame: ...
def separate(  # type: ignore[misc]
    grid: xr.DataArray,
    radius: float | None = None,
    *,
    method: str = "rings",
    rings: int | None = None,
    points: int | Sequence[int] | None = None,
    degree: int | None = None,
    stations: DataFrame | None = None,
    crs: Any = None,
    columns: ColumnMap = None,
) -> xr.Dataset | DataFrame:
    """Split a field into `regional` and `residual`, which add up to it. Lazy if the grid is.

    Args:
        grid: The field, on any CRS.
        radius: Metres on the ground, near the depth of the sources wanted in the residual: the
            first ring's radius, the circle's, the disc's, or the height to continue up by.
        method: "rings" (Pintér and Szabó), "griffin" (one whole circle), "disc", "polynomial"
            (which needs no radius) or "continuation".
        rings: How many circles, at 1, 2, 3... times the radius; 3 by default.
        points: The readings on each circle, or one count for all; by default 4, 4, then 8.
        degree: Of the polynomial; 1 by default.
        stations: A table, to be returned with the two values at its stations instead of grids.
        crs: Of the table's x and y; by default the grid's.
        columns: The table's own names for canonical columns.

    Raises:
        InputError: If the radius is under a cell or beyond the grid, or an option is unusable.
    """
    grid = as_raster(grid)
    georef = Georeference.of(grid_of(grid))
    settings = _settings(method, radius, rings, points, degree)
    if "radius" in settings:
        _check_radius(settings["radius"], georef, source_of(grid))
    if stations is None:
        return _separated(grid, georef, settings, fit_now=False)
    from gravgrid.fields.separation.stations import Stations

    placed = Stations(stations, grid, crs, columns)
    result = _separated(grid, georef, settings, fit_now=True)
    return placed.separated(result["regional"], result.attrs)


def _settings(method: str, radius: Any, rings: Any, points: Any, degree: Any) -> dict[str, Any]:
    """The method's parameters, checked and with their defaults."""
    check_choice("method", method, METHODS)
    owned = ("rings", rings, "rings"), ("points", points, "rings"), ("degree", degree, "polynomial")
    for option, value, owner in owned:
        if value is not None and method != owner:
            raise InputError(f"--{option} belongs to --method {owner}, not {method}. Drop it.")
    if method == "polynomial":
        degree = _whole("degree", 1 if degree is None else degree, 0, _HIGHEST_DEGREE)
        return {"method": method, "degree": degree}
    if not (isinstance(radius, Real) and float(radius) > 0):
        raise InputError(
            f"--method {method} needs a positive --radius. "
            "Give one in metres, near the depth of the sources that you look for."
        )
    counts = {"points": _counts(rings, points)} if method == "rings" else {}
    return {"method": method, "radius": float(radius), **counts}


def _whole(option: str, value: Any, low: int, high: int) -> int:
    if not (isinstance(value, Integral) and low <= int(value) <= high):
        raise InputError(f"--{option} is {value}. Give a whole number from {low} to {high}.")
    return int(value)


def _counts(rings: Any, points: Any) -> list[int]:
    given = [] if points is None else np.ravel(points).tolist()
    counts = [_whole("points", count, 3, _MOST_POINTS) for count in given]
    usual = len(counts) if len(counts) > 1 else 3
    number = _whole("rings", usual if rings is None else rings, 1, _MOST_RINGS)
    if len(counts) not in (0, 1, number):
        raise InputError(
            f"--points has {len(counts)} counts for {number} rings. Give one, or one for each."
        )
    return counts * (number // len(counts)) if counts else [4, 4, *[8] * number][:number]


def _check_radius(radius: float, georef: Georeference, source: str) -> None:
    sides = georef.cell_sides()
    height, width = np.multiply(sides, georef.grid.shape)
    if min(georef.grid.shape) < 2:
        raise InputError(f"{source} is one cell wide. Give a grid, or use --method polynomial.")
    if radius < 0.99 * min(sides):  # a nominal cell passes, whatever the projection's scale
        raise InputError(
            f"--radius is {radius:g} m, under one cell of {source} ({min(sides):,.6g} m). "
            "Give a larger one, in metres."
        )
    if radius > max(height, width) / 2:
        raise InputError(
            f"--radius is {radius:g} m, which reaches beyond {source} ({width:,.0f} by "
            f"{height:,.0f} m). Give at most {max(height, width) // 2:.0f}, or a larger grid."
        )


def _separated(
    grid: xr.DataArray, georef: Georeference, settings: dict[str, Any], fit_now: bool
) -> xr.Dataset:
    is_single = np.can_cast(grid.dtype, np.float32) and Packing.from_attrs(grid.attrs).offset == 0
    reader = window_reader(grid, dtype=np.float32 if is_single else np.float64)
    name = f"separate-{tokenize(reader.token, repr(georef.grid), settings, _TILE)}"
    if settings["method"] == "continuation":
        parts = _continued(grid, reader, settings["radius"], name)
    elif settings["method"] == "polynomial":
        parts = _tiled(reader, name, _fitting(reader, settings["degree"], name, fit_now))
    else:
        mean = RingMean(reader, georef, _points(georef, settings))
        parts = _tiled(reader, name, {f"{name}-regional": DataNode(f"{name}-regional", mean)})
    if not grid.chunks:
        parts = _computed(parts)
    attrs = {"units": grid.attrs.get("units", "mGal"), **settings}
    named = {"source": grid.attrs.get("source"), "variable": grid.name}
    attrs |= {key: str(value) for key, value in named.items() if value}
    layers = {
        key: label_like(part, grid, georef.grid, key, {**attrs, "long_name": f"{key} field"})
        for key, part in zip(("regional", "residual"), parts, strict=True)
    }
    variables = {key: layer.variable for key, layer in layers.items()}
    return xr.Dataset(variables, layers["regional"].coords, attrs)


def _computed(parts: list[da.Array]) -> list[Any]:
    """Filled tile by tile, in this process: `compute` would hold every value twice."""
    arrays: list[Any] = [np.empty(part.shape, part.dtype) for part in parts]
    da.store(parts, arrays, lock=False, scheduler="threads")
    return arrays


def _points(georef: Georeference, settings: dict[str, Any]) -> Floats:
    radius: float = settings["radius"]
    if counts := settings.get("points"):
        return on_circles([radius * (ring + 1) for ring in range(len(counts))], counts)
    layout = whole_circle if settings["method"] == "griffin" else whole_disc
    return radius * layout(radius / min(georef.cell_sides()))


def _tiles(reader: Reader) -> list[Window]:
    return list(Window(0, reader.shape[0], 0, reader.shape[1]).tiles(_TILE))


def _fitting(reader: Reader, degree: int, name: str, fit_now: bool) -> Graph:
    """Tasks that end in the polynomial. Fitting now spares a fit for each piece that is read."""
    from dask.delayed import Delayed

    source, fit, last = TaskRef(f"{name}-field"), f"{name}-fit", f"{name}-regional"
    graph: Graph = {}
    for number, tile in enumerate(_tiles(reader)):
        key = f"{name}-sums", number
        graph[key] = Task(key, polynomial.normal_equations, source, degree, tile)
    graph[fit] = Task(fit, polynomial.solve, degree, List(*map(TaskRef, graph)))
    if fit_now:
        graph[source.key] = DataNode(source.key, reader)
        graph = {fit: DataNode(fit, Delayed(fit, graph).compute())}
    return {**graph, last: Task(last, partial, polynomial.surface, reader.shape, TaskRef(fit))}


def _tiled(reader: Reader, name: str, graph: Graph) -> list[da.Array]:
    """Both parts, given a graph whose key NAME-regional is a `Regional`."""
    source, regional = TaskRef(f"{name}-field"), TaskRef(f"{name}-regional")
    graph[source.key] = DataNode(source.key, reader)
    for tile in _tiles(reader):
        key = name, tile.top // _TILE, tile.left // _TILE
        graph[key] = Task(key, _split, source, regional, tile)
    chunks = da.core.normalize_chunks(_TILE, reader.shape)
    meta = np.empty((0, 0), reader.dtype)
    pairs = da.Array(graph, name, chunks, meta=meta)
    return [pairs.map_blocks(getitem, part, meta=meta) for part in (0, 1)]


def _split(reader: Reader, find: Regional, tile: Window) -> tuple[NDArray[Any], NDArray[Any]]:
    values = reader.read(tile)
    is_void = np.isnan(values)
    regional = (values if is_void.all() else find(tile, values)).astype(values.dtype)
    regional[is_void] = np.nan
    return regional, np.subtract(values, regional, out=values)


def _continued(grid: xr.DataArray, reader: Reader, height: float, name: str) -> list[da.Array]:
    from gravgrid.fields.derivatives import derive

    regional = da.asarray(as_raster(derive(grid, "upward", height=height)).data)
    regional = regional.astype(reader.dtype).rechunk(_TILE)
    graph: Graph = {f"{name}-field": DataNode(f"{name}-field", reader)}
    for tile in _tiles(reader):
        key = name, tile.top // _TILE, tile.left // _TILE
        graph[key] = Task(key, Reader.read, TaskRef(f"{name}-field"), tile)
    residual = da.Array(graph, name, regional.chunks, reader.dtype) - regional
    return [da.where(da.isnan(residual), residual, regional), residual]
