"""The unit of a grid's values, and of a table's column."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

from gravgrid.errors import option, warn
from gravgrid.fields.records import PARTS
from gravgrid.tables import headers
from gravgrid.tables.cells import record_of
from gravgrid.tables.stations import StationTable

_IN_MGAL = re.compile(
    r"(\w+_(anomaly|correction)|normal_gravity|bouguer_slab|bullard_b|gravity_error"
    r"|regional|residual)|.*(?<![a-z])mgal\W*"
)
_MGALS = {
    **dict.fromkeys(["mgal", "mgals", "milligal", "milligals"], 1.0),
    **dict.fromkeys(["ugal", "microgal"], 1e-3),
    **dict.fromkeys(["gu", "um/s2", "ums-2"], 0.1),
    **dict.fromkeys(["m/s2", "ms-2"], 1e5),
    "nm/s2": 1e-4,
    "gal": 1e3,
}


def mgals_per(unit: str) -> float | None:
    """None if it is no unit of gravity."""
    return _MGALS.get(unit.translate(str.maketrans("µμ²", "uu2", " ^*.")).lower())


def recorded_units(column: str, record: Mapping[Any, Any]) -> str | None:
    """Of a column that `separate` or `forward` wrote."""
    own = (
        record
        if column in PARTS and "residual_from" in record
        else record.get("fields", {}).get(column, {})
    )
    return str(own["units"]) if "units" in own else None


def units_of(reader: StationTable, column: str) -> str | None:
    """Of the values that `reader.numbers` gives, if anything tells."""
    if recorded := recorded_units(column, record_of(reader.table)):
        return recorded
    if column in headers.UNITS:
        return headers.UNITS[column]
    stated = headers.split_brackets(reader.choices.of(column).column)[1]
    if factor := headers.unit_factor(stated, "gravity"):
        return "mGal" if factor == 1 else stated
    if _IN_MGAL.fullmatch(column.lower()):
        unit = "" if stated else reader.foreign_unit("gravity")
        if unit and "gravgrid_version" not in record_of(reader.table):
            warn(
                f"{reader.source} has gravity in {unit}, so {column!r} may not be in mGal. "
                f"The grid has no unit: give {option('units')}."
            )
            return None
        return "mGal"
    if header := headers.recognise(column):
        stated = headers.stated_unit(column, header.name)
        return stated or ("m" if header.name == "height" else None)
    return "m" if column in ("dem_height", "geoid_height") else None
