"""gravgrid separate"""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

import click

import gravgrid
from gravgrid.cli import options
from gravgrid.cli.runs import Run
from gravgrid.errors import InputError

_METHODS = ["rings", "griffin", "disc", "polynomial", "continuation"]
_MANY_CELLS = 10**9  # from here on, even laying out the tasks is a wait


def _counts(text: str) -> list[int] | str:
    try:
        return "all" if text.lower() == "all" else [int(part) for part in text.split(",")]
    except ValueError:
        raise click.BadParameter(f"{text!r} is not whole numbers, such as 4,4,8, or all.") from None


@click.command("separate")
@click.argument("source", metavar="GRID", type=options.GRID)
@options.output
@click.option("--radius", type=float, metavar="METRES", help="Near the depth of the sources.")
@click.option("--method", type=click.Choice(_METHODS), default="rings", show_default=True)
@click.option("--rings", type=int, help="How many rings, at 1, 2, 3... radii.  [default: 3]")
@click.option(
    "--points",
    type=_counts,
    metavar="N,...|all",
    help="On each ring; all for whole circles.  [default: 4,4,8]",
)
@click.option("--degree", type=int, help="Of the polynomial.  [default: 1]")
@click.option("--stations", type=options.GRID, metavar="TABLE", help="Give values at these too.")
@click.option(
    "--stations-output",
    type=options.GRID,
    metavar="TABLE",
    help="Where the stations go if -o is a grid.  [default: NAME-stations.csv beside it]",
)
@options.variable
@options.crs
@options.units
@options.columns
@options.encoding
@options.sheet
@options.compress
@options.workers
@options.scheduler
@options.overwrite
@options.quiet
def command(
    source: Path,
    stations: Path | None,
    stations_output: Path | None,
    variable: str | None,
    crs: str | None,
    columns: str | None,
    encoding: str | None,
    **values: Any,
) -> None:
    """Split a grid into a regional and a residual field."""
    from gravgrid.fields.separation.splitting import field_and_crs
    from gravgrid.lineage import files_of

    run = Run.take(values)
    grid, _ = field_and_crs(source, variable, crs, stations is not None)
    inputs = [source, *files_of(grid)]
    if grid.size > _MANY_CELLS:
        run.say(f"{source.name} has {grid.size:,} cells, so even starting will take a while.")
    if stations is None:
        if stations_output:
            raise InputError("--stations-output has nothing to hold. Give --stations too.")
        run.check_output(inputs)
        run.write_grid(gravgrid.separate(grid, **values))
        return
    table_run = _table_run(run, stations_output, [*inputs, stations])
    table = run.read_table(stations, columns, encoding)
    if table_run is run:
        with run.computing():
            table = gravgrid.separate(grid, stations=table, crs=crs, **values)
    else:
        from gravgrid.fields.separation.stations import Stations

        result = gravgrid.separate(grid, **values)
        placed = Stations(table, grid.assign_attrs(units=result.attrs["units"]), crs)
        run.write_grid(result)
        table = placed.separated(gravgrid.open_grid(run.output, variable="regional"), result.attrs)
    table_run.write_table(table, "residual")


def _table_run(run: Run, output: Path | None, inputs: list[Any]) -> Run:
    """The run that writes the stations, once every output is checked."""
    from gravgrid.io.output.files import GRID_SUFFIXES
    from gravgrid.io.tables import TABLE_SUFFIXES

    run.check_output(inputs, *GRID_SUFFIXES, *TABLE_SUFFIXES)
    if run.output.suffix.lower() in TABLE_SUFFIXES:
        if output:
            raise InputError("-o already names the table. Drop --stations-output, or name a grid.")
        return run
    beside = replace(
        run, compress=None, output=output or run.output.with_name(f"{run.output.stem}-stations.csv")
    )
    beside.check_table_output(inputs)
    return beside
