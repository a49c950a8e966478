"""What a map takes from a table of stations."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from pyproj import CRS, Transformer

from gravgrid.errors import InputError, either, option, options_called, warn
from gravgrid.fields.units import recorded_units
from gravgrid.geometry.grid import Floats
from gravgrid.plots.frames import Frame
from gravgrid.tables.headers import UNITS
from gravgrid.tables.stations import StationTable

_PREFERRED = (
    *("residual", "isostatic_anomaly", "complete_bouguer_anomaly", "simple_bouguer_anomaly"),
    *("bouguer_anomaly", "free_air_anomaly", "gravity", "terrain_correction"),
)
_IN_MGAL = re.compile(
    r"\w+_(anomaly|correction)|normal_gravity|gravity_error|bouguer_slab|bullard_b|regional|residual"
)


def default_column(columns: StationTable) -> str:
    """The result that is furthest along the reduction."""
    own = {plain_name(str(column)): str(column).strip() for column in columns.table.columns}
    for name in _PREFERRED:
        if columns.has(name):
            return name
        if name in own:
            return own[name]
    raise InputError(
        f"{columns.source} has no anomaly, gravity or terrain correction. "
        f"Pick one with {either('--column', '`variable`')}: "
        f"{', '.join(map(str, columns.table.columns[:20]))}."
    )


def plain_name(header: str) -> str:
    """A header such as "Free-Air Anomaly (mGal)" as gravgrid spells it; any other as it is."""
    name = re.sub(r"[\W_]+", "_", header.lower()).strip("_").removesuffix("_mgal")
    return name if _IN_MGAL.fullmatch(name) else header


def units_of(name: str, record: Mapping[Any, Any]) -> str:
    """Of a canonical column or one that gravgrid writes. Any other has only its own header."""
    if recorded := recorded_units(name, record):
        return recorded
    return "mGal" if _IN_MGAL.fullmatch(name) else {**UNITS, "dem_height": "m"}.get(name, "")


def positions(
    columns: StationTable, crs: Any, default: CRS | None
) -> tuple[Floats, Floats, CRS | None]:
    """Both coordinates are NaN where either is missing."""
    x, y, system = columns.positions(crs, default)
    placed = np.isfinite(x) & np.isfinite(y)
    if not placed.any():
        raise InputError(
            f"{columns.source} has no row with a position. Check it, or {option('columns')}."
        )
    columns.complete(*columns.position_names(crs))
    if (
        crs is None
        and system is None
        and (abs(x[placed]) <= 360).all()
        and (abs(y[placed]) <= 90).all()
    ):
        warn(
            f"{columns.source}: x and y are taken as metres. "
            f"For degrees, give {option('crs', 'EPSG:4326')}."
        )
    return np.where(placed, x, np.nan), np.where(placed, y, np.nan), system


def marks(columns: StationTable, crs: Any, frame: Frame) -> tuple[Floats, Floats]:
    """Where on the axes the stations inside the frame go."""
    with options_called(crs="stations_crs"):
        x, y, system = positions(columns, crs or (None if frame.crs else "local"), frame.crs)
    if (system is None) != (frame.crs is None):
        raise InputError(
            f"{columns.source} cannot be placed: either it or the map has plain metres for "
            "coordinates, and the other a CRS. "
            f"Give both one, with {option('crs')} and {option('stations_crs')}."
        )
    if system and frame.crs:
        x, y = Transformer.from_crs(system, frame.crs, always_xy=True).transform(x, y)
    with np.errstate(invalid="ignore"):
        x, y = frame.place(x, y)
    west, east, south, north = frame.extent
    inside = (x >= west) & (x <= east) & (y >= south) & (y <= north)
    if not inside.any():
        warn(
            f"No station of {columns.source} is on the map. "
            f"Check {option('stations_crs')} and {option('columns')}."
        )
    return x[inside], y[inside]
