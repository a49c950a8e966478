"""The pull of the Moon and the Sun, by Longman (1959), J. Geophys. Res. 64, 2351."""

from typing import Any

import numpy as np

from gravgrid.geometry.grid import Floats

ELASTIC_FACTOR = 1.16
EPOCH = np.datetime64("1899-12-31T12:00")

# Longman's constants, in SI units.
_MOON_GM, _SUN_GM = 6.670e-11 * 7.3537e22, 6.670e-11 * 1.993e30
_MOON_DISTANCE, _SUN_DISTANCE, _EQUATOR = 3.84402e8, 1.495e11, 6.378270e6
_ECCENTRICITY, _MOTION_RATIO = 0.05490, 0.074804  # of the Moon; the Sun's mean motion over its
_INCLINATION, _OBLIQUITY = np.radians(5.145), np.radians(23.452)


def _angle(
    start: tuple[float, float, float], turns: int, terms: tuple[float, ...], centuries: Floats
) -> Floats:
    """Radians, from degrees, minutes and seconds, turns per century and a series in seconds."""
    seconds = np.polynomial.polynomial.polyval(centuries, (np.dot(start, [3600, 60, 1]), *terms))
    return np.asarray(np.radians(seconds / 3600) + 2 * np.pi * turns * centuries)


def _zenith_cosine(latitude: Floats, tilt: Any, longitude: Floats, meridian: Floats) -> Any:
    """Of a body at `longitude` in an orbit of this tilt, both angles from its equator crossing."""
    level = np.cos(longitude) * np.cos(meridian) + np.cos(tilt) * np.sin(longitude) * np.sin(
        meridian
    )
    return np.sin(latitude) * np.sin(tilt) * np.sin(longitude) + np.cos(latitude) * level


def _moon(
    centuries: Floats, sun: Floats, latitude: Floats, meridian: Floats, radius: Floats
) -> Any:
    mean = _angle((270, 26, 11.72), 1336, (1_108_406.05, 7.128, 0.0072), centuries)
    perigee = _angle((334, 19, 46.42), 11, (392_522.51, -37.15, -0.036), centuries)
    node = _angle((259, 10, 57.12), -5, (-482_912.63, 7.58, 0.008), centuries)
    i, w, e, m = _INCLINATION, _OBLIQUITY, _ECCENTRICITY, _MOTION_RATIO
    tilt = np.arccos(np.cos(w) * np.cos(i) - np.sin(w) * np.sin(i) * np.cos(node))
    crossing = np.arcsin(np.sin(i) * np.sin(node) / np.sin(tilt))
    cosine = np.cos(node) * np.cos(crossing) + np.sin(node) * np.sin(crossing) * np.cos(w)
    to_node = np.arctan2(np.sin(w) * np.sin(node) / np.sin(tilt), cosine)
    # The elliptic terms, the evection and the variation.
    phases = np.array(
        [mean - perigee, 2 * (mean - perigee), mean - 2 * sun + perigee, 2 * (mean - sun)]
    )
    ahead = np.dot([2 * e, 5 / 4 * e**2, 15 / 4 * m * e, 11 / 8 * m**2], np.sin(phases))
    nearer = np.dot([e, e**2, 15 / 8 * m * e, m**2], np.cos(phases))
    closeness = (1 + nearer / (1 - e**2)) / _MOON_DISTANCE
    z = _zenith_cosine(latitude, tilt, mean - node + to_node + ahead, meridian - crossing)
    degrees = 3 * z**2 - 1 + 1.5 * radius * closeness * (5 * z**3 - 3 * z)
    return _MOON_GM * radius * closeness**3 * degrees


def _sun(
    centuries: Floats, mean: Floats, latitude: Floats, meridian: Floats, radius: Floats
) -> Any:
    anomaly = mean - _angle((281, 13, 15.0), 0, (6189.03, 1.63, 0.012), centuries)
    e = 0.01675104 - 4.180e-5 * centuries - 1.26e-7 * centuries**2
    closeness = (1 + e * np.cos(anomaly) / (1 - e**2)) / _SUN_DISTANCE
    z = _zenith_cosine(latitude, _OBLIQUITY, mean + 2 * e * np.sin(anomaly), meridian)
    return _SUN_GM * radius * closeness**3 * (3 * z**2 - 1)


def longman(days: Floats, longitude: Floats, latitude: Floats, height: Floats) -> Floats:
    """The upward pull in mGal, which is added to a reading, at UTC days since `EPOCH`."""
    centuries, latitude = days / 36_525, np.radians(latitude)
    sun = _angle((279, 41, 48.05), 0, (129_602_768.11, 1.080), centuries)
    meridian = 2 * np.pi * (days % 1) + np.radians(longitude) + sun  # its right ascension
    radius = _EQUATOR / np.sqrt(1 + 0.006738 * np.sin(latitude) ** 2) + height
    pull = sum(body(centuries, sun, latitude, meridian, radius) for body in (_moon, _sun))
    return np.asarray(ELASTIC_FACTOR * 1e5 * pull)
