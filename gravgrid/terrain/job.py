"""One terrain job: its DEMs, its targets and its options, opened and checked."""

from __future__ import annotations

import json
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from xarray import DataArray, Dataset

from gravgrid._version import __version__
from gravgrid.errors import InputError, option, warn
from gravgrid.geometry.georeference import Georeference, transformer
from gravgrid.geometry.grid import Floats, Grid, Window
from gravgrid.grids.labels import grid_of, label, label_like
from gravgrid.grids.stitching import lies_beside, warn_of_resampling
from gravgrid.grids.windows import window_reader
from gravgrid.io.inputs import Dems, TableLike, as_dems, as_table
from gravgrid.io.scheduling import computing
from gravgrid.lineage import files_of, made_from
from gravgrid.options.declaration import DEM, ERRORS, GRID, STATIONS
from gravgrid.options.terrain import TerrainOptions
from gravgrid.tables.stations import StationTable
from gravgrid.terrain.ground_report import ground_of
from gravgrid.terrain.model.assembly import Model
from gravgrid.terrain.model.heights import Heights
from gravgrid.terrain.model.materials import Materials
from gravgrid.terrain.planning import Plan, plan_for, warn_of_reach
from gravgrid.terrain.stations import sites_of, terrain_columns
from gravgrid.terrain.targets import GridTargets, StationTargets, Targets
from gravgrid.terrain.uncertainty.assigning import errors_by_key
from gravgrid.terrain.uncertainty.draws import draws_for, errors_at
from gravgrid.terrain.uncertainty.misfit import MISFIT, misfits_by_dem
from gravgrid.terrain.verification import Verification, verification

if TYPE_CHECKING:
    from pandas import DataFrame

CORRECTION = "terrain_correction"
ERROR = "terrain_correction_error"
TERRAIN_NAMES = {
    CORRECTION: "terrain correction",
    ERROR: "standard error of the terrain correction",
}
_TYPICAL_DRAW = 0.1  # mGal of tolerance
_NOTED_BY_OPEN_DEM = ("dem_crs", "dem_units", "dem_nodata", "input_variable")


def terrain_job(dem: Dems, stations: TableLike | None, options: TerrainOptions) -> TerrainJob:
    if stations is not None:
        table = as_table(stations, options.columns, options.encoding)
        return StationJob(dem, StationTable(table, options.columns), options)
    check_for_grids(options)
    return GridJob(dem, options)


def check_for_grids(options: TerrainOptions) -> None:
    if options.zones or options.crs is not None or options.columns is not None:
        raise InputError(
            f"{option('zones')}, {option('crs')} and {option('columns')} describe stations. "
            f"For the DEM's CRS, give {option('dem_crs')}."
        )


def check_for_stations(options: TerrainOptions) -> None:
    if options.bounds is not None:
        raise InputError(f"{option('bounds')} limits a grid. For stations, leave it out.")
    if options.zones and not options.chart:
        raise InputError(
            f"{option('zones')} needs a method that has them. "
            f"Give {option('method', 'hammer')} or hayford."
        )


def opened_dems(dem: Dems | None, options: TerrainOptions) -> list[DataArray]:
    return as_dems(
        dem,
        crs=options.dem_crs,
        units=options.dem_units,
        nodata=options.dem_nodata,
        variable=options.variable,
        has_sea=options.sea,
    )


