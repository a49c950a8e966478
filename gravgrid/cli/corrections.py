"""gravgrid corrections"""

from __future__ import annotations

from typing import Any

import click

from gravgrid.cli import terrain_runs
from gravgrid.cli.flags import flags_of
from gravgrid.options.reduction import OF_OBSERVATIONS, ReductionOptions


@click.command("corrections")
@click.argument("dems", metavar="DEM...", nargs=-1, required=True)
@terrain_runs.output
@flags_of(ReductionOptions, without=OF_OBSERVATIONS)
@terrain_runs.running
def command(dems: tuple[str, ...], **values: Any) -> None:
    """Compute every correction at every cell of a DEM."""
    from gravgrid.reduction.grids import GridReduction

    run = terrain_runs.TerrainRun.take(values)
    run.on_grid(GridReduction(None, dems, ReductionOptions(**values)))
