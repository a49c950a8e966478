"""Overviews as GDAL places them: each has the whole extent of the image, in fewer cells.

Their cells are therefore a little under `STEP` wide, and straddle the edges of chunks and tiles.
Each piece of an image gives its share of the sums, and the shares are added up.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gravgrid.geometry.grid import Window
from gravgrid.io.output.chunks import Array

# From one overview to the next. They add a fifteenth to the work, where halving adds a third.
STEP = 4
Shape = tuple[int, int]


def coarser(shape: Shape) -> Shape:
    return -(-shape[0] // STEP), -(-shape[1] // STEP)


def rescaled(window: Window, old: Shape, new: Shape) -> Window:
    """The cells that a window touches when the same extent is cut into `new` cells."""
    return Window(
        *_touched(window.top, window.bottom, old[0], new[0]),
        *_touched(window.left, window.right, old[1], new[1]),
    )


def share_of(pixels: Array, window: Window, shape: Shape) -> Array:
    """For each overview cell that `window` touches, the sum of area times value, and the area."""

    def summed(values: Array) -> Array:
        rows = _summed(values, 0, window.top, shape[0])
        return _summed(rows, 1, window.left, shape[1])

    void = np.isnan(pixels)
    if void.any():
        return np.stack([summed(np.where(void, 0, pixels)), summed((~void).astype(pixels.dtype))])
    down = _summed(np.ones_like(pixels[:, :1]), 0, window.top, shape[0])
    across = _summed(np.ones_like(pixels[:1]), 1, window.left, shape[1])
    return np.stack([summed(pixels), down * across])


def means(window: Window, shares: Sequence[tuple[Window, Array]]) -> Array:
    """A window of an overview, from all the shares that reach into it."""
    sample = shares[0][1]
    totals = np.zeros((2, *window.shape, sample.shape[-1]), sample.dtype)
    for place, share in shares:
        common = place.intersection(window)
        totals[:, *common.within(window)] += share[:, *common.within(place)]
    with np.errstate(invalid="ignore"):  # no area: a void
        values: Array = totals[0] / totals[1]
    return values


def _touched(start: int, stop: int, old: int, new: int) -> tuple[int, int]:
    return start * new // old, -(-stop * new // old)


def _summed(values: Array, axis: int, start: int, fine: int) -> Array:
    """Sums along an axis of `fine` cells, of which `values` holds those from `start` on."""
    coarse, stop = -(-fine // STEP), start + values.shape[axis]
    # In units that make every edge whole: a fine cell is `coarse` long, and a coarse one `fine`.
    edges = np.arange(*_touched(start, stop, fine, coarse), dtype=np.int64) * fine
    cells = edges // coarse + np.arange(STEP + 1)[:, None]
    lengths = np.minimum((cells + 1) * coarse, edges + fine) - np.maximum(cells * coarse, edges)
    weights = np.where((start <= cells) & (cells < stop), lengths.clip(0) / fine, 0)
    taken = values.take(cells - start, axis, mode="clip")
    subscripts = "kixb,ki->ixb" if axis == 0 else "ykib,ki->yib"
    sums: Array = np.einsum(subscripts, taken, weights.astype(values.dtype))
    return sums
