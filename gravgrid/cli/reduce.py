"""gravgrid reduce"""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from gravgrid.cli import options, terrain_runs
from gravgrid.cli.flags import flags_of
from gravgrid.errors import InputError
from gravgrid.options.reduction import ReductionOptions


@click.command("reduce")
@click.argument("source", metavar="TABLE|GRID", type=options.GRID)
@terrain_runs.output
@terrain_runs.dem
@flags_of(ReductionOptions)
@options.sheet
@terrain_runs.running
def command(source: Path, dems: tuple[str, ...], **values: Any) -> None:
    """Reduce observed gravity to free-air and Bouguer anomalies, with every term shown."""
    from gravgrid.reduction.grids import GridReduction
    from gravgrid.reduction.tables import TableReduction

    run, chosen = terrain_runs.TerrainRun.take(values), ReductionOptions(**values)
    if _is_grid(source, run.output):
        run.on_grid(GridReduction(source, dems or None, chosen))
    else:
        table = run.read_table(source, chosen.columns, chosen.encoding)
        run.on_table(TableReduction(table, dems or None, chosen))


def _is_grid(source: Path, output: Path | None) -> bool:
    """The output's suffix tells best, as a text file may hold either."""
    from gravgrid.io.inputs import is_table
    from gravgrid.io.output.files import GRID_SUFFIXES
    from gravgrid.io.tables import TABLE_SUFFIXES

    if output is None:
        return not is_table(source)
    is_grid = output.suffix.lower() in GRID_SUFFIXES
    if source.suffix.lower() in (TABLE_SUFFIXES if is_grid else GRID_SUFFIXES):
        kind, endings = ("table", ".csv") if is_grid else ("grid", ".tif, .nc or .zarr")
        raise InputError(
            f"{source} is a {kind}, so the output is one too. End its name in {endings}."
        )
    return is_grid
