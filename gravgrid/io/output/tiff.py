"""The container of a Cloud Optimized GeoTIFF: directories first, then ready-made tiles.

GDAL can only make one by decoding and compressing a finished raster again, on one machine.
The layout is that of TIFF 6.0 and BigTIFF, with the conventions of GDAL's COG driver.
"""

from __future__ import annotations

import struct
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

TILE = 256
_CLASSIC_BYTES = 2**32 - 2**24  # leaves room for the directories
_ASCII, _SHORT, _LONG, _DOUBLE, _LONG8 = 2, 3, 4, 12, 16
_DTYPES = {_ASCII: "u1", _SHORT: "<u2", _LONG: "<u4", _DOUBLE: "<f8", _LONG8: "<u8"}
_FIRST_GEO_TAG, _NODATA_TAG = 33550, 42113
_COMPRESSIONS = {"zstd": 50000, "deflate": 8}
_PROMISES = (
    b"LAYOUT=IFDS_BEFORE_DATA\nBLOCK_ORDER=ROW_MAJOR\nBLOCK_LEADER=SIZE_AS_UINT4\n"
    b"BLOCK_TRAILER=LAST_4_BYTES_REPEATED\nKNOWN_INCOMPATIBLE_EDITION=NO\n "
)
_GHOST = b"GDAL_STRUCTURAL_METADATA_SIZE=%06d bytes\n%s" % (len(_PROMISES), _PROMISES)

Tags = dict[int, tuple[int, Any]]  # the type and values of each tag


class Tile(NamedTuple):
    size: int
    read: Callable[[], bytes]


class Level(NamedTuple):
    """The full image or an overview, with its tiles row by row."""

    shape: tuple[int, int]
    tiles: Sequence[Tile]


def geo_tags(bigtiff: bytes) -> Tags:
    """The georeferencing and GDAL's metadata in a little-endian BigTIFF."""
    (start,) = struct.unpack_from("<Q", bigtiff, 8)
    (entries,) = struct.unpack_from("<Q", bigtiff, start)
    tags: Tags = {}
    for entry in range(start + 8, start + 8 + 20 * entries, 20):
        tag, kind, count, offset = struct.unpack_from("<HHQQ", bigtiff, entry)
        if tag >= _FIRST_GEO_TAG:
            dtype = np.dtype(_DTYPES[kind])
            place = offset if count * dtype.itemsize > 8 else entry + 12
            tags[tag] = kind, np.frombuffer(bigtiff, dtype, count, place)
    return tags


def write(
    path: Path, levels: Sequence[Level], bands: int, bits: int, compress: str, geo: Tags
) -> None:
    """Write compressed float tiles, interleaved by pixel, under predictor 3."""
    storage = _storage_tags(bands, bits, compress)
    big = sum(tile.size + 16 for level in levels for tile in level.tiles) > _CLASSIC_BYTES
    length = len(_head(levels, storage, geo, big, 0))
    with path.open("wb") as file:
        file.write(_head(levels, storage, geo, big, length))
        for level in reversed(levels):
            for tile in level.tiles:
                data = tile.read()
                file.write(b"".join([struct.pack("<I", tile.size), data, data[-4:]]))


def _head(levels: Sequence[Level], storage: Tags, geo: Tags, big: bool, length: int) -> bytes:
    """All that precedes the tiles, given its own length."""
    directories, position = list[Tags](), length
    for depth, level in reversed(list(enumerate(levels))):
        sizes = np.array([tile.size for tile in level.tiles], np.int64)
        ends = position + np.cumsum(sizes + 8)
        tags = storage | {256: (_LONG, [level.shape[1]]), 257: (_LONG, [level.shape[0]])}
        tags |= {254: (_LONG, [1]), _NODATA_TAG: geo[_NODATA_TAG]} if depth else geo
        tags |= {324: (_LONG8 if big else _LONG, ends - sizes - 4), 325: (_LONG, sizes)}
        directories.insert(0, tags)
        position = int(ends[-1])
    ghost = _even(_GHOST)
    if big:
        head = struct.pack("<2sHHHQ", b"II", 43, 8, 0, 16 + len(ghost))
    else:
        head = struct.pack("<2sHI", b"II", 42, 8 + len(ghost))
    return _with_directories(head + ghost, directories, big)


def _storage_tags(bands: int, bits: int, compress: str) -> Tags:
    tags: Tags = {
        258: (_SHORT, [bits] * bands),
        259: (_SHORT, [_COMPRESSIONS[compress]]),
        262: (_SHORT, [1]),  # grey
        277: (_SHORT, [bands]),
        284: (_SHORT, [1]),  # interleaved by pixel
        317: (_SHORT, [3]),  # floating-point predictor
        322: (_SHORT, [TILE]),
        323: (_SHORT, [TILE]),
        339: (_SHORT, [3] * bands),  # floats
    }
    if bands > 1:
        tags[338] = _SHORT, [0] * (bands - 1)  # the further bands are not transparency
    return tags


def _with_directories(head: bytes, directories: Sequence[Tags], big: bool) -> bytes:
    """Append the chained directories, and then the values too long to stand in them."""
    count, word = (struct.Struct(code) for code in (("<Q", "<Q") if big else ("<H", "<I")))
    lengths = [count.size + len(tags) * (4 + 2 * word.size) + word.size for tags in directories]
    out, heap, heap_start = bytearray(head), bytearray(), len(head) + sum(lengths)
    for tags in directories:
        out += count.pack(len(tags))
        for tag, (kind, values) in sorted(tags.items()):
            data = np.asarray(values).astype(_DTYPES[kind]).tobytes()
            out += struct.pack("<HH", tag, kind) + word.pack(len(values))
            if len(data) <= word.size:
                out += data.ljust(word.size, b"\0")
            else:
                out += word.pack(heap_start + len(heap))
                heap += _even(data)
        out += word.pack(0 if tags is directories[-1] else len(out) + word.size)
    return bytes(out + heap)


def _even(data: bytes) -> bytes:
    return data + b"\0" * (len(data) % 2)
