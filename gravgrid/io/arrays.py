"""A DEM that is already an array, as the user describes it."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

from xarray import DataArray

from gravgrid.errors import InputError
from gravgrid.geometry.crs import parse_crs, vertical_unit
from gravgrid.geometry.units import height_scale, is_stated, unit_name
from gravgrid.grids.labels import as_raster, declared_crs, grid_of, label_like, source_of
from gravgrid.grids.packing import Packing
from gravgrid.io.descriptions import STATED, Given, Statement
from gravgrid.lineage import files_of


def placed(array: DataArray, crs: Any) -> DataArray:
    """The array in another CRS; or as it is, if that is None and it has its own."""
    cells = grid_of(array, crs)
    if crs is None:
        return array
    result = label_like(array.data, array, cells, array.name, array.attrs)
    result.encoding = array.encoding | result.encoding
    return result


class DemArray:
    """Units and nodata describe the stored values, which `open_dem` may have made into metres."""

    def __init__(self, array: Any, position: int, crs: Given) -> None:
        self.array, self._paths = as_raster(array), files_of(array)
        self._names = [source_of(self.array), str(position), *array.attrs.get("sources", ())]
        self._applied = height_scale(array.attrs.get("stored_units"), self._names[0])
        named = crs.for_named(self._names, self._paths)
        try:
            self._grid, self._says_crs = grid_of(self.array, named and named[1]), not named
        except InputError:
            if named or crs.bare is None:
                raise
            self._grid, self._says_crs = grid_of(self.array, crs.bare), False

    def statement(self, name: str) -> Statement:
        stated = self.array.encoding.get(STATED, {})
        value: Any = None
        if name == "dem_crs" and self._says_crs:
            value = self._grid.crs or parse_crs("local")
        elif name == "dem_units" and stated.get(name, True):
            with suppress(InputError):  # what it says is of no use
                value = (unit := self._unit()) and height_scale(unit, "") * self._applied
        elif name == "dem_nodata":
            value = (*stated.get(name, ()), *Packing.from_attrs(self.array.attrs).nodata) or None
        return Statement(self._names, self._paths, self._grid, value)

    def take(self, name: str, value: Any) -> None:
        attrs: dict[str, Any] = {name: value}
        if name == "dem_crs":
            with suppress(InputError):  # the unit may be in the CRS that is about to go
                attrs |= {"units": unit} if (unit := self._unit()) else {}
            self.array = placed(self.array, value)
            self._grid = grid_of(self.array)
            if given := vertical_unit(parse_crs(value), self._names[0]):
                attrs["units"] = self._relative(given)
        elif name == "dem_units":
            attrs["units"] = self._relative(value)
        else:
            voids = Packing.from_attrs(self.array.attrs).nodata
            attrs["nodatavals"] = (*voids, value * self._applied)
        self.array = self.array.assign_attrs(attrs)

    def _unit(self) -> str | None:
        own = self.array.attrs.get("units")
        return (
            str(own) if is_stated(own) else vertical_unit(declared_crs(self.array), self._names[0])
        )

    def _relative(self, stored: str) -> str:
        return unit_name(height_scale(stored, self._names[0]) / self._applied)
