"""gravgrid level"""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

import gravgrid
from gravgrid.cli import options
from gravgrid.cli.flags import flag
from gravgrid.cli.runs import Run
from gravgrid.options.terrain import TerrainOptions

_OF_DEM = ("dem_crs", "dem_units", "dem_nodata")


@click.command("level")
@click.argument("source", metavar="GRID", type=options.GRID)
@click.option(
    "--dem",
    type=options.GRID,
    metavar="DEM",
    required=True,
    multiple=True,
    help="The ground that the anomalies were measured on; repeat it for tiles.",
)
@click.option(
    "--height", type=float, metavar="METRES", required=True, help="The level, in the DEM's datum."
)
@options.output
@options.variable
@options.crs
@options.units
@options.together(*(flag(name, TerrainOptions.declarations()[name]) for name in _OF_DEM))
@options.compress
@options.workers
@options.scheduler
@options.overwrite
@options.quiet
def command(source: Path, dem: tuple[Path, ...], height: float, **values: Any) -> None:
    """Move anomalies from the ground to one level, by an equivalent layer."""
    from gravgrid.lineage import files_of

    run = Run.take(values)
    result = gravgrid.level(source, dem, height, **values)  # lazy
    run.check_output([source, *dem, *files_of(result)])
    run.write_grid(result)
