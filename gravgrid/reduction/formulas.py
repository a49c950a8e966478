"""The terms of a gravity reduction, in mGal, from metres, degrees and kg/m³.

Each takes scalars, NumPy arrays or (lazy) xarray objects, and computes in float64.
docs/reference/standards.md has the equations and their signs.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from gravgrid.checks import check_choice
from gravgrid.constants import (
    EARTH_RADIUS,
    FREE_AIR_GRADIENT,
    MGAL,
    ROCK_DENSITY,
    TERRAIN_RADIUS,
    G,
)
from gravgrid.errors import InputError, option, without_warnings
from gravgrid.geometry.grid import Floats
from gravgrid.kernels.reduction import formulas as compiled
from gravgrid.reduction.elementwise import checked_latitude, elementwise
from gravgrid.survey.tide import EPOCH, longman

Values = Any  # a number, or any kind of array of them

# Each takes s = sin²φ. The first two are Somigliana's closed form.
NORMAL_GRAVITY: dict[str, Callable[[Floats], Any]] = {
    "grs80": lambda s: 978032.67715 * (1 + 0.001931851353 * s) / np.sqrt(1 - 0.0066943800229 * s),
    "wgs84": lambda s: (
        978032.53359 * (1 + 0.00193185265241 * s) / np.sqrt(1 - 0.00669437999013 * s)
    ),
    "grs80-series": lambda s: 978032.7 * (1 + 0.0053024 * s - 0.0000058 * 4 * s * (1 - s)),
    "grs67": lambda s: 978031.846 * (1 + 0.005278895 * s + 0.000023462 * s**2),
    "international1930": lambda s: 978049 * (1 + 0.0052884 * s - 0.0000059 * 4 * s * (1 - s)),
}
# a, b and c in (a - b sin²φ) h - c h².
_FREE_AIR = {
    "grs80": (0.3087691, 0.0004398, 7.2125e-8),
    "grs67": (0.30877, 0.00044, 7.2e-8),
    "linear": (FREE_AIR_GRADIENT, 0.0, 0.0),
    "latitude": (0.30857 + 0.00021, 2 * 0.00021, 0.0),  # 0.30857 + 0.00021 cos 2φ
}
FREE_AIR = (*_FREE_AIR, "closed-form")
# Terms in h, h² and h³, for 2670 kg/m³ and 166,735 m.
CURVATURE_SERIES = {
    "usgs": (1.464e-3, -3.533e-7, 4.5e-14),
    "lafehr-series": (1.46308e-3, -3.52725e-7, 5.1e-14),
}
CURVATURE = ("exact", "whitman", *CURVATURE_SERIES, "segment", "disc", "none")
GRAVITY_DATUMS = {"igsn71": 0.0, "potsdam": -14.0, "vienna": -30.0}


def _run(kernel: Callable[..., None], *arguments: Any) -> Floats:
    result: Floats = np.empty_like(arguments[0])
    kernel(*arguments, result)
    return result


def normal_gravity(latitude: Values, *, height: Values = None, formula: str = "grs80") -> Values:
    """Gravity on the ellipsoid, or at a height above it.

    Parameters
    ----------
    latitude : float or array
        Geodetic, in degrees.
    height : float or array, optional
        Metres above the ellipsoid, in closed form. Only for "grs80" and "wgs84".
    formula : str, default "grs80"
        "grs80", "wgs84", "grs80-series", "grs67" or "international1930".

    Returns
    -------
    float or array
        In mGal.

    Examples
    --------
    >>> round(float(gravgrid.formulas.normal_gravity(45)), 2)
    980619.92
    """
    if height is None:
        check_choice("formula", formula, NORMAL_GRAVITY)
        of_sine2 = NORMAL_GRAVITY[formula]
        return elementwise(
            lambda p: of_sine2(np.sin(np.radians(checked_latitude(p))) ** 2), latitude
        )
    check_choice("formula", formula, ("grs80", "wgs84"))
    return elementwise(lambda p, h: _at_height(formula, checked_latitude(p), h), latitude, height)


def _at_height(formula: str, latitude: Floats, height: Floats) -> Floats:
    import boule

    ellipsoid = boule.GRS80 if formula == "grs80" else boule.WGS84
    # Boule warns below the ellipsoid, where the outer field continued down is just what is wanted.
    with without_warnings(UserWarning):
        gravity: Floats = ellipsoid.normal_gravity((None, latitude, height))
    return gravity


def free_air_correction(height: Values, latitude: Values, *, formula: str = "grs80") -> Values:
    """The fall of normal gravity from the ellipsoid to a height.

    Parameters
    ----------
    height : float or array
        In metres.
    latitude : float or array
        Geodetic, in degrees.
    formula : str, default "grs80"
        "grs80", "grs67", "linear", "latitude" or "closed-form".

    Returns
    -------
    float or array
        In mGal, to add to observed gravity.

    Examples
    --------
    >>> round(float(gravgrid.formulas.free_air_correction(1000, 45)), 3)
    308.477
    """
    check_choice("formula", formula, FREE_AIR)
    if formula == "closed-form":
        return normal_gravity(latitude, height=0.0) - normal_gravity(latitude, height=height)
    terms = _FREE_AIR[formula]
    return elementwise(
        lambda h, p: _run(compiled.free_air, h, checked_latitude(p), terms), height, latitude
    )


def atmospheric_correction(height: Values) -> Values:
    """The pull of the air above a height, which normal gravity includes (Hinze et al. 2005).

    Parameters
    ----------
    height : float or array
        In metres.

    Returns
    -------
    float or array
        In mGal, to add to observed gravity.

    Examples
    --------
    >>> round(float(gravgrid.formulas.atmospheric_correction(1000)), 3)
    0.779
    """
    return elementwise(lambda h: 0.874 - h * (9.9e-5 - 3.56e-9 * h), height)


def bouguer_slab(
    height: Values, density: Values = ROCK_DENSITY, *, gravitational_constant: float = G
) -> Values:
    """2πGρh: the pull of an endless flat slab.

    Parameters
    ----------
    height : float or array
        The slab's thickness, in metres.
    density : float or array, default 2670
        In kg/m³.
    gravitational_constant : float, default 6.6743e-11
        In m³/(kg s²).

    Returns
    -------
    float or array
        In mGal.

    Examples
    --------
    >>> gravgrid.formulas.bouguer_slab(np.array([100, 1000])).round(3).tolist()
    [11.197, 111.969]
    """
    factor = 2 * math.pi * float(gravitational_constant) / MGAL
    return elementwise(lambda h, rho: factor * rho * h, height, density)


def mean_vertical_gradient(
    density: Values = ROCK_DENSITY, *, gravitational_constant: float = G
) -> Values:
    """0.3086 - 2πGρ. Times the geoid's height, it is the indirect effect.

    Parameters
    ----------
    density : float or array, default 2670
        In kg/m³.
    gravitational_constant : float, default 6.6743e-11
        In m³/(kg s²).

    Returns
    -------
    float or array
        In mGal/m.

    Examples
    --------
    >>> round(float(gravgrid.formulas.mean_vertical_gradient(2670)), 4)
    0.1966
    """
    return FREE_AIR_GRADIENT - bouguer_slab(
        1.0, density, gravitational_constant=gravitational_constant
    )


def geocentric_radius(latitude: Values) -> Values:
    """The distance from the Earth's centre to the WGS84 ellipsoid.

    Parameters
    ----------
    latitude : float or array
        Geodetic, in degrees.

    Returns
    -------
    float or array
        In metres.

    Examples
    --------
    >>> round(float(gravgrid.formulas.geocentric_radius(90)), 1)
    6356752.3
    """
    return elementwise(lambda p: _run(compiled.geocentric_radius, checked_latitude(p)), latitude)


def _cap_less_slab(
    method: str, height: Floats, latitude: Floats, radius: float, geocentric: bool
) -> Floats:
    """Per unit of 2πGρ."""
    if method == "exact":
        return _run(compiled.cap_less_slab, height, latitude, radius, geocentric)
    if method == "disc":
        return radius - np.hypot(radius, height)
    sea_level = _run(compiled.geocentric_radius, latitude) if geocentric else EARTH_RADIUS
    if method == "whitman":
        angle = radius / sea_level
        return height * (angle / 2 - height / (sea_level + height) * (1 + 1 / (2 * angle)))
    if method == "segment":
        return -2 / 3 * height * np.sqrt(abs(height) / (2 * sea_level - abs(height)))
    return 0 * height


def bullard_b(
    height: Values,
    density: Values = ROCK_DENSITY,
    *,
    method: str = "exact",
    radius: float = TERRAIN_RADIUS,
    latitude: Values = None,
    gravitational_constant: float = G,
) -> Values:
    """The pull of a spherical cap of rock out to `radius`, less that of the slab.

    Parameters
    ----------
    height : float or array
        Of the cap's top, in metres.
    density : float or array, default 2670
        In kg/m³.
    method : str, default "exact"
        "exact" (LaFehr 1991), "whitman", "usgs", "lafehr-series", "segment" (Mende),
        "disc" (a flat one of this radius) or "none".
    radius : float, default 166735
        The terrain correction's, in metres, so that the two describe one body.
    latitude : float or array, optional
        If given, the sphere has the geocentric radius there, and not the mean one.
    gravitational_constant : float, default 6.6743e-11
        In m³/(kg s²). The two series have their own.

    Returns
    -------
    float or array
        In mGal, to add to the slab.

    Examples
    --------
    >>> round(float(gravgrid.formulas.bullard_b(1000)), 2)
    1.11
    """
    check_choice("method", method, CURVATURE)
    if method in CURVATURE_SERIES:
        if not math.isclose(radius, TERRAIN_RADIUS, rel_tol=1e-3):
            raise InputError(
                f"{option('method', method)} holds only for a radius of 166735 m. Use exact."
            )
        a, b, c = CURVATURE_SERIES[method]
        return elementwise(
            lambda h, rho: h * (a + h * (b + h * c)) * rho / ROCK_DENSITY, height, density
        )
    factor, geocentric = 2 * math.pi * float(gravitational_constant) / MGAL, latitude is not None
    uniform: Any = density if np.isscalar(density) else None  # a task must not hold an array

    def formula(h: Floats, p: Floats, rho: Any = None) -> Floats:
        shape = _cap_less_slab(
            method, h, checked_latitude(p) if geocentric else p, float(radius), geocentric
        )
        shape *= factor * (uniform if rho is None else rho)
        return shape

    varying = (density,) if uniform is None else ()
    return elementwise(formula, height, latitude if geocentric else height, *varying)


def to_igsn71(gravity: Values, datum: str) -> Values:
    """Observed gravity moved from an older datum to IGSN71.

    Parameters
    ----------
    gravity : float or array
        In mGal.
    datum : str
        The one that it is on: "potsdam", "vienna" or "igsn71".

    Returns
    -------
    float or array
        In mGal.

    Examples
    --------
    >>> float(gravgrid.formulas.to_igsn71(981_274.0, "potsdam"))
    981260.0
    """
    check_choice("datum", datum, GRAVITY_DATUMS)
    return elementwise(lambda g: g + GRAVITY_DATUMS[datum], gravity)


def eotvos_correction(speed: Values, azimuth: Values, latitude: Values) -> Values:
    """What to add to gravity that was measured on the move.

    Parameters
    ----------
    speed : float or array
        In km/h.
    azimuth : float or array
        The course, in degrees clockwise from north.
    latitude : float or array
        Geodetic, in degrees.

    Returns
    -------
    float or array
        In mGal.

    Examples
    --------
    >>> round(float(gravgrid.formulas.eotvos_correction(20, 90, 60)), 3)
    40.984
    """

    def formula(v: Floats, course: Floats, p: Floats) -> Any:
        return v * (
            4.05 * np.sin(np.radians(course)) * np.cos(np.radians(checked_latitude(p)))
            + 0.00121 * v
        )

    return elementwise(formula, speed, azimuth, latitude)


def _in_utc(time: Values) -> Values:
    import pandas as pd

    try:
        flat = pd.to_datetime(np.ravel(np.asarray(time, object)), utc=True, format="ISO8601")
    except (TypeError, ValueError):
        raise InputError(
            f"{option('time')} cannot be read. Give datetimes, or text such as 2024-05-31T14:05Z."
        ) from None
    return flat.tz_convert(None).to_numpy().reshape(np.shape(time))


def tide_correction(
    time: Values, longitude: Values, latitude: Values, height: Values = 0.0
) -> Values:
    """What to add to a reading for the Moon and the Sun (Longman 1959, elastic factor 1.16).

    Parameters
    ----------
    time : datetime, ISO 8601 text, or an array of either
        Converted if it has a zone, and else taken as UTC.
    longitude : float or array
        In degrees east.
    latitude : float or array
        Geodetic, in degrees.
    height : float or array, default 0
        In metres.

    Returns
    -------
    float or array
        In mGal.

    Examples
    --------
    >>> round(float(gravgrid.formulas.tide_correction("2021-07-01T14:00+02:00", 19, 47)), 2)
    -0.01
    """
    if getattr(getattr(time, "dtype", None), "type", None) is not np.datetime64:
        time = _in_utc(time)
    days = (time - EPOCH) / np.timedelta64(1, "D")
    return elementwise(
        lambda t, x, p, h: longman(t, x, checked_latitude(p), h), days, longitude, latitude, height
    )
