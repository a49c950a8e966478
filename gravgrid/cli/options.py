"""Options that mean the same in every command."""

from pathlib import Path

import click

output = click.option(
    "-o",
    "--output",
    required=True,
    type=click.Path(path_type=Path, readable=False),
    help="The file to write; its suffix picks the format.",
)
overwrite = click.option("--overwrite", is_flag=True, help="Replace the output if it exists.")
quiet = click.option("-q", "--quiet", is_flag=True, help="Print only warnings and errors.")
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
dem_units = click.option(
    "--dem-units",
    type=click.Choice(["m", "ft", "us-ft"], case_sensitive=False),
    help="The DEM's unit of height.  [default: the file's, or m]",
)
dem_nodata = click.option(
    "--dem-nodata", type=float, metavar="VALUE", help="A value that marks voids in the DEM."
)
variable = click.option(
    "--variable",
    metavar="NAME",
    help="The band or variable to read, by name or number, if the file has several.",
)
