"""Hill shade from a DEM in any CRS, as a veil to lay over a map."""

from __future__ import annotations

import numpy as np
from xarray import DataArray

from gravgrid.errors import InputError, option
from gravgrid.geometry.georeference import Georeference
from gravgrid.geometry.grid import Floats, Grid, Window
from gravgrid.grids.labels import grid_of, label, source_of
from gravgrid.grids.sampling import Sampler, centres
from gravgrid.plots.rasters import Raster, reduced

_OPACITY = 0.4


def resampled(raster: Raster, lattice: Grid, *, bilinear: bool) -> Floats:
    return Sampler(label(*raster), bilinear=bilinear).on(lattice, lattice.window)


def veil(dem: DataArray, lattice: Grid) -> Floats:
    """RGBA: white on slopes that face the north-west, black on the others, clear on the flat."""
    heights = resampled(reduced(dem, _window_under(dem, lattice)), lattice, bilinear=True)
    rise: Floats = np.sum(np.gradient(heights), axis=0)  # south-eastward, as the cells are square
    # Scaled to the relief itself, so that plains and mountains both show.
    steep = np.percentile(np.abs(rise[np.isfinite(rise)]), 95) if np.isfinite(rise).any() else 0
    light = np.tanh(np.nan_to_num(rise) / (steep or 1))
    is_lit = light > 0
    return np.dstack([is_lit, is_lit, is_lit, _OPACITY * np.abs(light) * np.where(is_lit, 0.7, 1)])


def _window_under(dem: DataArray, lattice: Grid) -> Window:
    Sampler(dem, bilinear=False).check_fits(lattice.crs)
    grid = grid_of(dem)
    rows, columns = Georeference.of(grid).indices(*centres(lattice, lattice.window), lattice.crs)
    inside = (rows >= 0) & (rows < grid.shape[0]) & (columns >= 0) & (columns < grid.shape[1])
    if not inside.any():
        raise InputError(
            f"{source_of(dem)} lies outside the map. Give {option('hillshade')} a DEM of its area."
        )
    edges = (int(edge) for at in (rows[inside], columns[inside]) for edge in (at.min(), at.max()))
    return Window(*edges).padded(3).intersection(grid.window)
