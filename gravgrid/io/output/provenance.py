"""What an output records about how it was made."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Mapping
from typing import Any

from gravgrid._version import __version__
from gravgrid.grids.packing import PACKING_ATTRS

# These describe how some earlier file was stored, and would mislead a reader of the new one.
_STORAGE = {*PACKING_ATTRS, "AREA_OR_POINT", "actual_range", "crs", "grid_mapping"}
_STORAGE |= {"_CRS", "Conventions", "coordinates", "node_offset"}
_STORAGE |= {"valid_range", "valid_min", "valid_max"}


def provenance(attrs: Mapping[Any, Any]) -> dict[str, str]:
    """The attributes and the version, as text: strings as they are, the rest as JSON."""
    return {
        str(key): value if isinstance(value, str) else json.dumps(value, default=_plain)
        for key, value in {**attrs, "gravgrid_version": __version__}.items()
        if key not in _STORAGE and not str(key).startswith("STATISTICS_")
    }


def typed_provenance(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """The same for netCDF and Zarr, which hold numbers as such but are strict about names."""
    return {
        re.sub(r"^\W|[^\w.#:-]", "_", key): _number_or(text, attrs.get(key))
        for key, text in provenance(attrs).items()
        if key and not key.startswith("_")
    }


def _number_or(text: str, value: Any) -> Any:
    value = value.tolist() if hasattr(value, "tolist") else value
    is_number = type(value) is float and math.isfinite(value)
    return value if is_number or (type(value) is int and abs(value) < 2**63) else text


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)
