"""gravgrid density"""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

import gravgrid
from gravgrid.cli import options
from gravgrid.cli.jobs import Job
from gravgrid.cli.recipe import dem_option, recipe_options, take_reduction
from gravgrid.cli.reporting import say


@click.command("density")
@click.argument("source", metavar="TABLE", type=options.GRID)
@dem_option
@click.option("--trend", default=1, show_default=True, help="The degree of the regional to remove.")
@click.option("--plot", "output", type=options.GRID, metavar="PNG|PDF", help="Also draw the fits.")
@recipe_options
@options.variable
@options.crs
@options.columns
@options.encoding
@options.workers
@options.scheduler
@options.overwrite
@options.quiet
def command(source: Path, dems: tuple[str, ...], variable: str | None, **values: Any) -> None:
    """Estimate the density of the topography, by Nettleton's and Parasnis's methods."""
    from gravgrid.io.output.pictures import PICTURE_SUFFIXES, write_picture
    from gravgrid.tables.stations import StationTable

    job, (ground, recipe) = Job.take(values), take_reduction(dems, values, variable)
    if job.output:
        job.check_output([*ground.files, source], *PICTURE_SUFFIXES)
    table = job.read_stations(source, values.pop("columns"), values.pop("encoding"))
    with job.computing():
        found = gravgrid.estimate_density(
            table, ground.dems or None, **values, **recipe, **ground.options
        )
    for name, (density, error) in ("Nettleton", found.nettleton), ("Parasnis", found.parasnis):
        click.echo(
            f"{name}: {density:.0f} ± {error:.2g} kg/m³"
            if error < 10
            else f"{name}: {density:.0f} ± {error:.0f} kg/m³"
        )
    if not (dems or StationTable(table).has("terrain_correction")):
        say(
            "Warning: with no --dem and no terrain_correction column, these rest on the slab alone."
        )
    if job.output:
        from gravgrid.plots.density import density_figure

        write_picture(density_figure(found), job.output, job.overwrite)
