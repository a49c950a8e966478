"""A terrain correction that came with the table must describe the same body as the slab."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from gravgrid.errors import warn

TERRAIN_RECORD = "terrain_record"


def terrain_record(record: Mapping[Any, Any]) -> dict[str, Any]:
    """How a table's terrain correction was made, as far as the table's record tells."""
    if isinstance(earlier := record.get(TERRAIN_RECORD), dict):
        return earlier
    names = ("dem", "density", "radius", "earth") if "dem" in record else ()
    return {name: record[name] for name in names if name in record}


def warn_of_mismatch(source: str, made: Mapping[str, Any], used: Mapping[str, Any]) -> None:
    if names := [name for name in used if made.get(name, used[name]) != used[name]]:
        then, now = (" ".join(_spelled(n, one[n]) for n in names) for one in (made, used))
        message = (
            f"The terrain correction in {source} was made with {then}, but is used with {now}. "
            f"Give {then}, or --dem to compute it again."
        )
        warn(message)


def _spelled(name: str, value: Any) -> str:
    return f"--{name} {value:g}" if isinstance(value, float) else f"--{name} {value}"
