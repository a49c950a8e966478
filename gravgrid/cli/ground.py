"""The options that describe the ground, for every command that sums it."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from gravgrid.cli import options

if TYPE_CHECKING:
    from xarray import DataArray

_FILE_OPTIONS = {"dem_crs": "crs", "dem_units": "units", "dem_nodata": "nodata"}
_TABLES = (".csv", ".tsv", ".xlsx")

# None stands for the library's default, which the help repeats.
_TERRAIN: dict[str, tuple[Any, str]] = {
    "radius": (float, "Metres out to which the ground counts.  [default: 166735]"),
    "inner_radius": (float, "Metres within which it does not.  [default: 0]"),
    "tolerance": (float, "The largest error in mGal, 0.001 to 1.  [default: 0.01]"),
    "density": (options.NUMBER_OR_GRID, "Of rock, in kg/m³, or a grid of it.  [default: 2670]"),
    "earth": (["sphere", "flat"], "[default: sphere]"),
    "method": (["fast", "exact", "hammer", "hayford"], "[default: fast]"),
    "surface": (["prisms", "bilinear"], "[default: prisms; for stations, bilinear]"),
    "station_height": (
        ["warp", "dem", "measured"],
        "Bend the DEM to each station, move that to the DEM, or leave both.  [default: warp]",
    ),
    "voids": (["skip", "fill", "sea-level"], "[default: skip]"),
    "sea": (bool, "Cells below 0 are sea floor."),
    "water_surface": (
        options.GRID,
        "Water levels: of lakes, or too low to flood dry land by a sea.",
    ),
    "water_density": (float, "In kg/m³.  [default: 1030]"),
}

ground_options = options.together(
    *(options.optional(name, kind, text) for name, (kind, text) in _TERRAIN.items()),
    options.dem_crs,
    options.dem_units,
    options.dem_nodata,
)


class GroundInput(NamedTuple):
    dems: list[DataArray]  # finest first
    options: dict[str, Any]  # those that the user gave

    @property
    def files(self) -> list[Path]:
        grids = (*self.dems, *self.options.values())
        return [file for grid in grids for file in getattr(grid, "encoding", {}).get("files", ())]


def take_ground(
    paths: tuple[str, ...], values: dict[str, Any], variable: str | None
) -> GroundInput:
    """Open the DEMs, and take the options of `ground_options` out of a command's values."""
    from gravgrid.errors import InputError
    from gravgrid.io.rasters.reading import open_dems

    reading = {name: values.pop(option) for option, name in _FILE_OPTIONS.items()}
    given = {name: value for name in _TERRAIN if (value := values.pop(name)) is not None}
    for name in ("density", "water_surface"):
        if isinstance(given.get(name), Path):
            given[name] = open_companion(given[name], reading["crs"])
    try:
        return GroundInput(open_dems(paths, variable=variable, **reading) if paths else [], given)
    except InputError as error:
        # GDAL reads some tables as grids, so the suffix tells only after it has failed.
        for path in map(Path, paths):
            if path.suffix.lower() in _TABLES and path.is_file() and path.name in str(error):
                raise InputError(
                    f"{error}\nIf it holds stations, give it as the TABLE, and a raster as the DEM."
                ) from None
        raise


def open_companion(path: Path, dem_crs: str | None) -> DataArray:
    """A grid that goes with the DEM, and shares its --dem-crs if it has no CRS of its own."""
    from gravgrid.errors import MissingCrsError
    from gravgrid.io.rasters.reading import open_grid

    try:
        return open_grid(path)
    except MissingCrsError:
        if dem_crs is None:
            raise
    return open_grid(path, crs=dem_crs)
