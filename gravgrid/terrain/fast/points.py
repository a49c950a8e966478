"""One sheet's pull on a batch of scattered points."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import NDArray

from gravgrid.geometry.georeference import Footprint, Georeference
from gravgrid.geometry.grid import Floats, Window
from gravgrid.kernels.terrain.boxes import Targets
from gravgrid.kernels.terrain.descent import FEWEST_INTERPOLATED, LEAST_SHARE
from gravgrid.kernels.terrain.interpolation import SMALLEST_BOX
from gravgrid.kernels.terrain.lattice import Lattice
from gravgrid.kernels.terrain.near_cells import COLUMN, HEIGHT, LIFT, REACH, ROW, TARGET_FIELDS
from gravgrid.options.terrain import TerrainOptions
from gravgrid.terrain import point_rows
from gravgrid.terrain.fast.lattices import lattice_over
from gravgrid.terrain.fast.pyramid import Blocks, PageKey
from gravgrid.terrain.fast.sources import axes_of, box_around, load_source, rules_for
from gravgrid.terrain.fast.trees import Wanted, tree_sums
from gravgrid.terrain.model.sheets import Sheet

_NO_LATTICE = Lattice(np.empty((0, 0, 4)), 0.0, 0.0, 1.0, 1.0)
_NO_TILE = np.empty((0, 0), np.float32), np.empty((0, 0, 2), np.float32)
_PARTS = 8  # of a cell's side, by which the points within a crowded leaf are sorted


def _visiting_order(rows: Floats, columns: Floats, side: int) -> NDArray[np.intp]:
    """Quarter by quarter: Morton's order."""
    codes = np.zeros(rows.size, np.int64)
    down, across = (np.stack([rows, columns]) * _PARTS).astype(int)
    for bit in range((side * _PARTS).bit_length()):
        codes |= (((down >> bit) & 1) * 2 + ((across >> bit) & 1)) << 2 * bit
    return np.argsort(codes, kind="stable")


class Scatter:
    """`point_rows` close together on `georef`."""

    def __init__(self, georef: Georeference, points: Floats) -> None:
        self.footprint = Footprint.around(points[:, point_rows.PLACE])
        rows, columns = points[:, point_rows.ROW], points[:, point_rows.COLUMN]
        corner = np.floor([rows.min(), columns.min()])
        rows, columns = rows - corner[0], columns - corner[1]
        top, left, origin = int(corner[0]), int(corner[1]), self.footprint.centre
        side = max(1 << int(max(rows.max(), columns.max())).bit_length(), SMALLEST_BOX)
        lattice = _NO_LATTICE
        if len(points) >= FEWEST_INTERPOLATED:
            lattice = lattice_over(georef, Window(0, side, 0, side).shifted(top, left), origin)
        table = np.zeros((len(points), TARGET_FIELDS))
        table[:, :3] = points[:, point_rows.PLACE] - origin
        table[:, HEIGHT : REACH + 1] = points[:, point_rows.STANCE]
        table[:, ROW], table[:, COLUMN] = rows, columns
        self._order = _visiting_order(rows, columns, side)
        axes, shaped = axes_of(self.footprint), np.empty((1, len(points)))
        self._targets = Targets(
            top, left, side, lattice, *_NO_TILE, table[self._order], axes, shaped
        )

    def pulls(
        self,
        sheet: Sheet,
        pages: Mapping[PageKey, Blocks],
        options: TerrainOptions,
        tolerance: float,
        wanted: Wanted | None,
    ) -> Iterator[Floats]:
        """Of each part of the sheet that is in reach: in mGal, before the factor 1 + κ height."""
        points = self._targets.points.copy()
        points[:, LIFT] *= sheet.is_bent
        guard = float(points[points[:, LIFT] != 0, REACH].max(initial=0))
        box = box_around(self.footprint, points[:, HEIGHT], options, guard)
        for extent in sheet.georef.reach(sheet.extent, self.footprint, options.radius):
            rules = rules_for(sheet, extent, options, tolerance)
            source, rules = load_source(
                sheet, extent, pages, self.footprint.centre, box, rules, LEAST_SHARE
            )
            pulls = tree_sums(source, self._targets._replace(points=points), rules, wanted)
            yield pulls[..., 0, np.argsort(self._order)]
