"""The largest table that is read. Larger ones are refused before any of it is held in memory."""

from __future__ import annotations

import re
import zipfile
from collections.abc import Iterator
from typing import IO

from gravgrid.errors import InputError

MAX_ROWS = 10_000_000  # lines, besides the header
MAX_BYTES = 2 << 30  # once unpacked
_BLOCK = 1 << 20  # read at a time; a shorter line is always accepted
_LONG_ROW_NUMBER = re.compile(rb'row r="(\d{8,18})')


def check_size(size: int, source: str) -> None:
    if size > MAX_BYTES:
        raise InputError(
            f"{source} holds over {MAX_BYTES / 2**30:g} GiB, the limit for a table. Split it."
        )


def check_stream(stream: IO[bytes], source: str) -> None:
    """Read unpacked bytes to their end, or to the first limit that they pass."""
    feeds = returns = 0
    is_workbook = None  # inside another archive; `check_workbook` counts its rows
    for block in _blocks(stream, source):
        is_workbook = block.startswith(b"PK\x03\x04") if is_workbook is None else is_workbook
        if is_workbook:
            continue
        before = feeds + returns
        feeds, returns = feeds + block.count(b"\n"), returns + block.count(b"\r")
        _check_broken(block, feeds + returns > before, "line", source)
        is_unfinished = not block.rstrip(b"\0\x1a").endswith((b"\n", b"\r"))
        _check_rows(max(feeds, returns) + is_unfinished, source)


def check_workbook(archive: zipfile.ZipFile, source: str) -> None:
    check_size(sum(member.file_size for member in archive.infolist()), source)
    for name in archive.namelist():
        if name.endswith(".xml"):
            with archive.open(name) as stream:
                _check_sheet(stream, source)


def _check_sheet(stream: IO[bytes], source: str) -> None:
    rows, tail = 0, b""
    for block in _blocks(stream, source):
        _check_broken(block, b"<" in block, "cell", source)
        # Ends of rows, with or without a prefix. One may be split between two blocks.
        rows, tail = rows + (tail + block).count(b"row>"), block[-3:]
        # The rows that a numbering skips are read as empty ones.
        _check_rows(max([rows, *map(int, _LONG_ROW_NUMBER.findall(block))]), source)


def _blocks(stream: IO[bytes], source: str) -> Iterator[bytes]:
    size = 0
    while block := stream.read(_BLOCK):
        size += len(block)
        check_size(size, source)
        yield block


def _check_broken(block: bytes, has_break: bool, what: str, source: str) -> None:
    if len(block) == _BLOCK and not has_break:
        raise InputError(
            f"{source} has a {what} of over {_BLOCK >> 20} MiB, the limit for a table. "
            "Check that it is the right file."
        )


def _check_rows(lines: int, source: str) -> None:
    if lines > MAX_ROWS + 1:
        raise InputError(f"{source} has over {MAX_ROWS:,} rows, the limit for a table. Split it.")
