"""Lattices of exact places, between which the kernels interpolate."""

import numpy as np

from gravgrid.geometry.georeference import Georeference
from gravgrid.geometry.grid import Floats, Window
from gravgrid.kernels.terrain.lattice import Lattice, places_at

_LONGEST_STEP = 6000.0  # metres; cubic interpolation is then good to a micrometre
_WIDEST_ANGLE = 0.06  # degrees of longitude, which matters near a pole
_MOST_STRETCH = 4.0  # of both, for coarse cells; 30 µm
_SPARE = 4  # nodes beyond each edge: two to interpolate with, two to take differences with


def _nodes(start: int, stop: int, longest: float) -> tuple[Floats, float]:
    count = max(int(np.ceil((stop - start) / longest)), 12)
    step = (stop - start) / count
    return start + step * np.arange(-_SPARE, count + _SPARE + 1), step


def _derivative(values: Floats, step: float) -> Floats:
    """Along the first axis, to fourth order."""
    return (8 * (values[3:-1] - values[1:-3]) - (values[4:] - values[:-4])) / (12 * step)


def lattice_over(georef: Georeference, window: Window, origin: Floats) -> Lattice:
    row_side, column_side = georef.cell_sides(window)
    # Errors grow as the fourth power of a step, and matter in proportion to a cell.
    stretch = min(max(2 * max(row_side, column_side) / _LONGEST_STEP, 1.0), _MOST_STRETCH)
    longest_across = _LONGEST_STEP / column_side
    if georef.grid.is_geographic and georef.grid.transform.a:
        longest_across = min(longest_across, _WIDEST_ANGLE / abs(georef.grid.transform.a))
    rows, row_step = _nodes(window.top, window.bottom, stretch * _LONGEST_STEP / row_side)
    columns, column_step = _nodes(window.left, window.right, stretch * longest_across)
    places = georef.mesh(rows, columns)
    down = _derivative(places[:, 2:-2], row_step)
    across = _derivative(places[2:-2].swapaxes(0, 1), column_step).swapaxes(0, 1)
    places, normal = places[2:-2, 2:-2], np.cross(down, across)
    area = np.sqrt(np.einsum("...i,...i", normal, normal))
    if georef.grid.is_geographic:  # signed, so that it stays smooth across a pole
        area *= np.sign(np.cos(georef.angles(rows[2:-2, None], columns[2:-2])[1]))
    nodes = np.concatenate([places - origin, area[..., None]], axis=-1)
    return Lattice(np.ascontiguousarray(nodes), rows[2], columns[2], row_step, column_step)


def interpolate(lattice: Lattice, rows: Floats, columns: Floats) -> Floats:
    """Places and cell areas, along a last axis."""
    rows, columns = np.broadcast_arrays(rows, columns)
    places = np.empty((rows.size, 4))
    places_at(lattice, rows.astype(float).ravel(), columns.astype(float).ravel(), places)
    return places.reshape(*rows.shape, 4)


def interpolated_places(georef: Georeference, rows: Floats, columns: Floats) -> Floats:
    """As `georef.places`, for many points close together."""
    window = Window(*(int(end) for at in (rows, columns) for end in (at.min(), at.max())))
    return interpolate(lattice_over(georef, window.padded(1), np.zeros(3)), rows, columns)[:, :3]
