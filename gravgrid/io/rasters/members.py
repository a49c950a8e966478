"""The bytes of a raster's file, which may be gzipped or lie in a zip."""

from __future__ import annotations

import gzip
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path, PurePosixPath
from typing import IO, NamedTuple, cast

from gravgrid.errors import InputError, NotARasterError
from gravgrid.io.rasters import names
from gravgrid.io.rasters.sources import damaged, root_cause

HEAD_BYTES = 16_384
_IN_ZIP = re.compile(r"/vsizip/\{?(.+?\.zip)\}?/(.+)", re.IGNORECASE)
_GZIP_RATIO = 4  # typical of columns of numbers; gzip records no size over 4 GB


class Member(NamedTuple):
    """A file on disk, or the one called `inner` in that zip."""

    path: Path
    inner: str | None = None

    @property
    def own_name(self) -> str:
        return PurePosixPath(self.inner).name if self.inner else self.path.name

    @property
    def is_gzipped(self) -> bool:
        return self.own_name.lower().endswith(".gz")

    @property
    def is_packed(self) -> bool:
        return self.is_gzipped or self.inner is not None

    @property
    def plain_name(self) -> PurePosixPath:
        return PurePosixPath(self.own_name[:-3] if self.is_gzipped else self.own_name)

    @property
    def for_gdal(self) -> str:
        name = f"/vsizip/{self.path}/{self.inner}" if self.inner else str(self.path)
        return f"/vsigzip/{name}" if self.inner and self.is_gzipped else name

    def size(self) -> int:
        """In bytes once unpacked, which for gzip is an estimate."""
        size = self.path.stat().st_size
        if self.inner:
            with zipfile.ZipFile(self.path) as archive:
                size = archive.getinfo(self.inner).file_size
        return size * _GZIP_RATIO if self.is_gzipped else size

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        with unpacking(self.path.name), ExitStack() as stack:
            file: IO[bytes] = stack.enter_context(self.path.open("rb"))
            if self.inner:
                archive = stack.enter_context(zipfile.ZipFile(file))
                file = stack.enter_context(_entry(archive, self.inner, self.path.name))
            # A browser may unpack a download and keep its name.
            if self.is_gzipped and _starts_with(file, b"\x1f\x8b"):
                file = cast("IO[bytes]", stack.enter_context(gzip.open(file)))
            yield file

    def head(self) -> bytes:
        with self.open() as file:
            return file.read(HEAD_BYTES)

    def beside(self, name: str) -> Member:
        if self.inner:
            return Member(self.path, str(PurePosixPath(self.inner).with_name(name)))
        return Member(self.path.with_name(name))

    def text(self) -> str:
        """All of a small sidecar, or nothing if there is none."""
        with suppress(OSError, KeyError), self.open() as file:
            return file.read().decode("utf-8-sig", errors="replace")
        return ""


@contextmanager
def unpacking(name: str) -> Iterator[None]:
    try:
        yield
    except (EOFError, gzip.BadGzipFile, zipfile.BadZipFile, zlib.error) as error:
        raise damaged(name, root_cause(error)) from None


def member_at(location: str, path: Path) -> Member | None:
    """The file that holds the raster, if it can be read from a disk."""
    if found := _IN_ZIP.fullmatch(location):
        member = Member(Path(found[1]).absolute(), found[2])
    elif location.startswith("/vsigzip/"):
        member = Member(Path(location.removeprefix("/vsigzip/")).absolute())
    else:
        member = Member(path)
    try:
        if not member.path.is_file():
            return None
        is_zip = member.head().startswith(b"PK") and path.suffix.lower() == ".zip"
    except (OSError, KeyError):
        return None
    return _raster_in(path, location) if is_zip and not member.inner else member


def _raster_in(path: Path, location: str) -> Member | None:
    try:
        with zipfile.ZipFile(path) as archive:
            files = [PurePosixPath(name) for name in archive.namelist() if name[-1:] != "/"]
    except zipfile.BadZipFile:
        raise damaged(path.name, "the zip's list of files is missing") from None
    if any(file.name in names.ZARR_MARKS for file in files):
        return None
    rasters = names.likeliest_rasters(files)
    if len(rasters) > 1:
        raise InputError(
            f"{path.name} holds {len(rasters)} files that may be rasters: "
            f"{names.listed([file.name for file in rasters])}. "
            "Unzip it, and give one of them, or the folder if they are tiles."
        )
    if not rasters:
        held = names.listed([file.name for file in files]) or "nothing"
        raise NotARasterError(
            f"{path.name} holds no raster, but {held}. Give a raster, such as a GeoTIFF.", location
        )
    return Member(path, str(rasters[0]))


def _entry(archive: zipfile.ZipFile, inner: str, name: str) -> IO[bytes]:
    try:
        return archive.open(inner)
    except RuntimeError:
        raise InputError(
            f"{name} is encrypted, or compressed in a way that cannot be read. Unzip it first."
        ) from None


def _starts_with(file: IO[bytes], signature: bytes) -> bool:
    start = file.read(len(signature))
    file.seek(0)
    return start == signature
