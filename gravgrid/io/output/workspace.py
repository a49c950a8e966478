"""The folder beside an output where a run keeps its finished chunks, under a lock."""

from __future__ import annotations

import json
import shutil
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any
from uuid import uuid4

from gravgrid.errors import warn
from gravgrid.io.output.chunks import Header, Index, header_of, is_whole
from gravgrid.io.output.ending import at_the_end, renaming
from gravgrid.io.output.locking import lock

WORK_SUFFIX = ".gravgrid-work"
_FORMAT = 2
_LOCK, _MANIFEST, _CHUNKS, _SCRATCH = "lock", "manifest.json", "chunks", "scratch"


class Workspace:
    """Chunks outlive a failed run. Whatever is in `scratch` does not."""

    def __init__(self, output: Path) -> None:
        self.folder = Path(f"{output}{WORK_SUFFIX}").absolute()
        self._output, self._chunks, self._is_open = output, self.folder / _CHUNKS, True
        # Folders of this run's own, so that a task which outlives it cannot touch the next's.
        run = uuid4().hex[:8]
        self.scratch, self.replaced = self.folder / _SCRATCH / run, self.folder / "replaced" / run
        self.draft = self.scratch / f"draft{output.suffix}"

    def file(self, index: Index) -> Path:
        return self._chunks / f"{index[0]}.{index[1]}"

    def save(self, index: Index, chunk: bytes) -> Header:
        draft = self.scratch / self.file(index).name
        draft.write_bytes(chunk)
        with renaming:
            if self._is_open:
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

    def resume(self, key: str, inputs: Mapping[str, str]) -> None:
        """Keep no chunks but those of the computation `key`, from inputs in these states."""
        manifest = {"format": _FORMAT, "key": key, "inputs": inputs}
        if not self._agrees_with(manifest):
            if self.has_chunks():
                warn(
                    f"The inputs, options or version have changed since {self._output} was left "
                    "unfinished. Its chunks are discarded, and the run starts afresh."
                )
                (self.folder / _MANIFEST).unlink(missing_ok=True)
                shutil.rmtree(self._chunks)
            (self.folder / _MANIFEST).write_bytes(json.dumps(manifest).encode())
        self._chunks.mkdir(exist_ok=True)

    def _agrees_with(self, manifest: Mapping[str, Any]) -> bool:
        """An input that is out of reach, as on a lost network drive, is no reason to start over."""
        try:
            old = json.loads((self.folder / _MANIFEST).read_bytes())
            return bool(old == {**manifest, "inputs": old["inputs"] | manifest["inputs"]})
        except (FileNotFoundError, ValueError, LookupError, TypeError):
            return False

    def discard(self) -> None:
        """Without the manifest, even a chunk that cannot be deleted is never used."""
        (self.folder / _MANIFEST).unlink(missing_ok=True)
        shutil.rmtree(self._chunks, ignore_errors=True)

    def close(self) -> None:
        """Take no more chunks, and leave only what a later run can use."""
        with renaming:
            self._is_open = False
        if not self.has_chunks():
            self.discard()
        with suppress(OSError):  # out of the reach of whatever still writes into it
            self.scratch.rename(f"{self.scratch}-ended")
        shutil.rmtree(self.scratch.parent, ignore_errors=True)


def read_span(path: Path, span: tuple[int, int]) -> bytes:
    with path.open("rb") as file:
        file.seek(span[0])
        return file.read(span[1] - span[0])


@contextmanager
def workspace(output: Path) -> Iterator[Workspace]:
    """The work folder of `output`, locked. It stays only if the block fails with chunks in it."""
    work = Workspace(output)
    with lock(work.folder / _LOCK, output) as held:

        def leave() -> None:
            if held.closed:  # the folder may be another run's by now
                return
            work.close()
            if sys.platform == "win32":
                held.close()  # an open file cannot be removed there
            if not (work.folder / _MANIFEST).exists():
                with suppress(OSError):
                    (work.folder / _LOCK).unlink()
                    work.folder.rmdir()
            held.close()

        with at_the_end(leave):
            shutil.rmtree(work.scratch.parent, ignore_errors=True)  # a killed run's
            work.scratch.mkdir(parents=True)
            yield work
            work.discard()
