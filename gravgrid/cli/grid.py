"""gravgrid grid"""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

import gravgrid
from gravgrid.cli import options
from gravgrid.cli.runs import Run


@click.command("grid")
@click.argument("source", metavar="TABLE", type=options.GRID)
@click.option("--column", required=True, metavar="NAME", help="The values to grid.")
@click.option("--spacing", required=True, type=float, metavar="METRES", help="The side of a cell.")
@options.output
@click.option(
    "--max-distance",
    type=float,
    metavar="METRES",
    help="Leave void the cells this far from every station.  [default: from the stations' spacing]",
)
@click.option(
    "--bounds",
    type=float,
    nargs=4,
    metavar="W S E N",
    help="The grid's edges, in its own CRS. Stations outside still count.",
)
@click.option("--grid-crs", metavar="CRS", help="The grid's CRS.  [default: the stations']")
@click.option("--units", metavar="TEXT", help="Of the values, if the column's name does not tell.")
@options.crs
@options.columns
@options.encoding
@options.sheet
@options.compress
@options.workers
@options.overwrite
@options.quiet
def command(source: Path, **values: Any) -> None:
    """Interpolate scattered stations to a smooth grid."""
    run = Run.take(values)
    run.check_output([source])
    table = run.read_table(source, values.pop("columns"), values.pop("encoding"))
    with run.computing():
        result = gravgrid.grid(table, **values)
    found = result.attrs
    error = f"{found['cross_validation_rms']:.3g} {found.get('units', '')}".strip()
    run.say(
        f"Cross-validated RMS error: {error} at {found['cross_validation_points']:,} points. "
        f"{float(result.isnull().mean()):.1%} of the cells are void, being over "
        f"{found['max_distance']:.0f} m from any station (--max-distance)."
    )
    run.write_grid(result)
