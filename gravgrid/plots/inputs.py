"""What a map is drawn from, opened if it is a file."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pandas import DataFrame
from xarray import DataArray, Dataset

from gravgrid.errors import InputError
from gravgrid.fields.inputs import as_one_dem
from gravgrid.io.inputs import GridLike, Location, as_table, is_path, is_table
from gravgrid.lineage import files_of, made_from
from gravgrid.plots.scales import period_of
from gravgrid.tables.headers import ColumnMap

_LEAST_PIXELS = 1000  # along the side of an overview that is fine enough for a page


def as_map_data(
    data: Any,
    names: Sequence[str],
    crs: Any,
    columns: ColumnMap,
    encoding: str | None,
    is_alone: bool,
) -> tuple[DataArray | Dataset | DataFrame, Sequence[str]]:
    """The data, and the names that are still to be picked from it.

    If it `is_alone`, with no stations to mark, then `columns` shows that it is a table.
    """
    if isinstance(data, DataArray | Dataset | DataFrame):
        return data, names
    if not is_path(data):
        raise InputError(
            "Expected a DataArray, Dataset or DataFrame, or the path of a grid or table, not a "
            f"{type(data).__name__}. Give an array the x and y of its cells."
        )
    if is_table(data) or (columns and is_alone):
        return as_table(data, columns, encoding), names
    return open_for_map(data, names, crs), ()


def open_for_map(path: Location, names: Sequence[str], crs: Any) -> Dataset:
    """These variables of a file, or else all, through its overviews where it has some."""
    from gravgrid.io.previews import open_variables

    whole = open_variables(Path(path), names, crs, None)
    # Overviews hold means, and the mean of 1° and 359° points the wrong way.
    if any(period_of(str(name)) for name in whole.data_vars):
        return whole
    return made_from(open_variables(Path(path), names, crs, _LEAST_PIXELS), files_of(whole))


def as_relief(dem: GridLike, crs: Any) -> DataArray:
    """Shade is scaled to the relief, so the unit of height does not matter."""
    return as_one_dem(dem, crs, units="m")
