"""A path, wherever a function takes a grid, a DEM or a table."""

from __future__ import annotations

import os
import re
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from xarray import DataArray, Dataset

from gravgrid.errors import InputError, NotARasterError
from gravgrid.grids.labels import as_raster
from gravgrid.io.arrays import DemArray
from gravgrid.io.descriptions import Description, describe

if TYPE_CHECKING:
    from pandas import DataFrame

    from gravgrid.tables.headers import ColumnMap

Location: TypeAlias = str | os.PathLike[str]
GridLike: TypeAlias = DataArray | Location
Dems: TypeAlias = GridLike | Sequence[GridLike]
TableLike: TypeAlias = "DataFrame | Location"

_PACKED = (".gz", ".xz", ".bz2", ".zip")
_TABLES = (".csv", ".tsv", ".tab", ".txt", ".dat", ".xyz", ".prn", ".xlsx", ".xls", ".dfn")


def is_path(source: object) -> bool:
    return isinstance(source, str | os.PathLike)


def split_sheet(path: Path) -> tuple[Path, str | None]:
    """ "book.xlsx:Day 2" as a file and a sheet."""
    found = re.fullmatch(r"(?i)(.+\.xls[xm]):(.+)", path.name)
    return (
        (path.with_name(found[1]), found[2])
        if found and not os.path.lexists(path)
        else (path, None)
    )


def is_table(source: Any) -> bool:
    """Whether this is a DataFrame, or a file whose name says that it holds a table."""
    if not is_path(source):
        return not isinstance(source, DataArray | Dataset)
    path, _ = split_sheet(Path(source))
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
    units: Any = None,
    nodata: Any = None,
    variable: Any = None,
    has_sea: bool = False,
) -> list[DataArray]:
    """Arrays, then one DEM for each lattice among the files, each as the user describes it."""
    given = list(dem) if isinstance(dem, list | tuple) else [dem]
    if not given:
        raise InputError("There is no DEM. Give at least one.")
    files = {str(at): os.fspath(one) for at, one in enumerate(given) if is_path(one)}
    description = Description(*(one.renamed(files) for one in Description.of(crs, units, nodata)))
    arrays = [
        DemArray(one, at, description.crs) for at, one in enumerate(given) if not is_path(one)
    ]
    if not (paths := list(filter(is_path, given))):
        describe(arrays, description)
        return [one.array for one in arrays]
    from gravgrid.io.rasters.dems import dems_of, tiles_of

    try:
        tiles = tiles_of(paths, description.crs, variable)
    except NotARasterError as error:
        # Some tables can be read as grids, so the suffix tells only after that has failed.
        if not is_table(error.location):
            raise
        raise InputError(
            f"{error.text}\nIf it holds stations, give it as the table, and a raster as the DEM."
        ) from None
    describe([*arrays, *tiles], description)
    return [*(one.array for one in arrays), *dems_of(tiles, has_sea)]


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
