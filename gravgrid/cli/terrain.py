"""gravgrid terrain"""

from __future__ import annotations

import os
import time
from pathlib import Path
from typing import Any

import click

import gravgrid
from gravgrid.cli import options
from gravgrid.cli.reporting import say


@click.command("terrain")
@click.argument("dem", type=click.Path(path_type=str))
@options.output
@click.option("--radius", type=float, default=166_735.0)
@click.option("--inner-radius", type=float, default=0.0)
@click.option("--density", type=float, default=2670.0)
@click.option("--earth", type=click.Choice(["sphere", "flat"]), default="sphere")
@click.option("--tolerance", type=float, default=0.01)
@click.option("--method", type=click.Choice(["fast", "exact"]), default="fast")
@click.option("--voids", type=click.Choice(["skip"]), default="skip")
@click.option("--verify", type=click.IntRange(min=1), metavar="N")
@options.dem_crs
@options.dem_units
@options.dem_nodata
@options.variable
@options.workers
@options.overwrite
@options.quiet
def command(
    dem: str,
    output: Path,
    verify: int | None,
    dem_crs: str | None,
    dem_units: str | None,
    dem_nodata: float | None,
    variable: str | None,
    workers: int | None,
    overwrite: bool,
    quiet: bool,
    **terrain: Any,
) -> None:
    """Compute the terrain correction at every cell of a DEM."""
    from gravgrid.io.output import check_output

    started = time.perf_counter()
    check_output(output, [dem], overwrite)
    heights = gravgrid.open_dem(
        dem, crs=dem_crs, units=dem_units, nodata=dem_nodata, variable=variable
    )
    plan = gravgrid.plan_terrain(heights, **terrain)
    if terrain["method"] == "exact":
        say(
            f"The exact sum will take about {plan.core_seconds / (workers or os.cpu_count() or 1):.0f} s."
        )

    def check(values: Any) -> dict[str, Any]:
        found = gravgrid.verify(values, heights, verify or 0)
        say(f"Worst error of {found.points} points: {found.worst_error:.4f} mGal.", quiet=quiet)
        return {"verified_points": found.points, "verified_worst_error": found.worst_error}

    result = gravgrid.terrain_correction(heights, **terrain)
    summary = gravgrid.write_grid(
        result,
        output,
        overwrite=overwrite,
        workers=workers,
        progress=not quiet,
        finish=check if verify else None,
    )
    rate = summary.cells / (time.perf_counter() - started)
    say(f"{output}: {summary.min:.3f} to {summary.max:.3f} mGal, {rate:,.0f} cells/s.", quiet=quiet)
    if plan.coverage[0] < 1:
        say("Warning: the DEM ends inside the radius. Ground beyond its edge adds nothing.")
