"""gravgrid reduce"""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

import gravgrid
from gravgrid.cli import options
from gravgrid.cli.ground import GroundInput
from gravgrid.cli.heavy import HeavyJob, heavy_options
from gravgrid.cli.recipe import (
    dem_option,
    isostasy_options,
    recipe_options,
    take_reduction,
    variables_option,
)
from gravgrid.cli.reporting import say


@click.command("reduce")
@click.argument("source", metavar="TABLE|GRID", type=options.GRID)
@options.output
@dem_option
@variables_option
@recipe_options
@isostasy_options
@click.option("--eotvos/--no-eotvos", default=True, help="Correct for a table's speed and azimuth.")
@options.variable
@options.crs
@options.columns
@options.encoding
@options.bounds
@heavy_options
def command(
    source: Path, dems: tuple[str, ...], variable: str | None, crs: str | None, **values: Any
) -> None:
    """Reduce observed gravity to free-air and Bouguer anomalies, with every term shown."""
    from gravgrid.io.output.files import GRID_SUFFIXES

    job = HeavyJob.take(values)
    is_grid = job.output.suffix.lower() in GRID_SUFFIXES
    ground, recipe = take_reduction(dems, values, None if is_grid else variable)
    recipe |= {"variables": values["variables"], "crs": crs, "eotvos": values["eotvos"]}
    ground.options["bounds"] = values["bounds"]
    if is_grid and source.suffix.lower() in (".csv", ".tsv", ".xlsx"):
        raise gravgrid.InputError(
            f"{source} is a table, so the output is one too. End its name in .csv."
        )
    if not is_grid and source.suffix.lower() in GRID_SUFFIXES:
        raise gravgrid.InputError(
            f"{source} is a grid, so the output is one too. End its name in .tif, .nc or .zarr."
        )
    if is_grid:
        job.check_output([*ground.files, source])
        gravity = gravgrid.open_grid(source, variable=variable, crs=crs)
        job.write_reduction(
            gravgrid.reduce(gravity, ground.dems or None, **recipe, **ground.options), ground
        )
    else:
        job.check_table_output([*ground.files, source])
        _reduce_table(
            job, job.read_stations(source, values["columns"], values["encoding"]), ground, recipe
        )


def _reduce_table(job: HeavyJob, table: Any, ground: GroundInput, recipe: dict[str, Any]) -> None:
    uses_dem = ground.dems and recipe["terrain"]
    terrain = GroundInput(ground.dems, {**ground.options, "crs": recipe["crs"]})
    if not job.begin(terrain if uses_dem else None, table):
        return
    with job.computing():
        result = gravgrid.reduce(table, ground.dems or None, **recipe, **ground.options)
        result.attrs.update(job.check(result, terrain))
    job.say_recipe(result.attrs)
    last = next(
        f"{kind}_anomaly"
        for kind in ("isostatic", "complete_bouguer", "simple_bouguer")
        if f"{kind}_anomaly" in result
    )
    job.write_table(result, last)
    if last == "simple_bouguer_anomaly" and recipe["terrain"]:
        say(
            "Warning: there is no --dem and no terrain_correction column, "
            "so the reduction stops at the simple Bouguer anomaly."
        )
