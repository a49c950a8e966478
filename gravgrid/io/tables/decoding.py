"""From a file to its text: compression and character encodings."""

from __future__ import annotations

import bz2
import codecs
import gzip
import io
import lzma
import zipfile
import zlib
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

from gravgrid.errors import InputError, option, warn
from gravgrid.io.tables.limits import check_size, check_stream

_BOMS = {
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_DAMAGE = (OSError, EOFError, ValueError, RuntimeError, lzma.LZMAError, zlib.error)


def unpack(path: Path) -> bytes:
    """The bytes of the table, out of whatever compression the file's first bytes announce."""
    try:
        file = path.open("rb")
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}). Check the name.") from None
    try:
        # Twice through: once to measure it, and once to keep it. A pipe cannot go back.
        with file, _unpacked(file if file.seekable() else io.BytesIO(file.read()), path) as stream:
            check_stream(stream, path.name)
            stream.seek(0)
            return bytes(stream.read())
    except InputError:
        raise
    except (*_DAMAGE, zipfile.BadZipFile) as error:
        raise InputError(f"{path} cannot be unpacked ({error}). Copy it again.") from None


def is_zip(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04")


def _unpacked(file: IO[bytes], path: Path) -> Any:
    check_size(file.seek(0, io.SEEK_END), path.name)
    file.seek(0)
    start = file.read(10)
    file.seek(0)
    if start.startswith(b"\x1f\x8b"):
        return gzip.GzipFile(fileobj=file)
    if start.startswith(b"BZh") and start[4:] == b"1AY&SY":
        return bz2.BZ2File(file)
    if start.startswith(b"\xfd7zXZ"):
        return lzma.LZMAFile(file)
    return _unzipped(file, path) if is_zip(start) else file


def _unzipped(file: IO[bytes], path: Path) -> IO[bytes]:
    archive = zipfile.ZipFile(file)
    names = archive.namelist()
    if "[Content_Types].xml" in names:  # a workbook
        file.seek(0)
        return file
    files = [name for name in names if not name.endswith("/") and "__MACOSX" not in name]
    if len(files) != 1:
        raise InputError(
            f"{path} holds {len(files)} files. Unpack the table, or save it as .xlsx or .csv."
        )
    check_size(archive.getinfo(files[0]).file_size, path.name)
    return archive.open(files[0])


def decode(data: bytes, encoding: str | None, source: str) -> str:
    """The text. A byte-order mark outranks `encoding`."""
    marked = next((name for bom, name in _BOMS.items() if data.startswith(bom)), None)
    encoding = marked or encoding or _unmarked_utf16(data)
    try:
        text = data.decode(encoding) if encoding else _utf8_or_western(data, source)
    except LookupError:
        raise InputError(f"{encoding!r} is no known encoding. Give one such as cp1250.") from None
    except UnicodeError:
        raise InputError(f"{source} is not {encoding} text. Save it as UTF-8.") from None
    if "\0" in text:
        raise InputError(f"{source} is not a text table or an .xlsx file. Save it as CSV.")
    return text.lstrip("\ufeff").rstrip("\x1a")


def _unmarked_utf16(data: bytes) -> str | None:
    even, odd = data[:2000:2].count(0), data[1:2000:2].count(0)
    if abs(even - odd) > len(data[:2000]) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _utf8_or_western(data: bytes, source: str) -> str:
    try:
        return data.decode()
    except UnicodeDecodeError as error:
        line = len(data[: error.start + 1].splitlines())
    # No file says which code page it uses, so the guess is made aloud.
    if b"\0" not in data:
        warn(
            f"{source} is not UTF-8 (line {line}), and is read as Windows-1252. If letters come "
            f"out wrong, give {option('encoding')}, such as cp1250, or save it as UTF-8."
        )
    return "".join(map(_decode_line, data.splitlines(keepends=True)))


def _decode_line(line: bytes) -> str:
    """Line by line, so that one pasted row does not spoil the rest."""
    for encoding in ("utf-8", "cp1252"):
        with suppress(UnicodeDecodeError):
            return line.decode(encoding)
    return line.decode("latin-1")
