"""True ground: where a grid's cells lie on the ellipsoid, in Earth-centred metres."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pyproj import CRS, Geod, Transformer

from gravgrid.checks import Bounds
from gravgrid.constants import EARTH_RADIUS
from gravgrid.errors import InputError, option
from gravgrid.geometry.crs import map_unit, same_crs
from gravgrid.geometry.grid import Floats, Grid, Transform, Window

_PANELS = 32  # along each side of a window, when searching it
_WRAP_GAP = 1024  # columns; nearer pieces of a reach are joined, so that no block is in both


@lru_cache(maxsize=32)
def transformer(source: CRS, target: CRS) -> Transformer:
    return Transformer.from_crs(source, target, always_xy=True)


def angles_of(x: Floats, y: Floats, crs: CRS) -> tuple[Floats, Floats]:
    """Longitude from Greenwich and latitude, in radians, on the CRS's own datum."""
    datum = crs.geodetic_crs
    assert datum is not None
    longitude, latitude = transformer(crs, datum).transform(x, y)
    radians, meridian = map_unit(datum), datum.prime_meridian
    start = meridian.longitude * float(meridian.unit_conversion_factor) if meridian else 0.0
    return np.multiply(longitude, radians) + start, np.multiply(latitude, radians)


class Footprint(NamedTuple):
    """An oriented box round some places: two level axes, then the vertical."""

    centre: Floats
    axes: Floats
    half: Floats

    @classmethod
    def around(cls, places: Floats) -> Footprint:
        """Its first axis runs from the first place towards the second."""
        places = places.reshape(-1, 3)
        mean = places.mean(axis=0)
        up = _unit(mean) if places[:, 2].any() else np.array([0.0, 0.0, 1.0])
        along = places[min(1, len(places) - 1)] - places[0]
        if np.linalg.norm(np.cross(up, along)) < 1e-6:
            along = np.eye(3)[np.abs(up).argmin()]
        down = _unit(np.cross(up, along))
        axes = np.array([np.cross(down, up), down, up])
        offsets = (places - mean) @ axes.T
        low, high = offsets.min(axis=0), offsets.max(axis=0)
        return cls(mean + 0.5 * (low + high) @ axes, axes, 0.5 * (high - low))

    def gap(self, places: Floats) -> Floats:
        outside = np.maximum(np.abs((places - self.centre) @ self.axes.T) - self.half, 0)
        return _norm(outside)


def _norm(vectors: Floats) -> Floats:
    lengths: Floats = np.sqrt(np.einsum("...i,...i", vectors, vectors))
    return lengths


def _whole_numbers_in(values: Floats) -> tuple[int, int]:
    return math.ceil(values.min() - 1e-6), math.floor(values.max() + 1e-6) + 1


def _unit(vector: Floats) -> Floats:
    return vector / _norm(vector)


