"""Geosoft's binary grids, version 2: a header of 512 bytes, then rows or columns ("vectors")."""

from __future__ import annotations

import math
import struct
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gravgrid.errors import InputError
from gravgrid.geometry.grid import Transform, Window
from gravgrid.grids.labels import check_size
from gravgrid.grids.packing import Packing
from gravgrid.io.rasters.handles import Handle
from gravgrid.io.rasters.members import Member, unpacking
from gravgrid.io.rasters.own_formats import OwnFormat
from gravgrid.io.rasters.sources import FileSource, damaged
from gravgrid.io.rasters.stamps import FileStamps

_FIELDS = struct.Struct("<5i7d")
_HEADER_BYTES = 512
_COMPRESSED = 1024  # added to the size of an element
_BLOCK_PREFIX = 16  # bytes before each block's zlib stream
_COLOUR = 3
_DUMMIES = {"u1": 255, "i1": -127, "u2": 65_535, "i2": -32_767, "u4": 2**32 - 1, "i4": 1 - 2**31}
_DUMMIES |= {"f4": -(10**32), "f8": -(10**32)}


class Header(NamedTuple):
    element_bytes: int
    sign: int  # 0 unsigned, 1 signed, 2 float, 3 colour
    elements: int  # in a vector
    vectors: int
    sense: int  # 1 if vectors run along x, -1 if along y
    element_step: float
    vector_step: float
    x: float  # of the first point, at the lower left
    y: float
    rotation: float  # degrees anticlockwise, about that point
    base: float  # value = stored / factor + base
    factor: float

    @property
    def kind(self) -> str:
        size = self.element_bytes % _COMPRESSED
        return "f8" if size == 8 else f"{'uif'[self.sign]}{size}"

    @property
    def transform(self) -> Transform:
        across, up = (self.element_step, self.vector_step)[:: self.sense]
        cos, sin = math.cos(math.radians(self.rotation)), math.sin(math.radians(self.rotation))
        a, b, d, e = across * cos, -up * sin + 0.0, across * sin, up * cos
        return Transform(a, b, self.x - (a + b) / 2, d, e, self.y - (d + e) / 2)


def recognised(member: Member, head: bytes) -> Geosoft | None:
    """The format has no signature, but few other files start with such numbers."""
    if len(head) < _FIELDS.size:
        return None
    header = Header(*_FIELDS.unpack_from(head))
    is_grid = (
        header.element_bytes in (size + flag for size in (1, 2, 4, 8) for flag in (0, _COMPRESSED))
        and 0 <= header.sign <= _COLOUR
        and abs(header.sense) == 1
        and min(header.elements, header.vectors) > 0
        and all(1e-12 < abs(term) < 1e30 for term in (*header[5:7], header.factor))
        and abs(header.rotation) <= 360
    )
    return Geosoft(member, header) if is_grid else None


class Geosoft(OwnFormat):
    def __init__(self, member: Member, header: Header) -> None:
        super().__init__(member)
        self._header = header
        if header.sign == _COLOUR or header.kind not in _DUMMIES:
            raise InputError(
                f"{self.name} is a Geosoft grid of colours, not of values. Give the grid that it "
                "was made from."
            )

    def _cells(self, index: int) -> tuple[FileSource, Transform]:
        cells = Vectors(self._member, self._header, self._stamps)
        check_size(cells.shape, self.name)
        cells.probe(cells.shape[0] - 1)
        return cells, self._header.transform


class Vectors(FileSource):
    """Read by windows, with the first row in the south."""

    def __init__(self, member: Member, header: Header, stamps: FileStamps) -> None:
        packing = Packing((float(_DUMMIES[header.kind]),), 1 / header.factor, header.base)
        super().__init__(str(member.path), member.inner, member.path.name, packing, stamps)
        self._member, self._header = member, header
        self._stored = np.dtype(f"<{header.kind}")
        rows, columns = (header.vectors, header.elements)[:: header.sense]
        self.shape, self.dtype = (rows, columns), packing.precision(self._stored)

    def _open(self) -> Handle:
        stack = ExitStack()
        return Handle(stack.enter_context(self._member.open()), stack.close)

    def _read(self, window: Window) -> NDArray[Any]:
        vectors, elements = window.slices[:: self._header.sense]
        size = self._stored.itemsize
        wanted = slice(elements.start * size, elements.stop * size)
        read = self._inflated if self._header.element_bytes > _COMPRESSED else self._plain
        with self._file() as file, unpacking(self._name):
            data = b"".join(read(file, range(vectors.start, vectors.stop), wanted))
        if len(data) != window.size * size:
            raise damaged(self._name, "it holds fewer values than its header says")
        stored = np.frombuffer(data, self._stored).reshape(window.shape[:: self._header.sense])
        return self._packing.unpack(stored if self._header.sense > 0 else stored.T, self.dtype)

    def _plain(self, file: IO[bytes], vectors: range, wanted: slice) -> Iterator[bytes]:
        length = self._header.elements * self._stored.itemsize
        for vector in vectors:
            file.seek(_HEADER_BYTES + vector * length + wanted.start)
            yield file.read(wanted.stop - wanted.start)

    def _inflated(self, file: IO[bytes], vectors: range, wanted: slice) -> Iterator[bytes]:
        length = self._header.elements * self._stored.itemsize
        each, starts, sizes = self._blocks(file)
        for vector in vectors:
            number, place = divmod(vector, each)
            if place == 0 or vector == vectors.start:
                file.seek(starts[number] + _BLOCK_PREFIX)
                block = zlib.decompress(file.read(max(sizes[number] - _BLOCK_PREFIX, 0)))
            yield block[place * length : (place + 1) * length][wanted]

    def _blocks(self, file: IO[bytes]) -> tuple[int, tuple[int, ...], tuple[int, ...]]:
        """The vectors in a block, and the offset and length of each."""
        file.seek(_HEADER_BYTES)
        with suppress(struct.error):
            _, _, count, each = struct.unpack("<4i", file.read(16))
            if 0 < count <= self._header.vectors <= count * each:
                table = struct.unpack(f"<{count}q{count}i", file.read(12 * count))
                if min(table) > 0:
                    return each, table[:count], table[count:]
        raise damaged(self._name, "its list of blocks is incomplete")
