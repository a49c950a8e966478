"""GRAVSOFT's text grids: south, north, west, east and two steps, then rows from the north.

A grid in UTM has northings and eastings for limits, and then an ellipsoid's number and a zone.
Coarser copies of the grid may follow it, each with its own label; they are not read.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pyproj import CRS

from gravgrid.errors import InputError
from gravgrid.geometry.grid import Transform
from gravgrid.grids.packing import Packing
from gravgrid.io.rasters import xyz
from gravgrid.io.rasters.members import Member
from gravgrid.io.rasters.own_formats import OwnFormat, parsed_crs
from gravgrid.io.rasters.sources import FileSource, damaged
from gravgrid.io.rasters.texts import Parsed, check_text_size, from_centre, lines_of, wide_enough

_UNKNOWN = 9999.0  # and anything above it, up to the 9999.99 that some programs write
_LATITUDE = 100  # beyond which GRAVSOFT takes the limits for northings
_SLACK = 0.25  # cells by which a rounded step may miss the far limit
# By the ellipsoid's number, the EPSG code before zone 1, and the zones that have one:
# WGS 84, ED50 and NAD27.
_UTM = {1: (32600, range(1, 61)), 2: (23000, range(28, 39)), 3: (26700, range(1, 23))}
_BATCH_BYTES = 2**20


class Label(NamedTuple):
    south: float
    north: float
    west: float
    east: float
    up: float
    across: float

    @property
    def is_utm(self) -> bool:
        return max(abs(self.south), abs(self.north)) > _LATITUDE

    @property
    def steps(self) -> tuple[float, float]:
        return (self.north - self.south) / self.up, (self.east - self.west) / self.across

    @property
    def shape(self) -> tuple[int, int]:
        return round(self.steps[0]) + 1, round(self.steps[1]) + 1

    @property
    def is_plausible(self) -> bool:
        return (
            bool(np.isfinite(self).all())
            and min(self.up, self.across) > 0
            and all(0.5 < n < 1e7 and abs(n - round(n)) < _SLACK + n / 2000 for n in self.steps)
            and (self.is_utm or max(abs(self.west), abs(self.east)) <= 720)
        )


def recognised(member: Member, head: bytes) -> Gravsoft | None:
    lines = [line.split() for line in lines_of(head) or lines_of(head[:200]) if line.strip()]
    try:
        numbers = [float(word) for word in [word for line in lines for word in line][:8]]
    except ValueError:
        return None
    if len(numbers) < 8 or len(lines[0]) == 3 or not (label := Label(*numbers[:6])).is_plausible:
        return None
    if label.is_utm and not (numbers[6] in range(1, 10) and abs(numbers[7]) in range(1, 100)):
        return None
    grid = Gravsoft(member, label, int(numbers[6]), int(numbers[7]))
    # The first row of a table may pass for a label, but then the count of numbers is wrong.
    return None if xyz.layout_of(head) and not grid.is_whole() else grid


class Gravsoft(OwnFormat):
    def __init__(self, member: Member, label: Label, ellipsoid: int, zone: int) -> None:
        super().__init__(member)
        self._label, self._ellipsoid, self._zone = label, ellipsoid, zone

    def is_whole(self) -> bool:
        try:
            self._cells(0)
        except InputError:
            return False
        return True

    def _implied_crs(self) -> CRS | None:
        if not self._label.is_utm:
            return parsed_crs("EPSG:4326")
        first, zones = _UTM.get(self._ellipsoid, (0, range(0)))
        is_known = self._zone in zones
        return parsed_crs(f"EPSG:{first + self._zone}") if is_known else None

    def _cells(self, index: int) -> tuple[FileSource, Transform]:
        label, (rows, columns) = self._label, self._label.shape
        check_text_size(self._member, rows * columns)
        parse = partial(_values, self._member, label)
        cells = Parsed(self._member, "GRAVSOFT", Packing((_UNKNOWN,)), self._stamps, parse)
        # The limits tell the steps to more digits than the label does.
        across = (label.east - label.west) / (columns - 1)
        down = (label.south - label.north) / (rows - 1)
        return cells, from_centre(label.west, label.north, across, down)


def _values(member: Member, label: Label) -> NDArray[Any]:
    rows, columns = label.shape
    start = 8 if label.is_utm else 6
    end = start + rows * columns
    values, following, count = np.empty(end, np.float32), list[float](), 0
    for batch in _numbers(member):
        own, rest = np.split(batch, [max(end - count, 0)])
        own[(own >= _UNKNOWN) & (own < _UNKNOWN + 1)] = _UNKNOWN
        values = wide_enough(values, own[max(start - count, 0) :])
        values[count : count + own.size] = own
        following, count = [*following, *rest[:6]][:6], count + batch.size
    if count != end and not (len(following) == 6 and Label(*following).is_plausible):
        cause = f"{count - start:,} values, where its GRAVSOFT label needs {rows * columns:,}"
        raise damaged(member.path.name, cause)
    return values[start:].reshape(rows, columns)


def _numbers(member: Member) -> Iterator[NDArray[np.float64]]:
    with member.open() as file:
        while lines := file.readlines(_BATCH_BYTES):
            try:
                yield np.array(b" ".join(lines).strip(b"\xef\xbb\xbf\x1a").split(), np.float64)
            except ValueError:
                raise damaged(member.path.name, "it holds words among its numbers") from None
