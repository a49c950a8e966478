"""The cheapest way to sum each zone of the stencil, for each range of slopes in it."""

from __future__ import annotations

import math
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from gravgrid.geometry.grid import Floats
from gravgrid.kernels.terrain.column import FULL, REFINED, ROUGH
from gravgrid.kernels.terrain.entries import DEGREES, OCTIC, QUADRATIC, QUARTIC
from gravgrid.kernels.terrain.error_estimates import short_form_errors
from gravgrid.kernels.terrain.rules import Rules
from gravgrid.terrain.fast.stencil.coverage import Indices
from gravgrid.terrain.fast.stencil.prisms import Columns, Polynomials, flat_pull, lone_columns

ZONE_RATIO = 1.63  # of its outer radius to its inner; the first ends that many cells away
_SLOPES = np.geomspace(0.01, 1e4, 96)
# Instructions for one entry and eight targets.
_COSTS = {ROUGH: 6.0, QUADRATIC: 6.5, QUARTIC: 9.0, OCTIC: 14.0, REFINED: 13.0, FULL: 40.0}
_LEAST_GAIN = 1.25  # in slope, for which another way is worth its tables
_LEAST_SLOPE = 0.05  # and at which the first is
_LEAST_LONE = 2.5  # cells away; nearer, a prism's pull is not its series in side/distance
_SHARED_DROP = 0.05  # of the sine: ±25 % in it across a zone, times ±45 % in the drop, over 2
_DITHER = 2.0**-12  # one step of the coarsest table of roots
_GOLDEN_ANGLE = 2.39996  # spreads a sequence evenly
_FLOAT32_ERROR = 5e-8  # RMS, of a refined root


class Way(NamedTuple):
    """How to sum a zone where its slope is from `least` to `most`."""

    kind: int
    is_lone: bool
    least: float
    most: float


class Entries(NamedTuple):
    owners: Indices
    table: Floats  # (knots, 1 + terms, entries)
    drop: float = 0.0
    scale: float = 1.0


@cache
def _lone_errors() -> Floats:
    """At each slope, per unit of G ρ A side²/distance³, from a prism that points at the target."""
    side = 0.1
    chord2 = (1 + np.array([[-side, side]]) / math.sqrt(12)) ** 2
    prism = Columns(np.zeros(2, np.int64), chord2, np.full((1, 2), 0.5))
    lone, rise2 = lone_columns(prism), _SLOPES[:, None] ** 2
    pulls = [(flat_pull(each.chord2, rise2) * each.areas).sum(axis=1) for each in (prism, lone)]
    return np.asarray(np.maximum.accumulate(abs(pulls[0] - pulls[1])) / side**2)


def _curvature_errors(kind: int, angle: float) -> Floats:
    """At each slope, per unit of G ρ A κ."""
    errors = np.zeros(_SLOPES.size, np.float32)
    if kind != FULL:
        short_form_errors(_SLOPES.astype(np.float32), angle, errors)
    if kind != ROUGH:
        return errors.astype(float)
    sine = _SLOPES / np.hypot(1, _SLOPES)
    untilted = 2 * (np.arctanh(sine) - sine) - 0.5 * sine**3
    return np.asarray(untilted + sine * (_SHARED_DROP + (sine + angle) * angle))


class Zone:
    """Prisms within a range of distances. Their tops are between two `falls` below a target."""

    def __init__(
        self, columns: Columns, side: float, falls: tuple[float, float], rules: Rules
    ) -> None:
        self._columns, self._side, self._rules = columns, side, rules
        self._relief = max(-falls[0], falls[1])
        self._polynomials = Polynomials(*falls, rules.curvature)
        self._distances = np.sqrt(columns.chord2.min(axis=0))
        self._masses = rules.strength * columns.areas.max(axis=0)
        self._nearest, self._mass = float(self._distances.min()), float(self._masses.sum())
        each = columns.totals(self._masses / self._distances)
        self._per_prism = self._masses.size / each.size
        self.noise = math.sqrt(2 * float(each @ each))  # were each root out by a relative 1

    def ways(self, may_be_rough: bool, curvature_allowed: float) -> list[Way]:
        kinds = [FULL] + [ROUGH] * may_be_rough
        if self.noise * _FLOAT32_ERROR <= self._rules.budget.rounding / 2:
            kinds.append(REFINED)
        choices = [(_COSTS[kind] * self._per_prism, kind, False) for kind in kinds]
        choices += [(_COSTS[kind], kind, False) for kind in DEGREES if self._relief < self._nearest]
        if self._nearest > _LEAST_LONE * self._side:
            choices += [(_COSTS[kind], kind, True) for kind in kinds]
        ways, least = [], 0.0
        for _, kind, is_lone in sorted(choices):
            most = self._limit(kind, is_lone, curvature_allowed) if least < math.inf else 0.0
            if most > max(_LEAST_GAIN * least, _LEAST_SLOPE):
                ways.append(Way(kind, is_lone, least, most))
                least = most
        return ways

    def entries(self, way: Way) -> Entries:
        curvature = self._rules.curvature
        if degree := DEGREES.get(way.kind):
            table = self._polynomials.table(self._columns, degree)
            return Entries(self._columns.prisms, table, scale=self._polynomials.scale)
        owners, chord2, areas = self._lone if way.is_lone else self._columns
        drop = 0.0
        if way.kind == ROUGH:
            drop = 0.5 * curvature * float(areas.sum() / (areas / chord2).sum())
            # Mirrored offsets would round alike, and their errors add up.
            dither = 1 + _DITHER * np.cos(_GOLDEN_ANGLE * np.arange(owners.size))
            areas, chord2 = areas * dither**1.5, chord2 * dither
        return Entries(owners, np.stack([areas, chord2], axis=1), drop)

    @cached_property
    def _lone(self) -> Columns:
        return lone_columns(self._columns)

    def _limit(self, kind: int, is_lone: bool, curvature_allowed: float) -> float:
        """The slope up to which such entries will do."""
        allowed, curvature = self._rules.budget.lone, self._rules.curvature
        if degree := DEGREES.get(kind):
            # The nearest column's error, falling off as the first term that it lacks, at least.
            masses = self._masses @ (self._nearest / self._distances) ** (degree + 2)
            error = self._polynomials.error(self._nearest**2, degree) * masses
            return math.inf if error <= allowed else 0.0
        missed = _curvature_errors(kind, self._nearest * ZONE_RATIO * curvature)
        fails = missed * (self._mass * curvature) > curvature_allowed
        if is_lone:
            cubes = self._distances * self._distances * self._distances
            fails |= _lone_errors() * (self._masses @ (self._side**2 / cubes)) > allowed
        first = int(np.argmax(fails))
        if not fails.any() or (first and _SLOPES[first - 1] * self._nearest >= self._relief):
            return math.inf
        return float(_SLOPES[first - 1]) if first else 0.0