class TerrainJob(ABC):
    """Making one reads no heights, and so is quick."""

    targets: Targets
    can_verify = True
    materials: type[Materials] = Materials

    def __init__(
        self, dem: Dems | None, options: TerrainOptions, other_input: Any, as_one_grid: bool
    ) -> None:
        """Without a `dem`, the world relief is all the ground."""
        is_on_world = dem is None and options.nests_world and other_input is not None
        self.dems = [] if is_on_world else opened_dems(dem, options)
        self.files = [*files_of(*self.dems, other_input), *options.files]
        self._heights = [Heights(one, deepest=self.materials.deepest) for one in self.dems]
        self.options = options
        self.model = Model(self._heights, options, as_one_grid, materials=self.materials)
        self._errors = errors_by_key(dem, self.dems, self._heights, options)
        self._run_has = [DEM, *([ERRORS] if self._errors else [])]

    @property
    def result_count(self) -> int:
        return 1 + bool(self._errors)

    @abstractmethod
    def terms(self) -> dict[str, Any]:
        """The terrain correction and what comes with it, by name."""

    @abstractmethod
    def run(self, progress: bool = False) -> Any: ...

    @abstractmethod
    def verify(self, result: Any, points: int) -> Verification: ...

    def errors(self, gradient: float = 0.0) -> list[Any]:
        """See `errors_at`; none unless the DEMs' errors are given."""
        if not self._errors:
            return []
        return self.targets.sum_layers(2, errors_at, self.model, self._errors, gradient)

    def _with_error(self) -> dict[str, Any]:
        return self.terms() | dict(zip([ERROR], self.errors(), strict=False))

    def plan(self, models: Sequence[Model] | None = None) -> Plan:
        """For the terrain correction, or else for summing these models."""
        self.model.inspect()
        plan = plan_for(self.targets, models or [self.model])
        if not self._errors:
            return plan
        each = plan_for(self.targets, [self.model.varied({}, _TYPICAL_DRAW)]).core_seconds
        return plan._replace(core_seconds=plan.core_seconds + each * draws_for(self.options))

    def begin(self) -> None:
        """Refuse, or warn of, all that can be known before the long work."""
        self.model.inspect()
        self.options.warn_of_idle_world()
        warn_of_reach(self.targets)

    def ground(self) -> list[dict[str, Any]]:
        self.model.inspect()
        return ground_of(self.targets)

    def record(self) -> dict[str, Any]:
        """The DEMs' names, how `open_dem` was told to read them all, and the version."""
        first = self.dems[0].attrs if self.dems else {}
        record = {
            name: first[name]
            for name in _NOTED_BY_OPEN_DEM
            if name in first and all(dem.attrs.get(name) == first[name] for dem in self.dems)
        }
        record["dem"] = ", ".join(dem.name for dem in self._heights or [self.model.nest[0].heights])
        if names := [name for dem in self.dems for name in dem.attrs.get("sources", ())]:
            record["dem_files"] = names
        return record | {"gravgrid_version": __version__}


class StationJob(TerrainJob):
    targets: StationTargets
    _misfits: Sequence[dict[str, Any]] = ()

    def __init__(self, dem: Dems | None, table: StationTable, options: TerrainOptions) -> None:
        check_for_stations(options)
        options = replace(options, surface=options.surface or "bilinear")
        super().__init__(dem, options, table.table, as_one_grid=False)
        self._table, self.targets = table, StationTargets(self.model, sites_of(self.model, table))

    def terms(self) -> dict[str, Floats]:
        columns, misfit = terrain_columns(self.targets, self._table)
        self._misfits = misfits_by_dem(self.model.dems, self.targets.sites, misfit)
        return columns

    def record(self) -> dict[str, Any]:
        own = self.options.record([*self._run_has, STATIONS])
        own |= {MISFIT: self._misfits} if self._misfits else {}
        return (
            super().record()
            | own
            | {"ground": self.ground(), "station_crs": self.targets.sites.crs_name}
        )

    def run(self, progress: bool = False) -> DataFrame:
        self.begin()
        with computing(progress=progress):
            terms = self._with_error()
        is_stale = CORRECTION in terms and ERROR not in terms and ERROR in self._table.table
        stale = [ERROR] * is_stale
        return made_from(self._table.with_results(terms, stale, self.record()), self.files)

    def verify(self, result: DataFrame, points: int) -> Verification:
        return verification(self.targets, StationTable(result).numbers(CORRECTION), points)


