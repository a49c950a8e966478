"""Windows of a sheet's pyramid: from the pages that pass one made, or else from the cells."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from gravgrid.geometry.grid import Window
from gravgrid.kernels.terrain.moments import FIELDS, FINEST_STORED, merge_blocks, summarise_cells
from gravgrid.kernels.terrain.surface import Cells
from gravgrid.terrain.model.sheets import Sheet, Singles

PAGE = 64  # blocks along a page's side
PAGE_LEVELS = (5, 7, 9, 11)
CELLS_AT_ONCE = 3_000_000
_PIECE = 1024  # cells along the side of one read, when streaming

PageKey = tuple[int, int, int]  # level, row, column


class Blocks(NamedTuple):
    level: int
    window: Window
    moments: Singles

    @classmethod
    def empty(cls, level: int, window: Window) -> Blocks:
        return cls(level, window, np.zeros((*window.shape, FIELDS), np.float32))

    @classmethod
    def of_cells(cls, cells: Cells, window: Window) -> Blocks:
        blocks = cls.empty(FINEST_STORED, window.coarsened(1 << FINEST_STORED))
        summarise_cells(cells, blocks.window.top, blocks.window.left, blocks.moments)
        return blocks

    def paste(self, other: Blocks) -> None:
        shared = self.window.intersection(other.window)
        if shared.size:
            self.moments[shared.within(self.window)] = other.moments[shared.within(other.window)]

    def cropped(self, window: Window) -> Blocks:
        """These blocks in another window, which is empty where they do not reach."""
        if window == self.window:
            return self
        blocks = Blocks.empty(self.level, window)
        blocks.paste(self)
        return blocks

    def merged(self, level: int) -> Blocks:
        if level == self.level:
            return self
        parents = Blocks.empty(self.level + 1, self.window.coarsened(2))
        children = self.cropped(parents.window.refined(2))
        merge_blocks(children.moments, 1 << self.level, parents.moments)
        return parents.merged(level)


def page_window(key: PageKey) -> Window:
    level, row, column = key
    return Window(row, row + 1, column, column + 1).refined(PAGE << level)


def page_keys(level: int, window: Window) -> list[PageKey]:
    top, bottom, left, right = window.coarsened(PAGE << level)
    return [(level, row, column) for row in range(top, bottom) for column in range(left, right)]


def stream(sheet: Sheet, extent: Window, level: int) -> Blocks:
    """One level over `extent`, from a piece of its cells at a time."""
    blocks = Blocks.empty(level, extent.coarsened(1 << level))
    for piece in extent.tiles(_PIECE):
        window = piece.coarsened(1 << FINEST_STORED).refined(1 << FINEST_STORED)
        blocks.paste(Blocks.of_cells(sheet.cells(window, piece), window).merged(level))
    return blocks


def first_page(sheet: Sheet, key: PageKey) -> Blocks:
    return stream(sheet, page_window(key).intersection(sheet.extent), key[0])


def joined(level: int, *pages: Blocks) -> Blocks:
    """Finer pages as one window of `level`."""
    window = pages[0].window
    for page in pages:
        window = window.union(page.window)
    blocks = Blocks.empty(pages[0].level, window)
    for page in pages:
        blocks.paste(page)
    return blocks.merged(level)


class Pyramid:
    """Serves one task, which asks for ever finer and smaller windows within `extent`."""

    def __init__(self, sheet: Sheet, extent: Window, pages: Mapping[PageKey, Blocks]) -> None:
        self._sheet, self._extent, self._pages = sheet, extent, pages
        self._held: dict[int, Blocks] = {}
        self._cells: Cells | None = None

    @property
    def holds_cells(self) -> bool:
        return self._cells is not None

    def cells(self, window: Window) -> Cells:
        """Cells that include the window."""
        return self._cells or self._sheet.cells(window, self._extent)

    def blocks(self, level: int, window: Window) -> Blocks:
        if level not in self._held:
            blocks = self._load(level, window.refined(1 << level).intersection(self._extent))
            self._held[blocks.level] = blocks
            while blocks.level < level:
                blocks = blocks.merged(blocks.level + 1)
                self._held[blocks.level] = blocks
        return self._held[level].cropped(window)

    def _load(self, level: int, wanted: Window) -> Blocks:
        """Blocks of `level` or a finer one, over at least the wanted cells."""
        for stored in reversed(PAGE_LEVELS):
            keys = page_keys(stored, wanted) if stored <= level and self._pages else []
            if keys and all(key in self._pages for key in keys):
                blocks = Blocks.empty(stored, wanted.coarsened(1 << stored))
                for key in keys:
                    blocks.paste(self._pages[key])
                return blocks
        if wanted.size > CELLS_AT_ONCE:
            return stream(self._sheet, wanted, min(level, PAGE_LEVELS[0]))
        window = wanted.coarsened(1 << FINEST_STORED).refined(1 << FINEST_STORED)
        self._cells = self._sheet.cells(window, self._extent)
        return Blocks.of_cells(self._cells, window)
