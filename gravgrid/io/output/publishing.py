"""Putting a finished output and its sidecars in place: all of them, or none."""

from __future__ import annotations

import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from gravgrid.io.output.ending import renaming
from gravgrid.io.output.files import check_replaceable, in_use, sidecars
from gravgrid.io.output.workspace import Workspace, workspace

Move = tuple[Path, Path]  # from, to


@contextmanager
def working_copy(path: Path, overwrite: bool) -> Iterator[Path]:
    """A temporary name that becomes `path` if the block succeeds, and vanishes if not."""
    with workspace(path) as work:
        yield work.draft
        publish(work, path, overwrite)


def publish(work: Workspace, path: Path, overwrite: bool) -> None:
    """Rename the draft to `path`, last of all. Nothing old is deleted until that has worked."""
    check_replaceable(path, overwrite)  # something may have got there meanwhile
    # A rename replaces a file in one step, but not a folder.
    old = [*sidecars(path), path] if work.draft.is_dir() else sidecars(path)
    moves = [(file, work.replaced / str(number)) for number, file in enumerate(old)]
    moves += zip(sidecars(work.draft), sidecars(path), strict=True)
    moves = [move for move in moves if os.path.lexists(move[0])]
    with renaming:
        work.replaced.mkdir(parents=True)
        try:
            _move_all([*moves, (work.draft, path)], work)
        finally:
            with suppress(OSError):  # unless it holds what could not be moved back
                work.replaced.rmdir()
                work.replaced.parent.rmdir()
    shutil.rmtree(work.replaced.parent, ignore_errors=True)


def _move_all(moves: Sequence[Move], work: Workspace) -> None:
    begun: list[Move] = []
    try:
        for source, target in moves:
            begun.append((source, target))
            try:
                source.replace(target)
            except PermissionError:
                raise in_use(target if source.parent == work.scratch else source) from None
    finally:
        if work.draft.exists():
            for source, target in reversed(begun):
                if not os.path.lexists(source):
                    target.rename(source)
