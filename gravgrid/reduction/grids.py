"""Corrections and anomalies on a grid, lazily."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from dask.base import tokenize
from xarray import DataArray, Dataset

from gravgrid.errors import InputError, option, options_called, warn
from gravgrid.geometry.georeference import Georeference
from gravgrid.geometry.grid import Floats, Window
from gravgrid.grids.labels import grid_of, source_of
from gravgrid.grids.sampling import Sampler
from gravgrid.grids.windows import Reader, window_reader
from gravgrid.io.inputs import Dems, GridLike, as_grid
from gravgrid.options.declaration import GRID
from gravgrid.options.reduction import ReductionOptions
from gravgrid.reduction.formulas import Values
from gravgrid.reduction.job import Observed, Reduction
from gravgrid.reduction.terms import ENTERS, LONG_NAMES
from gravgrid.tables.cells import ABSOLUTE_GRAVITY
from gravgrid.terrain.batches import GridTile
from gravgrid.terrain.distant.ground import DistantGround
from gravgrid.terrain.job import CORRECTION, ERROR, GridJob
from gravgrid.terrain.model.assembly import Model
from gravgrid.terrain.model.materials import checked_density
from gravgrid.terrain.model.sheets import Singles
from gravgrid.terrain.model.world import check_on_earth


class GridReduction(Reduction):
    """Of a grid of gravity or, without one, the corrections alone on the finest DEM's cells."""

    _stands_on_dem = True

    def __init__(
        self, gravity: GridLike | None, dem: Dems | None, options: ReductionOptions
    ) -> None:
        self._gravity = None if gravity is None else _opened(gravity, options)
        self._reader = (
            None
            if self._gravity is None
            else window_reader(
                self._gravity, dtype=np.float64, period=grid_of(self._gravity, options.crs).period
            )
        )
        if dem is None and not (options.nests_world and gravity is not None):
            raise InputError(f"A grid takes its heights from a DEM. Give {option('dem')}.")
        if options.zones:
            raise InputError(
                f"{option('zones')} adds columns to a table. For a grid, leave it out."
            )
        of_dem = options if gravity is None else replace(options, variable=None)
        self._job = GridJob(dem, of_dem, self._gravity, options.crs)
        super().__init__(options, self._job)
        self.grid, self.files, self.names = self._job.grid, self._job.files, self._checked_names()
        if options.distant:
            check_on_earth("the grid", self.grid.crs, option("distant"))
        if self.grid.crs is None and options.latitude is None:
            raise InputError(
                "The grid is in plain metres, but normal gravity needs a latitude. "
                f"Give {option('latitude')}."
            )

    def _checked_names(self) -> list[str]:
        """Those of the result's variables."""
        lacking = {"eotvos_correction"}
        lacking |= set() if self.options.terrain else ENTERS[CORRECTION]
        lacking |= set() if self.options.isostatic else ENTERS["root_attraction"]
        lacking |= set() if self.options.distant else ENTERS["distant_relief"]
        lacking |= set() if self.options.distant and self.options.isostatic else {"distant_roots"}
        if self.options.dem_error is None:
            lacking |= {ERROR} if self.options.density_error is not None else ENTERS[ERROR]
        if self._gravity is None:
            lacking |= {name for name in LONG_NAMES if "_anomaly" in name}
        known = [name for name in LONG_NAMES if name not in lacking]
        if unknown := [name for name in self.options.variables or () if name not in known]:
            raise InputError(
                f"{option('variables')} names {unknown[0]!r}. Choose from: {', '.join(known)}."
            )
        return list(dict.fromkeys(self.options.variables or known))

    def _observed(self) -> Observed:
        targets, options, gravity = self._job.targets, self.options, None
        heights = targets.map(_heights)
        latitude = targets.map(_latitudes) if targets.grid.crs else options.latitude
        density = options.grids.get("density")
        if self._gravity is not None:
            name = source_of(self._gravity)
            if self._gravity.dtype == np.float32 and not options.gravity_offset:
                warn(f"{name} is float32, which rounds absolute gravity to 0.06 mGal. Use float64.")
            gravity = targets.map(
                _gravity, self._reader, self._job.window, name, options.gravity_offset or 0.0
            )
        densities = targets.map(_densities, density) if density else options.density
        return Observed(heights, latitude + 0 * heights, densities, gravity, {}, {})

    def _distant_pulls(self, ground: DistantGround) -> Values:
        return self._job.targets.map_layers(ground.count, _distant, ground)

    def run(self, progress: bool = False) -> Dataset:
        terms, record, layers = self.terms(), self._record([GRID]), {}
        if self._gravity is not None:
            record["gravity"] = source_of(self._gravity)
        key = tokenize(self._job.model, self._job.targets.grid, self._job.window, self._reader)
        for name in self.names:
            stored = np.float64 if name == "normal_gravity" else np.float32
            # Named by the job, not by dask's digest of the formulas, so that a run can resume.
            values = terms[name].map_blocks(np.asarray, stored, name=f"{name}-{key}", dtype=stored)
            # Each has the record too, as a variable taken from a dataset loses the dataset's.
            attrs = {"long_name": LONG_NAMES[name], "units": "mGal", **record}
            layers[name] = self._job.labelled(values, name, attrs)
        result: Dataset = self._job.finished(self._job.as_dataset(layers, record), progress)
        return result


def _opened(gravity: GridLike, options: ReductionOptions) -> DataArray:
    grid = as_grid(gravity, variable=options.variable, crs=options.crs)
    with options_called(dem_crs="crs"):
        grid_of(grid, options.crs)
    return grid


def _heights(tile: GridTile, model: Model) -> Floats:
    return tile.heights(model).astype(float)


def _distant(tile: GridTile, model: Model, ground: DistantGround) -> Singles:
    heights = tile.heights(model) - tile.sampled(model.materials.geoid, 0.0)
    return ground.on(tile.grid, tile.window, heights)


def _latitudes(tile: GridTile, _: Model) -> Floats:
    rows, columns = np.ogrid[tile.window.slices]
    return np.degrees(Georeference.of(tile.grid).angles(rows + 0.5, columns + 0.5)[1])


def _densities(tile: GridTile, _: Model, grid: Sampler) -> Floats:
    return checked_density(grid, grid.on(tile.grid, tile.window))


def _gravity(
    tile: GridTile, _: Model, reader: Reader, wanted: Window, name: str, offset: float
) -> Floats:
    gravity: Floats = reader.read(tile.window.shifted(wanted.top, wanted.left)) + offset
    if ((gravity < ABSOLUTE_GRAVITY[0]) | (gravity > ABSOLUTE_GRAVITY[1])).any():
        raise InputError(
            f"{name} holds values from {np.nanmin(gravity):g} to {np.nanmax(gravity):g}, which are "
            "not absolute gravity in mGal (about 980000). Convert them, declare any nodata, "
            f"or give {option('gravity_offset')}."
        )
    return gravity
