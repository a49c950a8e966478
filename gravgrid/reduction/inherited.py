"""A terrain correction that came with the table must describe the same body as the slab."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from gravgrid.errors import either, option, warn

TERRAIN_RECORD = "terrain_record"
_OF_THE_BODY = ("density", "radius", "earth")


def terrain_record(record: Mapping[Any, Any]) -> dict[str, Any]:
    """How a table's terrain correction was made, as far as the table's record tells."""
    if isinstance(earlier := record.get(TERRAIN_RECORD), dict):
        return earlier
    names = ("dem", *_OF_THE_BODY) if "dem" in record else ()
    return {name: record[name] for name in names if name in record}


def warn_of_mismatch(source: str, made: Mapping[str, Any], used: Mapping[str, Any]) -> None:
    if names := [name for name in _OF_THE_BODY if made.get(name, used[name]) != used[name]]:
        gap = either(" ", ", ")
        then, now = (gap.join(option(name, one[name]) for name in names) for one in (made, used))
        warn(
            f"The terrain correction in {source} was made with {then}, but is used with {now}. "
            f"Give {then}, or {option('dem')} to compute it again."
        )
