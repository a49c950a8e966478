"""Anomalies moved from the ground to one level (Kuzivanov's reduction)."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage
from xarray import DataArray

from gravgrid.checks import check_range
from gravgrid.errors import InputError, option, warn
from gravgrid.fields.background import Background
from gravgrid.fields.edges import field_of, masses_on_outline
from gravgrid.fields.equivalent_layer import EquivalentLayer
from gravgrid.fields.frames import Frames
from gravgrid.fields.inputs import as_field, as_one_dem, with_units
from gravgrid.fields.padding import filled
from gravgrid.fields.records import Surface, inherited, name_of, record
from gravgrid.fields.spectra import as_one_task, check_size
from gravgrid.geometry.georeference import Georeference
from gravgrid.geometry.grid import Floats, Grid
from gravgrid.grids.labels import grid_of, label_like, source_of
from gravgrid.grids.sampling import Sampler
from gravgrid.grids.windows import Reader, window_reader
from gravgrid.io.descriptions import Description
from gravgrid.io.inputs import Dems, GridLike
from gravgrid.lineage import files_of, made_from

MOST_CELLS = 4_200_000
_WIDEST = 3e6  # metres; the layer lies on a flat Earth
_POOR_FIT = 0.01
_STEEPEST = 3.0
_MAGNITUDES = "horizontal_gradient", "total_gradient", "curvature"


def level(
    grid: GridLike,
    dem: Dems,
    height: float,
    *,
    variable: str | int | None = None,
    crs: Any = None,
    dem_crs: Any = None,
    dem_units: Any = None,
    dem_nodata: Any = None,
    units: str | None = None,
    progress: bool = False,
) -> DataArray:
    """Anomalies measured on the ground, moved to one level by an equivalent layer.

    Parameters
    ----------
    grid : xarray.DataArray or path
        The anomalies: on the ground, unless they come from `level` or were continued upward.
    dem : xarray.DataArray or path
        The ground, on any grid and in any CRS. Cells that it does not cover are void.
    height : float
        The level, in metres in the DEM's datum. Wherever it is below the ground, the field is
        extrapolated downward, with a warning.
    variable : str or int, optional
        The name, or number from 1, of the band or variable, if the file has several.
    crs : optional
        Overrides the grid's own: anything pyproj takes, or "local" for plain metres.
    dem_crs : optional
        Overrides the DEM's CRS.
    dem_units : str, optional
        Overrides the DEM's unit of height: "m", "ft" or "us-ft".
    dem_nodata : float, optional
        A value that marks voids in the DEM.
    units : str, optional
        Overrides the grid's own. One that has none is taken as mGal, with a warning.
    progress : bool, default False
        Whether to draw a bar while computing. For a lazy result, give it to `write_grid`.

    Returns
    -------
    xarray.DataArray
        With the grid's name, unit, cells and voids. Lazy if the grid is lazy or a path.

    Raises
    ------
    InputError
        If the grid has over 4.2 million cells, or the DEM does not cover it.

    Examples
    --------
    >>> anomalies = gravgrid.reduce(gravgrid.read_table("data/survey.csv"))
    >>> bouguer = gravgrid.grid(anomalies, "simple_bouguer_anomaly", 1000)
    >>> levelled = gravgrid.level(bouguer, "data/jacksboro.tif", 1100)
    >>> levelled.name, levelled.attrs["height"], levelled.attrs["dem"]
    ('simple_bouguer_anomaly', 1100.0, 'jacksboro.tif')
    """
    height = check_range("height", height, -12_000, 100_000, "metres")
    raster = as_field(grid, variable, crs)
    check_size(raster, MOST_CELLS, "levelling")
    relief = as_one_dem(dem, dem_crs, dem_units, dem_nodata)
    raster = with_units(raster, units)
    if raster.attrs["units"] == "degree" or raster.name in _MAGNITUDES:
        warn(
            f"{source_of(raster)} holds an angle or a magnitude, which is no potential field, so "
            "the result means little. Level the anomaly, and then derive."
        )
    attrs = (
        inherited(raster)
        | Surface(height).attrs
        | record(
            long_name=raster.attrs.get("long_name"),
            units=raster.attrs["units"],
            height=height,
            source=name_of(raster),
            source_variable=raster.name,
            input_variable=variable,
            input_crs=crs,
            input_units=units,
            dem=name_of(relief),
            **{given.name: given.plain for given in Description.of(dem_crs, dem_units, dem_nodata)},
        )
    )
    values = _values(raster, relief, height, progress)
    result = label_like(values, raster, grid_of(raster), raster.name, attrs)
    return made_from(result, files_of(raster, relief, dem))


def _values(raster: DataArray, dem: DataArray, height: float, progress: bool) -> Any:
    cells, source = grid_of(raster), source_of(raster)
    sides = np.linalg.norm(Frames(cells, source).middle, axis=1)
    if (sides * cells.shape).max() > _WIDEST:
        raise InputError(f"{source} spans over 3,000 km, too far for a flat layer. Crop it.")
    ground = Sampler(dem, bilinear=True, heights=True)
    ground.check_fits(cells.crs)
    reader = window_reader(raster, dtype=np.float64)
    heights = Surface.of(raster), height
    compute = partial(_levelled, reader, ground, cells, source, *heights, 2 * sides.max())
    return as_one_task(
        compute, raster, 1, "level", (reader, ground.token, cells, heights), progress
    )[0]


def _levelled(
    reader: Reader,
    ground: Sampler,
    cells: Grid,
    source: str,
    start: Surface,
    height: float,
    clearance: float,
) -> Floats:
    values, heights = reader.read(cells.window), ground.on(cells, cells.window)
    known = _usable(values, heights, source, ground.name, height)
    values = np.where(known, values, np.nan)
    heights = start.over(filled(heights).clip(np.nanmin(heights), np.nanmax(heights)))
    if (fall := heights[known].max() - height) > 0.01 and start != Surface():
        warn(
            f"{source} was already moved up, and lies up to {fall:,.0f} m above the new level. "
            "Going down is approximate and amplifies noise: start from the grid on the ground."
        )
    places = np.stack([*_map_of(cells), heights])
    _check_slopes(places, ground.name)
    masses = masses_on_outline(values, lambda rows, columns: places[:, rows, columns], height)
    values -= field_of(masses, *places)
    background = Background(places, values, min(heights.min(), height))
    rest = _continued(places, _faded(values - background.at(places)), height, clearance)
    places[2] = height
    return np.where(known, rest + field_of(masses, *places) + background.at(places), np.nan)[None]


def _margin(shape: tuple[int, ...]) -> int:
    """Cells beyond the outline, over which what the masses leave fades out."""
    return max(16, min(shape) // 10)


def _faded(values: Floats) -> Floats:
    if not (is_void := np.isnan(values)).any():
        return values
    depths = ndimage.distance_transform_edt(is_void) / _margin(values.shape)
    return np.asarray(filled(values) * np.maximum(1 - depths**2, 0) ** 2)


def _usable(
    values: Floats, heights: Floats, source: str, dem: str, height: float
) -> NDArray[np.bool_]:
    """The cells that have both a value and a height."""
    measured = np.isfinite(values)
    known: NDArray[np.bool_] = measured & np.isfinite(heights)
    if not measured.any():
        raise InputError(
            f"{source} is void everywhere. Check its nodata value and {option('variable')}."
        )
    if not known.any():
        raise InputError(
            f"{dem} covers no cell of {source}. "
            f"Check both CRSs ({option('crs')}, {option('dem_crs')})."
        )
    if np.nanmin(heights) < -12_000 or np.nanmax(heights) > 9_000 or (heights == -9999).any():
        raise InputError(
            f"{dem} has heights from {np.nanmin(heights):g} to {np.nanmax(heights):g} m. "
            f"Give its void value with {option('dem_nodata')}, "
            f"or its unit with {option('dem_units')}."
        )
    if lost := (measured & ~known).sum():
        warn(f"{dem} has no height for {lost:,} cells of {source}. They are left void.")
    if buried := (heights[known] > height + 0.01).sum():
        warn(
            f"The level of {height:g} m is below the ground in {buried:,} cells. There this is "
            "downward continuation, which is approximate and amplifies noise. "
            f"{option('height', np.ceil(heights[known].max()))} clears the ground."
        )
    return known


def _map_of(cells: Grid) -> Floats:
    """Metres along two level axes, the first along the rows, from the grid's middle."""
    georef = Georeference.of(cells)
    box = georef.footprint(cells.window)
    rows, columns = (np.arange(size) + 0.5 for size in cells.shape)
    return np.moveaxis((georef.mesh(rows, columns) - box.centre) @ box.axes[:2].T, -1, 0)


