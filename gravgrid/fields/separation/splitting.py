"""Splitting a field into regional and residual."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from operator import getitem
from typing import TYPE_CHECKING, Any, overload

import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize
from dask.task_spec import DataNode, List, Task, TaskRef
from numpy.typing import NDArray

from gravgrid.checks import as_number, check_choice, check_whole
from gravgrid.errors import InputError, MissingCrsError, option, options_called
from gravgrid.fields.inputs import as_field, with_units
from gravgrid.fields.records import Surface, inherited, name_of, record
from gravgrid.fields.separation import polynomial
from gravgrid.fields.separation.points import on_circles, whole_circle, whole_disc, whole_rings
from gravgrid.fields.separation.rings import RingMean
from gravgrid.geometry.georeference import Georeference
from gravgrid.geometry.grid import Floats, Window
from gravgrid.grids.labels import grid_of, label_like, source_of
from gravgrid.grids.packing import Packing
from gravgrid.grids.windows import Reader, window_reader
from gravgrid.io.inputs import GridLike, TableLike, as_table, is_path
from gravgrid.io.scheduling import computing
from gravgrid.lineage import files_of, made_from

if TYPE_CHECKING:
    from pandas import DataFrame

    from gravgrid.tables.headers import ColumnMap

Graph = dict[Any, Any]
Regional = Callable[[Window, NDArray[Any]], NDArray[Any]]  # from a tile and the field's values

METHODS = "rings", "griffin", "disc", "polynomial", "continuation"
_TILE = 1024  # cells; never set by the input's chunks, so that the result is not
_MOST_RINGS, _MOST_POINTS, _HIGHEST_DEGREE = 32, 360, 12
_SHARES_HELD = 64  # tiles whose normal equations are added up by one task


@overload
def separate(
    grid: GridLike,
    radius: float | None = ...,
    *,
    method: str = ...,
    rings: int | None = ...,
    points: int | str | Sequence[int] | NDArray[Any] | None = ...,
    degree: int | None = ...,
    stations: None = ...,
    variable: str | int | None = ...,
    crs: Any = ...,
    columns: ColumnMap = ...,
    encoding: str | None = ...,
    units: str | None = ...,
    progress: bool = ...,
) -> xr.Dataset: ...
@overload
def separate(
    grid: GridLike,
    radius: float | None = ...,
    *,
    method: str = ...,
    rings: int | None = ...,
    points: int | str | Sequence[int] | NDArray[Any] | None = ...,
    degree: int | None = ...,
    stations: TableLike,
    variable: str | int | None = ...,
    crs: Any = ...,
    columns: ColumnMap = ...,
    encoding: str | None = ...,
    units: str | None = ...,
    progress: bool = ...,
) -> DataFrame: ...
def separate(
    grid: GridLike,
    radius: float | None = None,
    *,
    method: str = "rings",
    rings: int | None = None,
    points: int | str | Sequence[int] | NDArray[Any] | None = None,
    degree: int | None = None,
    stations: TableLike | None = None,
    variable: str | int | None = None,
    crs: Any = None,
    columns: ColumnMap = None,
    encoding: str | None = None,
    units: str | None = None,
    progress: bool = False,
) -> xr.Dataset | DataFrame:
    """Split a field into `regional` and `residual`, which add up to it.

    Parameters
    ----------
    grid : xarray.DataArray or path
        The field, on any CRS.
    radius : float, optional
        Metres on the ground, near the depth of the sources wanted in the residual: the first
        ring's radius, the circle's, the disc's, or the height to continue up by.
    method : str, default "rings"
        "rings" (Pintér and Szabó), "griffin" (one whole circle), "disc", "polynomial" (which
        needs no radius) or "continuation".
    rings : int, optional
        How many circles, at 1, 2, 3... times the radius; 3 by default.
    points : int, sequence of int or "all", optional
        The readings on each circle, or one count for all; by default 4, 4, then 8. "all" reads
        whole circles, with those weights.
    degree : int, optional
        Of the polynomial; 1 by default.
    stations : pandas.DataFrame or path, optional
        A table, to be returned with the two values at its stations instead of grids.
    variable : str or int, optional
        The name, or number from 1, of the band or variable, if the file has several.
    crs : optional
        Of the x and y of `stations`, and of a grid that has none. Without `stations`, it
        overrides that of a file.
    columns : mapping or str, optional
        The table's own names for canonical columns, such as ``{"x": "east"}``.
    encoding : str, optional
        Of a table's file in a legacy code page, such as "cp1250".
    units : str, optional
        Overrides the grid's own. One that has none is taken as mGal, with a warning.
    progress : bool, default False
        Whether to draw a bar while computing. For a lazy result, give it to `write_grid`.

    Returns
    -------
    xarray.Dataset or pandas.DataFrame
        The two grids, lazy if the grid is lazy or a path; or `stations` with two more columns.

    Raises
    ------
    InputError
        If the radius is under a cell or beyond the grid, or an option is unusable.

    Examples
    --------
    >>> gravity = gravgrid.grid("data/survey.csv", "gravity", 1000)
    >>> parts = gravgrid.separate(gravity, 3000)
    >>> bool(abs(parts.regional + parts.residual - gravity).max() < 1e-6)
    True
    >>> list(gravgrid.separate(gravity, 3000, stations="data/survey.csv").columns[-2:])
    ['regional', 'residual']
    """
    settings = _settings(method, radius, rings, points, degree)
    field, grid_crs = field_and_crs(grid, variable, crs, stations is not None)
    georef = Georeference.of(grid_of(field))
    if "radius" in settings:
        _check_radius(settings["radius"], georef, source_of(field))
    field = with_units(field, units)
    attrs = (
        inherited(field)
        | Surface.of(field).attrs
        | record(
            units=field.attrs["units"],
            **settings,
            source=name_of(field),
            variable=field.name,
            input_variable=variable,
            input_crs=grid_crs,
            input_units=units,
        )
    )
    if stations is None:
        with computing(progress=progress):
            return _separated(field, georef, settings, attrs, fit_now=False)
    from gravgrid.fields.separation.stations import Stations

    placed = Stations(as_table(stations, columns, encoding), field, crs, columns)
    with computing(progress=progress):
        regional = _separated(field, georef, settings, attrs, fit_now=True)["regional"]
    return placed.separated(regional, attrs | record(input_encoding=encoding))


def field_and_crs(
    grid: GridLike, variable: str | int | None, crs: Any, has_table: bool
) -> tuple[xr.DataArray, Any]:
    """The grid, and `crs` if it took that. An array, or beside a table, only if it has none."""
    if (has_table or not is_path(grid)) and crs is not None:
        with suppress(MissingCrsError):
            return as_field(grid, variable), None
    return as_field(grid, variable, crs), crs


def _settings(method: str, radius: Any, rings: Any, points: Any, degree: Any) -> dict[str, Any]:
    """The method's parameters, checked and with their defaults."""
    method = check_choice("method", method, METHODS)
    owned = ("rings", rings, "rings"), ("points", points, "rings"), ("degree", degree, "polynomial")
    for name, value, owner in owned:
        if value is not None and method != owner:
            raise InputError(
                f"{option(name)} belongs to {option('method', owner)}, not {method}. Drop it."
            )
    if method == "polynomial":
        degree = check_whole("degree", 1 if degree is None else degree, 0, _HIGHEST_DEGREE)
        return {"method": method, "degree": degree}
    if not (radius := as_number(radius) or 0) > 0:
        raise InputError(
            f"{option('method', method)} needs a positive {option('radius')}. "
            "Give one in metres, near the depth of the sources that you look for."
        )
    if method != "rings":
        return {"method": method, "radius": radius}
    if isinstance(points, str) and points.lower() == "all":
        return {
            "method": method,
            "radius": radius,
            "rings": len(_counts(rings, None)),
            "points": "all",
        }
    counts = _counts(rings, points)
    return {"method": method, "radius": radius, "rings": len(counts), "points": counts}


