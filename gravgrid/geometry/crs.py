"""Coordinate reference systems: parsing them, and their horizontal and vertical parts."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyproj import CRS, Geod, Transformer
from pyproj.exceptions import CRSError, ProjError

from gravgrid.errors import InputError, option, options_called

# How a file records "plain metres", so that it needs no `dem_crs` when it is read again.
LOCAL_WKT = 'LOCAL_CS["local",UNIT["metre",1],AXIS["Easting",EAST],AXIS["Northing",NORTH]]'


def parse_crs(crs: Any) -> CRS:
    """Anything pyproj takes, or "local" for plain metres."""
    if isinstance(crs, str) and crs.strip().lower() == "local":
        return CRS.from_wkt(LOCAL_WKT)
    try:
        return CRS.from_user_input(crs)
    except CRSError:
        raise InputError(
            f"{str(crs)[:60]!r} is not a known CRS. Give {option('dem_crs')} a code such as "
            "EPSG:32611, WKT, a PROJ string, or 'local' for plain metres."
        ) from None


def horizontal(crs: CRS) -> CRS:
    """The part of a CRS that places x and y."""
    flat = crs.to_2d() if len(crs.axis_info) > 2 else crs
    if not (flat.is_geographic or flat.is_projected or flat.is_engineering):
        raise InputError(
            f"{crs.name!r} is a {crs.type_name}, which does not place cells on a map. "
            f"Give a geographic or projected one with {option('dem_crs')}."
        )
    return flat


def horizontal_crs(crs: Any, name: str = "crs") -> CRS:
    """The horizontal part of what the user gave for the option `name`."""
    with options_called(dem_crs=name):
        return horizontal(parse_crs(crs))


def same_crs(first: CRS | None, second: CRS | None) -> bool:
    """Whatever the order of their axes. None, for plain metres, matches only itself."""
    if first is second or first is None or second is None:
        return first is second
    return first.equals(second, ignore_axis_order=True)


def map_unit(crs: CRS) -> float:
    """Metres, or radians if the CRS is geographic, per unit of x and y."""
    return float(crs.axis_info[0].unit_conversion_factor)


def vertical_unit(crs: CRS | None, source: str) -> str | None:
    """The unit of height, if the CRS states one."""
    for axis in crs.axis_info if crs else ():
        if axis.direction == "up":
            return f"{axis.unit_conversion_factor} metre"
        if axis.direction == "down":
            # Such files hold either sign in practice, so neither guess is safe.
            raise InputError(
                f"The CRS of {source} says that it holds depths. Negate them, or if they are "
                f"heights give {option('dem_units', 'm')}, ft or us-ft."
            )
    return None


def shift_from_wgs84(x: NDArray[Any], y: NDArray[Any], datum: CRS) -> float:
    """The most metres, of a few places, between these coordinates on `datum` and on WGS84."""
    known = np.flatnonzero(np.isfinite(x + y))
    if not known.size or datum.name == "WGS 84":
        return 0.0
    x, y = (values[known[:: 1 + known.size // 20]] for values in (x, y))
    try:
        moved = Transformer.from_crs(datum, 4326, always_xy=True).transform(x, y)
    except ProjError:  # another planet's
        return 0.0
    shifts = Geod(ellps="WGS84").inv(x, y, *moved)[2]
    return float(np.max(shifts, initial=0, where=np.isfinite(shifts)))
