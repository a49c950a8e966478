"""A finished chunk: its statistics and its bytes as the output will hold them, with a checksum."""

from __future__ import annotations

import json
import struct
import zlib
from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gravgrid.io.output.summary import GridSummary

Index = tuple[int, int]
Array = NDArray[Any]
_PREFIX = struct.Struct("<II")  # checksum of all that follows; length of the header


class Header(NamedTuple):
    """Each variable's statistics, and where each part starts and ends in the chunk."""

    summaries: list[GridSummary]
    spans: list[tuple[int, int]]


def pack(summaries: Sequence[GridSummary], parts: Sequence[bytes]) -> bytes:
    header = json.dumps([summaries, [len(part) for part in parts]]).encode()
    checksum = zlib.crc32(header)
    for part in parts:
        checksum = zlib.crc32(part, checksum)
    return b"".join([_PREFIX.pack(checksum, len(header)), header, *parts])


def is_whole(chunk: bytes) -> bool:
    body = memoryview(chunk)[_PREFIX.size :]
    return len(body) > 0 and _PREFIX.unpack_from(chunk)[0] == zlib.crc32(body)


def header_of(chunk: bytes) -> Header:
    start = _PREFIX.size + _PREFIX.unpack_from(chunk)[1]
    summaries, sizes = json.loads(chunk[_PREFIX.size : start])
    spans = list(pairwise(accumulate(sizes, initial=start)))
    return Header([GridSummary(*summary) for summary in summaries], spans)


def parts_of(chunk: bytes) -> list[memoryview]:
    return [memoryview(chunk)[start:end] for start, end in header_of(chunk).spans]


def padded(values: Array, size: int) -> Array:
    """Values filled up with voids to a square."""
    if values.shape[:2] == (size, size):
        return values
    square = np.full((size, size, *values.shape[2:]), np.nan, values.dtype)
    square[: values.shape[0], : values.shape[1]] = values
    return square
