"""gravgrid derive"""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

import gravgrid
from gravgrid.cli import options
from gravgrid.cli.runs import Run


@click.command("derive")
@click.argument("source", metavar="GRID", type=options.GRID)
@options.output
@click.option(
    "--field",
    "names",
    metavar="NAME",
    multiple=True,
    required=True,
    help="What to derive. Repeat it for several variables.",
)
@click.option("--height", type=float, metavar="METRES", help="How far to continue upward.")
@click.option(
    "--distance",
    type=float,
    metavar="METRES",
    help="The inner ring's radius, for elkins and rosenbach.  [default: the cell size]",
)
@options.variable
@options.crs
@options.units
@options.compress
@options.workers
@options.scheduler
@options.overwrite
@options.quiet
def command(source: Path, names: tuple[str, ...], **values: Any) -> None:
    """Differentiate a gravity grid, or continue it upward. x is north, y east and z down.

    \b
    Fields:
      upward                                   mGal
      vertical, wxz, wyz, horizontal-gradient  Eötvös
      total-gradient, wdelta, wxy, curvature   Eötvös
      elkins, rosenbach                        mGal/km² (second vertical derivative)
      gradient-azimuth, curvature-direction    degrees from true north
      tilt                                     degrees, positive over an excess of mass
    """
    from gravgrid.lineage import files_of

    run = Run.take(values)
    result = gravgrid.derive(source, names, **values)  # lazy
    run.check_output([source, *files_of(result)])
    run.write_grid(result)
