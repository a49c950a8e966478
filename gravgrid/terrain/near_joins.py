"""What weighted cells miss of the true edge of a cutout, at points close to it.

The two differ by a band with no mass, centre or spread, which only a near point feels. It is
summed along rays from the point, on which the pull has no singularity and every step is known.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from gravgrid.constants import MGAL, G
from gravgrid.geometry.grid import Floats, Window
from gravgrid.grids.sampling import bilinear_at
from gravgrid.terrain.model.assembly import Model
from gravgrid.terrain.model.joins import MARGIN, Join
from gravgrid.terrain.model.nesting import Mask, NestedDem
from gravgrid.terrain.model.sheets import Sheet
from gravgrid.terrain.point_rows import PLACE, STANCE

_RAYS, _MANY_RAYS = 512, 4096  # the second within a cell of the edge, which the rays then graze
_RAY_ERROR = 2 / _RAYS  # of the band's strength; the worst seen, at an edge turned by 41°
_UNTAPERED, _REACH = 6, 24  # cells, between which the band fades out
_CLOSE_STEPS = 2.0 ** -np.arange(1, 12)  # cells; the pull changes on the scale of the clearance
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)
_SHARE = 0.05  # of the tolerance, under which the band is left out
_TIGHTEST = 0.001  # mGal; the tolerance that the exact method answers to


def join_pulls(model: Model, points: Floats) -> Floats:
    """To add to the sum over the cells, at `point_rows`."""
    options, totals = model.options, np.zeros(len(points))
    tolerance = _TIGHTEST if options.method == "exact" else options.tolerance
    negligible = _SHARE * tolerance
    for dem in model.nest:
        if dem.join is None:
            continue
        rows, columns = dem.georef.locate(points[:, PLACE])
        gaps = dem.join.gap(rows, columns)
        sheets = model.materials.sheets(replace(dem, join=None), model.body)
        # At most the pull of a slab one cell thick, and it falls off as the distance cubed.
        strength = G / MGAL * sheets[0].density * max(dem.georef.cell_sides())
        for at in np.flatnonzero((gaps < MARGIN) & (strength > negligible * (1 + gaps) ** 3)):
            needs_many = gaps[at] < 1 or _RAY_ERROR * strength > tolerance / 4
            rays = _MANY_RAYS if needs_many else _RAYS
            band = _Band(dem, dem.join, (rows[at], columns[at]), rays, model)
            totals[at] += sum(sheet.sign * band.pull(sheet, points[at]) for sheet in sheets)
    return totals


class _Band:
    """Gauss points round one target, each with its area over its distance, in metres."""

    def __init__(
        self, dem: NestedDem, join: Join, at: tuple[float, float], count: int, model: Model
    ) -> None:
        row, column = at
        i, j = math.floor(row), math.floor(column)
        self._window = Window(i, i + 1, j, j + 1).padded(_REACH + 2)
        self._curvature = model.options.earth_curvature
        origin = np.array([row - self._window.top, column - self._window.left])
        centres = np.mgrid[self._window.slices] + 0.5
        rays, starts, stops = _segments(origin, count)
        ends = [origin[:, None] + rays * distance for distance in (starts, stops)]
        cells = tuple(((ends[0] + ends[1]) / 2).astype(int))
        first, last = _inside(join.depths(*centres), ends, starts, stops)
        weights = join.weights(*centres)[cells]
        differs = abs(last - first - weights * (stops - starts)) > 1e-9
        differs &= _counted(dem, centres, row, column, model)[cells]
        # The true ground, less the weighted cells.
        low, high = (np.r_[a[differs], b[differs]] for a, b in ((first, starts), (last, stops)))
        signs, rays = np.r_[np.ones(differs.sum()), -weights[differs]], np.tile(rays[:, differs], 2)
        along = (low + high) / 2 + (high - low) / 2 * _NODES[:, None]
        self._at = origin[:, None, None] + rays[:, None] * along
        down, across = _steps(dem, row, column)
        metres = np.linalg.norm(np.outer(rays[0], down) + np.outer(rays[1], across), axis=1)
        spread = np.linalg.norm(np.cross(down, across)) / metres * (2 * math.pi / count)
        self._distances = along * metres
        self._shares = signs * spread * (high - low) / 2 * _WEIGHTS[:, None] * _taper(along)

    def pull(self, sheet: Sheet, point: Floats) -> float:
        heights, density, ceiling = sheet.read(self._window)
        cells, distances = tuple(self._at.astype(int)), self._distances
        tops = bilinear_at(heights, *self._at) if sheet.is_bilinear else heights[cells]
        height, lift, reach = point[STANCE]
        tops = tops + sheet.is_bent * lift * np.maximum(1 - distances / reach, 0) ** 2
        tops = tops if ceiling is None else np.minimum(tops, ceiling[cells])
        drop = 0.5 * self._curvature * distances**2  # of the horizon
        foot, top = (np.cos(np.arctan2(rise - drop, distances)) for rise in (0, tops - height))
        return G / MGAL * float(np.nansum(self._shares * density[cells] * (foot - top)))


def _steps(dem: NestedDem, row: float, column: float) -> Floats:
    """Metres along x, y and z to the next row, and to the next column."""
    halves = np.eye(2) / 2
    ahead, behind = (dem.georef.places(*([[row], [column]] + way * halves)) for way in (1, -1))
    return ahead - behind


def _counted(dem: NestedDem, centres: Floats, row: float, column: float, model: Model) -> Mask:
    """Which cells lie between the radii."""
    inner, outer = model.options.chords(dem.georef)
    chords = np.linalg.norm(dem.georef.places(*centres) - dem.georef.places(row, column), axis=-1)
    return np.asarray((chords > inner) & (chords <= outer))


def _segments(origin: Floats, count: int) -> tuple[Floats, Floats, Floats]:
    """Stretches of rays that each lie in one cell: the direction, and where they start and stop."""
    angles = (np.arange(count) + 0.5) * (2 * math.pi / count)
    rays = np.stack([np.sin(angles), np.cos(angles)])
    first = np.where(rays > 0, -origin[:, None] % 1, origin[:, None] % 1)
    crossings = (first[..., None] + np.arange(_REACH)) / abs(rays)[..., None]
    fixed = np.tile(np.r_[0, _CLOSE_STEPS, _REACH], (count, 1))
    breaks = np.sort(np.hstack([*crossings, fixed]).clip(max=_REACH), axis=1)
    ray, step = np.nonzero(np.diff(breaks, axis=1) > 0)
    return rays[:, ray], breaks[ray, step], breaks[ray, step + 1]


def _inside(
    depths: Floats, ends: list[Floats], starts: Floats, stops: Floats
) -> tuple[Floats, Floats]:
    """The part of each stretch that lies within the cutout."""
    first, last = starts, stops
    for depth in depths:
        near, far = (bilinear_at(depth, *end) for end in ends)
        crossing = starts + (stops - starts) * near / np.where(near == far, 1, near - far)
        first = np.maximum(first, np.where(near >= 0, starts, np.where(far > 0, crossing, stops)))
        last = np.minimum(last, np.where((near >= 0) & (far < 0), crossing, stops))
    return first, np.maximum(first, last)


def _taper(cells: Floats) -> Floats:
    faded = np.clip((cells - _UNTAPERED) / (_REACH - _UNTAPERED), 0, 1)
    return np.asarray(1 - faded**3 * (10 - 15 * faded + 6 * faded**2))
