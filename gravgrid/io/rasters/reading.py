"""Opening DEMs and other grids as lazy arrays."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import xarray as xr
from pyproj import CRS

from gravgrid.checks import as_number
from gravgrid.errors import InputError, NotARasterError, option, options_called, warn
from gravgrid.geometry import tiling
from gravgrid.geometry.crs import map_unit, parse_crs, vertical_unit
from gravgrid.geometry.georeference import Georeference
from gravgrid.geometry.grid import Grid
from gravgrid.geometry.units import height_scale, is_stated, metres_per
from gravgrid.grids.labels import check_size, grid_of, label
from gravgrid.grids.windows import add_shortcut
from gravgrid.io.rasters import attributes, folders, gdal, netcdf
from gravgrid.io.rasters.handles import release
from gravgrid.io.rasters.mosaic import Mosaic
from gravgrid.io.rasters.sources import Catalogue, RasterSource, StoredGrid
from gravgrid.lineage import files_of, made_from

Location = str | os.PathLike[str]
# The key in a grid's encoding of what the user gave, as the file may record an earlier run's.
GIVEN = "given"


class _Tile(NamedTuple):
    name: str
    cells: RasterSource
    grid: Grid
    files: list[Path]
    metres: float = 1.0  # per stored height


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
        If a file is missing, damaged or too large, or leaves its meaning open, or if the tiles
        do not share a CRS, cell size and alignment. Later, if a file that is read has changed.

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
        tiles, record = _open_tiles(path, crs, units, nodata, variable)
    groups = tiling.lattices([tile.grid for tile in tiles])
    if len(groups) > 1:
        first, second = tiles[groups[0][0]], tiles[groups[1][0]]
        raise InputError(
            f"{first.name} and {second.name} differ in {tiling.difference(first.grid, second.grid)}"
            ", so they are not tiles of one DEM. Open them separately, or merge them with gdalwarp."
        )
    return _joined(tiles, record, chunks)


def open_dems(
    paths: Location | Iterable[Location],
    *,
    crs: Any = None,
    units: str | None = None,
    nodata: float | None = None,
    variable: str | int | None = None,
    chunks: Any = None,
) -> list[xr.DataArray]:
    """Like `open_dem`, but one DEM for each lattice and far-flung place, finest first."""
    tiles, record = _open_tiles(paths, crs, units, nodata, variable)
    dems = [
        _joined([tiles[lattice[i]] for i in cluster], record, chunks)
        for lattice in tiling.lattices([tile.grid for tile in tiles])
        for cluster in tiling.clusters([tiles[i].grid for i in lattice])
    ]
    return sorted(dems, key=_cell_area) if len(dems) > 1 else dems


def open_grid(
    path: Location, *, variable: str | int | None = None, crs: Any = None, chunks: Any = None
) -> xr.DataArray:
    """Open a grid that is not a DEM as a lazy (y, x) array, with NaN where it has no value.

    It keeps its name, units and other attributes, and double precision if the file has that.

    Parameters
    ----------
    path : path
        A netCDF, GMT or Zarr grid, or anything GDAL reads.
    variable : str or int, optional
        The name, or number from 1, of the band or variable if there are several.
    crs : optional
        Overrides the file's: anything pyproj takes, or "local" for plain metres.
    chunks : optional
        Dask chunks; about 1024 cells square by default.

    Returns
    -------
    xarray.DataArray
        Its attributes `input_crs` and `input_variable` record the arguments that were given.
        `close()`, or the end of a `with` block, closes its files.

    Raises
    ------
    InputError
        If the file is missing, damaged or too large, or leaves its meaning open. Later, if it
        has changed when it is read.

    Examples
    --------
    >>> with gravgrid.open_grid("data/jacksboro.tif", variable=1) as grid:
    ...     grid.dims, float(grid.min()), grid.attrs["input_variable"]
    (('y', 'x'), 236.0, '1')
    """
    with options_called(dem_crs="crs"), _catalogue(path) as file:
        grid = _as_grid(file.layer(_choose(file, variable), _parsed(crs)), file.name, chunks)
    return _with_record(grid, crs, variable)


def open_grids(path: Location, crs: Any = None) -> xr.Dataset:
    """Every band or variable of a file, each as `open_grid` gives it."""
    with options_called(dem_crs="crs"), _catalogue(path) as file:
        layers = [file.layer(index, _parsed(crs)) for index in range(len(file.titles))]
    if any(layer.grid != layers[0].grid for layer in layers):
        raise InputError(
            f"{file.name} holds grids of different cells. Pick one with {option('variable')}."
        )
    arrays: dict[str, xr.DataArray] = {}
    for number, layer in enumerate(layers, start=1):
        title = attributes.legal_name(layer.title or "")
        title = title or ("value" if len(layers) == 1 else f"band_{number}")
        grid = _with_record(_as_grid(layer, file.name, None), crs, None)
        is_taken = title in arrays or title in grid.coords
        arrays[f"{title}_{number}" if is_taken else title] = grid
    first = next(iter(arrays.values()))
    keys = (*attributes.kept(file.attrs), "source", *first.encoding[GIVEN])
    dataset = xr.Dataset(
        {key: array.variable for key, array in arrays.items()},
        first.coords,
        {key: first.attrs[key] for key in keys if key in first.attrs},
    )
    dataset.set_close(partial(release, {at for layer in layers for at in layer.cells.locations}))
    return made_from(dataset, files_of(*arrays.values()))


@contextmanager
def _catalogue(location: Location) -> Iterator[Catalogue]:
    path = Path(location).expanduser().absolute()
    file: Catalogue
    with ExitStack() as stack:
        if netcdf.is_zarr(path) or netcdf.is_netcdf(path):
            file = stack.enter_context(netcdf.open_variables(path))
        else:
            dataset = gdal.open_dataset(str(path) if path.exists() else os.fspath(location))
            file = gdal.Bands(stack.enter_context(dataset), path.name)
        if not file.titles:
            raise NotARasterError(
                f"{path.name} holds no grid. Give a raster, such as a GeoTIFF.", os.fspath(location)
            )
        yield file


def _parsed(crs: Any) -> CRS | None:
    return None if crs is None else parse_crs(crs)


def _choose(file: Catalogue, wanted: str | int | None) -> int:
    titles = file.titles
    if wanted is None and len(titles) == 1:
        return 0
    for labels in (titles, [str(number + 1) for number in range(len(titles))]):
        if str(wanted) in labels:
            return labels.index(str(wanted))
    problem = "has several bands or variables" if wanted is None else f"has no {str(wanted)!r}"
    listed = ", ".join(titles[:12]) + (", ..." if len(titles) > 12 else "")
    raise InputError(f"{file.name} {problem}. Pick one with {option('variable')}: {listed}.")


def _as_grid(layer: StoredGrid, source: str, chunks: Any) -> xr.DataArray:
    attrs, name = attributes.kept(layer.attrs), attributes.legal_name(layer.title or "")
    if layer.title and name != layer.title:
        attrs.setdefault("long_name", layer.title)
    return _array(
        _Tile(source, layer.cells, layer.grid, layer.files), name or "value", attrs, chunks
    )


def _with_record(grid: xr.DataArray, crs: Any, variable: str | int | None) -> xr.DataArray:
    record = attributes.given(input_crs=attributes.crs_text(crs), input_variable=_text(variable))
    grid.attrs.update(record)
    grid.encoding[GIVEN] = record
    return grid


def _text(value: object) -> str | None:
    return None if value is None else str(value)


def _array(tile: _Tile, name: str, attrs: dict[str, Any], chunks: Any) -> xr.DataArray:
    array = label(tile.cells.lazy(chunks), tile.grid, name, {**attrs, "source": tile.name})
    add_shortcut(array, tile.cells)
    array.set_close(partial(release, tile.cells.locations))
    return made_from(array, tile.files)


def _joined(tiles: Sequence[_Tile], record: dict[str, Any], chunks: Any) -> xr.DataArray:
    names, whole = [tile.name for tile in tiles], tiles[0]
    if len(tiles) > 1:
        grid, places = tiling.arrange([tile.grid for tile in tiles])
        name = f"{names[0]} and {len(names) - 1} more"
        check_size(grid.shape, f"The mosaic of {name}")
        cells = Mosaic(grid.shape, [tile.cells for tile in tiles], places, names)
        files = list(dict.fromkeys(file for tile in tiles for file in tile.files))
        whole = _Tile(name, cells, grid, files)
    units = {attributes.unit_name(tile.metres) for tile in tiles}
    attrs = {
        "units": "m",
        "sources": names,
        "stored_units": units.pop() if len(units) == 1 else "m",
    }
    return _array(whole, "height", attrs | record, chunks)


def _cell_area(dem: xr.DataArray) -> float:
    down, across = Georeference.of(grid_of(dem)).cell_sides()
    return down * across


def _open_tiles(
    paths: Location | Iterable[Location],
    crs: Any,
    units: str | None,
    nodata: float | None,
    variable: str | int | None,
) -> tuple[list[_Tile], dict[str, Any]]:
    """The files' heights, and a record of what the user said about them."""
    given, void, tiles = _parsed(crs), as_number(nodata), []
    if void is None and nodata is not None:
        raise InputError(
            f"{option('dem_nodata')} is {nodata!r:.40}. Give one number, such as -9999."
        )
    for location, is_named in _listed(paths):
        with _catalogue(location) as file:
            if not is_named and _is_result(file):
                message = f"{file.name} is a result of gravgrid, so it is left out of the DEM."
                warn(message)
                continue
            layer = file.layer(_choose(file, variable), given)
        metres = height_scale(units or _height_unit(layer, given, file.name), file.name)
        cells = layer.cells.as_heights(metres, void)
        tiles.append(_Tile(file.name, cells, layer.grid, layer.files, metres))
    if not tiles:
        raise InputError("There is no DEM among the inputs. Give a raster, or a folder of tiles.")
    return tiles, attributes.given(
        dem_crs=attributes.crs_text(crs),
        dem_units=_text(units or None),
        dem_nodata=void,
        input_variable=_text(variable),
    )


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


def _height_unit(layer: StoredGrid, given: CRS | None, name: str) -> str | None:
    """The user's word, then the file's."""
    unit = vertical_unit(given, name)
    if unit is None:
        if str(layer.attrs.get("positive")).lower() == "down":
            raise InputError(
                f"{name} says that it holds depths. Negate them, or if they are heights give "
                f"{option('dem_units', 'm')}, ft or us-ft."
            )
        # Asked even if the band has a unit, as the CRS may tell of depths.
        in_crs, own = vertical_unit(layer.stored, name), layer.attrs.get("units")
        unit = own if is_stated(own) else in_crs
    crs = given or layer.stored
    if unit is None and crs and not crs.is_geographic and abs(map_unit(crs) - 0.3048) < 1e-3:
        warn(
            f"{name} has x and y in feet and no unit of height, so heights are taken as metres. "
            f"Give {option('dem_units', 'm')}, ft or us-ft."
        )
    return unit
