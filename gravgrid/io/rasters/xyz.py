"""Grids as text of x, y and a value, in any order. A point that is left out is a void."""

from __future__ import annotations

import io
import re
from collections.abc import Iterator, Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pyproj import CRS

from gravgrid.errors import InputError, NotARasterError
from gravgrid.geometry.grid import Floats, Transform
from gravgrid.grids.packing import Packing
from gravgrid.io.rasters.lattices import Axis, fitted
from gravgrid.io.rasters.members import Member
from gravgrid.io.rasters.own_formats import OwnFormat, parsed_crs
from gravgrid.io.rasters.sources import FileSource, root_cause
from gravgrid.io.rasters.texts import Parsed, check_text_size, from_centre, lines_of, wide_enough

_COMMENTS = ("#", "/", "%", "!")
_NUMBER = re.compile(r"[-+]?((\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?|nan|inf)", re.IGNORECASE)
_MISSING = ("", "*", "NA", "N/A", "null", "NULL")
_X = re.compile(r"x|e|east(ing)?|rechts(wert)?|ost(wert)?|(?P<degrees>lon|long|lng|longitude)")
_Y = re.compile(r"y|n|north(ing)?|hoch(wert)?|nord(wert)?|(?P<degrees>lat|latitude)")
_Z = re.compile(r"z|h|height|elev(ation)?|alt(itude)?|depth")
_UNIT = re.compile(r"[\W_](m|km|ft|feet|us-ft|mGal)\W*$", re.IGNORECASE)
_BATCH = 2**17  # lines
_LEAST_FILLED = 0.02  # of the cells; a corridor across its bounding box fills more
_MOST_LINES = 10**6  # distinct x or y, beyond which the points are a cloud


class Layout(NamedTuple):
    skipped: int  # lines before the first point
    separator: str | None  # None for any white space
    decimal: str
    names: tuple[str, ...]  # none without a header
    x: int
    y: int
    values: tuple[int, ...]


def recognised(member: Member, head: bytes) -> Points | None:
    layout = layout_of(head)
    return Points(member, layout) if layout else None


def layout_of(head: bytes) -> Layout | None:
    """If the text is comments, at most one header, and then rows of one length."""
    lines = lines_of(head)
    used = [i for i, line in enumerate(lines) if line.strip() and line.strip()[0] not in _COMMENTS]
    if len(used) < 2:
        return None
    for separator in (*(mark for mark in ";|\t," if mark in lines[used[1]]), None):
        rows = [_fields(lines[i], separator) for i in used]
        has_header = not any(map(_NUMBER.fullmatch, rows[0]))
        points, start = rows[has_header:], used[has_header]
        above = lines[used[0]] if has_header else "".join(lines[:start][-1:])
        names = _names(above, separator, len(points[0]))
        if columns := _columns(names, points):
            has_commas = any("," in row[i] for row in points for i in (*columns[:2], *columns[2]))
            return Layout(start, separator, "," if has_commas else ".", names, *columns)
    return None


def _fields(line: str, separator: str | None) -> list[str]:
    return [field.strip().strip('"') for field in line.split(separator)]


def _names(line: str, separator: str | None, count: int) -> tuple[str, ...]:
    line = re.sub(r"\s+(?=[(\[])", "", line.strip().lstrip("".join(_COMMENTS)))  # as in "z (m)"
    options = (_fields(line, mark) for mark in (separator, None, ","))
    return next((tuple(names) for names in options if len(names) == count), ())


def _columns(
    names: Sequence[str], points: list[list[str]]
) -> tuple[int, int, tuple[int, ...]] | None:
    """Those of x, y and the values."""
    if len({len(row) for row in points[:-1] or points}) > 1 or len(points[-1]) > len(points[0]):
        return None
    numeric = [
        index
        for index, column in enumerate(zip(*points, strict=False))
        if any(column) and all(_NUMBER.fullmatch(one) or one in _MISSING for one in column)
    ]
    if len(numeric) < 3:
        return None
    x, y, z = (
        [i for i in numeric if names and pattern.fullmatch(_word(names[i]))]
        for pattern in (_X, _Y, _Z)
    )
    if not (x and y):
        x, y = numeric[:1], numeric[1:2]
    others = [i for i in numeric if i not in (*x, *y)]
    z = [i for i in z if i in others]
    values = z if len(z) == 1 else others if names else others[:1]
    return (x[0], y[0], tuple(values)) if values else None


