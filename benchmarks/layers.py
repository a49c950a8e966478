"""The fields of a layer, beside the terrain correction and Harmonica's prisms."""

import time

import harmonica
import numpy as np

import dems
import gravgrid
from measure import alternating, gravgrid_command
from oracles import exact_layer_cells

SIZE, CHECKED = 2048, 6
JOBS = {
    "A residual terrain model": {"smooth_base": 10_000, "field": "g_z,xi,eta,height_anomaly"},
    "The tensor at 80 m": {"clearance": 80, "field": "g_ee,g_nn,g_zz,g_en,g_ez,g_nz"},
}


def _harmonica_seconds(dem, names):
    """For every cell, scaled from two. It sums one field at a time."""
    (x, y), half = np.meshgrid(dem.x, dem.y), abs(float(dem.x[1] - dem.x[0])) / 2
    prisms = np.stack([x - half, x + half, y - half, y + half, 0 * x, dem], -1).reshape(-1, 6)
    points, density, seconds = (x[9, 9:11], y[9, 9:11], [3000, 3000]), np.full(x.size, 2670.0), 0
    for name in names:
        name = {"xi": "g_n", "eta": "g_e", "height_anomaly": "potential"}.get(name, name)
        options = {"field": name, "parallel": False, "disable_checks": True}
        harmonica.prism_gravity(points, prisms[:1], density[:1], **options)
        started = time.process_time()
        harmonica.prism_gravity(points, prisms, density, **options)
        seconds += (time.process_time() - started) / 2 * dem.size
    return seconds


def costs(source, folder):
    path, commands = dems.mirrored(source, SIZE, folder), {}
    for number, (job, options) in enumerate(JOBS.items()):
        flags = [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]
        commands[job] = gravgrid_command("forward", path, *flags, "-o", folder / f"{number}.nc")
    found = alternating(
        {"terrain": gravgrid_command("terrain", path, "-o", folder / "out.nc"), **commands}, 3
    )
    yield {"job": "`terrain`", **found["terrain"]._asdict()}
    dem, at = (
        gravgrid.open_dem(path).compute(),
        np.random.default_rng(0).integers(0, SIZE, (2, CHECKED)),
    )
    for number, (job, options) in enumerate(JOBS.items()):
        names = options["field"].split(",")
        values = [
            gravgrid.open_grid(folder / f"{number}.nc", variable=name).values[*at] for name in names
        ]
        errors = abs(values - exact_layer_cells(dem, *at, **options)).max(axis=1)
        figures = {
            "errors": dict(zip(names, errors, strict=True)),
            "harmonica": _harmonica_seconds(dem, names),
        }
        yield {"job": job, **found[job]._asdict(), **figures}
