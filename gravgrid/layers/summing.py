"""The wanted fields at a batch of targets, from the channels that the kernels sum."""

from __future__ import annotations

import math
from functools import partial
from typing import Any, cast

import numpy as np

from gravgrid.constants import EARTH_RADIUS, MGAL, G
from gravgrid.geometry.georeference import Footprint, Georeference
from gravgrid.geometry.grid import Floats
from gravgrid.kernels import column_fields as kernels
from gravgrid.kernels.column_fields import Horizon
from gravgrid.kernels.exact.fields import sum_fields_exactly
from gravgrid.layers.standing import Standing, standing_of
from gravgrid.options.fields import EOTVOS, FIELDS, SAME_AS, TENSOR
from gravgrid.options.layer import LayerOptions
from gravgrid.reduction.formulas import normal_gravity
from gravgrid.terrain.batches import Array, Batch, DemTile
from gravgrid.terrain.exact import add_exactly
from gravgrid.terrain.fast.lattices import interpolated_places
from gravgrid.terrain.fast.points import Scatter
from gravgrid.terrain.fast.tiles import Tile
from gravgrid.terrain.fast.trees import Wanted
from gravgrid.terrain.model.assembly import Model
from gravgrid.terrain.paging import Pages
from gravgrid.terrain.point_rows import HEIGHT, PLACE
from gravgrid.terrain.points import POINTS, add_sheets, neighbours, place_on

_ARC_SECONDS = 180 * 3600 / math.pi
_PLANE_LATITUDE = 45.0  # whose normal gravity serves in plain metres
_ON_POLE = 0.01  # metres
_ALL = kernels.GRAVITY | kernels.TENSOR


def fields_at(batch: Batch, model: Model, pages: Pages) -> Array:
    """Along a first axis, in the order asked."""
    options = cast(LayerOptions, model.options)
    found = np.full((len(options.field), math.prod(batch.shape)), np.nan)
    if isinstance(batch, DemTile) and options.method == "fast":
        heights = batch.heights(model)
        if not np.isnan(heights).all():
            tile = Tile(model.georef, batch.cells, heights)
            places = interpolated_places(
                model.georef, *np.mgrid[batch.cells.slices].reshape(2, -1) + 0.5
            )
            channels = _fast(model, pages, tile, heights.shape).reshape(-1, heights.size)
            found[:] = _named(model, channels, tile.footprint, places, heights.ravel())
    else:
        sites = batch.sites()
        for dem, group in neighbours(model, sites):
            points = place_on(model, dem, sites.pick(group), POINTS).points
            if (is_known := np.isfinite(points).all(axis=1)).any():
                found[:, group[is_known]] = _at_points(model, pages, dem.georef, points[is_known])
    return finished(found, model, batch).reshape(-1, *batch.shape)


def _at_points(model: Model, pages: Pages, georef: Georeference, points: Floats) -> Floats:
    if model.options.method == "exact":
        return exact_fields(model, points)
    scatter = Scatter(georef, points)
    channels = _fast(model, pages, scatter, (len(points),))
    return _named(model, channels, scatter.footprint, points[:, PLACE], points[:, HEIGHT])


def _sets(options: LayerOptions) -> int:
    has_gravity = options.kinds != {TENSOR}
    return kernels.GRAVITY * has_gravity + kernels.TENSOR * (TENSOR in options.kinds)


def _fast(model: Model, pages: Pages, targets: Tile | Scatter, shape: tuple[int, ...]) -> Floats:
    sets = _sets(cast(LayerOptions, model.options))
    channels, horizon = (
        np.zeros((kernels.channels_of(sets), *shape)),
        _horizon(model.georef, targets.footprint),
    )
    add_sheets(channels, model, pages, targets, Wanted(sets, horizon))
    return channels


def exact_fields(model: Model, points: Floats) -> Floats:
    """At points close together, before `finished`."""
    footprint = Footprint.around(points[:, PLACE])
    kernel = partial(sum_fields_exactly, _horizon(model.georef, footprint))
    channels = np.zeros((len(points), kernels.channels_of(_ALL)))
    for sheet in model.sheets:
        own = np.zeros_like(channels)
        add_exactly(kernel, own, sheet, sheet.extent, points, model.options)
        channels += sheet.sign * own
    return _named(model, channels.T, footprint, points[:, PLACE], points[:, HEIGHT])


