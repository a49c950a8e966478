"""What a result's attributes say of the run that made it, in types that any format can hold."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from xarray import DataArray

from gravgrid._version import __version__


def record(**items: Any) -> dict[str, Any]:
    """The items that are not None, and the version. A CRS or any other object becomes text."""
    return {
        key: value if type(value) in (int, float, list) else str(value)
        for key, value in {**items, "gravgrid_version": __version__}.items()
        if value is not None
    }


def name_of(array: DataArray) -> str:
    """The file that it came from. If xarray opened that, `source` names the file's own input."""
    if "source" in array.encoding:
        return Path(array.encoding["source"]).name
    return str(array.attrs.get("source", "array"))
