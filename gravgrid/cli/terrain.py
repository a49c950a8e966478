"""gravgrid terrain"""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import Any

import click

import gravgrid
from gravgrid.cli import options
from gravgrid.cli.ground import ground_options, take_ground
from gravgrid.cli.heavy import HeavyJob, heavy_options


@click.command("terrain")
@click.argument("dems", metavar="DEM...", nargs=-1, required=True)
@options.output
@click.option(
    "--stations", type=options.GRID, metavar="TABLE", help="Correct these, not the cells."
)
@ground_options
@click.option("--zones", is_flag=True, help="Add each Hammer or Hayford zone's share to the table.")
@options.variable
@options.crs
@options.columns
@options.encoding
@options.bounds
@heavy_options
def command(
    dems: tuple[str, ...],
    stations: Path | None,
    variable: str | None,
    encoding: str | None,
    **values: Any,
) -> None:
    """Compute the terrain correction at every cell of a DEM, or at stations.

    A DEM is a raster or a folder of tiles. Of several DEMs, the finest with data wins.
    """
    job, ground = HeavyJob.take(values), take_ground(dems, values, variable)
    ground.options.update(values)
    if stations is None:
        job.check_output(ground.files)
        if job.begin(ground):
            result = gravgrid.terrain_correction(ground.dems, **ground.options)
            job.write_grid(result, partial(job.check, ground=ground) if job.verify else None)
        return
    job.check_table_output([*ground.files, stations])
    table = job.read_table(stations, ground.options.pop("columns"), encoding)
    if job.begin(ground, table):
        with job.computing():
            result = gravgrid.terrain_correction(ground.dems, table, **ground.options)
            result.attrs.update(job.check(result, ground))
        job.write_table(result, "terrain_correction")