def _word(name: str) -> str:
    """The part of a column's name that says what it is, as in POINT_X or lat(deg)."""
    words = re.findall("[a-z]+", name.lower())
    return next((word for word in words if word not in ("point", "coord", "utm")), "")


class Points(OwnFormat):
    def __init__(self, member: Member, layout: Layout) -> None:
        super().__init__(member)
        check_text_size(member)
        self._layout, self._axes = layout, _lattice(member, layout, self._stamps.token)
        if layout.names:
            self.titles = [layout.names[column] for column in layout.values]
            self.units = [unit[1] if (unit := _UNIT.search(name)) else None for name in self.titles]

    def _implied_crs(self) -> CRS | None:
        names, x, y = self._layout.names, self._layout.x, self._layout.y
        found = (names and axis.fullmatch(_word(names[i])) for axis, i in ((_X, x), (_Y, y)))
        return parsed_crs("EPSG:4326") if all(one and one["degrees"] for one in found) else None

    def _attrs(self, index: int) -> dict[str, Any]:
        is_depth = _word(self.titles[index]) == "depth"
        return super()._attrs(index) | ({"positive": "down"} if is_depth else {})

    def _cells(self, index: int) -> tuple[FileSource, Transform]:
        (x, y), column = self._axes, self._layout.values[index]
        packing = Packing(tuple(map(float, self._in_aux("NoDataValue"))))
        parse = partial(_values, self._member, self._layout, column, x, y)
        cells = Parsed(self._member, column, packing, self._stamps, parse)
        return cells, from_centre(x.first, y.first + (y.size - 1) * y.step, x.step, -y.step)


@lru_cache(maxsize=4096)
def _lattice(member: Member, layout: Layout, version: str) -> tuple[Axis, Axis]:
    """A pass of its own, so that no point need be kept. `version` keys the cache."""
    xs, ys, count = np.empty(0), np.empty(0), 0
    for x, y in _batches(member, layout):
        xs, ys, count = np.union1d(xs, x), np.union1d(ys, y), count + x.size
        if max(xs.size, ys.size) > _MOST_LINES:
            raise _scattered(member)
    across, up = fitted(xs), fitted(ys)
    if not (across and up):
        raise _scattered(member)
    # Points that share no row or column, as along a profile, make no grid either.
    lines = max(np.unique(across.indices(xs)).size, np.unique(up.indices(ys)).size)
    if count < max(_LEAST_FILLED * across.size * up.size, 1.5 * lines):
        raise _scattered(member)
    check_text_size(member, across.size * up.size)
    return across, up


def _scattered(member: Member) -> NotARasterError:
    return NotARasterError(
        f"{member.path.name} is not a raster: its points are scattered, and fill no regular "
        "lattice. Grid them first, or give them in the CRS in which they were gridded.",
        str(member.path),
    )


def _values(member: Member, layout: Layout, column: int, across: Axis, up: Axis) -> NDArray[Any]:
    grid = np.full((up.size, across.size), np.nan, np.float32)
    for batch in _batches(member, layout, column):
        x, y, values = batch[:, np.isfinite(batch[2])]
        grid = wide_enough(grid, values)
        cells, values = (up.size - 1 - up.indices(y), across.indices(x)), values.astype(grid.dtype)
        before = grid[cells]
        grid[cells] = values
        differs = (grid[cells] != values) | ((before != values) & ~np.isnan(before))
        if differs.any():
            raise NotARasterError(
                f"{member.path.name} has different values at one point ({x[differs][0]:.10g}, "
                f"{y[differs][0]:.10g}), so it is not a raster. Keep one value for each point.",
                str(member.path),
            )
    return grid


def _batches(member: Member, layout: Layout, *more: int) -> Iterator[Floats]:
    """Rows of x, y and these columns."""
    import pandas as pd

    columns = [layout.x, layout.y, *more]
    with member.open() as file, io.TextIOWrapper(file, "utf-8-sig", errors="replace") as text:
        for _ in range(layout.skipped):
            text.readline()
        try:
            for table in pd.read_csv(
                text,
                sep=layout.separator or r"\s+",
                decimal=layout.decimal,
                header=None,
                usecols=columns,
                dtype=np.float64,
                comment="#",
                na_values=["*", "\x1a"],
                skipinitialspace=True,
                chunksize=_BATCH,
            ):
                batch = table[columns].to_numpy().T
                yield batch[:, np.isfinite(batch[:2]).all(axis=0)]
        except ValueError as error:
            raise InputError(
                f"{member.path.name} has a line that is not x, y and a value "
                f"({root_cause(error)[:80]}). Correct or remove it."
            ) from None
