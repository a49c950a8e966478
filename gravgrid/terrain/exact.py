"""The exact method: one sheet's pull on a list of points, a window of cells at a time."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from gravgrid.constants import MGAL, G
from gravgrid.geometry.georeference import Footprint, Georeference
from gravgrid.geometry.grid import Floats, Window
from gravgrid.kernels.exact.sums import PATCH, Disc, Patches, sum_exactly
from gravgrid.options.terrain import TerrainOptions
from gravgrid.terrain.model.assembly import Model
from gravgrid.terrain.model.sheets import Sheet
from gravgrid.terrain.point_rows import LIFT, PLACE, STANCE

_WINDOW = 256
_WHOLE = np.array([[0.0, 0.0, 1.0]])
_QUADRANTS = np.array([[u, v, 0.5] for v in (-0.25, 0.25) for u in (-0.25, 0.25)])


def _shifted(padded: Floats, down: int, across: int) -> Floats:
    """Each cell's neighbour, from an array with a border of one cell."""
    rows, columns = padded.shape[-2:]
    return padded[..., 1 + down : rows - 1 + down, 1 + across : columns - 1 + across]


def _by_patch(cells: Floats) -> Floats:
    """From (..., rows, columns) to (patches, ..., cells of a patch)."""
    *inner, rows, columns = cells.shape
    split = cells.reshape(*inner, rows // PATCH, PATCH, columns // PATCH, PATCH)
    return np.ascontiguousarray(np.moveaxis(split, (-4, -2), (0, 1))).reshape(-1, *inner, PATCH**2)


def _parabolas(values: Floats, axis: int) -> list[Floats]:
    """Terms in 1, t and t² for all but two cells at each end of an axis."""
    count = values.shape[axis] - 4
    first, before, centre, after, last = (
        values[(slice(None),) * axis + (slice(start, start + count),)] for start in range(5)
    )
    cubic = (last - 2 * after + 2 * before - first) / 12
    return [centre, (after - before) / 2 - 0.75 * cubic, (after + before) / 2 - centre]


def _taylor_terms(georef: Georeference, window: Window, origin: Floats) -> Floats:
    """Neighbours must meet at their edges: a centimetre's gap under a point is worth 0.003 mGal."""
    top, bottom, left, right = window.padded(2)
    centres = georef.mesh(np.arange(top, bottom) + 0.5, np.arange(left, right) + 0.5) - origin
    by_u = _parabolas(np.ascontiguousarray(np.moveaxis(centres, -1, 0)), axis=2)
    (centre, v, vv), (u, uv, uvv), (uu, uuv, _) = (_parabolas(term, axis=1) for term in by_u)
    return np.stack([centre, u, v, uu, uv, vv, uuv, uvv])


def _mean_of_known(*heights: Floats) -> Floats:
    stacked = np.stack(heights)
    mean: Floats = np.nansum(stacked, axis=0) / np.maximum(np.isfinite(stacked).sum(axis=0), 1)
    return mean


def _quadrant(padded: Floats, down: int, across: int) -> Floats:
    """The bilinear surface through a cell's centre, two of its edges' middles and a corner."""
    centre, beside = _shifted(padded, 0, 0), _shifted(padded, 0, across)
    below, diagonal = _shifted(padded, down, 0), _shifted(padded, down, across)
    side, foot = _mean_of_known(centre, beside), _mean_of_known(centre, below)
    twist = _mean_of_known(centre, beside, below, diagonal) - side - foot + centre
    slopes = 2 * across * (side - centre), 2 * down * (foot - centre)
    return np.stack([centre, *slopes, 4 * across * down * twist])


def _tops(padded: Floats, is_bilinear: bool) -> Floats:
    if is_bilinear:
        return np.stack([_quadrant(padded, down, across) for down in (-1, 1) for across in (-1, 1)])
    centre = _shifted(padded, 0, 0)
    return np.stack([centre, *[np.zeros_like(centre)] * 3])[None]


def _patches(sheet: Sheet, piece: Window, origin: Floats) -> Patches:
    window = piece.coarsened(PATCH).refined(PATCH)
    heights, density, ceiling = sheet.read(window.padded(1))
    strength = np.zeros(window.shape)
    strength[piece.within(window)] = density[piece.within(window.padded(1))] * (G / MGAL)
    is_kept = _by_patch(strength).any(axis=-1)
    limit = np.full(heights.shape, np.inf) if ceiling is None else ceiling.astype(float)
    tops = _tops(heights.astype(float), sheet.is_bilinear)
    terms = _taylor_terms(sheet.georef, window, origin)
    terms, strength, tops, limit = (
        _by_patch(array)[is_kept] for array in (terms, strength, tops, _shifted(limit, 0, 0))
    )
    pieces = _QUADRANTS if sheet.is_bilinear else _WHOLE
    side = np.linalg.norm(terms[:, 1:3], axis=2).max(axis=(1, 2), initial=0)
    middle = terms[:, 0].mean(axis=-1)
    radius = np.linalg.norm(terms[:, 0] - middle[..., None], axis=1).max(axis=-1) + 0.75 * side
    rise = np.nanmax(np.abs(tops[:, :, 1:]).sum(axis=2), axis=(1, 2)) * pieces[0, 2]
    level = np.minimum(tops[:, 0, 0], limit)
    low, high = np.nanmin(level, axis=-1) - rise, np.nanmax(level, axis=-1) + rise
    areas = np.linalg.norm(np.cross(terms[:, 1], terms[:, 2], axis=1), axis=1)
    shapes = np.column_stack([low, high, side * pieces[0, 2], rise])
    spheres = np.column_stack([middle, radius])
    arrays = terms, areas, strength, np.nan_to_num(tops), limit, pieces, spheres, shapes
    return Patches(*map(np.ascontiguousarray, arrays))


def exact_pull(sheet: Sheet, extent: Window, points: Floats, options: TerrainOptions) -> Floats:
    """The pull of the cells in `extent` on `point_rows`, in mGal."""
    totals = np.zeros(len(points))
    add_exactly(sum_exactly, totals, sheet, extent, points, options)
    return totals


def add_exactly(
    kernel: Callable[..., None],
    totals: Floats,
    sheet: Sheet,
    extent: Window,
    points: Floats,
    options: TerrainOptions,
) -> None:
    """With `sum_exactly`, or a kernel like it. Places are measured from the points' footprint."""
    footprint = Footprint.around(points[:, PLACE])
    disc = Disc(*options.chords(sheet.georef), options.earth_curvature)
    relative = np.column_stack([points[:, PLACE] - footprint.centre, points[:, STANCE]])
    relative[:, LIFT] *= sheet.is_bent
    scratch = np.empty((256, PATCH**2))
    for window in sheet.georef.reach(extent, footprint, options.radius):
        for piece in window.tiles(_WINDOW):
            if sheet.georef.footprint(piece).gap(points[:, PLACE]).min() <= 1.01 * options.radius:
                patches = _patches(sheet, piece, footprint.centre)
                kernel(patches, np.ascontiguousarray(relative), disc, scratch, totals)


def exact_sum(model: Model, points: Floats) -> Floats:
    pulls = [
        sheet.sign * exact_pull(sheet, sheet.extent, points, model.options)
        for sheet in model.sheets
    ]
    total: Floats = np.sum(pulls, axis=0)
    return total
