"""gravgrid level"""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

import gravgrid
from gravgrid.cli import options
from gravgrid.cli.jobs import Job


@click.command("level")
@click.argument("source", metavar="GRID", type=options.GRID)
@click.option(
    "--dem",
    type=options.GRID,
    metavar="DEM",
    required=True,
    help="The ground that the anomalies were measured on.",
)
@click.option(
    "--height", type=float, metavar="METRES", required=True, help="The level, in the DEM's datum."
)
@options.output
@options.variable
@options.crs
@options.dem_crs
@options.dem_units
@options.dem_nodata
@options.workers
@options.scheduler
@options.overwrite
@options.quiet
def command(source: Path, dem: Path, height: float, **values: Any) -> None:
    """Move anomalies from the ground to one level, by an equivalent layer."""
    job = Job.take(values)
    job.check_output([source, dem])
    grid = gravgrid.open_grid(source, variable=values["variable"], crs=values["crs"])
    ground = gravgrid.open_dem(
        dem, crs=values["dem_crs"], units=values["dem_units"], nodata=values["dem_nodata"]
    )
    job.write_grid(gravgrid.level(grid, ground, height))
