"""Anomalies moved from the ground to one level (Kuzivanov's reduction)."""

from __future__ import annotations

from functools import partial

import numpy as np
from numpy.typing import NDArray
from xarray import DataArray

from gravgrid._version import __version__
from gravgrid.checks import check_range
from gravgrid.errors import InputError, warn
from gravgrid.fields.background import Background
from gravgrid.fields.edges import rim_fields
from gravgrid.fields.equivalent_layer import EquivalentLayer
from gravgrid.fields.frames import Frames
from gravgrid.fields.padding import filled
from gravgrid.fields.spectra import as_one_task, check_size
from gravgrid.geometry.georeference import Georeference
from gravgrid.geometry.grid import Floats, Grid
from gravgrid.grids.labels import as_raster, grid_of, label_like, source_of
from gravgrid.grids.sampling import Sampler
from gravgrid.grids.windows import Reader, window_reader

MOST_CELLS = 4_200_000
_WIDEST = 3e6  # metres; the layer lies on a flat Earth
_POOR_FIT = 0.01
_STEEPEST = 3.0


def level(grid: DataArray, dem: DataArray, height: float) -> DataArray:
    """Anomalies measured on the ground, moved to one level by an equivalent layer.

    Args:
        grid: The anomalies, on the ground. The result keeps its name, unit, cells and voids.
        dem: The ground, on any grid and in any CRS. Cells that it does not cover are void.
        height: The level, in metres in the DEM's datum. Wherever it is below the ground, the
            field is extrapolated downward, with a warning.

    Raises:
        InputError: If the grid has over 4.2 million cells, or the DEM does not cover it.
    """
    raster = as_raster(grid)
    check_size(raster, MOST_CELLS, "levelling")
    check_range("height", height, -12_000, 100_000, "metres")
    cells, source = grid_of(raster), source_of(raster)
    sides = np.linalg.norm(Frames(cells, source).middle, axis=1)
    if (sides * cells.shape).max() > _WIDEST:
        raise InputError(f"{source} spans over 3,000 km, too far for a flat layer. Crop it.")
    ground = Sampler(dem, bilinear=True, heights=True)
    ground.check_fits(cells.crs)
    reader = window_reader(raster, dtype=np.float64)
    compute = partial(_levelled, reader, ground, cells, source, float(height), 2 * sides.max())
    data = as_one_task(compute, raster, "level", reader.token, ground.token, repr(cells), height)
    attrs = {key: raster.attrs[key] for key in ("long_name", "source") if key in raster.attrs}
    attrs |= {"units": raster.attrs.get("units") or "mGal", "height": float(height)}
    attrs |= {"dem": dem.attrs.get("source", "array"), "gravgrid_version": __version__}
    return label_like(data, raster, cells, raster.name, attrs)


def _levelled(
    reader: Reader, ground: Sampler, cells: Grid, source: str, height: float, clearance: float
) -> Floats:
    values, heights = reader.read(cells.window), ground.on(cells, cells.window)
    known = _usable(values, heights, source, ground.name, height)
    values = filled(np.where(known, values, np.nan))
    heights = filled(heights).clip(np.nanmin(heights), np.nanmax(heights))
    places = np.stack([*_map_of(cells), heights])
    _check_slopes(places, ground.name)
    on_ground, on_level = rim_fields(places, values, height)
    values = values - on_ground
    background = Background(places, values, min(heights.min(), height))
    rest = _continued(places, values - background.at(places), height, clearance)
    places[2] = height
    return np.where(known, rest + on_level + background.at(places), np.nan)


def _usable(
    values: Floats, heights: Floats, source: str, dem: str, height: float
) -> NDArray[np.bool_]:
    """The cells that have both a value and a height."""
    measured = np.isfinite(values)
    known: NDArray[np.bool_] = measured & np.isfinite(heights)
    if not measured.any():
        raise InputError(f"{source} is void everywhere. Check its nodata value and --variable.")
    if not known.any():
        raise InputError(f"{dem} covers no cell of {source}. Check both CRSs (--crs, --dem-crs).")
    if np.nanmin(heights) < -12_000 or np.nanmax(heights) > 9_000 or (heights == -9999).any():
        raise InputError(
            f"{dem} has heights from {np.nanmin(heights):g} to {np.nanmax(heights):g} m. "
            "Give its void value with --dem-nodata, or its unit with --dem-units."
        )
    if lost := (measured & ~known).sum():
        warn(f"{dem} has no height for {lost:,} cells of {source}. They are left void.")
    if buried := (heights[known] > height + 0.01).sum():
        warn(
            f"The level of {height:g} m is below the ground in {buried:,} cells. There this is "
            "downward continuation, which is approximate and amplifies noise. "
            f"--height {np.ceil(heights[known].max()):g} clears the ground."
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
    margin = max(16, min(values.shape) // 10)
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
