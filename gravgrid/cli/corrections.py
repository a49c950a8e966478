"""gravgrid corrections"""

from __future__ import annotations

from typing import Any

import click

import gravgrid
from gravgrid.cli import options
from gravgrid.cli.heavy import HeavyJob, heavy_options
from gravgrid.cli.recipe import isostasy_options, recipe_options, take_reduction, variables_option


@click.command("corrections")
@click.argument("dems", metavar="DEM...", nargs=-1, required=True)
@options.output
@variables_option
@recipe_options
@isostasy_options
@options.variable
@options.bounds
@heavy_options
def command(
    dems: tuple[str, ...], variable: str | None, variables: Any, bounds: Any, **values: Any
) -> None:
    """Compute every correction at every cell of a DEM."""
    job, (ground, recipe) = HeavyJob.take(values), take_reduction(dems, values, variable)
    ground.options["bounds"] = bounds
    job.check_output(ground.files)
    result = gravgrid.corrections(ground.dems, variables=variables, **recipe, **ground.options)
    job.write_reduction(result, ground)
