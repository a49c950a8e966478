"""Which files a grid or a table was made from, so that no output takes their place."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any, TypeVar

Data = TypeVar("Data")

_IN_GRIDS, _IN_TABLES = "files", "_files"  # keys of a grid's encoding and of a table's attrs
# xarray drops the encoding in arithmetic, but a lazy array's graph keeps the names of its layers.
_BY_LAYER: dict[str, set[Path]] = {}


def files_of(*inputs: Any) -> list[Path]:
    """The files behind these grids and tables. Anything else among them has none."""
    files: list[Path] = []
    for data in inputs:
        for part in _parts(data):
            files += part.encoding.get(_IN_GRIDS, ())
            files += [Path(part.encoding["source"])] if "source" in part.encoding else []
            files += [file for name in _layers(part) for file in _BY_LAYER.get(name, ())]
        files += map(Path, json.loads(getattr(data, "attrs", {}).get(_IN_TABLES, "[]")))
    return list(dict.fromkeys(files))


def made_from(result: Data, files: list[Path]) -> Data:
    """Note these files on a grid, a dataset or a table, and return it."""
    data: Any = result
    files = [file.absolute() for file in files]
    for part in _parts(data):
        part.encoding[_IN_GRIDS] = files
        if not hasattr(type(part), "data_vars") and part.chunks:
            _BY_LAYER.setdefault(part.data.name, set()).update(files)
    if not _parts(data):
        # As text, since pandas deep-copies attrs at every step.
        data.attrs[_IN_TABLES] = json.dumps(list(map(str, files)))
    return result


def _parts(data: Any) -> list[Any]:
    """An xarray object and its variables. A table's column may be called `encoding` too."""
    if not isinstance(getattr(type(data), "encoding", None), property):
        return []
    return [data, *(data.data_vars.values() if hasattr(type(data), "data_vars") else ())]


def _layers(part: Any) -> list[str]:
    graph = part.__dask_graph__()
    return list(getattr(graph, "layers", ()))
