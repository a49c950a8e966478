"""Free air and exact Bullard B with the geocentric radius, against the same in plain NumPy."""

import time

import dask.array as da
import numpy as np

from gravgrid import formulas


def in_numpy(height, latitude):
    s = np.sin(np.radians(latitude)) ** 2
    a2, b2 = 6378137.0**2, 6356752.314245**2
    sea_level = np.sqrt((a2**2 * (1 - s) + b2**2 * s) / (a2 * (1 - s) + b2 * s))
    outer, angle = sea_level + height, 166_735 / sea_level
    eta, delta = height / outer, sea_level / outer
    f, k, t = np.cos(angle), np.sin(angle) ** 2, np.sin(angle / 2)
    q = np.sqrt((f - delta) ** 2 + k)
    logarithm = 3 * k * f * np.log(2 * (t - t**2) / (f - delta + q))
    lam = ((3 * f**2 - 2 + f * delta + delta**2) * q - 6 * f**2 * t + 4 * t**3 - logarithm) / 3
    cap = 2e5 * np.pi * 6.6743e-11 * 2670 * ((eta**2 / 3 - eta) * height - lam * outer)
    return (0.3087691 - 0.0004398 * s) * height - 7.2125e-8 * height**2 + cap


def in_gravgrid(height, latitude):
    result = np.empty_like(height)
    h, p = (da.from_array(array, (32, -1), name=False) for array in (height, latitude))
    both = formulas.free_air_correction(h, p) + formulas.bullard_b(h, latitude=p)
    both.store(result, lock=False, num_workers=2)
    return result


def compare(side=10_000):
    """Every cell has its own latitude, as on a projected grid."""
    height = np.random.default_rng(0).uniform(1, 4000, (side, side))
    latitude = np.linspace(44, 47, side)[:, None] + np.linspace(0, 0.1, side)
    in_gravgrid(height[:64], latitude[:64])  # compiles
    seconds, results = [], []
    for method in in_gravgrid, in_numpy:
        started = time.perf_counter()
        results.append(method(height, latitude))
        seconds.append(time.perf_counter() - started)
    difference = float(abs(results[0] - results[1]).max())
    return {
        "cells": side**2,
        "seconds": seconds[0],
        "numpy_seconds": seconds[1],
        "difference": difference,
    }
