"""Noticing an input that changes while chunks are computed from it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from dask.base import tokenize

from gravgrid.errors import InputError
from gravgrid.io.output.files import is_store
from gravgrid.io.output.workspace import Workspace


def states_of(files: Iterable[Path]) -> dict[str, str]:
    """A digest of each one's size and time. One that has gone gives no cells, so no wrong ones."""
    states = {}
    for file in files:
        with suppress(OSError, ValueError):
            parts = sorted(file.rglob("*")) if is_store(file) else [file]
            # Viewers write statistics into these. The reader's stamps cover what bears on a cell.
            parts = [part for part in parts if not part.name.endswith(".aux.xml")]
            if stats := [part.stat() for part in parts if part.is_file()]:
                states[str(file)] = tokenize(repr([(s.st_size, s.st_mtime_ns) for s in stats]))
    return states


@contextmanager
def unchanged(before: Mapping[str, str], work: Workspace) -> Iterator[None]:
    """Discard the chunks if an input changed in the block, since they may be of either version."""
    try:
        yield
    finally:
        for file, state in states_of(map(Path, before)).items():
            if state != before[file]:
                work.discard()
                raise InputError(
                    f"{Path(file).name} has changed during the run, whose chunks are discarded. "
                    "Start again once nothing is writing to it."
                ) from None
