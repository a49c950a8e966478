"""What an output records about how it was made."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Any

from gravgrid._version import __version__
from gravgrid.geometry.packing import PACKING_ATTRS

# These describe how some earlier file was stored, and would mislead a reader of the new one.
_STORAGE = {*PACKING_ATTRS, "AREA_OR_POINT", "actual_range", "crs", "grid_mapping"}


def provenance(attrs: Mapping[Any, Any]) -> dict[str, str]:
    """The attributes and the version, as text: strings as they are, the rest as JSON."""
    return {
        str(key): value if isinstance(value, str) else json.dumps(value, default=_plain)
        for key, value in {**attrs, "gravgrid_version": __version__}.items()
        if key not in _STORAGE and not str(key).startswith("STATISTICS_")
    }


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)
