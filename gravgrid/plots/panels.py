"""Grids and tables as the panels of a map."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from pyproj import CRS
from xarray import DataArray, Dataset

from gravgrid.errors import InputError, option, warn
from gravgrid.fields.inputs import as_field
from gravgrid.fields.records import Surface, inherited, reduction_of
from gravgrid.geometry.grid import Floats, Grid
from gravgrid.grids.labels import grid_of, source_of
from gravgrid.plots import points
from gravgrid.plots.frames import Frame
from gravgrid.plots.rasters import reduced
from gravgrid.plots.scales import period_of
from gravgrid.plots.words import caption_of, symbol_of
from gravgrid.tables.cells import record_of
from gravgrid.tables.stations import StationTable

MOST_PANELS = 16


class Panel(NamedTuple):
    """`where` is a grid, or the places of points on the axes."""

    name: str
    units: str
    values: Floats
    where: Grid | tuple[Floats, Floats]
    frame: Frame
    caption: str


def panels_of(
    data: DataArray | Dataset | StationTable, names: Sequence[str], crs: Any, default: CRS | None
) -> list[Panel]:
    """Those that have any value. `default` is the CRS of a table's x and y if `crs` is None."""
    if isinstance(data, StationTable):
        source, panels = data.source, _of_table(data, names, crs, default)
    else:
        arrays = [as_field(array, crs=crs) for array in _chosen(data, names)]
        source, panels = source_of(arrays[0]), list(map(_of_grid, arrays))
    filled = [panel for panel in panels if np.isfinite(panel.values).any()]
    void = ", ".join(panel.name for panel in panels if not np.isfinite(panel.values).any())
    if not filled:
        raise InputError(
            f"{source} has only voids in {void}. Map another file or {option('variable')}."
        )
    if void:
        message = f"{source} has only voids in {void}, which is left out."
        warn(message)
    return filled


def _chosen(data: DataArray | Dataset, names: Sequence[str]) -> list[DataArray]:
    source = data.attrs.get("source", "The grid")
    if isinstance(data, DataArray):
        arrays = {str(data.name or "value"): data}
    else:
        whole = data.set_coords([key for key in data.data_vars if data[key].ndim == 0])
        arrays = {str(key): array for key, array in whole.data_vars.items() if array.ndim > 1}
    if not arrays:
        raise InputError(f"{source} has no variable with rows and columns. Give a grid.")
    listing = f"with {option('variable')}: {', '.join(list(arrays)[:20])}."
    if missing := [name for name in names if name not in arrays]:
        raise InputError(f"{source} has no {missing[0]!r}. Pick one {listing}")
    if len(names or arrays) > MOST_PANELS:
        raise InputError(f"{source} makes over {MOST_PANELS} panels. Pick fewer {listing}")
    return [
        arrays[name] if arrays[name].name else arrays[name].rename(name) for name in names or arrays
    ]


def _of_grid(array: DataArray) -> Panel:
    name = str(array.name)
    values, grid = reduced(array, average=period_of(name) is None)
    if name in ("z", "value", "Band1"):
        name = str(array.attrs.get("long_name") or name)
    units, caption = (
        symbol_of(str(array.attrs.get("units", ""))),
        caption_of(name, inherited(array) | Surface.of(array).attrs),
    )
    return Panel(name, units, values, grid, Frame.of_grid(grid_of(array)), caption)


def _of_table(
    columns: StationTable, names: Sequence[str], crs: Any, default: CRS | None
) -> list[Panel]:
    x, y, system = points.positions(columns, crs, default)
    placed = np.isfinite(x)
    frame = Frame.of_points(x[placed], y[placed], system)
    where = frame.place(x[placed], y[placed])
    names = names or [points.default_column(columns)]
    columns.complete(*names)
    values = {points.plain_name(name): columns.numbers(name)[placed] for name in names}
    record, panels = record_of(columns.table), []
    for name in values:
        caption = caption_of(name, reduction_of(name, record))
        panels.append(
            Panel(
                name, symbol_of(points.units_of(name, record)), values[name], where, frame, caption
            )
        )
    return panels
