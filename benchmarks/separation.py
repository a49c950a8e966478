"""Ring separation: speed against scipy.ndimage.map_coordinates, and memory on a large file."""

import time

import dask
import numpy as np
from scipy.ndimage import map_coordinates

import dems
import gravgrid
from gravgrid.fields.separation.points import offsets_at, on_circles
from gravgrid.geometry.georeference import Georeference
from gravgrid.grids.labels import grid_of
from measure import cost_of, gravgrid_command


def against_scipy(source, folder, size=8192, radius=1000.0, strip=64):
    """CPU time on one thread, from memory. SciPy is timed on `strip` rows and scaled up.

    It is handed each reading's exact place, and is not charged for finding it.
    """
    field = gravgrid.open_grid(dems.mirrored(source, size, folder)).astype("float32").compute()
    with dask.config.set(num_workers=1):
        gravgrid.separate(field[:256, :256], radius)  # loads the kernels
        started = time.process_time()
        regional = gravgrid.separate(field, radius).regional.values
        seconds = time.process_time() - started

    grid, points = grid_of(field), on_circles([radius, 2 * radius, 3 * radius], [4, 4, 8])
    rows, columns = size // 2 + np.arange(strip), np.arange(size)
    offsets = offsets_at(Georeference.of(grid), points, grid.window, rows, columns)
    places = np.stack([rows[:, None] + offsets.down, columns + offsets.across], axis=1)
    started = time.process_time()
    mean = sum(map_coordinates(field.values, at, float, order=1, cval=np.nan) for at in places) / 16
    rival = (time.process_time() - started) * size / strip
    return {
        "size": size,
        "seconds": seconds,
        "scipy_seconds": rival,
        "scipy_scaled_from_rows": strip,
        "speedup": rival / seconds,
        "largest_difference": float(np.nanmax(abs(mean - regional[rows]))),
        "field_range": float(np.ptp(field.values)),
    }


def large_file(source, folder, size=20_000, radius=1000.0):
    field, output = dems.mirrored(source, size, folder), folder / "separated.tif"
    command = gravgrid_command("separate", field, "--radius", radius, "-o", output, "--workers", 2)
    try:
        return {"size": size, **cost_of(command)._asdict()}
    finally:
        output.unlink(missing_ok=True)
