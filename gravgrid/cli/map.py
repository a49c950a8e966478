"""gravgrid map"""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

import gravgrid
from gravgrid.cli import options
from gravgrid.cli.runs import Run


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
    help="Colours that diverge from zero.  [default: where zero has a meaning]",
)
@click.option("--cmap", metavar="NAME", help="One of Matplotlib's colour maps.  [default: by name]")
@click.option("--scale-bar/--no-scale-bar", default=True, help="Draw one.  [default: yes]")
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
@options.sheet
@options.workers
@options.overwrite
@options.quiet
def command(source: Path, names: tuple[str, ...], dpi: int, **values: Any) -> None:
    """Draw a grid, or a table of stations, as a map in a PNG, PDF or SVG file."""
    from gravgrid.io.inputs import is_table
    from gravgrid.io.output.pictures import PICTURE_SUFFIXES, write_picture
    from gravgrid.lineage import files_of
    from gravgrid.plots.inputs import as_relief, open_for_map

    run, dem_crs = Run.take(values), values.pop("dem_crs")
    reading = values.pop("columns"), values.pop("encoding")
    named = list(filter(None, (source, values["hillshade"], values["stations"])))
    run.check_output(named, *PICTURE_SUFFIXES)
    data: Any
    if is_table(source) or (reading[0] and not values["stations"]):
        data = run.read_table(source, *reading)
        names = names or (_default_column(run, data),)
    else:
        data = open_for_map(source, names, values["crs"])
        names = tuple(data.data_vars)
    if values["hillshade"]:
        values["hillshade"] = as_relief(values["hillshade"], dem_crs)
    if values["stations"]:
        values["stations"] = run.read_table(values["stations"], *reading)
    run.check_output(files_of(data, values["hillshade"]), *PICTURE_SUFFIXES)
    with run.computing():
        figure = gravgrid.plot_map(data, variable=names, **values)
    write_picture(figure, run.output, run.overwrite, dpi)
    run.say(f"Wrote {run.output}: {', '.join(names)}.")


def _default_column(run: Run, table: Any) -> str:
    from gravgrid.plots.points import default_column
    from gravgrid.tables.stations import StationTable

    name = default_column(StationTable(table))
    run.say(f"Drawing {name}. Pick another column with --column.")
    return name
