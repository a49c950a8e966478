"""What an output records about how it was made."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Mapping
from typing import Any

from gravgrid._version import __version__
from gravgrid.io.rasters.attributes import HDF5_NAMES, STORAGE

# In CF these name other variables, which an output does not have.
_RESERVED = {"ancillary_variables", "bounds", "cell_measures", "climatology", "compress"}
_RESERVED |= {"formula_terms", "geometry", "interior_ring", "node_coordinates", "node_count"}
_RESERVED |= {"part_node_count"}
# xarray decodes by the first two.
_RESERVED |= {"calendar", "dtype", *HDF5_NAMES}


def provenance(attrs: Mapping[Any, Any]) -> dict[str, str]:
    """The attributes and the version, as text: strings as they are, the rest as JSON."""
    return {key: _text(value) for key, value in _recorded(attrs).items()}


def typed_provenance(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """The same for netCDF and Zarr, which hold numbers as such."""
    return {key: _number_or(_text(value), value) for key, value in _recorded(attrs).items()}


def _recorded(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """Under names that netCDF allows, in every format, so that any output converts to any other."""
    named = {re.sub(r"^\W|[^\w.#:-]", "_", str(key)): value for key, value in attrs.items()}
    kept = {
        key: value
        for key, value in named.items()
        if key and key not in STORAGE and not key.startswith(("_", "STATISTICS_"))
    }
    renamed = {f"output_{key}": kept.pop(key) for key in sorted(_RESERVED & kept.keys())}
    return {**renamed, **kept, "gravgrid_version": __version__}


def _text(value: Any) -> str:
    text = value if isinstance(value, str) else json.dumps(value, default=_plain)
    return text.encode(errors="backslashreplace").decode()  # a file's name may not be Unicode


def _number_or(text: str, value: Any) -> Any:
    value = value.tolist() if hasattr(value, "tolist") else value
    is_number = type(value) is float and math.isfinite(value)
    return value if is_number or (type(value) is int and abs(value) < 2**63) else text


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)
