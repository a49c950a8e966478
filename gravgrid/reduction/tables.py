"""The reduction of a table of stations."""

from __future__ import annotations

from typing import Any

import numpy as np
from pandas import DataFrame
from xarray import DataArray

from gravgrid.checks import check_density
from gravgrid.constants import ROCK_DENSITY
from gravgrid.errors import InputError, warn
from gravgrid.geometry.georeference import Georeference, transformer
from gravgrid.geometry.grid import Floats
from gravgrid.grids.labels import grid_of
from gravgrid.grids.sampling import Sampler
from gravgrid.reduction.bodies import root_attraction, uneven_slab
from gravgrid.reduction.formulas import eotvos_correction
from gravgrid.reduction.inherited import TERRAIN_RECORD, terrain_record, warn_of_mismatch
from gravgrid.reduction.recipe import LONG_NAMES, Recipe
from gravgrid.tables.stations import StationTable
from gravgrid.terrain.batches import Sites, compute_at
from gravgrid.terrain.model.assembly import Dems, Model, listed
from gravgrid.terrain.model.materials import Airy, checked_density
from gravgrid.terrain.stations import sites_of, terrain_columns, whole_rows

_FAR_FROM_NORMAL = 400.0  # mGal of median free-air anomaly, which hardly any survey has


def locate(columns: StationTable, dem: Dems | None, crs: Any, dem_crs: Any) -> Sites:
    """Positions and heights, without a look at the DEM's values."""
    own, datum = None, None
    if dem is not None:
        grids = (grid_of(array, dem_crs) for array in listed(dem))
        finest = min(map(Georeference.of, grids), key=lambda georef: np.prod(georef.cell_sides()))
        own, datum = finest.grid.crs or "local", finest.datum
    x, y, system = columns.positions(crs, own, geographic=datum)
    return Sites(x, y, columns.numbers("height"), system)


def _latitudes(columns: StationTable, sites: Sites, latitude: float | None) -> Floats:
    if sites.crs is not None and sites.crs.geodetic_crs is not None:
        datum = sites.crs.geodetic_crs
        _, angles = transformer(sites.crs, datum).transform(sites.x, sites.y)
        return np.asarray(np.degrees(angles) * datum.axis_info[0].unit_conversion_factor)
    if columns.has("latitude"):
        return columns.numbers("latitude")
    if latitude is None:
        raise InputError(
            f"{columns.source} has x and y but no latitudes, which normal gravity needs. "
            "Give their CRS with --crs, or one latitude for all with --latitude."
        )
    return np.full(len(sites.x), float(latitude))


def _sampled(grid: DataArray, sites: Sites, is_geoid: bool) -> tuple[Sampler, Floats]:
    sampler = Sampler(grid, bilinear=is_geoid, heights=is_geoid)
    sampler.check_fits(sites.crs)
    return sampler, sampler.at(sites.x, sites.y, sites.crs)


def _density_at(sites: Sites, density: float | DataArray) -> Floats | float:
    if isinstance(density, DataArray):
        return checked_density(*_sampled(density, sites, False))
    check_density("density", density)
    return density


def _geoid_at(columns: StationTable, sites: Sites, geoid: DataArray) -> Floats:
    sampler, heights = _sampled(geoid, sites, True)
    if (is_missed := np.isnan(heights) & np.isfinite(sites.x + sites.y)).any():
        raise InputError(
            f"{sampler.name} does not cover {columns.name_rows(is_missed)}. Give a wider geoid."
        )
    return heights


def _summed(
    columns: StationTable,
    dem: Dems,
    crs: Any,
    density: Any,
    roots: Airy | None,
    options: dict[str, Any],
) -> tuple[dict[str, Floats], Floats, dict[str, Any]]:
    """The columns that come from the DEM, the slab's share of a density grid, and the record."""
    model = Model(dem, for_stations=True, **options)
    sites = sites_of(model, columns, crs)
    added = terrain_columns(model, columns, sites, zones=False)

    def total(changed: dict[str, Any]) -> Floats:
        return compute_at(Model(dem, for_stations=True, **changed), sites).correction

    if roots:
        added["root_attraction"] = root_attraction(total, options, roots)
    return added, uneven_slab(total, options, density), model.attrs


