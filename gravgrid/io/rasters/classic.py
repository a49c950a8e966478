"""The length that a classic netCDF file should have; its library reads a lost end as zeros."""

from __future__ import annotations

import math
from pathlib import Path
from typing import BinaryIO

from gravgrid.io.rasters.sources import damaged

_TYPE_BYTES = dict(enumerate((1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8), start=1))


def check_length(path: Path) -> None:
    with path.open("rb") as file:
        if file.read(3) != b"CDF":
            return
        try:
            needed = _Header(file).end_of_data()
        except (EOFError, LookupError, OSError, ValueError):
            raise damaged(path.name, "its header is incomplete") from None
    if (size := path.stat().st_size) < needed:
        raise damaged(path.name, f"{size:,} bytes, where its header needs {needed:,}")


class _Header:
    """A walk through the header of format CDF-1, 2 or 5, from the version byte on."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._count_bytes, self._offset_bytes = {1: (4, 4), 2: (4, 8), 5: (8, 8)}[self._number(1)]

    def end_of_data(self) -> int:
        records = self._count()
        lengths = [self._dimension() for _ in self._list()]
        self._skip_attributes()
        variables = [self._variable(lengths) for _ in self._list()]
        sizes = [size for _, size, is_record in variables if is_record]
        # Records are interleaved and padded, unless there is only one record variable.
        stride = sizes[0] if len(sizes) == 1 else sum(size + -size % 4 for size in sizes)
        ends = (
            start + size + is_record * (records - 1) * stride
            for start, size, is_record in variables
        )
        return max(ends, default=0)

    def _number(self, size: int) -> int:
        if len(data := self._file.read(size)) < size:
            raise EOFError
        return int.from_bytes(data)

    def _count(self) -> int:
        return self._number(self._count_bytes)

    def _list(self) -> range:
        self._number(4)  # the tag that says what is listed
        return range(self._count())

    def _skip_values(self, each: int = 1) -> None:
        size = self._count() * each
        self._file.seek(size + -size % 4, 1)

    def _dimension(self) -> int:
        self._skip_values()
        return self._count()

    def _skip_attributes(self) -> None:
        for _ in self._list():
            self._skip_values()
            self._skip_values(_TYPE_BYTES[self._number(4)])

    def _variable(self, lengths: list[int]) -> tuple[int, int, bool]:
        """Its offset, its bytes (per record), and whether it has records."""
        self._skip_values()
        shape = [lengths[self._count()] for _ in range(self._count())]
        self._skip_attributes()
        size = _TYPE_BYTES[self._number(4)] * math.prod(length or 1 for length in shape)
        self._count()  # the stated size, which overflows for large variables
        return self._number(self._offset_bytes), size, 0 in shape
