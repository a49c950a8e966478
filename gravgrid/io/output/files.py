"""Whether an output can be written, and never in place of an input."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING
from uuid import uuid4

from gravgrid.errors import InputError, option

if TYPE_CHECKING:
    from gravgrid.geometry.grid import Grid

GRID_SUFFIXES = (".tif", ".tiff", ".nc", ".zarr")
TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx")
# GDAL lets these override the file they are named after, so they must be replaced with it.
_GDAL_SIDECARS = (".aux.xml", ".ovr", ".msk")
_ZARR_MARKS = (".zgroup", ".zarray", "zarr.json")


def check_output(
    path: str | os.PathLike[str],
    inputs: Iterable[str | os.PathLike[str]] = (),
    overwrite: bool = False,
    suffixes: Sequence[str] = GRID_SUFFIXES,
) -> Path:
    """Refuse an output that cannot or must not be written. Call this before any long work."""
    path = Path(path).expanduser()
    if path.suffix.lower() not in suffixes:
        raise InputError(
            f"{path} does not name a format for this output. "
            f"End the name in one of {', '.join(suffixes)}."
        )
    if not path.parent.is_dir():
        raise InputError(f"The folder of {path} does not exist. Create it, or choose another.")
    old_sidecars = [file for file in sidecars(path) if os.path.lexists(file)]
    for source in inputs:
        _check_apart(path, old_sidecars, Path(source).expanduser())
    check_replaceable(path, overwrite)
    _check_writable(path)
    for file in (path, *old_sidecars):
        _check_closed(file)
    return path


def sidecars(path: Path) -> list[Path]:
    """The files that belong to an output, and are replaced with it."""
    endings = (".json",) if path.suffix.lower() in TABLE_SUFFIXES else _GDAL_SIDECARS
    return [path.with_name(path.name + ending) for ending in endings]


def in_use(path: Path) -> InputError:
    return InputError(
        f"{path} cannot be replaced: it is open in a program, or read-only. "
        "Close it and run the same again, or choose another name."
    )


def check_format(path: str | os.PathLike[str], grid: Grid, names: Iterable[str] = ()) -> None:
    """Refuse a grid, or names of variables, that the format of `path` cannot hold."""
    if Path(path).suffix.lower() not in (".nc", ".zarr"):
        return
    if grid.transform.b or grid.transform.d:
        raise InputError(f"{path} cannot hold a rotated grid. End the name in .tif.")
    for name in names:
        if name in ("x", "y", "spatial_ref") or not re.fullmatch(
            r"(\w[^/\\\0-\x1f]*(?<! ))?", name
        ):
            raise InputError(f"{path} cannot hold a variable named {name!r}. Rename the variable.")


def is_store(path: Path) -> bool:
    return path.is_dir() and any((path / mark).is_file() for mark in _ZARR_MARKS)


def _check_apart(path: Path, old_sidecars: Sequence[Path], source: Path) -> None:
    if not os.path.exists(source):  # noqa: PTH110, as Path.exists raises on GDAL's longest names
        return
    if path.exists() and path.samefile(source):
        raise InputError(f"{path} is also an input. Choose another name for the output.")
    if any(file.exists() and file.samefile(source) for file in old_sidecars):
        raise InputError(
            f"{source} is an input, and would be replaced along with {path}. "
            "Choose another name for the output."
        )
    if path.resolve() in source.resolve().parents:
        raise InputError(f"{path} holds the input {source}. Choose another name for the output.")
    # A new file may join a folder of tiles, but one that is there already may be a tile.
    folders = (*(path.parent.resolve() / path.name).parents, *path.resolve().parents)
    if source.resolve() in folders and (is_store(source) or path.exists()):
        raise InputError(f"{path} lies inside the input {source}. Write it to another folder.")


def check_replaceable(path: Path, overwrite: bool) -> None:
    if path.suffix.lower() == ".zarr":
        if path.exists() and not is_store(path):
            raise InputError(f"{path} exists and is not a Zarr store. Choose another name.")
    elif path.is_dir():
        raise InputError(f"{path} is a folder. Choose another name for the output.")
    for folder in filter(Path.is_dir, sidecars(path)):
        raise InputError(f"{folder} is a folder, where {path} needs a file. Choose another name.")
    if os.path.lexists(path) and not overwrite:
        raise InputError(
            f"{path} exists. Give {option('overwrite', True)} to replace it, "
            "or choose another name."
        )


def _check_writable(path: Path) -> None:
    """Permission bits miss read-only mounts and access lists; trying does not."""
    # Not by tempfile, which on Windows takes a refusal for a name in use, and tries for ever.
    probe = path.with_name(f".gravgrid-{uuid4().hex[:8]}")
    try:
        probe.touch(exist_ok=False)
        probe.unlink()
    except OSError as error:
        raise InputError(
            f"The folder of {path} is not writable ({error.strerror}). Choose another."
        ) from None


def _check_closed(path: Path) -> None:
    """Renaming a file to its own name changes nothing, but Windows refuses if it is open."""
    try:
        (path.rename if path.is_dir() else path.replace)(path)
    except PermissionError:
        raise in_use(path) from None
    except OSError:
        pass  # there is none, or this file system cannot tell
