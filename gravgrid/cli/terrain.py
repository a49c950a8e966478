"""gravgrid terrain"""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

import gravgrid
from gravgrid.cli import options
from gravgrid.cli.ground import ground_options, take_ground
from gravgrid.cli.jobs import Job, job_options, warn_of_edge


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
@job_options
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
    job, ground = Job.take(values), take_ground(dems, values, variable)
    chosen, table = {**ground.options, **values}, None
    if stations:
        job.check_table_output([*ground.files, stations])
        table = job.read_table(stations, chosen.pop("columns"), encoding)
    else:
        job.check_output(ground.files)
    plan = gravgrid.plan_terrain(ground.dems, table, **chosen)
    job.announce(plan, chosen.get("method"))
    if job.dry_run:
        return

    def check(result: Any) -> dict[str, Any]:
        return job.record(gravgrid.verify(result, ground.dems, job.verify or 0, **chosen), chosen)

    if table is None:
        job.write_grid(gravgrid.terrain_correction(ground.dems, **chosen), check)
    else:
        with job.computing():
            result = gravgrid.terrain_correction(ground.dems, table, **chosen)
            result.attrs.update(check(result) if job.verify else {})
        job.write_table(result, "terrain_correction")
    warn_of_edge(plan)
