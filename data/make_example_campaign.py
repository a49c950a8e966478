"""Write campaign/: two synthetic CG-5 files and their stations' positions, over the example DEM."""

from pathlib import Path

import numpy as np
from make_example_readings import HEADER, setup_lines
from make_example_survey import DENSITY, on_ground, without_bodies
from pyproj import Proj

import gravgrid

SIDE = 26  # stations along each side
BASE, BASE_GRAVITY = 352, 979_750.0
METERS = {"40001": 4200.0, "40002": 3150.0}  # what each reads at the base
IN_A_LOOP, MINUTES_APART, SETUP_NOISE = 17, 15, 0.005
MAP = Proj(proj="aeqd", lon_0=-84.246, lat_0=36.59, ellps="WGS84")
TREND = 0.45e-3, -0.25e-3  # mGal for each metre east and north
# Balls: metres east and north of the map's centre, height, radius, and contrast in kg/m³.
BALLS = [
    (-5500, 5000, -1300, 900, 450),  # a dense stock
    (6000, -6000, -1500, 1100, -300),  # a light one
    (7000, 7000, -1000, 600, 600),  # a small ore body
    *[(-8500 + 600 * k, -7500 + 350 * k, -1100, 500, 300) for k in range(14)],  # a buried ridge
    (-9000, -6000, -30_000, 12_000, -250),  # the regional's curvature
]


def bodies(table):
    """Their downward pull with the trend, in mGal."""
    east, north = MAP(table.longitude.to_numpy(), table.latitude.to_numpy())
    total = TREND[0] * east + TREND[1] * north
    for x, y, height, radius, contrast in BALLS:
        above, mass = table.height - height, 4 / 3 * np.pi * radius**3 * contrast
        total += 6.6743e-6 * mass * above / ((east - x) ** 2 + (north - y) ** 2 + above**2) ** 1.5
    return total


def stations(dem, random):
    table = on_ground(dem, SIDE, random).assign(station=np.arange(SIDE**2) + 1)
    terrain = gravgrid.terrain_correction(
        dem, table, density=DENSITY, beyond_dem="world", tolerance=0.001
    ).terrain_correction
    gravity = without_bodies(table, terrain) + bodies(table)
    return table.set_index("station").assign(
        gravity=(gravity - gravity[BASE - 1] + BASE_GRAVITY).to_numpy()
    )


def meter_file(serial, route, gravity, random):
    """Two loops a day from the base, and a second visit to the last station of the day before."""
    lines, level = [HEADER.replace("40001", serial)], METERS[serial] - BASE_GRAVITY
    for day, first in enumerate(range(0, len(route), 2 * IN_A_LOOP)):
        own = route[max(first - 1, 0) : first + 2 * IN_A_LOOP]
        visits = [BASE, *own[:IN_A_LOOP], BASE, *own[IN_A_LOOP:], BASE]
        start, drift = 480 + 1440 * day, random.normal(0.01, 0.003)
        for number, station in enumerate(visits):
            minutes = number * MINUTES_APART
            reading = level + gravity[station] + drift * minutes / 60
            lines += setup_lines(
                station, start + minutes, reading + random.normal(0, SETUP_NOISE, 2)
            )
        level += random.normal(0.2, 0.05)
    return "".join(lines)


def main():
    folder, random = Path(__file__).parent, np.random.default_rng(12)
    table = stations(gravgrid.open_dem(folder / "jacksboro.tif"), random)
    (folder := folder / "campaign").mkdir(exist_ok=True)
    routes = np.array_split(table.index.drop(BASE), len(METERS))
    for serial, route in zip(METERS, routes, strict=True):
        (folder / f"cg5-{serial}.txt").write_text(meter_file(serial, route, table.gravity, random))
    title = "# Synthetic stations, made by make_example_campaign.py. These are not measurements.\n"
    rows = table.drop(columns="gravity").to_csv(lineterminator="\n")
    (folder / "positions.csv").write_text(title + rows)


if __name__ == "__main__":
    main()
