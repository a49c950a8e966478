"""Options that mean the same in every command."""

from collections.abc import Callable
from functools import reduce
from pathlib import Path
from typing import Any

import click

from gravgrid.cli.reporting import NOTICES

Decorator = Callable[[Any], Any]


GRID = click.Path(path_type=Path, readable=False)


def _set_quiet(context: click.Context, option: click.Parameter, is_quiet: bool) -> bool:
    NOTICES.is_quiet = is_quiet
    return is_quiet


output = click.option(
    "-o",
    "--output",
    required=True,
    type=GRID,
    help="The file to write; its suffix picks the format.",
)
overwrite = click.option("--overwrite", is_flag=True, help="Replace the output if it exists.")
quiet = click.option(
    "-q", "--quiet", is_flag=True, callback=_set_quiet, help="Print only warnings and errors."
)
workers = click.option(
    "--workers",
    type=click.IntRange(min=1),
    metavar="N",
    help="Threads to compute with.  [default: one per core]",
)
dem_crs = click.option(
    "--dem-crs",
    metavar="CRS",
    help="The DEM's CRS, such as EPSG:32611, or 'local' for plain metres.  [default: the file's]",
)
variable = click.option(
    "--variable",
    metavar="NAME",
    help="The band or variable to read, by name or number, if the file has several.",
)
crs = click.option(
    "--crs", metavar="CRS", help="Of a table's x and y, or of a grid that lacks one."
)
units = click.option(
    "--units",
    metavar="NAME",
    help="Of the grid's values, such as mGal or uGal.  [default: the file's]",
)
columns = click.option(
    "--columns",
    metavar="NAME=OWN,...",
    help="The table's own names or numbers, such as height=elev,gravity=4.",
)
encoding = click.option(
    "--encoding", metavar="NAME", help="Of a table in a legacy code page, such as cp1250."
)
sheet = click.option(
    "--sheet",
    metavar="NAME",
    help="Of a workbook, by name or number. BOOK.xlsx:NAME does the same.",
)
scheduler = click.option(
    "--scheduler", metavar="ADDRESS", help="Compute on this dask cluster, such as tcp://HOST:8786."
)
compress = click.option(
    "--compress",
    type=click.Choice(["zstd", "deflate"]),
    help="Of a grid. Older GIS read only deflate.  [default: zstd; none for .nc]",
)


def together(*decorators: Decorator) -> Decorator:
    return lambda command: reduce(lambda inner, outer: outer(inner), decorators[::-1], command)