def _comment(columns: StationTable, free_air: Floats) -> None:
    if np.isfinite(free_air).any() and abs(median := np.nanmedian(free_air)) > _FAR_FROM_NORMAL:
        message = (
            f"The free-air anomalies of {columns.source} are about {median:.0f} mGal, which is "
            "hardly possible. Check for swapped longitude and latitude, and for heights in feet."
        )
        warn(message)


def _comment_on_water(columns: StationTable, options: dict[str, Any], is_summed: bool) -> None:
    has_water = options.get("sea") or "water_surface" in options
    if has_water and not is_summed:
        message = "Water counts only in a terrain correction from --dem, so here it has no effect."
    elif not has_water and columns.has("water_depth"):
        message = (
            f"The water depths in {columns.source} are not used. "
            "For water to count, give --dem with the bed, and --sea or --water-surface."
        )
    else:
        return
    warn(message)


def reduce_table(
    table: DataFrame,
    dem: Dems | None,
    recipe: Recipe,
    terrain: bool,
    roots: Airy | None,
    options: dict[str, Any],
) -> DataFrame:
    crs, latitude = options.pop("crs", None), options.pop("latitude", None)
    eotvos = options.pop("eotvos", True)
    columns = StationTable(table, options.pop("columns", None))
    if options.pop("bounds", None) is not None:
        raise InputError("--bounds limits a grid. For stations, leave it out.")
    gravity, sites = columns.absolute_gravity(), locate(columns, dem, crs, options.get("dem_crs"))
    is_whole = whole_rows(columns, *columns.position_names(crs), "height", "gravity")
    density, geoid = _density_at(sites, options.get("density", ROCK_DENSITY)), options.get("geoid")
    added = {} if geoid is None else {"geoid_height": _geoid_at(columns, sites, geoid)}
    height = sites.height + added.get("geoid_height", 0.0)
    latitudes = _latitudes(columns, sites, latitude)
    terms = recipe.terms(height, latitudes, density)
    if eotvos and columns.has("speed") and columns.has("azimuth"):
        columns.complete("speed", "azimuth")
        motion = columns.numbers("speed"), columns.numbers("azimuth")
        terms["eotvos_correction"] = eotvos_correction(*motion, latitudes)
    made = terrain_record(table.attrs)
    record = {
        name: getattr(value, "source", value)
        for name in ("density", "geoid")
        if (value := options.get(name)) is not None
    }
    if terrain and dem is not None:
        summed, uneven, record = _summed(columns, dem, crs, density, roots, options)
        terms |= summed
        terms["bouguer_slab"] += uneven
        made = {}
    elif terrain and columns.has("terrain_correction"):
        columns.complete("terrain_correction")
        terms["terrain_correction"] = columns.numbers("terrain_correction")
        used = {"density": record.get("density", ROCK_DENSITY), "radius": recipe.radius}
        warn_of_mismatch(columns.source, made, used | {"earth": options.get("earth", "sphere")})
    _comment_on_water(columns, options, is_summed=terrain and dem is not None)
    added |= terms | recipe.anomalies(gravity, terms)
    added = {name: np.where(is_whole, values, np.nan) for name, values in added.items()}
    if dem is None and "terrain_correction" in table:
        added.pop("terrain_correction", None)  # the table's own stays as it was written
    _comment(columns, added["free_air_anomaly"])
    stale = [
        name
        for name in LONG_NAMES
        if name in table and name not in added and name != "terrain_correction"
    ]
    result = columns.with_results(added, stale)
    record = {
        "density": ROCK_DENSITY,
        **record,
        **recipe.attrs,
        **(roots._asdict() if roots else {}),
        "station_crs": sites.crs.to_string() if sites.crs else "local",
        "terrain": int(terrain),
        "eotvos": int(eotvos),
        **({} if latitude is None else {"latitude": latitude}),
        **({TERRAIN_RECORD: made} if made else {}),
    }
    result.attrs.pop(TERRAIN_RECORD, None)
    result.attrs.update({**record, "heights": "as given" if geoid is None else "ellipsoidal"})
    return result
