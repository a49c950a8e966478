"""The attributes of an opened grid: true of the array, and such that xarray can save them."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from pyproj import CRS

from gravgrid.geometry.crs import parse_crs
from gravgrid.grids.packing import PACKING_ATTRS

# These say how a file was stored, and would mislead a reader of the array or of a new file.
STORAGE = {
    *PACKING_ATTRS,
    *("AREA_OR_POINT", "Conventions", "actual_range", "coordinates", "crs", "grid_mapping"),
    *("node_offset", "stored_units", "valid_max", "valid_min", "valid_range"),
}
HDF5_NAMES = {"CLASS", "DIMENSION_LIST", "NAME", "REFERENCE_LIST"}  # reserved in netCDF-4 too


def kept(attrs: Mapping[str, Any]) -> dict[str, Any]:
    """A file's attributes. Whatever netCDF or Zarr cannot hold becomes JSON text."""
    # CF keeps `bounds` for the name of a variable, but outputs of version 0.1.0 have numbers there.
    bounds = _four_numbers(attrs.get("output_bounds", attrs.get("bounds")))
    return {
        key.lower() if key in HDF5_NAMES else legal_name(key): _storable(value)
        for key, value in attrs.items()
        if key.strip() and key not in STORAGE and key != "bounds"
        if not key.startswith(("_", "STATISTICS_", "NETCDF_"))
    } | ({"output_bounds": bounds} if bounds else {})


def legal_name(name: str) -> str:
    """The name without what netCDF forbids in one, or Zarr takes for a path."""
    return re.sub(r"^\W|[/\\\x00-\x1f\x7f]", "_", name.strip())


def given(**options: Any) -> dict[str, Any]:
    """The options that the user gave, under the names of their attributes."""
    return {key: value for key, value in options.items() if value is not None}


def crs_text(crs: Any) -> str | None:
    """What parses back to the same CRS: the user's own text, a code, or else all of its WKT."""
    if crs is None or isinstance(crs, str):
        return crs and str(crs)
    system = parse_crs(crs)
    short = system.to_string()
    return short if CRS(short) == system else system.to_wkt()


def _four_numbers(value: Any) -> list[float] | None:
    with suppress(TypeError, ValueError):
        west, south, east, north = map(float, json.loads(value) if type(value) is str else value)
        return [west, south, east, north]
    return None


def _storable(value: Any) -> Any:
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    items = value if isinstance(value, list | tuple) else [value]
    if all(isinstance(item, str) for item in items) or all(map(_is_number, items)):
        return value
    if isinstance(value, np.ndarray) and value.ndim == 1 and value.dtype.kind in "fiu":
        return value
    return json.dumps(value, default=lambda part: np.asarray(part).astype(str).tolist())


def _is_number(value: Any) -> bool:
    return isinstance(value, float | np.number) or (type(value) is int and abs(value) < 2**63)
