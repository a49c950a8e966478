"""The public terrain correction."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from xarray import DataArray

from gravgrid._version import __version__
from gravgrid.checks import Bounds
from gravgrid.constants import ROCK_DENSITY, TERRAIN_RADIUS, WATER_DENSITY
from gravgrid.errors import InputError
from gravgrid.grids.labels import as_raster, label_like
from gravgrid.terrain.grids import lazy_grid, tile_size
from gravgrid.terrain.model.assembly import Dems, Model, listed

if TYPE_CHECKING:
    from pandas import DataFrame


def terrain_correction(
    dem: Dems,
    stations: DataFrame | None = None,
    *,
    radius: float = TERRAIN_RADIUS,
    inner_radius: float = 0.0,
    density: float | DataArray = ROCK_DENSITY,
    earth: str = "sphere",
    tolerance: float = 0.01,
    method: str = "fast",
    surface: str | None = None,
    station_height: str = "warp",
    voids: str = "skip",
    sea: bool = False,
    water_surface: DataArray | None = None,
    water_density: float = WATER_DENSITY,
    bounds: Bounds | None = None,
    dem_crs: Any = None,
    crs: Any = None,
    columns: Mapping[str, str] | str | None = None,
    zones: bool = False,
) -> Any:
    """The terrain correction in mGal, at every cell of a DEM or at stations.

    Args:
        dem: Heights, or a list of nested DEMs, in which the finest with data wins.
        stations: A table with positions and heights.
        radius: Metres along the ground out to which cells count.
        inner_radius: Metres within which they do not.
        density: Of rock, in kg/m³: a number or a grid.
        earth: "sphere" or "flat".
        tolerance: The largest error against the exact sum, from 0.001 to 1 mGal.
        method: "fast", "exact", or the sectors of "hammer" or "hayford".
        surface: "prisms" (the default for grids) or "bilinear" (for stations).
        station_height: "warp" bends the DEM to each station, "dem" moves the station to the DEM,
            and "measured" leaves both, as airborne and underground stations need.
        voids: "skip", "fill" or "sea-level".
        sea: Whether cells below 0 are sea floor.
        water_surface: A grid of water levels, which overrides `sea` where it has values.
        water_density: In kg/m³.
        bounds: West, south, east and north of the cells wanted, in the finest DEM's CRS.
        dem_crs: Overrides the DEM's own CRS; "local" means plain metres.
        crs: Of the table's x and y; by default the finest DEM's.
        columns: The table's names for canonical columns, such as {"height": "elev"}.
        zones: Whether to add each Hammer or Hayford zone's share to the table.

    Returns:
        A DataArray on the finest DEM's grid, lazy if a DEM is. With `stations`, a copy of that
        table with `terrain_correction`, `dem_height` and `coverage`.
    """
    options = dict(locals())
    for name in ("dem", "stations", "crs", "columns", "zones"):
        del options[name]
    if stations is None:
        if zones or crs is not None or columns is not None:
            raise InputError(
                "--zones, --crs and --columns describe stations. For the DEM's CRS, give --dem-crs."
            )
        return grid_correction(Model(dem, **options), dem)
    from gravgrid.terrain.stations import correct_stations

    if bounds is not None:
        raise InputError("--bounds limits a grid. For stations, leave it out.")
    return correct_stations(Model(dem, for_stations=True, **options), stations, crs, columns, zones)


def on_model_grid(
    model: Model, dem: Dems, values: Any, name: str, attrs: dict[str, Any]
) -> DataArray:
    template = as_raster(listed(dem)[model.finest])[model.window.slices]
    return label_like(values, template, model.georef.grid.crop(model.window), name, attrs)


def grid_correction(model: Model, dem: Dems) -> DataArray:
    values = lazy_grid(model, model.window, tile_size(model, model.window))
    attrs = {"long_name": "terrain correction", "units": "mGal", **model.attrs}
    result = on_model_grid(model, dem, values, "terrain_correction", attrs)
    result.attrs["gravgrid_version"] = __version__
    return result if any(array.chunks for array in listed(dem)) else result.compute()
