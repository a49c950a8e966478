"""The JSON file beside a table, which says how the table was made."""

from __future__ import annotations

import hashlib
import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from gravgrid._version import __version__
from gravgrid.errors import option, warn
from gravgrid.tables.headers import parse_columns

FORMAT_VERSION = 1


def sidecar_of(path: Path) -> Path:
    return path.with_name(f"{path.name}.json")


def describe(table: Path, attrs: Mapping[Any, Any], mapping: Mapping[str, str]) -> bytes:
    """The sidecar of a finished table."""
    record = {str(key): value for key, value in attrs.items() if not str(key).startswith("_")}
    record |= {"columns": mapping, "gravgrid_version": __version__}
    record |= {"format_version": FORMAT_VERSION, "sha256": _digest(table)}
    text = json.dumps(_plain(record), indent=2, ensure_ascii=False) + "\n"
    return text.encode(errors="backslashreplace")  # a file's name may not be Unicode


def read_record(path: Path) -> dict[str, Any]:
    """What the sidecar of a table says; nothing if there is none, or it is another program's."""
    try:
        record = json.loads(sidecar_of(path).read_bytes())
    except (OSError, ValueError, RecursionError):
        return {}
    is_ours = isinstance(record, dict) and {"gravgrid_version", "format_version"} <= record.keys()
    return dict(record) if is_ours else {}


def recorded_columns(
    path: Path, record: Mapping[str, Any], given: Mapping[str, str]
) -> dict[str, str]:
    """The rest of the mapping that the table was written with, if it is still that table."""
    try:
        mapping = parse_columns(record["columns"])
        is_known = record["format_version"] == FORMAT_VERSION
        is_current = is_known and record["sha256"] == _digest(path)
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return {}  # none, or damaged
    mapping = {n: c for n, c in mapping.items() if n not in given and c not in given.values()}
    if mapping and not is_current:
        spelled = ",".join(f"{name}={column}" for name, column in mapping.items())
        warn(
            f"{path.name} no longer matches {sidecar_of(path).name}, whose columns are ignored. "
            f"If it still applies, give {option('columns', spelled)}."
        )
    return mapping if is_current else {}


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _plain(value: Any) -> Any:
    """What strict JSON can hold, which excludes NaN and infinity."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    is_finite = isinstance(value, float) and math.isfinite(value)
    return value if is_finite or isinstance(value, str | int | None) else str(value)