def _check_slopes(places: Floats, dem: str) -> None:
    steps = (np.diff(places, axis=axis) for axis in (1, 2))
    if cliffs := sum((abs(z) > _STEEPEST * np.hypot(x, y)).sum() for x, y, z in steps):
        warn(
            f"{dem} is steeper than 72° at {cliffs:,} cells, where the layer fits the ground "
            "poorly. Check it for spikes, or use a grid of larger cells."
        )


def _continued(places: Floats, values: Floats, height: float, clearance: float) -> Floats:
    """The field at `height`, from `values` at `places`."""
    margin = _margin(values.shape)
    inside = (slice(margin, -margin),) * 2
    x, y = (np.pad(part, margin, "reflect", reflect_type="odd") for part in places[:2])
    ground = np.pad(places[2], margin, "edge")
    layer = EquivalentLayer(np.stack([x, y, ground]))
    density, misfit = layer.fit(np.pad(values, margin, "linear_ramp"))
    if misfit > _POOR_FIT:
        warn(
            f"The layer fits the anomalies on the ground poorly: it misses {misfit:.0%} of their "
            "detail. Check the DEM for spikes and cliffs."
        )
    step = np.maximum(abs(height - ground), clearance)
    first = layer.field(density, ground + step)[inside]
    t = ((height - ground) / step)[inside]
    if t.min() == 1:
        return first
    # Close over the layer its dipoles show, and under it the field is another. In both places,
    # follow a parabola through the ground and two heights, which at most triples the noise.
    second = layer.field(density, ground + 2 * step)[inside]
    result: Floats = values + t * (first - values) + t * (t - 1) / 2 * (second - 2 * first + values)
    return result