def _horizon(georef: Georeference, footprint: Footprint) -> Horizon:
    """Its north is smooth over the footprint, as true north is not near a pole."""
    if georef.datum is None:
        return Horizon((0.0, 0.0, 1.0), (0.0, 0.0, 0.0), (0.0, 1.0, 0.0), 0.0)
    stretch = np.array([1, 1, 1 / (1 - georef.eccentricity2)]) / EARTH_RADIUS
    triples = footprint.centre * stretch, stretch, footprint.axes[0]
    origin, scales, axis = (tuple(one.tolist()) for one in triples)
    return Horizon(origin, scales, axis, 0.25 / EARTH_RADIUS**2)


def _true_axes(georef: Georeference, footprint: Footprint, places: Floats) -> tuple[Any, Any, Any]:
    """True east along the kernels' east and north, and the latitude."""
    if georef.datum is None:
        return 1.0, 0.0, _PLANE_LATITUDE
    x, y, z = places.T
    is_on_pole = x * x + y * y < _ON_POLE**2  # where north is along the prime meridian
    x, y = np.where(is_on_pole, _ON_POLE, x), np.where(is_on_pole, 0, y)
    axes_at = kernels.axes_at.py_func  # type: ignore[attr-defined]
    east, north = axes_at(_horizon(georef, footprint), *(places - footprint.centre).T)
    from_axis = np.sqrt(x * x + y * y)
    cosine, sine = ((axis[1] * x - axis[0] * y) / from_axis for axis in (east, north))
    return cosine, sine, np.degrees(np.arctan2(z, (1 - georef.eccentricity2) * from_axis))


def _named(
    model: Model, channels: Floats, footprint: Footprint, places: Floats, heights: Array
) -> Floats:
    options = cast(LayerOptions, model.options)
    found: dict[str, Any] = {}
    c, s, latitude = _true_axes(model.georef, footprint, places)
    if len(channels) != kernels.TENSOR_CHANNELS:
        scale = 1 + heights.astype(float) * options.earth_curvature
        potential, east, north, up = channels[: kernels.GRAVITY_CHANNELS] * scale
        found |= {"potential": potential * scale * MGAL, "g_z": -up}
        found |= {"g_e": c * east + s * north, "g_n": c * north - s * east}
        if {"height_anomaly", "xi", "eta"} & {*options.field}:
            gamma = normal_gravity(latitude)
            found["height_anomaly"] = found["potential"] / (gamma * MGAL)
            found["xi"], found["eta"] = (found[g] / gamma * -_ARC_SECONDS for g in ("g_n", "g_e"))
    if len(channels) != kernels.GRAVITY_CHANNELS:
        ee, nn, zz, en, eu, nu = channels[-kernels.TENSOR_CHANNELS :] * (EOTVOS + 0 * heights)
        mean, half, double_c, double_s = (ee + nn) / 2, (ee - nn) / 2, c * c - s * s, 2 * c * s
        half, en = double_c * half + double_s * en, double_c * en - double_s * half
        found |= {"g_ee": mean + half, "g_nn": mean - half, "g_zz": zz, "g_en": en}
        found |= {"g_ez": -(c * eu + s * nu), "g_nz": s * eu - c * nu, "wdelta": 2 * half}
        if {"horizontal-gradient", "curvature"} & {*options.field}:
            found["horizontal-gradient"], found["curvature"] = (
                np.hypot(eu, nu),
                2 * np.hypot(half, en),
            )
    return np.array([found[SAME_AS.get(name, name)] for name in options.field])


def finished(found: Floats, model: Model, batch: Batch) -> Floats:
    """With the harmonic correction, and without a tensor that is too near the base."""
    options = cast(LayerOptions, model.options)
    if options.harmonic or TENSOR in options.kinds:
        standing = standing_of(batch, model)
        for values, name in zip(found, options.field, strict=True):
            if options.harmonic:
                values -= _harmonic(SAME_AS.get(name, name), standing)
            if FIELDS[name].kind == TENSOR:
                values[standing.is_near_base] = np.nan
    return found


def _harmonic(name: str, standing: Standing) -> Floats | float:
    depth = np.where(standing.base > standing.top, np.fmax(standing.base - standing.height, 0), 0)
    source = 4 * math.pi * G / MGAL * np.nan_to_num(standing.density) * (depth > 0)
    potential = source * depth**2 / 2 * MGAL
    height_anomaly = potential / (normal_gravity(_PLANE_LATITUDE) * MGAL)  # it is millimetres
    corrections = {"potential": potential, "height_anomaly": height_anomaly}
    return (corrections | {"g_z": source * depth, "g_zz": source * EOTVOS}).get(name, 0.0)
