"""A DEM on grid lines may have a row centred on a pole, whose cells are only half there."""

from __future__ import annotations

import copy
from dataclasses import dataclass, replace

import numpy as np

from gravgrid.geometry.georeference import Georeference
from gravgrid.geometry.grid import Grid, Window
from gravgrid.geometry.overlap import pole_rows
from gravgrid.terrain.model.nesting import NestedDem
from gravgrid.terrain.model.sheets import Singles

_CENTRED = 0.01  # of a cell; headers round their corners


@dataclass(eq=False, kw_only=True)
class _PolarRow(NestedDem):
    """That row as a grid of its own, of half the height, whose rows run away from the pole."""

    whole: NestedDem
    row: int
    away: int  # the step to the next row

    def surface(self, window: Window) -> Singles:
        pole, beside = (
            self.whole.surface(window._replace(top=row, bottom=row + 1))
            for row in (self.row, self.row + self.away)
        )
        steps = (np.arange(window.top, window.bottom)[:, None] + 0.5) / 2 * self.is_bilinear
        return np.asarray(pole + np.nan_to_num(beside - pole) * steps, np.float32)


def with_poles_apart(dem: NestedDem) -> list[NestedDem]:
    """The DEM to be summed, less any row on a pole, and then each such row."""
    extent, rows = dem.extent, []
    for _, pole in pole_rows(dem.georef) if dem.georef.grid.columns_per_turn else ():
        row = round(pole - 0.5)
        if abs(pole - 0.5 - row) < _CENTRED and row in (extent.top, extent.bottom - 1):
            away = 1 if row == extent.top else -1
            rows.append(_polar_row(dem, row, away))
            extent = extent._replace(**{"top": row + 1} if away > 0 else {"bottom": row})
    return [replace(dem, extent=extent), *rows] if rows and extent.size else [dem]


def _polar_row(dem: NestedDem, row: int, away: int) -> NestedDem:
    grid, heights = dem.georef.grid, copy.copy(dem.heights)
    latitude = float(grid.xy(row + 0.5, 0)[1])
    transform = grid.transform._replace(e=grid.transform.e * away / 2, f=latitude)
    georef = Georeference(Grid((1, grid.shape[1]), transform, grid.crs), dem.georef.datum)
    heights.extent = dem.heights.extent._replace(top=0, bottom=1)
    return _PolarRow(
        heights,
        georef,
        dem.is_bilinear,
        dem.voids,
        dem.has_sea,
        dem.water_surface,
        dem.extent._replace(top=0, bottom=1),
        holes=[
            hole._replace(top=0, bottom=1) for hole in dem.holes if hole.top <= row < hole.bottom
        ],
        whole=dem,
        row=row,
        away=away,
    )
