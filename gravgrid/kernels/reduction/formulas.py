"""Loops over flat float64 arrays, free of library calls wherever LLVM should vectorise them."""

import math

import numpy as np
from numpy.typing import NDArray

from gravgrid.constants import EARTH_RADIUS
from gravgrid.kernels.compile import inline, kernel

Floats = NDArray[np.float64]
_MAJOR, _MINOR = 6_378_137.0, 6_356_752.314245  # WGS84
_SINE_TERMS = np.array([(-1) ** n / math.factorial(2 * n + 1) for n in range(10, -1, -1)])


@inline
def _sine(angle: float) -> float:
    """To the last bit or two, up to a right angle."""
    total = 0.0
    for index in range(11):
        total = total * (angle * angle) + _SINE_TERMS[index]
    return total * angle


@inline
def _sine2(latitude: float) -> float:
    sine = _sine(latitude * (math.pi / 180))
    return sine * sine


@inline
def _geocentric(latitude: float) -> float:
    polar, equatorial = _MINOR**2 * _sine2(latitude), _MAJOR**2 * (1 - _sine2(latitude))
    return math.sqrt((_MAJOR**2 * equatorial + _MINOR**2 * polar) / (equatorial + polar))


@kernel
def geocentric_radius(latitude: Floats, out: Floats) -> None:
    for index in range(out.size):
        out[index] = _geocentric(latitude[index])


@kernel
def free_air(
    height: Floats, latitude: Floats, terms: tuple[float, float, float], out: Floats
) -> None:
    """(a - b sin²φ) h - c h²"""
    for index in range(out.size):
        gradient = terms[0] - terms[1] * _sine2(latitude[index])
        out[index] = (gradient - terms[2] * height[index]) * height[index]


@inline
def _lafehr(height: float, sea_level: float, radius: float) -> tuple[float, float, float]:
    """μh - λR of LaFehr (1991) is a + b ln c. Here are a, b and c."""
    t, outer = _sine(0.5 * radius / sea_level), sea_level + height
    f, k, eta = 1 - 2 * t * t, 4 * t * t * (1 - t * t), height / outer
    delta, lead = 1 - eta, eta - 2 * t * t  # lead is f - δ
    q = math.sqrt(lead * lead + k)
    bracket = (3 * f * f - 2 + f * delta + delta * delta) * q - (6 * f * f - 4 * t * t) * t
    plain = (eta * eta * (1 / 3) - eta) * height - bracket * (1 / 3) * outer
    return plain, k * f * outer, 2 * (t - t * t) / (lead + q)


@kernel
def cap_less_slab(
    height: Floats, latitude: Floats, radius: float, geocentric: bool, out: Floats
) -> None:
    """Bullard B per unit of 2πGρ, in metres. The logarithm has a loop of its own."""
    for index in range(out.size):
        sea_level = _geocentric(latitude[index]) if geocentric else EARTH_RADIUS
        out[index] = _lafehr(height[index], sea_level, radius)[2]
    for index in range(out.size):
        out[index] = math.log(out[index])
    for index in range(out.size):
        sea_level = _geocentric(latitude[index]) if geocentric else EARTH_RADIUS
        plain, factor, _ = _lafehr(height[index], sea_level, radius)
        out[index] = (plain + factor * out[index]) * (height[index] != 0)
