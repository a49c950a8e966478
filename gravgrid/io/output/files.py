"""Outputs that appear whole or not at all, and never in place of an input."""

from __future__ import annotations

import os
import re
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from gravgrid.errors import InputError

if TYPE_CHECKING:
    from gravgrid.geometry.grid import Grid

GRID_SUFFIXES = (".tif", ".tiff", ".nc", ".zarr")
# GDAL lets these override the file they are named after, so they must be replaced with it.
_SIDECARS = (".aux.xml", ".ovr", ".msk")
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
    for source in inputs:
        _check_apart(path, Path(source).expanduser())
    _check_replaceable(path, overwrite)
    try:
        # Permission bits miss read-only mounts and access lists; trying does not.
        tempfile.TemporaryFile(dir=path.parent).close()
    except OSError as error:
        raise InputError(
            f"The folder of {path} is not writable ({error.strerror}). Choose another."
        ) from None
    return path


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


def _is_zarr(path: Path) -> bool:
    return path.is_dir() and any((path / mark).is_file() for mark in _ZARR_MARKS)


def _check_apart(path: Path, source: Path) -> None:
    if not os.path.exists(source):  # noqa: PTH110, as Path.exists raises on GDAL's longest names
        return
    if path.exists() and path.samefile(source):
        raise InputError(f"{path} is also an input. Choose another name for the output.")
    if path.resolve() in source.resolve().parents:
        raise InputError(f"{path} holds the input {source}. Choose another name for the output.")
    # A new file may join a folder of tiles, but one that is there already may be a tile.
    folders = (*(path.parent.resolve() / path.name).parents, *path.resolve().parents)
    if source.resolve() in folders and (_is_zarr(source) or path.exists()):
        raise InputError(f"{path} lies inside the input {source}. Write it to another folder.")


def _check_replaceable(path: Path, overwrite: bool) -> None:
    if path.suffix.lower() == ".zarr":
        if path.exists() and not _is_zarr(path):
            raise InputError(f"{path} exists and is not a Zarr store. Choose another name.")
    elif path.is_dir():
        raise InputError(f"{path} is a folder. Choose another name for the output.")
    if os.path.lexists(path) and not overwrite:
        raise InputError(f"{path} exists. Give --overwrite to replace it, or choose another name.")


@contextmanager
def working_copy(path: Path, overwrite: bool) -> Iterator[Path]:
    """A temporary name that becomes `path` if the block succeeds, and vanishes if not."""
    with tempfile.TemporaryDirectory(
        prefix=".gravgrid-", dir=path.parent, ignore_cleanup_errors=True
    ) as folder:
        draft = Path(folder, path.name).absolute()
        yield draft
        publish(draft, path, overwrite)


def publish(draft: Path, path: Path, overwrite: bool) -> None:
    """Rename a whole output into place. A store that it replaces is left beside the draft."""
    _check_replaceable(path, overwrite)  # something may have got there meanwhile
    for suffix in _SIDECARS:
        old, new = Path(f"{path}{suffix}"), Path(f"{draft}{suffix}")
        if new.exists():
            new.replace(old)
        else:
            old.unlink(missing_ok=True)
    if draft.is_dir() and os.path.lexists(path):
        path.rename(f"{draft}.replaced")
    draft.replace(path)
