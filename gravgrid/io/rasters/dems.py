"""Opening DEMs: files and folders of tiles, as heights in metres."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import xarray as xr

from gravgrid.errors import InputError, option, options_called, warn
from gravgrid.geometry import tiling
from gravgrid.geometry.crs import map_unit, parse_crs, vertical_unit
from gravgrid.geometry.grid import Grid
from gravgrid.geometry.units import height_scale, is_stated, metres_per, unit_name
from gravgrid.grids.labels import check_size
from gravgrid.grids.stitching import finest_first, tile_sets, warn_of_resampling
from gravgrid.io.descriptions import STATED, Description, Given, Statement, describe
from gravgrid.io.rasters import attributes, folders
from gravgrid.io.rasters.catalogues import Location, catalogue, choose
from gravgrid.io.rasters.mosaic import Mosaic, TileSet
from gravgrid.io.rasters.reading import lazy_array
from gravgrid.io.rasters.sources import Catalogue, RasterSource


def open_dem(
    path: Location | Iterable[Location],
    *,
    crs: Any = None,
    units: str | None = None,
    nodata: float | None = None,
    variable: str | int | None = None,
    chunks: Any = None,
) -> xr.DataArray:
    """Open a DEM as lazy (y, x) float32 heights in metres, with NaN for voids.

    Parameters
    ----------
    path : path or iterable of paths
        A netCDF, GMT or Zarr grid or anything GDAL reads; or a folder or list of tiles.
        Where their lattice changes, as across UTM zones, they are resampled to the finest.
    crs : optional
        Overrides the files': anything pyproj takes, or "local" for plain metres.
    units : str, optional
        Overrides the files' unit of height: "m", "ft", "us-ft", "km" and so on.
    nodata : float, optional
        A stored value that marks voids, besides the one that a file declares.
    variable : str or int, optional
        The name, or number from 1, of the band or variable if there are several.
    chunks : optional
        Dask chunks; about 1024 cells square by default.

    Returns
    -------
    xarray.DataArray
        Its attribute `stored_units` is the unit that the stored heights were taken to be in.
        `dem_crs`, `dem_units`, `dem_nodata` and `input_variable` record the arguments that were
        given. `close()`, or the end of a `with` block, closes its files.

    Raises
    ------
    InputError
        If a file is missing, damaged or too large, or leaves its meaning open, or if the files
        are not tiles of one DEM. Later, if a file that is read has changed.

    Examples
    --------
    >>> with gravgrid.open_dem("data/jacksboro.tif") as dem:
    ...     dem.shape, float(dem.max())
    ((344, 403), 1076.0)
    >>> feet = gravgrid.open_dem("data/jacksboro.tif", units="ft")
    >>> round(float(feet.max())), feet.attrs["units"], feet.attrs["stored_units"]
    (328, 'm', 'ft')
    """
    with options_called(dem_crs="crs", dem_units="units", dem_nodata="nodata"):
        description = Description.of(crs, units, nodata)
        tiles = tiles_of(path, description.crs, variable)
        describe(tiles, description)
        lattices = tiling.lattices([tile.layer.grid for tile in tiles])
        parts = [_mosaic([tiles[index] for index in lattice]) for lattice in lattices]
    parts = [parts[index] for index in finest_first([part.grid for part in parts])]
    return _labelled(parts[0] if len(parts) == 1 else _stitched(parts), chunks)


def dems_of(tiles: Sequence[TileFile], has_sea: bool) -> list[xr.DataArray]:
    """One DEM for each lattice and far-flung place among tiles that have been described."""
    return [
        _labelled(_mosaic([tiles[lattice[index]] for index in cluster], has_sea), None)
        for lattice in tiling.lattices([tile.layer.grid for tile in tiles])
        for cluster in tiling.clusters([tiles[index].layer.grid for index in lattice])
    ]


class TileFile:
    """One file of a DEM, with what it says of itself and what the user says of it."""

    def __init__(self, location: Location, file: Catalogue, crs: Given, variable: Any) -> None:
        self.name, self._location, self._index = file.name, location, choose(file, variable)
        self._names, self._paths = [file.name, os.fspath(location)], [Path(location)]
        self.given: dict[str, Any] = attributes.given(input_variable=variable and str(variable))
        named = crs.for_named(self._names, self._paths)
        self._crs = named[1] if named else None  # with which `layer` was read
        try:
            self.layer = file.layer(self._index, self._crs and parse_crs(self._crs))
        except InputError:
            if named or crs.bare is None:
                raise
            self._crs = crs.bare
            self.layer = file.layer(self._index, parse_crs(crs.bare))

    def name_with_folder(self) -> None:
        self.name = f"{self._paths[0].absolute().parent.name}/{self.name}"
        self._names.insert(0, self.name)

    def statement(self, name: str) -> Statement:
        value: Any = None
        if name == "dem_crs" and self._crs is None:
            value = self.layer.grid.crs or parse_crs("local")
        elif name == "dem_units":
            with suppress(InputError):  # what it says is of no use
                value = (unit := self._own_unit()) and height_scale(unit, self.name)
        elif name == "dem_nodata":
            value = self.layer.cells.nodata or None
        return Statement(self._names, self._paths, self.layer.grid, value)

    def take(self, name: str, value: Any) -> None:
        self.given[name] = value
        if name == "dem_crs" and value != self._crs:
            with catalogue(self._location) as file:
                self.layer = file.layer(self._index, parse_crs(value))

    @property
    def unit(self) -> str | None:
        return self.given.get("dem_units") or self._own_unit()

    def _own_unit(self) -> str | None:
        """In a CRS that the user gave, or else in the file."""
        crs = self.given.get("dem_crs")
        if unit := vertical_unit(crs and parse_crs(crs), self.name):
            return unit
        if str(self.layer.attrs.get("positive")).lower() == "down":
            raise InputError(
                f"{self.name} says that it holds depths. Negate them, or if they are heights give "
                f"{option('dem_units', 'm')}, ft or us-ft."
            )
        # Asked even if the band has a unit, as the CRS may tell of depths.
        in_crs, own = vertical_unit(self.layer.stored, self.name), self.layer.attrs.get("units")
        return str(own) if is_stated(own) else in_crs

    def heights(self) -> RasterSource:
        metres = height_scale(self.unit, self.name)
        return self.layer.cells.as_heights(metres, self.given.get("dem_nodata"))


def tiles_of(paths: Location | Iterable[Location], crs: Given, variable: Any) -> list[TileFile]:
    tiles = []
    for location, is_named in _listed(paths):
        with catalogue(location) as file:
            if is_named or not _is_result(file):
                tiles.append(TileFile(location, file, crs, variable))
            else:
                warn(f"{file.name} is a result of gravgrid, so it is left out of the DEM.")
    if not tiles:
        raise InputError("There is no DEM among the inputs. Give a raster, or a folder of tiles.")
    counts = Counter(tile.name for tile in tiles)
    for tile in tiles:
        if counts[tile.name] > 1:
            tile.name_with_folder()
    return tiles


class _Joined(NamedTuple):
    name: str
    cells: RasterSource
    grid: Grid
    tiles: Sequence[TileFile]


def _name_of(tiles: Sequence[TileFile]) -> str:
    return tiles[0].name + f" and {len(tiles) - 1} more" * (len(tiles) > 1)


def _mosaic(tiles: Sequence[TileFile], has_sea: bool = False) -> _Joined:
    """Of one lattice."""
    name, names, grid = _name_of(tiles), [tile.name for tile in tiles], tiles[0].layer.grid
    is_in_feet = grid.crs and not grid.is_geographic and abs(map_unit(grid.crs) - 0.3048) < 1e-3
    if is_in_feet and any(tile.unit is None for tile in tiles):
        warn(
            f"{name} has x and y in feet and no unit of height, so heights are taken as metres. "
            f"Give {option('dem_units', 'm')}, ft or us-ft; among several DEMs, as FILE=UNIT."
        )
    if len(tiles) == 1:
        return _Joined(name, tiles[0].heights(), grid, tiles)
    grid, places = tiling.arrange([tile.layer.grid for tile in tiles])
    check_size(grid.shape, f"The mosaic of {name}")
    cells = Mosaic(grid.shape, [tile.heights() for tile in tiles], places, names, has_sea)
    return _Joined(name, cells, grid, tiles)


def _stitched(parts: Sequence[_Joined]) -> _Joined:
    first, *others = parts
    if len(sets := tile_sets([part.grid for part in parts])) > 1:
        second = parts[sets[1][0]]
        names = sorted([first.name, second.name])
        raise InputError(
            f"{names[0]} and {names[1]} differ in {tiling.difference(first.grid, second.grid)}, "
            "and are not tiles of one DEM. Open them separately, and nest them in a list."
        )
    warn_of_resampling(first.name, [part.name for part in others])
    cells = TileSet([(part.grid, part.cells) for part in parts], first.name)
    tiles = [tile for part in parts for tile in part.tiles]
    return _Joined(_name_of(tiles), cells, cells.grid, tiles)


def _labelled(dem: _Joined, chunks: Any) -> xr.DataArray:
    first, *others = tiles = dem.tiles
    units = {unit_name(height_scale(tile.unit, tile.name)) for tile in tiles}
    attrs = {
        "units": "m",
        "sources": [tile.name for tile in tiles],
        "stored_units": units.pop() if len(units) == 1 else "m",
        **{k: v for k, v in first.given.items() if all(t.given.get(k) == v for t in others)},
        "source": dem.name,
    }
    files = list(dict.fromkeys(file for tile in tiles for file in tile.layer.files))
    array = lazy_array(dem.cells, dem.grid, files, "height", attrs, chunks)
    array.encoding[STATED] = {
        "dem_units": any(tile.unit for tile in tiles),
        "dem_nodata": [void for tile in tiles[:1] for void in tile.layer.cells.nodata],
    }
    return array


def _listed(paths: Location | Iterable[Location]) -> list[tuple[Location, bool]]:
    """Each raster once, by name, and whether it was named rather than found in a folder."""
    found: list[tuple[Location, bool]] = []
    for location in [paths] if isinstance(paths, str | os.PathLike) else paths:
        if not isinstance(location, str | os.PathLike) or not os.fspath(location):
            raise InputError(f"Expected the path of a DEM, not {repr(location)[:40]}.")
        path = Path(location).expanduser()
        if folders.is_folder(path):
            found += [(raster, False) for raster in folders.rasters_in(path)]
        else:
            found.append((path if path.exists() else location, True))
    unique: dict[str, tuple[Location, bool]] = {}
    for entry in sorted(found, key=lambda entry: (_rank(entry[0]), not entry[1])):
        unique.setdefault(os.path.realpath(entry[0]), entry)
    return list(unique.values())


def _rank(location: Location) -> tuple[str, str]:
    return Path(location).name, str(Path(location).absolute())


def _is_result(file: Catalogue) -> bool:
    """Whether gravgrid wrote this file, and with values that are not lengths."""
    is_other = (is_stated(unit) and metres_per(unit) is None for unit in file.units)
    return "gravgrid_version" in file.attrs and any(is_other)
