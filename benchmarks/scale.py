"""National scale: cost per cell as the DEM grows, two workers against one, and a huge graph."""

import sys

import dems
import gravgrid
from gravgrid.io.scheduling import computing
from measure import cost_of, gravgrid_command

_GRAPH = """
import dask.array, gravgrid, numpy, xarray
seconds = (numpy.arange(100_000) + 0.5) / 3600
heights = dask.array.zeros((100_000, 100_000), chunks=1024, dtype="f4")
gravgrid.terrain_correction(xarray.DataArray(heights, {"lat": 60 - seconds, "lon": seconds}))
"""


def by_size(source, folder, sizes):
    for size in sizes:
        dem = dems.mirrored(source, size, folder)
        cost = cost_of(gravgrid_command("terrain", dem, "-o", folder / "scale.tif", "--workers", 2))
        yield {
            "size": size,
            **cost._asdict(),
            "microseconds_per_cell": 1e6 * cost.seconds / size**2,
        }


def largest(source, folder, size, points=8):
    """Call after `by_size`, whose last output this checks."""
    dem, output = dems.mirrored(source, size, folder), folder / "scale.tif"
    with computing(2):
        found = gravgrid.verify(gravgrid.open_grid(output), gravgrid.open_dem(dem), points)
    return {"points": found.points, "error": found.worst_error}


def one_worker(source, folder, size):
    dem, output = dems.mirrored(source, size, folder), folder / "alone.tif"
    return cost_of(gravgrid_command("terrain", dem, "-o", output, "--workers", 1)).seconds


def huge_graph():
    return cost_of([sys.executable, "-c", _GRAPH])._asdict()