class GridJob(TerrainJob):
    """On the cells of `grid`, or else of the finest DEM."""

    targets: GridTargets

    def __init__(
        self,
        dem: Dems | None,
        options: TerrainOptions,
        grid: DataArray | None = None,
        crs: Any = None,
    ) -> None:
        options = replace(options, surface=options.surface or "prisms", station_height="dem")
        super().__init__(dem, options, grid, as_one_grid=True)
        self.is_lazy = any(array.chunks for array in (*self.dems, grid) if array is not None)
        cells = self.model.georef.grid if grid is None else grid_of(grid, crs)
        self._is_whole_dem = grid is None and options.bounds is None
        if grid is None and not self.model.resampled:
            grid = self.dems[self._heights.index(self.model.dems[0])]
        self.window = self._within_bounds(cells)
        # The input lends its own coordinates, unless the result runs on past them.
        has_coordinates = grid is not None and cells.window.contains(self.window)
        self._template = grid[self.window.slices] if grid is not None and has_coordinates else None
        self.grid = cells.crop(self.window)
        self.targets = GridTargets(self.model, self.grid)

    def _within_bounds(self, cells: Grid) -> Window:
        if self.options.bounds is None:
            return cells.window
        own, (west, south, east, north) = self.model.georef.grid.crs, self.options.bounds
        if own and cells.crs and own != cells.crs:
            way = transformer(own, cells.crs)
            west, south, east, north = way.transform_bounds(west, south, east, north)
        return Georeference.of(cells).window_of((west, south, east, north))

    def terms(self) -> dict[str, Any]:
        return {CORRECTION: self.targets.pull()}

    def record(self) -> dict[str, Any]:
        ground = {"ground": json.dumps(self.ground(), ensure_ascii=False)}  # attributes are flat
        return super().record() | self.options.record([*self._run_has, GRID]) | ground

    def begin(self) -> None:
        super().begin()
        first = self.model.nest[0].heights
        if resampled := self.model.resampled:
            warn_of_resampling(first.name, [dem.name for dem in resampled])
        for other in resampled:
            if self._errors.get(other.key) != self._errors.get(first.key):
                warn(
                    f"{other.name} is resampled to the cells of {first.name}, and so takes that "
                    f"one's {option('dem_error')} and length. For its own, run it on its own."
                )
        for dem in self.model.nest[1:] if self._is_whole_dem else ():
            if not dem.heights.is_world and lies_beside(first.grid, dem.heights.grid):
                warn(
                    f"The grid is on the cells of {first.name} alone. {dem.heights.name} lies "
                    "beside it and counts as ground, but is not in the grid: run it on its own too."
                )

    def labelled(self, values: Any, name: str, attrs: dict[str, Any]) -> DataArray:
        if self._template is None:
            return label(values, self.targets.grid, name, attrs)
        return label_like(values, self._template, self.targets.grid, name, attrs)

    def as_dataset(self, layers: dict[str, DataArray], record: dict[str, Any]) -> Dataset:
        coords = next(iter(layers.values())).coords  # shared, so that xarray compares none of them
        return Dataset({name: layer.variable for name, layer in layers.items()}, coords, record)

    def finished(self, result: DataArray | Dataset, progress: bool) -> Any:
        """Lazy if an input is."""
        if not self.is_lazy:
            with computing(progress=progress):
                result = result.compute()
        return made_from(result, self.files)

    def attributes(self, name: str) -> dict[str, str]:
        return {"long_name": TERRAIN_NAMES[name], "units": "mGal"}

    def dataset(self) -> Dataset:
        """Lazy. Each variable has the record too, as one taken from a dataset loses that."""
        self.begin()
        record = self.record()
        layers = {
            name: self.labelled(values, name, self.attributes(name) | record)
            for name, values in self._with_error().items()
        }
        return self.as_dataset(layers, record)

    def run(self, progress: bool = False) -> Any:
        dataset = self.dataset()
        return self.finished(dataset if self._errors else dataset[CORRECTION], progress)

    def verify(self, result: DataArray, points: int) -> Verification:
        return verification(self.targets, window_reader(result), points)