def _counts(rings: Any, points: Any) -> list[int]:
    given = [] if points is None else np.ravel(points).tolist()
    counts = [check_whole("points", count, 3, _MOST_POINTS) for count in given]
    usual = len(counts) if len(counts) > 1 else 3
    number = check_whole("rings", usual if rings is None else rings, 1, _MOST_RINGS)
    if len(counts) not in (0, 1, number):
        raise InputError(
            f"{option('points')} has {len(counts)} counts for {number} rings. "
            "Give one, or one for each."
        )
    return counts * (number // len(counts)) if counts else [4, 4, *[8] * number][:number]


def _check_radius(radius: float, georef: Georeference, source: str) -> None:
    sides = georef.cell_sides()
    height, width = np.multiply(sides, georef.grid.shape)
    if min(georef.grid.shape) < 2:
        raise InputError(
            f"{source} is one cell wide. Give a grid, or use {option('method', 'polynomial')}."
        )
    if radius < 0.99 * min(sides):  # a nominal cell passes, whatever the projection's scale
        raise InputError(
            f"{option('radius')} is {radius:g} m, under one cell of {source} "
            f"({min(sides):,.6g} m). Give a larger one, in metres."
        )
    if radius > max(height, width) / 2:
        raise InputError(
            f"{option('radius')} is {radius:g} m, which reaches beyond {source} ({width:,.0f} by "
            f"{height:,.0f} m). Give at most {max(height, width) // 2:.0f}, or a larger grid."
        )


def _separated(
    grid: xr.DataArray,
    georef: Georeference,
    settings: dict[str, Any],
    attrs: dict[str, Any],
    fit_now: bool,
) -> xr.Dataset:
    is_single = np.can_cast(grid.dtype, np.float32) and Packing.from_attrs(grid.attrs).offset == 0
    reader = window_reader(grid, dtype=np.float32 if is_single else np.float64)
    name = f"separate-{tokenize(reader, georef.grid, settings, _TILE)}"
    if settings["method"] == "continuation":
        parts = _continued(grid, reader, settings["radius"], name)
    elif settings["method"] == "polynomial":
        parts = _tiled(reader, name, _fitting(reader, settings["degree"], name, fit_now))
    else:
        mean = RingMean(reader, georef, _points(georef, settings), source_of(grid))
        parts = _tiled(reader, name, {f"{name}-regional": DataNode(f"{name}-regional", mean)})
    if not grid.chunks:
        parts = _computed(parts)
    layers = {
        key: label_like(part, grid, georef.grid, key, {**attrs, "long_name": f"{key} field"})
        for key, part in zip(("regional", "residual"), parts, strict=True)
    }
    variables = {key: layer.variable for key, layer in layers.items()}
    return made_from(xr.Dataset(variables, layers["regional"].coords, attrs), files_of(grid))


def _computed(parts: list[da.Array]) -> list[Any]:
    """Filled tile by tile, in this process: `compute` would hold every value twice."""
    arrays: list[Any] = [np.empty(part.shape, part.dtype) for part in parts]
    da.store(parts, arrays, lock=False, scheduler="threads")
    return arrays


def _points(georef: Georeference, settings: dict[str, Any]) -> Floats:
    radius: float = settings["radius"]
    if counts := settings.get("points"):
        if counts == "all":
            counts = whole_rings(
                _counts(settings["rings"], None), radius / min(georef.cell_sides())
            )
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
    shares = list(map(TaskRef, graph))
    while len(shares) > 1:  # in a tree, as an enormous grid's shares would not fit in memory
        key = f"{name}-sums", len(graph)
        graph[key] = Task(key, sum, List(*shares[:_SHARES_HELD]))
        shares = [*shares[_SHARES_HELD:], TaskRef(key)]
    graph[fit] = Task(fit, polynomial.solve, degree, shares[0])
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

    with options_called(height="radius"):
        regional = da.asarray(derive(grid, "upward", height=height).data)
    regional = regional.astype(reader.dtype).rechunk(_TILE)
    graph: Graph = {f"{name}-field": DataNode(f"{name}-field", reader)}
    for tile in _tiles(reader):
        key = name, tile.top // _TILE, tile.left // _TILE
        graph[key] = Task(key, Reader.read, TaskRef(f"{name}-field"), tile)
    residual = da.Array(graph, name, regional.chunks, reader.dtype) - regional
    return [da.where(da.isnan(residual), residual, regional), residual]
