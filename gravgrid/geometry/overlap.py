"""Where the cells of one grid lie on another, across any seam and round a pole."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from gravgrid.geometry.crs import map_unit
from gravgrid.geometry.georeference import Georeference
from gravgrid.geometry.grid import Floats, Window

NOWHERE = Window(0, 0, 0, 0)
_SAMPLES = 65  # along each side of a window
_SLACK = 1e-4  # of a cell, by which an edge that is shared may seem not to be


def indices_in(
    target: Georeference, source: Georeference, rows: ArrayLike, columns: ArrayLike
) -> tuple[Floats, Floats]:
    return target.indices(*source.grid.xy(rows, columns), source.grid.crs)


def nearest_turn(georef: Georeference, columns: Floats, middle: float) -> Floats:
    """Columns of longitude, moved by whole turns to lie round `middle`."""
    if not (turn := georef.grid.columns_per_turn):
        return columns
    with np.errstate(invalid="ignore"):
        return columns - turn * np.round((columns - middle) / turn)


def window_in(
    target: Georeference, source: Georeference, window: Window, inset: float = _SLACK
) -> Window:
    """The cells of `target`, on its grid or off it, that a window of `source` enters by `inset`."""
    down = np.linspace(window.top, window.bottom, _SAMPLES)[:, None]
    across = np.linspace(window.left, window.right, _SAMPLES)
    rows, columns = indices_in(target, source, down, across)
    if not (np.isfinite(rows) & np.isfinite(columns)).all():
        return NOWHERE
    columns = nearest_turn(target, columns, columns[_SAMPLES // 2, _SAMPLES // 2])
    found = Window(*_span(rows, inset), *_span(columns, inset))
    if not (turn := target.grid.columns_per_turn):
        return found
    poles = [row for north, row in pole_rows(target) if _holds_pole(source, window, north)]
    own_turn = source.grid.columns_per_turn
    if poles or (own_turn and window.shape[1] >= round(own_turn)):
        found = Window(*_span(np.r_[rows.ravel(), poles], inset), 0, round(turn))
    return on_globe(target, found)


def on_globe(georef: Georeference, window: Window) -> Window:
    """The window, less what lies beyond a pole or goes round a second time."""
    if not (turn := georef.grid.columns_per_turn):
        return window
    top, bottom = _span(np.array([row for _, row in pole_rows(georef)]))
    left = 0 if window.shape[1] >= round(turn) else window.left
    right = round(turn) if window.shape[1] >= round(turn) else window.right
    return Window(max(window.top, top), min(window.bottom, bottom), left, right)


def _span(indices: Floats, inset: float = _SLACK) -> tuple[int, int]:
    return math.floor(indices.min() + inset), math.ceil(indices.max() - inset)


def pole_rows(georef: Georeference) -> list[tuple[int, float]]:
    """Of a grid in longitude and latitude: 1 for north and -1 for south, and the pole's row."""
    quarter = abs(georef.grid.transform.a) * (georef.grid.columns_per_turn or 0) / 4
    return [(north, float(georef.grid.index(0, north * quarter)[0])) for north in (1, -1)]


def _holds_pole(georef: Georeference, window: Window, north: int) -> bool:
    if georef.grid.is_geographic or georef.datum is None:
        return False  # such a window only touches it
    quarter = math.pi / 2 / map_unit(georef.datum)
    row, column = georef.indices(0.0, north * quarter, georef.datum)
    return bool(window.top < row < window.bottom and window.left < column < window.right)
