"""A separated field's values at stations."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from gravgrid.errors import InputError, option, warn
from gravgrid.fields.records import Surface, inherited, record, reduction_of
from gravgrid.fields.units import mgals_per, units_of
from gravgrid.geometry.georeference import Georeference
from gravgrid.grids.labels import grid_of, source_of
from gravgrid.grids.sampling import Sampler
from gravgrid.lineage import files_of, made_from
from gravgrid.tables.cells import record_of
from gravgrid.tables.stations import StationTable

if TYPE_CHECKING:
    from pandas import DataFrame
    from xarray import DataArray

    from gravgrid.tables.headers import ColumnMap


def _difference(grid: DataArray, table: StationTable) -> str:
    """Why the table's column of the grid's name may not be less the grid's regional, if so."""
    if Surface.of(grid) != Surface():
        return "lies above the ground"
    name, unit = str(grid.name), grid.attrs["units"]
    if (own := units_of(table, name)) and (mgals_per(own) or own) != (mgals_per(unit) or unit):
        return f"is in {unit}"
    recorded = reduction_of(name, record_of(table.table))
    unlike = [
        f"{key} {one}" for key, one in inherited(grid).items() if recorded.get(key, one) != one
    ]
    return f"has the {' and '.join(unlike)}" if unlike else ""


class Stations:
    """A table placed on a grid. Making one finds bad input, before any long work."""

    def __init__(
        self, table: DataFrame, grid: DataArray, crs: Any = None, columns: ColumnMap = None
    ) -> None:
        self._columns, georef = StationTable(table, columns), Georeference.of(grid_of(grid))
        self._at = self._columns.positions(crs, georef.grid.crs or "local", geographic=georef.datum)
        field = Sampler(grid, bilinear=True)
        field.check_fits(self._at[2])
        self._is_placed = self._columns.complete(*self._columns.position_names(crs))
        self._values = field.at(*self._at)
        if np.isnan(self._values).all():
            raise InputError(
                f"No station of {self._columns.source} lies on a value of {source_of(grid)}. "
                f"Check {option('crs')}, and that the two coordinates are not swapped "
                f"({option('columns')})."
            )
        self._crs, self._files = crs, files_of(table, grid)
        self._origin, name = "grid", str(grid.name)
        has_own = grid.name is not None and self._columns.has(name)
        if has_own and (difference := _difference(grid, self._columns)):
            warn(
                f"{source_of(grid)} {difference}, unlike the {name} of {self._columns.source}. "
                "The residual is the grid's, at each station."
            )
        elif has_own:
            self._origin, self._values = "table", self._columns.numbers(name)
            self._columns.complete(name)

    def separated(self, regional: DataArray, attrs: dict[str, Any]) -> DataFrame:
        """The table with `regional` and `residual` added. `attrs` is the record of the grids."""
        found = Sampler(regional, bilinear=True).at(*self._at)
        if (missed := np.isnan(found) & self._is_placed).any():
            message = (
                f"{self._columns.source} is off the grid or on a void of the regional at "
                f"{self._columns.name_rows(missed)}: no results there."
            )
            warn(message)
        table = self._columns.with_results({"regional": found, "residual": self._values - found})
        table.attrs |= attrs | record(
            source=table.attrs.get("source", "table"),
            grid=attrs["source"],
            station_crs=None if self._crs is None else str(self._crs),
            residual_from=self._origin,
        )
        return made_from(table, self._files)
