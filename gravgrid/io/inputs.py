"""A path, wherever a function takes a grid, a DEM or a table."""

from __future__ import annotations

import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from xarray import DataArray, Dataset

from gravgrid.errors import InputError, NotARasterError
from gravgrid.geometry.units import height_scale
from gravgrid.grids.labels import as_raster, source_of
from gravgrid.grids.packing import Packing

if TYPE_CHECKING:
    from pandas import DataFrame

    from gravgrid.tables.headers import ColumnMap

Location: TypeAlias = str | os.PathLike[str]
GridLike: TypeAlias = DataArray | Location
Dems: TypeAlias = GridLike | Sequence[GridLike]
TableLike: TypeAlias = "DataFrame | Location"

_PACKED = (".gz", ".xz", ".bz2", ".zip")
_TABLES = (".csv", ".tsv", ".tab", ".txt", ".dat", ".xyz", ".prn", ".xlsx", ".xls")


def is_path(source: object) -> bool:
    return isinstance(source, str | os.PathLike)


def is_table(source: Any) -> bool:
    """Whether this is a DataFrame, or a file whose name says that it holds a table."""
    if not is_path(source):
        return not isinstance(source, DataArray | Dataset)
    path = Path(source)
    return (
        Path(path.stem if path.suffix.lower() in _PACKED else path.name).suffix.lower() in _TABLES
    )


def as_grid(source: Any, *, variable: str | int | None = None, crs: Any = None) -> DataArray:
    """A grid as (y, x). `variable` and `crs` describe a file."""
    if not is_path(source):
        return as_raster(source)
    from gravgrid.io.rasters.reading import open_grid

    return open_grid(source, variable=variable, crs=crs)


def as_dems(
    dem: Any,
    *,
    crs: Any = None,
    units: str | None = None,
    nodata: float | None = None,
    variable: str | int | None = None,
) -> list[DataArray]:
    """Arrays, then one DEM for each lattice among the files. `crs` is applied to files only."""
    given = list(dem) if isinstance(dem, list | tuple) else [dem]
    if not given:
        raise InputError("There is no DEM. Give at least one.")
    dems = [_described(as_raster(one), units, nodata) for one in given if not is_path(one)]
    if not (paths := list(filter(is_path, given))):
        return dems
    from gravgrid.io.rasters.reading import open_dems

    try:
        return dems + open_dems(paths, crs=crs, units=units, nodata=nodata, variable=variable)
    except NotARasterError as error:
        # GDAL reads some tables as grids, so the suffix tells only after it has failed.
        if not is_table(error.location):
            raise
        raise InputError(
            f"{error.text}\nIf it holds stations, give it as the table, and a raster as the DEM."
        ) from None


def _described(dem: DataArray, units: str | None, nodata: float | None) -> DataArray:
    """Both describe the stored values, which `open_dem` may already have turned into metres."""
    name = source_of(dem)
    applied = height_scale(dem.attrs.get("stored_units"), name)
    if units is not None:
        dem = dem.assign_attrs(units=f"{height_scale(units, name) / applied:.17f} metre")
    if nodata is not None:
        dem = dem.assign_attrs(nodatavals=(*Packing.from_attrs(dem.attrs).nodata, nodata * applied))
    return dem


def as_table(source: Any, columns: ColumnMap = None, encoding: str | None = None) -> DataFrame:
    """A table. One that is read here has numbers for numbers."""
    if is_path(source):
        from gravgrid.io.tables import read_table

        return read_table(source, columns=columns, encoding=encoding, numeric=True)
    pandas = sys.modules.get("pandas")
    if not (pandas and isinstance(source, pandas.DataFrame)):
        raise InputError(
            f"Expected a pandas.DataFrame or the path of a table, not a {type(source).__name__}."
        )
    table: DataFrame = source
    return table
