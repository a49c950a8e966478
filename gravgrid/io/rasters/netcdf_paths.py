"""Names that the netCDF library can open on Windows, where it garbles all but ASCII."""

from __future__ import annotations

import os
import shutil
import sys
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from gravgrid.errors import InputError

_ON_WINDOWS = sys.platform == "win32"
_LONGEST_PATH = 32_768  # characters, in the Windows API


@contextmanager
def ascii_path(path: Path) -> Iterator[str]:
    """A name under which the netCDF library can open or create `path`. Close it in the block.

    That is the path itself, its short (8.3) name, a link, or as a last resort a copy on disk.
    What is written under that name is at `path` once the block has ended without an error.
    """
    if not _ON_WINDOWS or str(path.absolute()).isascii():
        yield str(path)
        return
    path = path.absolute()
    short = _short_name(path) if path.exists() else _short_name(path.parent) / path.name
    if str(short).isascii():
        yield str(short)
        return
    with _scratch(path) as scratch:
        link = scratch / "folder"
        if short.name.isascii() and _join(link, path.parent):
            try:
                yield str(link / short.name)
            finally:
                link.unlink()  # now, so that clearing the scratch folder cannot follow it
        else:
            with _stand_in(scratch / "grid.nc", path) as name:
                yield name


def _short_name(path: Path) -> Path:
    """The path in 8.3 names, as far as its drive keeps them."""
    if sys.platform == "win32":
        import ctypes

        name = ctypes.create_unicode_buffer(_LONGEST_PATH)
        if ctypes.windll.kernel32.GetShortPathNameW(str(path), name, _LONGEST_PATH):
            return Path(name.value)
    return path


def _join(link: Path, folder: Path) -> bool:
    """Try to make a junction, which needs no privilege but cannot lead to a network drive."""
    if sys.platform == "win32":
        import _winapi

        with suppress(OSError):
            _winapi.CreateJunction(str(folder), str(link))
        with suppress(OSError):
            return link.samefile(folder)
    return False


@contextmanager
def _scratch(path: Path) -> Iterator[Path]:
    """A new folder with an ASCII name. The usual place for one is under the user's own name."""
    for home in filter(None, (tempfile.gettempdir(), *map(os.getenv, ("PROGRAMDATA", "PUBLIC")))):
        folder = _short_name(Path(home)) / f"gravgrid-{uuid.uuid4().hex}"
        if str(folder).isascii():
            with suppress(OSError):
                folder.mkdir(0o700)
                break
    else:
        raise InputError(
            f"On Windows the netCDF library cannot open {path}, whose name is not ASCII. "
            "Rename it, or set TMP to a folder with an ASCII name."
        )
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def _stand_in(name: Path, path: Path) -> Iterator[str]:
    """A symbolic link, if this user may make one; else a copy, which is copied back if written."""
    if path.exists():
        try:
            name.symlink_to(path)
        except OSError:
            shutil.copyfile(path, name)
            os.utime(name, (0, 0))  # any write shows, however coarse the clock
    yield str(name)
    if name.exists() and not name.is_symlink() and name.stat().st_mtime:
        shutil.copyfile(name, path)
