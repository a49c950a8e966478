"""Synthetic terrains that are hard on a terrain correction."""

import numpy as np
from pyproj import CRS

from gravgrid.geometry.grid import Grid, Transform
from gravgrid.grids.labels import label


def dem(heights, cell=30.0, crs=None, corner=(0.0, 0.0), angle=0.0):
    """A DEM with cells of `cell` (or width by height) map units, turned by `angle` degrees."""
    width, height = np.broadcast_to(cell, 2).tolist()
    cosine, sine = np.cos(np.radians(angle)), np.sin(np.radians(angle))
    terms = width * cosine, height * sine, corner[0], width * sine, -height * cosine, corner[1]
    grid = Grid(np.shape(heights), Transform(*map(float, terms)), crs and CRS(crs))
    return label(np.asarray(heights, np.float32), grid, "height", {"units": "m"})


def fractal(size, relief, seed=0, smoothness=1.8):
    """Seeded mountains from 0 to `relief` metres; a smoothness of 0 is white noise."""
    noise = np.fft.rfft2(np.random.default_rng(seed).normal(size=(size, size)))
    wavenumber = np.hypot(np.fft.fftfreq(size)[:, None], np.fft.rfftfreq(size)) + 1 / size
    heights = np.fft.irfft2(noise * wavenumber**-smoothness, (size, size))
    return (heights - heights.min()) * (relief / np.ptp(heights))


def cliff(size, slant=0.3):
    rows, columns = np.indices((size, size))
    return np.where(columns + slant * rows > 0.6 * size + 0.5, 1000.0, 0.0)


def spike(size, height=2000.0):
    heights = np.zeros((size, size))
    heights[size // 2 + 3, size // 3] = height
    return heights


def cone(size, rise_per_cell):
    rows, columns = np.indices((size, size)) - size // 2
    distance = np.hypot(rows, columns)
    return rise_per_cell * np.maximum(size / 2 - distance, 0)


def with_voids(heights, share, seed=0):
    return np.where(fractal(len(heights), 1, seed + 1, 1.0) < share, np.nan, heights)


def hard_cases(size):
    """Each case's DEM and options, by name."""
    alps, second = fractal(size, 3000), 1 / 3600
    utm = "EPSG:32632", (750_000, 5_100_000)
    return {
        "1000 m cliff, 1 m cells": (dem(cliff(size), 1.0), {}),
        "straight cliff, 30 m cells": (dem(cliff(size, 0), 30.0, *utm), {}),
        "lone spike": (dem(spike(size), 30.0, *utm), {}),
        "cone": (dem(cone(size, 4000 / size), 90.0), {}),
        "80° N": (dem(alps / 2, 3 * second, "EPSG:4326", (15, 80.2)), {}),
        "antimeridian": (dem(alps, 3 * second, "EPSG:4326", (180 - size * second, -44)), {}),
        "rotated, 20 by 50 m": (dem(alps / 2, (20, 50), *utm, angle=33), {}),
        "equal-area CRS": (dem(alps, 90.0, "EPSG:3035", (6_500_000, 5_200_000)), {}),
        "Web Mercator": (dem(alps, 200.0, "EPSG:3857", (900_000, 9_000_000)), {}),
        "South Pole": (dem(alps, 500.0, "EPSG:3031", (-200 * size, 300 * size)), {}),
        "2′ cells": (dem(alps * 2.5, 120 * second, "EPSG:4326", (80, 40)), {}),
        "radius 300 m": (dem(alps / 2, 30.0), {"radius": 300}),
        "radius 1 km": (dem(alps / 2, 30.0, *utm), {"radius": 1000}),
        "ring": (dem(alps, 30.0, *utm), {"radius": 14 * size, "inner_radius": 3 * size}),
        "cliff on the rim": (dem(cliff(size) / 5, 30.0), {"radius": 10 * size}),
        "butte on the rim": (
            dem(np.where(cone(size, 1) > 0.46 * size, 900.0, 0)),
            {"radius": 12 * size},
        ),
        "deep sea, 1.6 km cells": (dem(alps - 3200, 1600.0), {"sea": True}),
        "flat Earth": (dem(alps, 90.0), {"earth": "flat"}),
        "voids": (dem(with_voids(alps, 0.42), 60.0, *utm), {}),
        "white noise": (dem(fractal(size, 500, smoothness=0), 10.0), {}),
        "rough": (dem(fractal(size, 3000, smoothness=1.2), 30.0), {}),
    }
