"""Corrections and anomalies on a grid, lazily."""

from __future__ import annotations

from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from xarray import DataArray, Dataset

from gravgrid.errors import InputError, warn
from gravgrid.geometry.georeference import Georeference, transformer
from gravgrid.geometry.grid import Floats, Grid, Window
from gravgrid.grids.labels import as_raster, grid_of, label_like, source_of
from gravgrid.grids.sampling import Sampler, centres
from gravgrid.grids.windows import Reader, window_reader
from gravgrid.reduction.bodies import root_attraction, uneven_slab
from gravgrid.reduction.recipe import LONG_NAMES, Recipe
from gravgrid.terrain.model.assembly import Dems, Model, listed
from gravgrid.terrain.model.materials import Airy, checked_density
from gravgrid.terrain.targets import Targets


def _latitudes(grid: Grid, _: Model, window: Window) -> Floats:
    rows, columns = np.ogrid[window.slices]
    return np.degrees(Georeference.of(grid).angles(rows + 0.5, columns + 0.5)[1])


def _densities(grid: Grid, model: Model, window: Window) -> Floats:
    sampler = model.materials.density
    assert isinstance(sampler, Sampler)
    return checked_density(sampler, sampler.at(*centres(grid, window), grid.crs))


def _observed(reader: Reader, name: str, corner: Window, window: Window) -> Floats:
    gravity = reader.read(window.shifted(corner.top, corner.left))
    if ((gravity < 970_000) | (gravity > 985_000)).any():
        raise InputError(
            f"{name} holds values from {np.nanmin(gravity):g} to {np.nanmax(gravity):g}, which are "
            "not absolute gravity in mGal (about 980000). Convert them, and declare any nodata."
        )
    return gravity


def _terms(
    dem: Dems,
    grid: Grid | None,
    recipe: Recipe,
    terrain: bool,
    roots: Airy | None,
    options: dict[str, Any],
) -> tuple[dict[str, da.Array], Targets]:
    """On `grid`, or else the finest DEM's."""
    options = dict(options)
    latitude = options.pop("latitude", None)
    options["station_height"] = "dem"
    targets = Targets(Model(dem, **options), grid)
    if targets.grid.crs is not None:
        latitude = targets.map(partial(_latitudes, targets.grid), "latitude")
    elif latitude is None:
        raise InputError(
            "The grid is in plain metres, but normal gravity needs a latitude. Give --latitude."
        )
    density: Any = targets.model.materials.density
    if isinstance(density, Sampler):
        density = targets.map(partial(_densities, targets.grid), "density")
    heights = targets.heights()
    terms = recipe.terms(heights, latitude + 0 * heights, density)

    def total(changed: dict[str, Any]) -> da.Array:
        return Targets(Model(dem, **changed), grid).pull()

    if terrain:
        terms["terrain_correction"] = targets.pull()
        terms["bouguer_slab"] = terms["bouguer_slab"] + uneven_slab(total, options, density)
    if roots:
        terms["root_attraction"] = root_attraction(total, options, roots)
    return terms, targets


def _dataset(
    terms: dict[str, da.Array],
    template: DataArray,
    targets: Targets,
    recipe: Recipe,
    roots: Airy | None,
) -> Dataset:
    layers = {}
    for name in filter(terms.__contains__, LONG_NAMES):
        values = terms[name] if name == "normal_gravity" else terms[name].astype(np.float32)
        attrs = {"long_name": LONG_NAMES[name], "units": "mGal"}
        layers[name] = label_like(values, template, targets.grid, name, attrs)
    heights = "as given" if targets.model.materials.geoid is None else "ellipsoidal"
    record = {
        **targets.model.attrs,
        **recipe.attrs,
        **(roots._asdict() if roots else {}),
        "heights": heights,
    }
    coords = layers["normal_gravity"].coords  # shared, so that xarray compares none of them
    return Dataset({name: layer.variable for name, layer in layers.items()}, coords, record)


def _placing(options: dict[str, Any]) -> dict[str, Any]:
    return {name: options[name] for name in ("latitude", "bounds") if name in options}


def grid_corrections(
    dem: Dems, recipe: Recipe, terrain: bool, roots: Airy | None, options: dict[str, Any]
) -> Dataset:
    terms, targets = _terms(dem, None, recipe, terrain, roots, options)
    template = as_raster(listed(dem)[targets.model.finest])[targets.model.window.slices]
    return _dataset(terms, template, targets, recipe, roots).assign_attrs(_placing(options))


def reduce_grid(
    gravity: DataArray,
    dem: Dems | None,
    recipe: Recipe,
    terrain: bool,
    roots: Airy | None,
    options: dict[str, Any],
) -> Dataset:
    name, grid = source_of(gravity), grid_of(gravity, options.pop("crs", None))
    if dem is None:
        raise InputError(f"{name} is a grid, so its heights must come from a DEM. Give --dem.")
    if gravity.dtype == np.float32:
        message = (
            f"{name} is float32, which rounds absolute gravity to 0.06 mGal. Store it as float64."
        )
        warn(message)
    options = {key: value for key, value in options.items() if key not in ("columns", "eotvos")}
    placing = _placing(options)
    window, bounds = grid.window, options.pop("bounds", None)
    if bounds is not None:
        own = grid_of(listed(dem)[0], options.get("dem_crs")).crs
        if own and grid.crs:
            bounds = transformer(own, grid.crs).transform_bounds(*bounds)
        window = Georeference.of(grid).window_of(bounds)
    terms, targets = _terms(dem, grid.crop(window), recipe, terrain, roots, options)
    reader = window_reader(gravity, dtype=np.float64)
    observed = targets.map(partial(_observed, name=name, corner=window), "gravity", reader)
    terms |= recipe.anomalies(observed, terms)
    dataset = _dataset(terms, as_raster(gravity)[window.slices], targets, recipe, roots)
    return dataset.assign_attrs(gravity=name, **placing)
