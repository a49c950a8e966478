"""The ground that a map covers, and axes that show it in its true shape."""

from __future__ import annotations

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator
from pyproj import CRS

from gravgrid.geometry.crs import map_unit
from gravgrid.geometry.georeference import Georeference
from gravgrid.geometry.grid import Floats, Grid, Transform

_THINNEST = {"EW": 0.12, "NS": 0.04}  # of the longer side: a shorter has room for one label


class Frame(NamedTuple):
    """Edges in the units of `crs`. The axes are in degrees or kilometres: `unit` times those."""

    west: float
    east: float
    south: float
    north: float
    crs: CRS | None

    @classmethod
    def of_grid(cls, grid: Grid) -> Frame:
        x, y = grid.xy([[0], [grid.shape[0]]], [0, grid.shape[1]])
        return cls(x.min(), x.max(), y.min(), y.max(), grid.crs)

    @classmethod
    def of_points(cls, x: Floats, y: Floats, crs: CRS | None) -> Frame:
        """With a margin, and wide enough for a single station or a straight profile."""
        is_angular = crs is not None and crs.is_geographic
        if is_angular:
            # The map starts after the widest gap in longitude, so it may cross the antimeridian.
            turned = np.sort(x % 360)
            start = turned[np.diff(turned, prepend=turned[-1] - 360).argmax()]
            x = (x % 360 - start) % 360 + (start + 180) % 360 - 180
        span = max(np.ptp(x), np.ptp(y)) or (0.1 if is_angular else 10_000)
        dx, dy = (max(0.04 * span, (0.3 * span - np.ptp(values)) / 2) for values in (x, y))
        return cls(x.min() - dx, x.max() + dx, y.min() - dy, y.max() + dy, crs)

    @property
    def is_geographic(self) -> bool:
        return self.crs is not None and self.crs.is_geographic

    @property
    def unit(self) -> float:
        own = map_unit(self.crs) if self.crs else 1.0
        return math.degrees(own) if self.is_geographic else own / 1000

    @property
    def extent(self) -> tuple[float, float, float, float]:
        unit = self.unit
        return self.west * unit, self.east * unit, self.south * unit, self.north * unit

    @property
    def aspect(self) -> float:
        """The length on the page of a unit northward, over that of a unit eastward."""
        latitude = min(abs(self.south + self.north) / 2 * self.unit, 89.9)
        return 1 / math.cos(math.radians(latitude)) if self.is_geographic else 1.0

    @property
    def tallness(self) -> float:
        return self.aspect * (self.north - self.south) / (self.east - self.west)

    def ground_width(self) -> float:
        """Metres from west to east, at the scale of the map's middle."""
        x, y = (self.west + self.east) / 2, (self.south + self.north) / 2
        return 1000 * Georeference.sides_at(x, y, (self.east - self.west) / 1000, self.crs)[1]

    def lattice(self, pixels: int) -> Grid:
        """Cells that are square on the page, with the first row in the north."""
        rows = max(round(pixels * min(self.tallness, 1)), 2)
        columns = max(round(pixels / max(self.tallness, 1)), 2)
        width, height = (self.east - self.west) / columns, (self.north - self.south) / rows
        return Grid(
            (rows, columns), Transform(width, 0, self.west, 0, -height, self.north), self.crs
        )

    def place(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """Coordinates in `crs` as those of the axes, in the map's turn of longitude."""
        x, y = x * self.unit, y * self.unit
        if self.is_geographic:
            x = x - 360 * np.round((x - (self.west + self.east) / 2 * self.unit) / 360)
        return x, y

    def dress(self, axes: Axes) -> None:
        axes.set(xlim=self.extent[:2], ylim=self.extent[2:], aspect=self.aspect)
        axes.tick_params(labelsize=9)
        sides = (axes.xaxis, "EW", 1 / self.tallness), (axes.yaxis, "NS", self.tallness)
        for axis, hemispheres, share in sides:
            bins = max(round(7.5 * min(share, 1)), 2)
            axis.set_major_locator(MaxNLocator(bins, steps=[1, 2, 5, 10]))
            if share < _THINNEST[hemispheres]:
                ticks = axis.get_major_locator().tick_values(*sorted(axis.get_view_interval()))
                axis.set_ticks(
                    [min(ticks, key=lambda one: abs(one - np.mean(axis.get_view_interval())))]
                )
            if self.is_geographic:
                axis.set_major_formatter(FuncFormatter(partial(_angle, hemispheres)))
        if self.is_geographic:
            return
        axes.ticklabel_format(style="plain", useOffset=False)
        axes.set(xlabel="Easting (km)", ylabel="Northing (km)")
        if self.crs and [axis.direction for axis in self.crs.axis_info] == ["west", "south"]:
            axes.set(xlabel="Westing (km)", ylabel="Southing (km)")
            axes.invert_xaxis()
            axes.invert_yaxis()


def _angle(hemispheres: str, degrees: float, _: int | None) -> str:
    degrees = round((degrees + 180) % 360 - 180, 7)
    size = np.format_float_positional(abs(degrees), trim="-")
    return f"{size}°" + (hemispheres[int(degrees < 0)] if degrees % 180 else "")
