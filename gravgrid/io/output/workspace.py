"""The folder beside an output where a run keeps its finished chunks, under a lock."""

from __future__ import annotations

import json
import os
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from gravgrid.errors import InputError, warn
from gravgrid.io.output.chunks import Header, Index, header_of, is_whole

_FORMAT = 1
_LOCK, _MANIFEST, _CHUNKS, _SCRATCH = "lock", "manifest.json", "chunks", "scratch"


class Workspace:
    """Chunks outlive a failed run. Whatever is in `scratch` does not."""

    def __init__(self, folder: Path) -> None:
        self._chunks, self.scratch = folder / _CHUNKS, folder / _SCRATCH

    def file(self, index: Index) -> Path:
        return self._chunks / f"{index[0]}.{index[1]}"

    def save(self, index: Index, chunk: bytes) -> Header:
        draft = self.scratch / self.file(index).name
        draft.write_bytes(chunk)
        draft.replace(self.file(index))
        return header_of(chunk)

    def load(self, index: Index) -> bytes:
        return self.file(index).read_bytes()

    def read(self, index: Index, span: tuple[int, int]) -> bytes:
        return read_span(self.file(index), span)

    def header_if_whole(self, index: Index) -> Header | None:
        """The checksum catches what renaming cannot: a file that a power cut left unwritten."""
        chunk = self.load(index) if self.file(index).exists() else b""
        return header_of(chunk) if is_whole(chunk) else None

    def has_chunks(self) -> bool:
        return self._chunks.is_dir() and any(self._chunks.iterdir())


def read_span(path: Path, span: tuple[int, int]) -> bytes:
    with path.open("rb") as file:
        file.seek(span[0])
        return file.read(span[1] - span[0])


@contextmanager
def workspace(output: Path, key: str) -> Iterator[Workspace]:
    """The work folder of `output`, holding no chunks but those of the computation `key`."""
    folder = Path(f"{output}.gravgrid-work").absolute()
    work, keep = Workspace(folder), False
    with _locked(folder, output):
        try:
            _prepare(folder, work, json.dumps({"format": _FORMAT, "key": key}), output)
            yield work
        except BaseException as error:
            keep = not isinstance(error, InputError) and work.has_chunks()
            raise
        finally:
            shutil.rmtree(work.scratch, ignore_errors=True)
            if not keep:
                shutil.rmtree(folder / _CHUNKS, ignore_errors=True)
                (folder / _MANIFEST).unlink(missing_ok=True)


def _prepare(folder: Path, work: Workspace, manifest: str, output: Path) -> None:
    shutil.rmtree(work.scratch, ignore_errors=True)
    recorded = folder / _MANIFEST
    if not recorded.exists() or recorded.read_bytes() != manifest.encode():
        if work.has_chunks():
            message = (
                f"The inputs, options or version have changed since {output} was left "
                "unfinished. Its chunks are discarded, and the run starts afresh."
            )
            warn(message)
            shutil.rmtree(folder / _CHUNKS)
        recorded.write_text(manifest)
    (folder / _CHUNKS).mkdir(exist_ok=True)
    work.scratch.mkdir(exist_ok=True)


@contextmanager
def _locked(folder: Path, output: Path) -> Iterator[None]:
    """Hold the folder's lock, and remove the folder afterwards unless it has a manifest."""
    lock = folder / _LOCK
    folder.mkdir(exist_ok=True)
    with lock.open("ab") as file:
        if not _take(file, lock):
            raise InputError(
                f"Another run is writing {output}. Wait for it, stop it, or choose another name."
            )
        try:
            yield
        finally:
            if not (folder / _MANIFEST).exists():
                if sys.platform == "win32":
                    file.close()  # an open file cannot be removed there
                with suppress(OSError):
                    lock.unlink()
                    folder.rmdir()


def _take(file: BinaryIO, path: Path) -> bool:
    """Lock a file until it is closed or the process dies."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        # A run that was just ending may have removed the file since it was opened.
        return os.path.samestat(os.fstat(file.fileno()), path.stat())
    except (BlockingIOError, PermissionError, FileNotFoundError):
        return False
