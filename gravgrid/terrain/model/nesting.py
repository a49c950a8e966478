"""Several DEMs as one ground, in which the finest with data wins.

Each DEM takes a *plot*, a rectangle of whole cells, out of the next coarser one that it meets, its
host. Its own grid is extended to fill the plot, with the host's heights wherever it has none. So
the join has no gap and no overlap, and neither DEM is reprojected.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from pyproj import CRS

from gravgrid.errors import InputError
from gravgrid.geometry.georeference import Georeference
from gravgrid.geometry.grid import Floats, Window
from gravgrid.grids.sampling import sample
from gravgrid.terrain.model.heights import Heights
from gravgrid.terrain.model.sheets import Singles

_NOWHERE = Window(0, 0, 0, 0)


def _indices_in(
    target: Georeference, source: Georeference, rows: ArrayLike, columns: ArrayLike
) -> tuple[Floats, Floats]:
    return target.indices(*source.grid.xy(rows, columns), source.grid.crs)


def _window_in(target: Georeference, source: Georeference, window: Window) -> Window:
    """The cells of `target` that a window of `source` touches."""
    rows = np.linspace(window.top, window.bottom, 33)[:, None]
    found = _indices_in(target, source, rows, np.linspace(window.left, window.right, 33))
    if not np.isfinite(found).all():
        return _NOWHERE
    (top, bottom), (left, right) = (
        (math.floor(at.min() + 1e-4), math.ceil(at.max() - 1e-4)) for at in found
    )
    return Window(top, bottom, left, right)


@dataclass(eq=False)
class NestedDem:
    """One DEM's share of the ground."""

    heights: Heights
    georef: Georeference
    is_bilinear: bool
    voids: str
    extent: Window = _NOWHERE
    parent: NestedDem | None = None
    cutout: Window = _NOWHERE  # in the host's cells
    holes: list[Window] = field(default_factory=list)  # the plots of finer parts

    def surface(self, window: Window) -> Singles:
        """Heights on this part's grid, anywhere."""
        if self.parent is None:
            return self.heights.read(window, self.voids)
        heights = self.heights.read(window)
        gaps, rows, columns = self._gaps(np.isnan(heights), window)
        heights[gaps] = sample(self.parent.surface, rows, columns, self.is_bilinear)
        return heights

    def _gaps(
        self, is_gap: np.ndarray, window: Window
    ) -> tuple[tuple[np.ndarray, ...], Floats, Floats]:
        """Where these cells are in the window, and in the host."""
        assert self.parent is not None
        i, j = gaps = np.nonzero(is_gap)
        at = _indices_in(
            self.parent.georef, self.georef, i + window.top + 0.5, j + window.left + 0.5
        )
        return gaps, *at

    def weights(self, window: Window, heights: Singles, scale: float) -> Singles:
        """`scale` times the share of each cell that is this part's ground."""
        weights: Singles = np.multiply(
            heights == heights, np.float32(scale)
        )  # NaN differs from itself
        if self.parent is not None:
            is_added = weights > 0
            is_added[window.intersection(self.heights.extent).within(window)] = False
            gaps, rows, columns = self._gaps(is_added, window)
            weights[gaps] *= self._share_of_cutout(self.parent, rows, columns)
        for hole in self.holes:
            weights[hole.intersection(window).within(window)] = 0
        return weights

    def _share_of_cutout(self, parent: NestedDem, rows: Floats, columns: Floats) -> Floats:
        middle = np.array(self.georef.grid.shape)[:, None] / 2 + [[0, 1, 0], [0, 0, 1]]
        steps = np.array(_indices_in(parent.georef, self.georef, *middle))
        tall, wide = np.abs(steps[:, 1:] - steps[:, :1]).sum(axis=1)
        top, bottom, left, right = self.cutout
        down = np.clip(0.5 + np.minimum(rows - top, bottom - rows) / tall, 0, 1)
        across = np.clip(0.5 + np.minimum(columns - left, right - columns) / wide, 0, 1)
        share: Floats = (down * across).round(4)
        return share

    def holds(self, x: Floats, y: Floats, crs: CRS | None) -> np.ndarray:
        """Which points lie on this part or in its holes."""
        georef, window = (
            (self.parent.georef, self.cutout) if self.parent else (self.georef, self.extent)
        )
        rows, columns = georef.indices(x, y, crs)
        is_in_rows = (rows >= window.top) & (rows <= window.bottom)
        return is_in_rows & (columns >= window.left) & (columns <= window.right)


def _settle(parts: list[NestedDem], joined: set[tuple[int, int]]) -> tuple[int, int] | None:
    """Give each part a host. Returns two whose plots clash, which must then be `joined`."""
    cores = [part.heights.extent for part in parts]
    for part in parts:
        part.parent, part.holes = None, []
    for fine, part in enumerate(parts):
        part.extent = cores[fine]
        for coarse, parent in list(enumerate(parts))[fine + 1 :]:
            cutout = _window_in(parent.georef, part.georef, cores[fine])
            if cutout.intersection(cores[coarse]).size or (fine, coarse) in joined:
                for index, other in enumerate(parts[:fine]):
                    if other.parent is parent and other.cutout.intersection(cutout).size:
                        return index, fine
                part.parent, part.cutout, cores[coarse] = (
                    parent,
                    cutout,
                    cores[coarse].union(cutout),
                )
                part.extent = cores[fine].union(_window_in(part.georef, parent.georef, cutout))
                parent.holes.append(cutout)
                break
    return None


def nest(dems: Sequence[Heights], is_bilinear: bool, voids: str) -> list[NestedDem]:
    """The parts of the ground, finest first, all on the finest one's datum."""
    if len({dem.grid.crs is None for dem in dems}) > 1:
        raise InputError("Some DEMs have a CRS and some have plain metres. Give them all a CRS.")
    if len(dems) > 1:  # rounded, so that equal cells keep the order given
        dems = sorted(
            dems,
            key=lambda dem: round(math.log(math.prod(Georeference.of(dem.grid).cell_sides())), 2),
        )
    datum = Georeference.of(dems[0].grid).datum
    parts = [NestedDem(dem, Georeference(dem.grid, datum), is_bilinear, voids) for dem in dems]
    joined: set[tuple[int, int]] = set()
    while clash := _settle(parts, joined):
        joined.add(clash)
    return parts
