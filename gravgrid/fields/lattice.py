"""Laying out a grid of cells, so many metres wide, over stations."""

from __future__ import annotations

import math

import numpy as np
from pyproj import CRS

from gravgrid.checks import Bounds
from gravgrid.errors import InputError, option
from gravgrid.geometry.crs import map_unit
from gravgrid.geometry.georeference import Georeference
from gravgrid.geometry.grid import Floats, Grid, Transform

MAX_CELLS = 50_000_000
_TRUE_SCALE = 0.01  # a map this close to true scale keeps cells of a round size in its own metres


def lattice(x: Floats, y: Floats, crs: CRS | None, spacing: float, bounds: Bounds | None) -> Grid:
    """A north-up grid from the north-west corner of `bounds`, or else round all the stations."""
    turn = 2 * math.pi / map_unit(crs) if crs and crs.is_geographic else None
    if bounds is None:
        west, east = _shortest_arc(x, turn) if turn else (x.min(), x.max())
        south, north = y.min(), y.max()
    else:
        west, south, east, north = _checked(bounds, turn)
    dx, dy = _steps((west + east) / 2, (south + north) / 2, crs, spacing)
    if bounds is None:
        (west, east), (south, north) = _padded(west, east, dx), _padded(south, north, dy)
        if turn:
            east, south, north = min(east, west + turn), max(south, -turn / 4), min(north, turn / 4)
    rows, columns = (
        max(math.ceil(n - 1e-6), 1) for n in ((north - south) / dy, (east - west) / dx)
    )
    if turn and north - (rows - 0.5) * dy < -turn / 4:
        rows -= 1
    if rows * columns > MAX_CELLS:
        raise InputError(
            f"{option('spacing', spacing)} makes {rows:,} by {columns:,} cells, and the limit is "
            f"{MAX_CELLS:,}. Give a wider one, in metres and not degrees, or give "
            f"{option('bounds')}; and look for a stray station."
        )
    return Grid((rows, columns), Transform(dx, 0.0, float(west), 0.0, -dy, float(north)), crs)


def _shortest_arc(longitudes: Floats, turn: float) -> tuple[float, float]:
    """West and east ends of the stations, leaving out the widest gap between them."""
    ordered = np.sort(longitudes % turn)
    gaps = np.diff(ordered, append=ordered[0] + turn)
    length = turn - gaps.max()
    if np.ptp(longitudes) <= length + 1e-9:
        return longitudes.min(), longitudes.max()
    west = (ordered[(gaps.argmax() + 1) % len(gaps)] + turn / 2) % turn - turn / 2
    return west, west + length


def _checked(bounds: Bounds, turn: float | None) -> Bounds:
    west, south, east, north = bounds
    if turn and east < west:
        east += turn
    fits = not turn or (east - west <= turn and max(-south, north) <= turn / 4)
    if not (west < east and south < north and fits and np.isfinite(bounds).all()):
        raise InputError(
            f"{option('bounds')} is {bounds}. Give west, south, east and north in the grid's CRS."
        )
    return west, south, east, north


def _steps(x: float, y: float, crs: CRS | None, spacing: float) -> tuple[float, float]:
    """The map units along x and y that make `spacing` metres on the ground at this point."""
    if crs is None:
        return spacing, spacing
    step = (1e-6 if crs.is_geographic else 1) / map_unit(crs)
    down, across = Georeference.sides_at(x, y, step, crs)
    if not crs.is_geographic and max(abs(down - 1), abs(across - 1)) < _TRUE_SCALE:
        down = across = 1.0
    return spacing * step / across, spacing * step / down


def _padded(low: float, high: float, step: float) -> tuple[float, float]:
    """Edges with cell centres on multiples of the step, and a cell to spare on either side."""
    return (math.floor(low / step) - 1.5) * step, (math.ceil(high / step) + 1.5) * step
