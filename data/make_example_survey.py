"""Make survey.csv: a synthetic survey over the example DEM, with a known density and body."""

from pathlib import Path

import numpy as np
import pandas as pd
from pyproj import Geod

import gravgrid
from gravgrid import formulas

DENSITY = 2450.0  # kg/m³
NOISE = 0.02  # mGal
BALL = {
    "longitude": -84.27,
    "latitude": 36.58,
    "height": -1200.0,
    "radius": 750.0,
    "contrast": 600.0,
}


def ball_anomaly(table):
    """The downward pull of the ball, in mGal."""
    centre = np.full(len(table), BALL["longitude"]), np.full(len(table), BALL["latitude"])
    _, _, distance = Geod(ellps="WGS84").inv(*centre, table.longitude, table.latitude)
    mass, above = (
        4 / 3 * np.pi * BALL["radius"] ** 3 * BALL["contrast"],
        table.height - BALL["height"],
    )
    return 6.6743e-11 * mass * above / np.hypot(distance, above) ** 3 * 1e5


def on_ground(dem, side, random):
    """One station in each of so many squares a side, whose heights misfit the DEM a little."""
    across, down = (
        np.indices((side, side)).reshape(2, -1) + random.uniform(0.1, 0.9, (2, side**2))
    ) / side
    table = pd.DataFrame({"station": [f"SYN{number:04d}" for number in range(1, side**2 + 1)]})
    for name, axis, share in ("longitude", dem.x.values, across), ("latitude", dem.y.values, down):
        table[name] = (axis.min() + np.ptp(axis) * (0.05 + 0.9 * share)).round(6)
    ground = gravgrid.terrain_correction(dem, table, station_height="dem", radius=100).dem_height
    return table.assign(height=(ground + random.normal(0, 1.5, len(table))).round(2))


def without_bodies(table, terrain):
    """The gravity at which the complete Bouguer anomaly is 0."""
    height = table.height
    topography = (
        formulas.bouguer_slab(height, DENSITY) + formulas.bullard_b(height, DENSITY) - terrain
    )
    normal = formulas.normal_gravity(table.latitude) - formulas.atmospheric_correction(height)
    return normal - formulas.free_air_correction(height, table.latitude) + topography


def survey(dem, side=40):
    random = np.random.default_rng(2026)
    table = on_ground(dem, side, random)
    terrain = gravgrid.terrain_correction(dem, table, density=DENSITY, method="exact")
    gravity = without_bodies(table, terrain.terrain_correction) + ball_anomaly(table)
    return table.assign(gravity=(gravity + random.normal(0, NOISE, len(table))).round(3))


if __name__ == "__main__":
    folder = Path(__file__).parent
    rows = survey(gravgrid.open_dem(folder / "jacksboro.tif")).to_csv(
        index=False, lineterminator="\n"
    )
    title = "# Synthetic survey, made by make_example_survey.py. These are not measurements.\n"
    (folder / "survey.csv").write_text(title + rows)
