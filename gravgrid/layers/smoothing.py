"""A DEM under a Gaussian, a window at a time: means of blocks, weighted by their distances."""

from __future__ import annotations

import math

import numpy as np

from gravgrid.geometry.grid import Floats, Window
from gravgrid.geometry.overlap import indices_in
from gravgrid.grids.remembering import remembered
from gravgrid.grids.sampling import sample
from gravgrid.terrain.model.nesting import NestedDem
from gravgrid.terrain.model.sheets import Singles

_SIGMAS_PER_WIDTH = 1 / math.sqrt(8 * math.log(2))
_BLOCKS_PER_SIGMA, _REACH = 8, 4.5  # the second in sigmas
_PIECE = 512  # cells along the side of one read
_TILE, _TILE_ANGLE = 128, 0.05  # cells and degrees of latitude, over which cells keep their size


class Smoothed:
    """Voids and the ground beyond the nest have no weight. `key` identifies the whole model."""

    def __init__(self, dem: NestedDem, width: float, key: str) -> None:
        self._dem, self._sigma = dem, width * _SIGMAS_PER_WIDTH
        self._key = key, dem.heights.key, width
        self._parent = dem.parent and Smoothed(dem.parent, width, key)
        self._block = max(int(self._sigma / _BLOCKS_PER_SIGMA / max(dem.georef.cell_sides())), 1)
        self._blocks_in_piece, grid = max(_PIECE // self._block, 1), dem.georef.grid
        self._rows = _TILE
        if grid.is_geographic and grid.transform.e:
            self._rows = min(max(int(_TILE_ANGLE / abs(grid.transform.e)), 1), _TILE)

    def read(self, window: Window) -> Singles:
        heights = np.full(window.shape, np.nan, np.float32)
        inside = window.intersection(self._dem.extent.padded(_TILE))
        for top in range(inside.top // self._rows * self._rows, inside.bottom, self._rows):
            for left in range(inside.left // _TILE * _TILE, inside.right, _TILE):
                tile = Window(top, top + self._rows, left, left + _TILE)
                found = remembered(self._key, self._tile, tile)
                shared = tile.intersection(window)
                heights[shared.within(window)] = found[shared.within(tile)]
        return heights

    def _tile(self, tile: Window) -> Singles:
        georef, extent = self._dem.georef, self._dem.extent
        rows, columns = np.clip(
            [tile[:2], tile[2:]], [[extent.top], [extent.left]], [[extent.bottom], [extent.right]]
        )
        sigmas = [
            self._sigma / side
            for side in georef.cell_sides(Window(*rows.tolist(), *columns.tolist()))
        ]
        sigmas[1] = min(sigmas[1], (georef.grid.columns_per_turn or math.inf) / 4)
        around = tile.padded(*(math.ceil(_REACH * sigma) for sigma in sigmas))
        if self._parent is None:
            around = around.intersection(self._dem.heights.inside.union(extent))
        blocks = around.coarsened(self._block)
        if not around.size:
            return np.full(tile.shape, np.nan, np.float32)
        down, across = (
            self._weights(tile[:2], blocks[:2], sigmas[0]),
            self._weights(tile[2:], blocks[2:], sigmas[1]),
        )
        sums, counts = down @ self._sums(blocks) @ across.T
        with np.errstate(invalid="ignore", divide="ignore"):
            return np.asarray(sums / counts, np.float32)

    def _weights(self, cells: tuple[int, ...], blocks: tuple[int, ...], sigma: float) -> Floats:
        steps = np.arange(*cells)[:, None] + 0.5 - (np.arange(*blocks) + 0.5) * self._block
        variance = sigma**2 - (self._block**2 - 1) / 12  # the blocks have smoothed a little
        return np.asarray(np.exp(-0.5 * steps**2 / variance))

    def _sums(self, blocks: Window) -> Floats:
        """Of each block's heights, and of its cells that have one."""
        sums, side = np.empty((2, *blocks.shape)), self._blocks_in_piece
        for part in blocks.tiles(side):
            piece = part.coarsened(side).refined(side)
            found = remembered(self._key, self._piece, piece)
            sums[:, *part.within(blocks)] = found[:, *part.within(piece)]
        return sums

    def _piece(self, blocks: Window) -> Floats:
        dem, block, sums = self._dem, self._block, np.zeros((2, *blocks.shape))
        cells = blocks.refined(block).intersection(dem.heights.inside)
        for piece in cells.tiles(2 * _PIECE) if cells.size else ():
            heights = dem.surface(piece)
            rows, columns = (np.arange(*ends) // block for ends in (piece[:2], piece[2:]))
            for total, values in zip(
                sums, (np.nan_to_num(heights), ~np.isnan(heights)), strict=True
            ):
                for axis, at in enumerate((rows, columns)):
                    values = np.add.reduceat(
                        values, np.unique(at, return_index=True)[1], axis, float
                    )
                total[piece.coarsened(block).within(blocks)] += values
        if self._parent and (lacking := block**2 - sums[1]).any():
            means = np.where(lacking > 0, self._parent.means_under(dem, blocks, block), np.nan)
            sums += np.nan_to_num([means, 0 * means + 1]) * lacking
        return sums

    def means_under(self, finer: NestedDem, blocks: Window, block: int) -> Floats:
        """This DEM's mean heights at the centres of a finer one's blocks."""
        rows, columns = (np.mgrid[blocks.slices] + 0.5) * block
        rows, columns = indices_in(self._dem.georef, finer.georef, rows, columns)

        def means(window: Window) -> Floats:
            sums, counts = self._sums(window)
            return np.asarray(sums / np.where(counts > 0, counts, np.nan))

        return sample(means, rows / self._block, columns / self._block, True)
