"""A column of mass as a few Chebyshev moments in height, which add up over any area."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from gravgrid.constants import EARTH_RADIUS, MGAL, G
from gravgrid.geometry.grid import Floats
from gravgrid.terrain.model.airy import Airy
from gravgrid.terrain.model.heights import DEEPEST

LOWEST, STEP = DEEPEST, 10.0  # metres
HEIGHTS = np.arange(LOWEST, 9000 + STEP, STEP)  # of the ground, at which a body is tabulated
_PRECISION, _MOST_TERMS = 1e-5, 128


class Body(NamedTuple):
    """The column for each of `HEIGHTS`. Its mass is negative where `top` is below `base`."""

    base: Floats
    top: Floats
    density: Floats

    @classmethod
    def relief(cls, rock: float, water: float) -> Body:
        return cls(0 * HEIGHTS, HEIGHTS, np.where(HEIGHTS > 0, rock, rock - water))

    def roots(self, airy: Airy) -> Body:
        return Body(*airy.root(self.top, self.density * self.top))


class Span(NamedTuple):
    """A range of heights, with enough terms for a pull across some distance."""

    middle: float
    half: float
    terms: int

    @classmethod
    def of(cls, heights: Floats, distance: float) -> Span:
        low, high = float(np.nanmin(heights)), float(np.nanmax(heights))
        half = max((high - low) / 2, 1.0)
        # The pull has poles at an imaginary height of that distance, which set the convergence.
        terms = math.ceil(-math.log(_PRECISION) / math.asinh(distance / half))
        return cls((low + high) / 2, half, min(terms, _MOST_TERMS))

    def scaled(self, heights: Floats) -> Floats:
        return (heights - self.middle) / self.half

    def nodes(self) -> tuple[Floats, Floats]:
        """Heights, and the matrix that turns values there into a series."""
        nodes = chebyshev.chebpts1(self.terms)
        to_series = np.linalg.inv(chebyshev.chebvander(nodes, self.terms - 1))
        return self.middle + self.half * nodes, np.asarray(to_series, float)


class Profile:
    """One body, seen from at least `distance` away."""

    def __init__(self, body: Body, distance: float) -> None:
        self.span = span = Span.of(np.r_[body.base, body.top], distance)
        primitives = chebyshev.chebint(np.eye(span.terms), scl=span.half)
        top, base = (chebyshev.chebval(span.scaled(z), primitives) for z in (body.top, body.base))
        self.moments: Floats = (body.density * (top - base)).T  # by height and term

    def weights(self, edges: Floats, points: Span) -> Floats:
        """The pull of unit moments on each ring, as a series in the height of the point."""
        (sources, by_source), (heights, by_point) = self.span.nodes(), points.nodes()
        pulls = np.diff(_shell(edges[:, None, None], sources[:, None], heights), axis=0)
        return np.asarray(by_source @ pulls @ by_point.T)


def _shell(angle: Floats, source: Floats, point: Floats) -> Floats:
    """The downward pull, but for a constant, of a thin shell of 1 kg/m² out to this angle."""
    inner, outer, versine = EARTH_RADIUS + source, EARTH_RADIUS + point, 2 * np.sin(angle / 2) ** 2
    slant = np.sqrt((source - point) ** 2 + 2 * inner * outer * versine)
    shape = (inner / outer) ** 2 * (source - point + outer * versine) / slant
    return np.asarray(2 * math.pi * G / MGAL * shape)
