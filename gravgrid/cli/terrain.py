"""gravgrid terrain"""

from __future__ import annotations

from typing import Any

import click

import gravgrid
from gravgrid.cli import options
from gravgrid.cli.ground import ground_options, take_ground
from gravgrid.cli.jobs import Job, job_options, warn_of_edge


@click.command("terrain")
@click.argument("dems", metavar="DEM...", nargs=-1, required=True)
@options.output
@ground_options
@options.variable
@options.bounds
@job_options
def command(dems: tuple[str, ...], variable: str | None, bounds: Any, **values: Any) -> None:
    """Compute the terrain correction at every cell of a DEM."""
    job, ground = Job.take(values), take_ground(dems, values, variable)
    job.check_output(ground.files)
    dem, chosen = ground.dems[0], {**ground.options, "bounds": bounds}
    plan = gravgrid.plan_terrain(dem, **chosen)
    job.announce(plan, chosen.get("method"))
    if job.dry_run:
        return
    result = gravgrid.terrain_correction(dem, **chosen)
    job.write_grid(
        result,
        lambda done: job.record(
            gravgrid.verify(done, dem, job.verify or 0, **chosen), result.tolerance
        ),
    )
    warn_of_edge(plan)