@dataclass(frozen=True)
class Georeference:
    """A grid on the ellipsoid of `datum`, or on a plane if it has no CRS."""

    grid: Grid
    datum: CRS | None

    @classmethod
    def of(cls, grid: Grid) -> Georeference:
        return cls(grid, grid.crs and grid.crs.geodetic_crs)

    @cached_property
    def _figure(self) -> tuple[float, float, float, Transformer | None]:
        """Equatorial radius, eccentricity², radians per unit, and the way to the datum."""
        if not (self.datum and self.datum.ellipsoid and self.grid.crs):
            raise InputError(f"The CRS has no ellipsoid. Give a full one with {option('dem_crs')}.")
        major, minor = self.datum.ellipsoid.semi_major_metre, self.datum.ellipsoid.semi_minor_metre
        is_own = same_crs(self.grid.crs, self.datum)
        way = None if is_own else transformer(self.grid.crs, self.datum)
        return major, 1 - (minor / major) ** 2, map_unit(self.datum), way

    @property
    def eccentricity2(self) -> float:
        return self._figure[1]

    def angles(self, rows: ArrayLike, columns: ArrayLike) -> tuple[Floats, Floats]:
        """Longitude and latitude, in radians."""
        x, y = self.grid.xy(rows, columns)
        *_, radians, way = self._figure
        longitude, latitude = way.transform(x, y) if way else (x, y)
        return np.multiply(longitude, radians), np.multiply(latitude, radians)

    def places(self, rows: ArrayLike, columns: ArrayLike) -> Floats:
        """x, y and z along a last axis; NaN where the CRS is not defined."""
        if self.datum is None:
            x, y = self.grid.xy(rows, columns)
            return np.stack([x, y, np.zeros_like(x)], axis=-1)
        major, eccentricity2, *_ = self._figure
        longitude, latitude = self.angles(rows, columns)
        with np.errstate(invalid="ignore"):
            sine = np.sin(latitude)
            normal = major / np.sqrt(1 - eccentricity2 * sine**2)
            ring = normal * np.cos(latitude)
            x, y = ring * np.cos(longitude), ring * np.sin(longitude)
        return np.stack([x, y, normal * (1 - eccentricity2) * sine], axis=-1)

    def indices(self, x: ArrayLike, y: ArrayLike, crs: CRS | None) -> tuple[Floats, Floats]:
        """Fractional rows and columns of coordinates in `crs`, in the grid's turn of longitude."""
        grid = self.grid
        if crs and grid.crs and not same_crs(crs, grid.crs):
            x, y = transformer(crs, grid.crs).transform(x, y)
        with np.errstate(invalid="ignore"):
            if grid.crs and grid.is_geographic:
                middle, _ = grid.xy(grid.shape[0] / 2, grid.once_round.right / 2)
                turn = 2 * math.pi / map_unit(grid.crs)
                x = np.asarray(x) - turn * np.round((np.asarray(x) - middle) / turn)
            return grid.index(x, y)

    def locate(self, places: Floats) -> tuple[Floats, Floats]:
        """The inverse of `places`."""
        x, y, z = np.moveaxis(places, -1, 0)
        if self.datum is None:
            return self.grid.index(x, y)
        _, eccentricity2, radians, _ = self._figure
        latitude = np.arctan2(z, (1 - eccentricity2) * np.hypot(x, y))
        return self.indices(np.arctan2(y, x) / radians, latitude / radians, self.datum)

    def window_of(self, bounds: Bounds) -> Window:
        """The cells whose centres lie within west, south, east and north, in the grid's CRS.

        On a global grid they may run on past its seam.
        """
        west, south, east, north = bounds
        if self.grid.is_geographic and east < west:
            east += 360
        if not (west < east and south < north and np.isfinite(bounds).all()):
            raise InputError(
                f"{option('bounds')} is {tuple(bounds)}. Give west, south, east and north."
            )
        middle = (west + east) / 2, (south + north) / 2
        turned = float(self.grid.xy(*self.indices(*middle, None))[0]) - middle[0]
        wanted = self._cells_within(west + turned, south, east + turned, north)
        window = wanted.intersection(self.grid.window)
        if (period := self.grid.period) and window.shape[1] < min(wanted.shape[1], period):
            _, _, left, right = self._cells_within(west, south, east, north)
            window = window._replace(left=left, right=min(right, left + period))
        if not window.size:
            x, y = self.grid.xy([[0], [self.grid.shape[0]]], [0, self.grid.shape[1]])
            raise InputError(
                f"{option('bounds')} holds no cell of the DEM. Give them in its own CRS, in which "
                f"it spans {x.min():.10g} {y.min():.10g} {x.max():.10g} {y.max():.10g}."
            )
        return window

    def _cells_within(self, west: float, south: float, east: float, north: float) -> Window:
        rows, columns = self.grid.index([[west], [east]], [south, north])
        return Window(*_whole_numbers_in(rows - 0.5), *_whole_numbers_in(columns - 0.5))

    def walk(
        self, rows: Floats, columns: Floats, azimuths: Floats, distances: Floats
    ) -> tuple[Floats, Floats]:
        """Coordinates in `datum` of the points at these bearings (radians) and distances."""
        if self.datum is None:
            x, y = self.grid.xy(rows, columns)
            return x + distances * np.sin(azimuths), y + distances * np.cos(azimuths)
        major, eccentricity2, radians, _ = self._figure
        x, y, azimuths, distances = np.broadcast_arrays(
            *self.angles(rows, columns), azimuths, distances
        )
        geod = Geod(a=major, es=eccentricity2)
        longitude, latitude, _ = geod.fwd(x, y, azimuths, distances, radians=True)
        return longitude / radians, latitude / radians

    def mesh(self, rows: NDArray[Any], columns: NDArray[Any]) -> Floats:
        """The places where these rows and columns cross."""
        places = self.places(rows[:, None], columns[None, :])
        if not np.isfinite(places).all():
            raise InputError(
                "The DEM reaches the edge of where its CRS is defined. "
                f"Check the CRS ({option('dem_crs')}), or crop the DEM."
            )
        return places

    @classmethod
    def sides_at(cls, x: float, y: float, step: float, crs: CRS | None) -> tuple[float, float]:
        """`cell_sides` of a square of `step` map units round a place."""
        square = Transform(step, 0, x - step / 2, 0, -step, y + step / 2)
        return cls.of(Grid((1, 1), square, crs)).cell_sides()

    def cell_sides(self, window: Window | None = None) -> tuple[float, float]:
        """Metres from row to row and from column to column, in the middle of a window."""
        top, bottom, left, right = window or self.grid.window
        step = np.array([-0.5, 0.0, 0.5])
        places = self.mesh((top + bottom) / 2 + step, (left + right) / 2 + step)
        down, across = places[2, 1] - places[0, 1], places[1, 2] - places[1, 0]
        return float(_norm(down)), max(float(_norm(across)), 1e-6)

    def widest_side(self, window: Window) -> float:
        """Of a cell, in metres. One of longitude is taken at the equator."""
        at_equator = 111_000 * abs(self.grid.transform.a) * self.grid.is_geographic
        return max(*self.cell_sides(window), at_equator)

    def chord(self, distance: float) -> float:
        """The straight distance between places that are `distance` apart along the ground."""
        if self.datum is None:
            return distance
        return 2 * EARTH_RADIUS * math.sin(min(distance / (2 * EARTH_RADIUS), math.pi / 2))

    def footprint(self, window: Window) -> Footprint:
        rows = np.linspace(window.top, window.bottom, 5)
        places = self.mesh(rows, np.linspace(window.left, window.right, 5))
        return Footprint.around(np.concatenate([places[2, ::4], places.reshape(-1, 3)]))

    def reach(self, extent: Window, footprint: Footprint, radius: float) -> list[Window]:
        """Windows that hold every cell of `extent` within `radius` of the footprint.

        There are two where the disc wraps round the seam of a global grid.
        """
        if not extent.size:
            return []
        rows = np.unique(np.linspace(extent.top, extent.bottom, _PANELS + 1).round())
        columns = np.unique(np.linspace(extent.left, extent.right, _PANELS + 1).round())
        is_near = self._near_panels(rows, columns, footprint, radius)
        kept = np.flatnonzero(is_near.any(axis=0))
        if not kept.size:
            return []
        breaks = np.flatnonzero(columns[kept[1:]] - columns[kept[:-1] + 1] > _WRAP_GAP) + 1
        windows = []
        for run in np.split(kept, breaks):
            first, last = np.flatnonzero(is_near[:, run].any(axis=1))[[0, -1]]
            edges = rows[first], rows[last + 1], columns[run[0]], columns[run[-1] + 1]
            window = Window(*map(int, edges))
            has_shrunk = window.size < 0.3 * extent.size
            windows += self.reach(window, footprint, radius) if has_shrunk else [window]
        return windows

    def _near_panels(
        self, rows: Floats, columns: Floats, footprint: Footprint, radius: float
    ) -> Any:
        corners = self.places(rows[:, None], columns[None, :])
        middles = self.places((rows[1:] + rows[:-1])[:, None] / 2, (columns[1:] + columns[:-1]) / 2)
        ends = slice(None, -1), slice(1, None)
        spread = np.max([_norm(corners[i, j] - middles) for i in ends for j in ends], axis=0)
        return ~(footprint.gap(middles) - 1.05 * spread > radius)  # undefined places are kept
