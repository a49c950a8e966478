"""The cost per point of common jobs, beside a plain grid's. As a script, it prints JSON."""

import json
import resource
import subprocess
import sys
import time
import warnings
from functools import partial
from pathlib import Path

import dask
import numpy as np
import xarray as xr

import dems
import gravgrid
from measure import AVX2_ALONE, with_settings

ROUNDS = 3


def _reduced(dem, shift):
    """A 90 m grid of observed gravity over a 30 m DEM, `shift` metres off its cells' centres."""
    x, y = dem.x.values[4:-4:3] + shift, dem.y.values[4:-4:3] - 0.6 * shift
    values, attrs = np.full((y.size, x.size), 979_000.0), {"crs": "EPSG:32611", "units": "mGal"}
    observed = xr.DataArray(values, {"y": y, "x": x}, ("y", "x"), attrs=attrs)
    return gravgrid.reduce(observed, dem)["terrain_correction"]


def _jobs(data, folder):
    alps, hills = (
        gravgrid.open_dem(dems.mirrored(data / name, 1024, folder)).compute()
        for name in ("N45E006.hgt", "tujunga.tif")
    )
    azores = gravgrid.open_dem(data / "azores.nc", crs="EPSG:4326").compute()
    africa = gravgrid.open_dem(data / "southern-africa-topography.nc").compute()
    terrain = gravgrid.terrain_correction
    return {
        "Mont Blanc, 1024²": partial(terrain, alps),
        "the same, `--radius 5000`": partial(terrain, alps, radius=5000),
        "the same, `--tolerance 0.001`": partial(terrain, alps, tolerance=0.001),
        "Tujunga, 1024², `--surface bilinear`": partial(terrain, hills, surface="bilinear"),
        "the Azores at 1′, `--sea`": partial(terrain, azores, sea=True),
        "southern Africa at 0.1°, `--sea`": partial(terrain, africa, sea=True),
        "`reduce` of a 90 m grid on Tujunga's cell centres": partial(_reduced, hills, 0.0),
        "the same, between them": partial(_reduced, hills, 11.0),
    }


def _microseconds(job):
    started, used = time.perf_counter(), resource.getrusage(resource.RUSAGE_SELF).ru_utime
    count = job().size
    used = resource.getrusage(resource.RUSAGE_SELF).ru_utime - used
    return 1e6 * (time.perf_counter() - started) / count, 1e6 * used / count


def costs(data, folder, has_avx512):
    """In a process of their own, so that it can be held to AVX2."""
    command = [sys.executable, __file__, data, folder]
    settings = {"OPENBLAS_NUM_THREADS": 1} | (AVX2_ALONE if has_avx512 else {})
    return json.loads(subprocess.check_output(with_settings(settings, command)))


def main():
    with warnings.catch_warnings(action="ignore"), dask.config.set(scheduler="synchronous"):
        jobs = _jobs(*map(Path, sys.argv[1:]))
        rounds = [[_microseconds(job) for job in jobs.values()] for _ in range(ROUNDS)]
    least = np.min(rounds, axis=0).tolist()  # a busy machine only ever adds time
    print(
        json.dumps(
            [{"job": j, "wall": w, "user": u} for j, (w, u) in zip(jobs, least, strict=True)]
        )
    )


if __name__ == "__main__":
    main()
