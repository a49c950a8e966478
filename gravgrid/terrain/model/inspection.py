"""A first look at a DEM, so that one that is void or holds false heights fails at once."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gravgrid.errors import InputError, option, warn
from gravgrid.geometry.grid import Window
from gravgrid.terrain.model.heights import Heights

_READ_WHOLE = 1 << 21  # cells, which take a few hundredths of a second
_GLANCE = 256, 9  # the side of the windows that are read of a larger DEM, and their number
_SEARCH = 1024, 256  # the same for those that are read if the first are void: a second or two


class Glance(NamedTuple):
    """The range of the heights that were seen; NaN if there were none."""

    lowest: float
    highest: float
    is_whole: bool


def glance_at(dem: Heights) -> Glance:
    whole = dem.extent
    if whole.size <= _READ_WHOLE:
        return Glance(*_range(dem, [whole]), is_whole=True)
    low, high = _range(dem, spread(whole, *_GLANCE))
    for piece in spread(whole, *_SEARCH):
        if not math.isnan(low):
            return Glance(low, high, is_whole=False)
        low, high = _range(dem, [piece])
    return Glance(low, high, math.isnan(low) and whole.coarsened(_SEARCH[0]).size <= _SEARCH[1])


def check_not_void(dems: Sequence[Heights], glances: Sequence[Glance], may_be: bool) -> None:
    advice = f"Check the file, its nodata value and {option('dem_nodata')}."
    is_all_void = all(math.isnan(seen.lowest) and seen.is_whole for seen in glances)
    for dem, seen in zip(dems, glances, strict=True):
        if math.isnan(seen.lowest):
            found = "every cell is" if seen.is_whole else f"all of {_SEARCH[1]} places tried are"
            message = f"{dem.name} has no heights: {found} void. {advice}"
            if is_all_void and not may_be:
                raise InputError(message)
            warn(message)


def _range(dem: Heights, windows: Iterable[Window]) -> tuple[float, float]:
    low = high = math.nan
    for heights in map(dem.read, windows):
        low = float(np.fmin(low, np.fmin.reduce(heights, axis=None)))
        high = float(np.fmax(high, np.fmax.reduce(heights, axis=None)))
    return low, high


def spread(whole: Window, side: int, most: int) -> Iterator[Window]:
    """Up to `most` of its tiles, from all over it."""
    tiles = whole.coarsened(side)
    rows = min(tiles.shape[0], max(math.isqrt(most), most // tiles.shape[1]))
    columns = min(tiles.shape[1], most // rows)
    rows = min(tiles.shape[0], most // columns)
    for row in _evenly(tiles.top, tiles.bottom, rows):
        for column in _evenly(tiles.left, tiles.right, columns):
            yield Window(row, row + 1, column, column + 1).refined(side).intersection(whole)


def _evenly(start: int, stop: int, count: int) -> list[int]:
    return [start + (2 * step + 1) * (stop - start) // (2 * count) for step in range(count)]
