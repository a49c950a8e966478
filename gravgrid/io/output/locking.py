"""One run at a time for each output."""

from __future__ import annotations

import errno
import os
import sys
from pathlib import Path
from typing import BinaryIO

from gravgrid.errors import InputError

_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.ENOTSUP)  # as some network file systems answer


def lock(path: Path, output: Path) -> BinaryIO:
    """The file `path` in a folder made for it, locked until it is closed or the process dies."""
    path.parent.mkdir(exist_ok=True)
    try:
        file = path.open("ab")
    except FileNotFoundError:
        if path.parent.is_dir():
            raise
    else:
        if _take(file) and _is_still(file, path):
            return file
        file.close()
    raise InputError(
        f"Another run is writing {output}. Wait for it, stop it, or choose another name."
    )


def _take(file: BinaryIO) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno in _NO_LOCKS
    return True


def _is_still(file: BinaryIO, path: Path) -> bool:
    """A run that was just ending may have removed the file since it was opened."""
    try:
        return os.path.samestat(os.fstat(file.fileno()), path.stat())
    except (FileNotFoundError, PermissionError):
        return False
