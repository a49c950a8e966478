"""gravgrid map"""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import gravgrid
from gravgrid.cli import options
from gravgrid.cli.jobs import Job

if TYPE_CHECKING:
    from xarray import Dataset


@click.command("map")
@click.argument("source", metavar="GRID|TABLE", type=options.GRID)
@options.output
@click.option(
    "--variable",
    "--column",
    "names",
    multiple=True,
    metavar="NAME",
    help="What to draw; repeat it for panels.  [default: a grid's all, a table's final anomaly]",
)
@click.option("--title", help="Goes above the map.")
@click.option(
    "--limits",
    type=float,
    nargs=2,
    metavar="LOW HIGH",
    help="The ends of the colour scale.  [default: the 1st and 99th percentiles]",
)
@click.option(
    "--centred/--no-centred",
    default=None,
    help="Colours that diverge from zero.  [default: for residuals and derivatives]",
)
@click.option("--contours", type=float, metavar="STEP", help="The contour interval; 0 for none.")
@click.option("--hillshade", type=options.GRID, metavar="DEM", help="Shade with this relief.")
@click.option("--stations", type=options.GRID, metavar="TABLE", help="Mark these stations.")
@click.option("--stations-crs", metavar="CRS", help="Of their x and y.  [default: the map's]")
@click.option(
    "--dpi", type=click.IntRange(30, 600), default=150, show_default=True, help="Dots per inch."
)
@options.crs
@options.dem_crs
@options.columns
@options.encoding
@options.workers
@options.overwrite
@options.quiet
def command(source: Path, names: tuple[str, ...], dpi: int, **values: Any) -> None:
    """Draw a grid, or a table of stations, as a map in a PNG, PDF or SVG file."""
    from gravgrid.io.output.pictures import PICTURE_SUFFIXES, write_picture
    from gravgrid.io.previews import is_table
    from gravgrid.plots.points import default_column
    from gravgrid.tables.stations import StationTable

    job, dem_crs = Job.take(values), values.pop("dem_crs")
    reading = values.pop("columns"), values.pop("encoding")
    inputs = source, values["hillshade"], values["stations"]
    job.check_output(filter(None, inputs), *PICTURE_SUFFIXES)
    data: Any
    if is_table(source):
        data = job.read_table(source, *reading)
        if not names:
            names = (default_column(StationTable(data)),)
            job.say(f"Drawing {names[0]}. Pick another column with --column.")
        values["variable"] = names
    else:
        data = _open_grids(source, names, values.pop("crs"))
    if values["hillshade"]:
        values["hillshade"] = gravgrid.open_dem(values["hillshade"], crs=dem_crs, units="m")
    if values["stations"]:
        values["stations"] = job.read_table(values["stations"], *reading)
    with job.computing():
        figure = gravgrid.plot_map(data, **values)
    write_picture(figure, job.output, job.overwrite, dpi)
    job.say(f"Wrote {job.output}: {', '.join(values.get('variable') or data.data_vars)}.")


def _open_grids(source: Path, names: tuple[str, ...], crs: str | None) -> Dataset:
    from gravgrid.io.previews import open_variables
    from gravgrid.plots.scales import period_of

    whole = open_variables(source, names, crs, None)
    # Overviews hold means, and the mean of 1° and 359° points the wrong way.
    if any(period_of(str(name)) for name in whole.data_vars):
        return whole
    return open_variables(source, names, crs, pixels=1000)
