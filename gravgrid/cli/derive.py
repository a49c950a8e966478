"""gravgrid derive"""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

import gravgrid
from gravgrid.cli import options
from gravgrid.cli.jobs import Job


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
@options.workers
@options.scheduler
@options.overwrite
@options.quiet
def command(
    source: Path, names: tuple[str, ...], variable: str | None, crs: str | None, **values: Any
) -> None:
    """Differentiate a gravity grid, or continue it upward. x is north, y east and z down.

    \b
    Fields:
      upward                                   mGal
      vertical, wxz, wyz, horizontal-gradient  Eötvös
      wdelta, wxy, curvature                   Eötvös
      elkins, rosenbach                        mGal/km² (second vertical derivative)
      gradient-azimuth, curvature-direction    degrees from true north
    """
    import xarray as xr

    from gravgrid.fields.derivatives import field_named, option_of

    job = Job.take(values)
    job.check_output([source])
    takes = {field_named(name): option_of(name) for name in names}
    grid = gravgrid.open_grid(source, variable=variable, crs=crs)
    # An option that no field takes goes to all, to be refused.
    spare = values.keys() - takes.values()
    results = [
        gravgrid.derive(grid, field, **{key: values[key] for key in values.keys() & {own, *spare}})
        for field, own in takes.items()
    ]
    several = xr.Dataset({result.name: result.variable for result in results}, results[0].coords)
    several.attrs.update(source=source.name)
    job.write_grid(several if len(results) > 1 else results[0])
