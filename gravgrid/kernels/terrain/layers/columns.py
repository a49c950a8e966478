"""Sixteen columns as one target sees them."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gravgrid.constants import EARTH_RADIUS
from gravgrid.kernels.column_fields import (
    GRAVITY,
    GRAVITY_CHANNELS,
    LEAST_CHORD,
    TENSOR,
    TENSOR_CHANNELS,
    Column,
    Horizon,
    gentle_arsinh,
    gravity_of,
    tensor_of,
)
from gravgrid.kernels.compile import inline
from gravgrid.kernels.terrain.rules import Rules
from gravgrid.kernels.vectors import Lanes, bits, log, magnitude, rsqrt, splat, total, where

_GENTLE = 0.25  # the tangent of half the slope, up to which a series serves


class Fields(NamedTuple):
    """Which are wanted, and room to sum them."""

    sets: int
    horizon: Horizon
    axes: NDArray[np.float64]  # of each point in hand: east and north as `Quad`s
    short_reach: float
    rows: NDArray[np.float32]  # a batch of blocks, field by field
    chosen: NDArray[np.int64]  # for each of them, a bit for each target that it is too near


@inline
def angles_of(tangent: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """The last three of a `Column`."""
    secant2 = tangent * tangent + 1.0
    cosine = rsqrt(secant2)
    half = tangent * cosine / (cosine + 1.0)
    arsinh, is_steep = gentle_arsinh(half), magnitude(half) > _GENTLE
    if bits(is_steep):
        size = log(magnitude(tangent) + secant2 * cosine)
        arsinh = where(is_steep, where(half < 0.0, 0.0 - size, size), arsinh)
    return cosine, half, arsinh


@inline
def column_of(east: Lanes, north: Lanes, chord2: Lanes, rise: Lanes) -> Column:
    per_chord = rsqrt(chord2)
    cosine, half, arsinh = angles_of(rise * per_chord)
    return Column(east, north, chord2, per_chord, rise * per_chord, cosine, half, arsinh)


@inline
def no_sums() -> Any:
    return splat(0.0), splat(0.0), splat(0.0), splat(0.0), splat(0.0), splat(0.0)


@inline
def added(
    sums: Any, kind: int, column: Column, mass: Lanes, softening: Any, curvature: float
) -> Any:
    """`sums` has the tensor's six channels, or the first four for `GRAVITY`."""
    if kind == GRAVITY:
        a, b, c, d = gravity_of(column, softening, curvature)
        e, f = sums[4], sums[5]
    else:
        a, b, c, d, e, f = tensor_of(column, softening, curvature)
        e, f = sums[4] + e * mass, sums[5] + f * mass
    return sums[0] + a * mass, sums[1] + b * mass, sums[2] + c * mass, sums[3] + d * mass, e, f


def short_reach(rules: Rules) -> float:
    """Columns nearer than this, in any direction, need the curvature only to first order.

    The places are curved even where the Earth is taken as flat.
    """
    gravity, tensor, potential = rules.sensitivity
    room = rules.budget.curvature / (2 * math.pi * rules.strength * (2.5 / EARTH_RADIUS) ** 2)
    return float(
        1 / max(math.cbrt(gravity / room), (tensor / room) ** 0.5, (potential / room) ** 0.25)
    )


class Foot(NamedTuple):
    """All of a short column that does not depend on the target's height."""

    chord2: Lanes
    per_chord: Lanes
    mass: Lanes
    end: Lanes  # 1/c, with the softening
    east: Lanes  # times the mass, as are the next four
    north: Lanes
    east2: Lanes
    north2: Lanes
    across: Lanes
    end3: Lanes  # 1/c³, with the softening


OF_GRAVITY = 6  # it needs only the first so many


@inline
def foot_of(east: Lanes, north: Lanes, mass: Lanes, softening: Any) -> Foot:
    chord2 = east * east + (north * north + LEAST_CHORD**2)
    per_chord, to_east, to_north = rsqrt(chord2), east * mass, north * mass
    cube = per_chord * per_chord * per_chord
    spread = cube * (0.5 * softening)
    end, end3 = per_chord + spread, cube + spread * 3.0 * (per_chord * per_chord)
    squares = to_east * east, to_north * north, to_east * north
    return Foot(chord2, per_chord, mass, end, to_east, to_north, *squares, end3)


@inline
def arsinh_of(rise: Lanes, slant: Lanes, per_chord: Any) -> Lanes:
    size = log((magnitude(rise) + slant) * per_chord)
    return where(rise < 0.0, 0.0 - size, size)


@inline
def added_short(sums: Any, kind: int, foot: Foot, rise: Lanes, curvature: float) -> Any:
    """`added` to that order, in a third of the work."""
    slant2, growth, mass = rise * rise + foot.chord2, 2.5 * curvature, foot.mass
    per_slant = rsqrt(slant2)
    sine, ends = rise * per_slant, foot.end - per_slant
    inward = sine * (foot.per_chord * foot.per_chord)
    if kind == GRAVITY:
        slant, inward = slant2 * per_slant, inward + ends * growth
        potential = arsinh_of(rise, slant, foot.per_chord)
        potential += (slant - foot.chord2 * foot.per_chord) * growth
        upward = ends - sine * growth + potential * (2 * curvature)
        pulls = sums[1] + foot.east * inward, sums[2] + foot.north * inward
        return sums[0] + potential * mass, *pulls, sums[3] + upward * mass, sums[4], sums[5]
    cube = per_slant * per_slant * per_slant
    face, cubes = cube * rise, foot.end3 - cube
    radial = (inward + inward + face) * (foot.per_chord * foot.per_chord) + cubes * growth
    level = (inward + ends * (1.5 * curvature)) * mass
    tilt = cubes - face * growth + inward * curvature
    return (
        sums[0] - level + foot.east2 * radial,
        sums[1] - level + foot.north2 * radial,
        sums[2] + (ends * (0.5 * curvature) - face * (rise * growth + 1.0)) * mass,
        sums[3] + foot.across * radial,
        sums[4] + foot.east * tilt,
        sums[5] + foot.north * tilt,
    )


@inline
def add_totals(sums: Any, kind: int, sets: int, totals: NDArray[np.float64], index: int) -> None:
    """`totals` has a row for each channel of the sets that are wanted."""
    first = GRAVITY_CHANNELS if kind == TENSOR and sets & GRAVITY else 0
    for channel in range(GRAVITY_CHANNELS if kind == GRAVITY else TENSOR_CHANNELS):
        totals[np.uint64(first + channel), np.uint64(index)] += total(sums[channel])
