"""Outputs that appear whole or not at all, and never in place of an input."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from gravgrid.errors import InputError

GRID_SUFFIXES = (".tif", ".tiff")
# GDAL lets these override the file they are named after, so they must be replaced with it.
_SIDECARS = (".aux.xml", ".ovr", ".msk")


def check_output(
    path: str | os.PathLike[str],
    inputs: Iterable[str | os.PathLike[str]] = (),
    overwrite: bool = False,
) -> Path:
    """Refuse an output that cannot or must not be written. Call this before any long work."""
    path = Path(path).expanduser()
    if path.suffix.lower() not in GRID_SUFFIXES:
        raise InputError(f"{path} does not name a format for grids. End the name in .tif.")
    if not path.parent.is_dir():
        raise InputError(f"The folder of {path} does not exist. Create it, or choose another.")
    if path.is_dir():
        raise InputError(f"{path} is a folder. Choose another name for the output.")
    sources = (Path(source).expanduser() for source in inputs)
    if path.exists() and any(source.exists() and path.samefile(source) for source in sources):
        raise InputError(f"{path} is also an input. Choose another name for the output.")
    if os.path.lexists(path) and not overwrite:
        raise InputError(f"{path} exists. Give --overwrite to replace it, or choose another name.")
    try:
        # Permission bits miss read-only mounts and access lists; trying does not.
        tempfile.TemporaryFile(dir=path.parent).close()
    except OSError as error:
        raise InputError(
            f"The folder of {path} is not writable ({error.strerror}). Choose another."
        ) from None
    return path


@contextmanager
def working_copy(path: Path, overwrite: bool) -> Iterator[Path]:
    """A temporary name that becomes `path` if the block succeeds, and vanishes if not."""
    with tempfile.TemporaryDirectory(
        prefix=".gravgrid-", dir=path.parent, ignore_cleanup_errors=True
    ) as folder:
        draft = Path(folder, path.name).absolute()
        yield draft
        check_output(path, overwrite=overwrite)  # another run may have got there meanwhile
        for suffix in _SIDECARS:
            old, new = Path(f"{path}{suffix}"), Path(f"{draft}{suffix}")
            if new.exists():
                new.replace(old)
            else:
                old.unlink(missing_ok=True)
        draft.replace(path)
