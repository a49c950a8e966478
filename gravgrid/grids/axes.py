"""Which of an array's dimensions are x and y, and the transform its coordinates imply."""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from gravgrid.errors import InputError
from gravgrid.geometry.grid import Floats, Transform

if TYPE_CHECKING:
    from xarray import DataArray

_DEGREES = {
    "x": re.compile(r"lon|long|longitude|degrees?_?e(ast)?", re.IGNORECASE),
    "y": re.compile(r"lat|latitude|degrees?_?n(orth)?", re.IGNORECASE),
}
_OTHER = {
    "x": re.compile(r"x|east|easting|col|cols|columns?|projection_x_coordinate", re.IGNORECASE),
    "y": re.compile(r"y|north|northing|rows?|projection_y_coordinate", re.IGNORECASE),
}
# Coordinates rounded to a few decimals stray this share of a cell from their true places.
_SLACK = 0.01


def axis_of(name: Hashable, attrs: Mapping[Any, Any]) -> str | None:
    """The axis, "x" or "y", that a coordinate's name or attributes point to."""
    return _match(_DEGREES, name, attrs) or _match(_OTHER, name, attrs)


def in_degrees(name: Hashable, attrs: Mapping[Any, Any]) -> bool:
    """Whether a coordinate says that it is a longitude or a latitude."""
    return _match(_DEGREES, name, attrs) is not None


def _match(
    patterns: Mapping[str, re.Pattern[str]], name: Hashable, attrs: Mapping[Any, Any]
) -> str | None:
    clues = [attrs.get(key) for key in ("axis", "standard_name", "units", "long_name")]
    for clue in (*clues, name):
        for axis, pattern in patterns.items():
            if pattern.fullmatch(str(clue)):
                return axis
    return None


def coordinate_along(array: DataArray, dim: Hashable) -> DataArray | None:
    """The dimension's own coordinate, or else another along it that is clearly x or y."""
    if dim in array.coords:
        return array[dim]
    along = (values for values in array.coords.values() if values.dims == (dim,))
    return next((values for values in along if axis_of(values.name, values.attrs)), None)


def even_spacing(
    coordinate: DataArray, scale: float, recorded: tuple[float, float] | None, *, wraps: bool
) -> tuple[float, float]:
    """The outer edge and step of cell centres, once multiplied by `scale`.

    `recorded` is the edge and step that the array had in its file, before any slicing.
    """
    centres = _numbers(coordinate) * scale
    if wraps:
        centres = np.unwrap(centres, period=360)
    noise = _rounding(coordinate, centres)
    if centres.size > 1:
        index = np.arange(centres.size) - (centres.size - 1) / 2
        step = float(np.sum(index * (centres - centres.mean())) / np.sum(index * index))
    elif recorded:
        step = recorded[1]
    else:
        raise InputError(
            f"The grid is one cell long in {coordinate.name!r}, so its cell size is unknown. "
            "Give at least two rows and two columns."
        )
    fitted = float(centres.mean() - step * centres.size / 2), step
    steady = np.all(np.diff(centres) * step > 0)
    if not (steady and _misfit(centres, *fitted) <= _SLACK * abs(step) + noise):
        raise _uneven(coordinate)
    # The file's own numbers are exact where a fit is not, so results overlay their input.
    exact = _sliced(recorded, centres[0], step) if recorded else fitted
    return exact if _misfit(centres, *exact) <= noise else fitted


def rotated_transform(x: DataArray, y: DataArray, recorded: Transform | None) -> Transform:
    """The transform of two-dimensional centre coordinates, both ordered (row, column)."""
    if recorded is None and 1 in x.shape:
        raise InputError("The grid's cell size is unknown. Give at least two rows and two columns.")
    known = recorded or Transform(0, 0, 0, 0, 0, 0)
    return Transform(*_plane(x, known[:3]), *_plane(y, known[3:]))


def _plane(coordinate: DataArray, recorded: tuple[float, ...]) -> tuple[float, ...]:
    """Step per column, step per row and outer corner, judged from the grid's four sides."""
    rows, columns = coordinate.shape
    level, upright = _numbers(coordinate[[0, -1], :]), _numbers(coordinate[:, [0, -1]])
    across = (level[0, -1] - level[0, 0]) / (columns - 1) if columns > 1 else recorded[0]
    down = (level[1, 0] - level[0, 0]) / (rows - 1) if rows > 1 else recorded[1]

    def misfit(a: float, b: float, c: float) -> float:
        x, y = a * (np.arange(columns) + 0.5), b * (np.arange(rows)[:, None] + 0.5) + c
        return float(max(abs(x + y[[0, -1]] - level).max(), abs(x[[0, -1]] + y - upright).max()))

    fitted = float(across), float(down), float(level[0, 0] - (across + down) / 2)
    noise = _rounding(coordinate, level)
    if not misfit(*fitted) <= _SLACK * np.hypot(across, down) + noise:
        raise _uneven(coordinate)
    return recorded if misfit(*recorded) <= noise else fitted


def _numbers(coordinate: DataArray) -> Floats:
    if coordinate.dtype.kind not in "fiu":
        raise InputError(f"The coordinate {coordinate.name!r} must hold numbers: cell centres.")
    values = coordinate.variable.to_base_variable().compute(scheduler="synchronous")
    return np.asarray(values, np.float64)


def _rounding(coordinate: DataArray, values: Floats) -> float:
    """How far the precision of their storage can have moved these values."""
    return float(np.abs(values).max()) * (1.2e-7 if coordinate.dtype == np.float32 else 1e-14)


def _misfit(centres: Floats, edge: float, step: float) -> float:
    return float(np.abs(edge + step * (np.arange(centres.size) + 0.5) - centres).max())


def _sliced(recorded: tuple[float, float], first: float, step: float) -> tuple[float, float]:
    """The edge and step of the slice of a recorded axis that is nearest to the given one."""
    edge, cell = recorded
    start, stride = round((first - edge) / cell - 0.5), round(step / cell)
    return edge + (start + 0.5 - stride / 2) * cell, stride * cell


def _uneven(coordinate: DataArray) -> InputError:
    return InputError(
        f"The coordinate {coordinate.name!r} is not evenly spaced. "
        "Sort it, or interpolate the values onto a regular grid."
    )
