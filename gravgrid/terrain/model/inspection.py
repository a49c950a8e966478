"""A first look at the DEMs, so that one that is void or holds false heights fails at once."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from gravgrid.errors import InputError, option, warn
from gravgrid.geometry.grid import Window
from gravgrid.terrain.model.nesting import NestedDem

_GLANCE = 256, 9  # the side of the windows that are always read, in cells, and their number
_SEARCH = 1024, 256  # the same for those that are read if the first are void: a second or two


def inspect(dem: NestedDem) -> None:
    whole = dem.heights.extent
    glances = [_has_ground(dem, piece) for piece in _spread(whole, *_GLANCE)]
    if any(glances) or any(_has_ground(dem, piece) for piece in _spread(whole, *_SEARCH)):
        return
    advice = f"Check the file, its nodata value and {option('dem_nodata')}."
    if whole.coarsened(_SEARCH[0]).size <= _SEARCH[1]:
        raise InputError(f"{dem.heights.name} has no heights: every cell is void. {advice}")
    warn(f"{dem.heights.name} is void in all of {_SEARCH[1]} places tried. {advice}")


def _has_ground(dem: NestedDem, window: Window) -> bool:
    return bool(np.isfinite(dem.surface(window)).any())


def _spread(whole: Window, side: int, most: int) -> Iterator[Window]:
    """Up to `most` of its tiles, from all over it."""
    tiles = whole.coarsened(side)
    rows = min(tiles.shape[0], max(math.isqrt(most), most // tiles.shape[1]))
    columns = min(tiles.shape[1], most // rows)
    rows = min(tiles.shape[0], most // columns)
    for row in np.linspace(tiles.top, tiles.bottom - 1, rows).round().astype(int).tolist():
        for column in (
            np.linspace(tiles.left, tiles.right - 1, columns).round().astype(int).tolist()
        ):
            yield Window(row, row + 1, column, column + 1).refined(side).intersection(whole)
