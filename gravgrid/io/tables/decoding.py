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

from gravgrid.errors import InputError, warn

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
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}). Check the name.") from None
    try:
        if data.startswith(b"\x1f\x8b"):
            return gzip.decompress(data)
        if data.startswith(b"BZh") and data[4:10] == b"1AY&SY":
            return bz2.decompress(data)
        if data.startswith(b"\xfd7zXZ"):
            return lzma.decompress(data)
        return _unzip(data, path) if is_zip(data) else data
    except InputError:
        raise
    except (*_DAMAGE, zipfile.BadZipFile) as error:
        raise InputError(f"{path} cannot be unpacked ({error}). Copy it again.") from None


def is_zip(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04")


def _unzip(data: bytes, path: Path) -> bytes:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        names = archive.namelist()
        if "[Content_Types].xml" in names:  # a workbook
            return data
        files = [name for name in names if not name.endswith("/") and "__MACOSX" not in name]
        if len(files) != 1:
            raise InputError(
                f"{path} holds {len(files)} files. Unpack the table, or save it as .xlsx or .csv."
            )
        return archive.read(files[0])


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
            "out wrong, give --encoding, such as cp1250, or save it as UTF-8."
        )
    return "".join(map(_decode_line, data.splitlines(keepends=True)))


def _decode_line(line: bytes) -> str:
    """Line by line, so that one pasted row does not spoil the rest."""
    for encoding in ("utf-8", "cp1252"):
        with suppress(UnicodeDecodeError):
            return line.decode(encoding)
    return line.decode("latin-1")
