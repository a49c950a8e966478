"""Prism sums by other programs, timed on a sample of cells."""

import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

from gravgrid.geometry.georeference import Georeference
from gravgrid.grids.labels import grid_of

DENSITY = 2670.0


def _plane(dem):
    """Cell centres on a plane, with the true cell size of the DEM's middle. Both peers are flat."""
    down, across = Georeference.of(grid_of(dem)).cell_sides()
    return np.arange(dem.shape[1]) * across, np.arange(dem.shape[0]) * down


def _level_block(x, y, top):
    half_x, half_y = x[1] / 2, y[1] / 2
    return [-half_x, x[-1] + half_x, -half_y, y[-1] + half_y, -1.0, top]


def _less_topography(x, y, points, topography):
    """A correction is the pull of level ground at the point's height, less that of the real one."""
    import harmonica

    level = [
        harmonica.prism_gravity(point, _level_block(x, y, point[2]), DENSITY, "g_z")
        for point in zip(*points, strict=True)
    ]
    return np.array(level) - topography


def harmonica_prisms(dem, rows, columns):
    """Corrections at these cells from Harmonica's prism layer, and the seconds that each took."""
    import harmonica

    (x, y), heights = _plane(dem), dem.values.astype(float)
    points = x[columns], y[rows], heights[rows, columns]

    def layer(count):
        density = {"density": np.full_like(heights[:count, :count], DENSITY)}
        return harmonica.prism_layer((x[:count], y[:count]), heights[:count, :count], -1.0, density)

    layer(4).prism_layer.gravity(points, "g_z")  # compiles
    prisms, started = layer(None), time.perf_counter()
    topography = prisms.prism_layer.gravity(points, "g_z")
    seconds = (time.perf_counter() - started) / len(rows)
    return _less_topography(x, y, points, topography), seconds


def gmt_prisms(dem, rows, columns):
    """The same from GMT's gravprisms, less its time to read the prisms; None without GMT."""
    if not shutil.which("gmt"):
        return None
    (x, y), heights = _plane(dem), dem.values.astype(float)
    points = x[columns], y[rows], heights[rows, columns]
    with tempfile.TemporaryDirectory() as folder:
        east, north = np.meshgrid(x, y)
        prisms = np.stack([east, north, np.full_like(east, -1), heights], -1).reshape(-1, 4)
        np.savetxt(Path(folder, "prisms"), prisms, "%.4f")

        def run(count):
            np.savetxt(Path(folder, "points"), np.column_stack(points)[:count], "%.4f")
            options = f"-A -E{x[1]}/{y[1]} -D{DENSITY} -Ff -Npoints".split()
            started = time.perf_counter()
            done = subprocess.run(
                ["gmt", "gravprisms", "prisms", *options],
                cwd=folder,
                capture_output=True,
                check=True,
            )
            return np.loadtxt(done.stdout.splitlines(), ndmin=2)[
                :, -1
            ], time.perf_counter() - started

        (_, one), (topography, every) = run(1), run(len(rows))
    return _less_topography(x, y, points, topography), (every - one) / (len(rows) - 1)
