"""What a result's attributes say of the run that made it, in types that any format can hold."""

from __future__ import annotations

from typing import Any

from xarray import DataArray

from gravgrid._version import __version__
from gravgrid.grids.labels import source_of


def record(**items: Any) -> dict[str, Any]:
    """The items that are not None, and the version. A CRS or any other object becomes text."""
    return {
        key: value if type(value) in (int, float, list) else str(value)
        for key, value in {**items, "gravgrid_version": __version__}.items()
        if value is not None
    }


def name_of(array: DataArray) -> str:
    return source_of(array, "array")
