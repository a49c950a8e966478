"""The options of a reduction, for every command that makes one."""

from __future__ import annotations

from typing import Any

import click

from gravgrid.cli import options
from gravgrid.cli.ground import GroundInput, ground_options, open_companion, take_ground

_STANDARDS = "[default: the standard's]"
_RECIPE: dict[str, tuple[Any, str]] = {
    "standard": (["hinze2005", "usgs1967", "classic1930"], "[default: hinze2005]"),
    "normal_gravity": (
        ["grs80", "wgs84", "grs80-series", "grs67", "international1930"],
        _STANDARDS,
    ),
    "free_air": (["grs80", "grs67", "linear", "latitude", "closed-form"], _STANDARDS),
    "gravitational_constant": (float, f"G for the slab and the cap.  {_STANDARDS}"),
    "curvature": (
        ["exact", "whitman", "lafehr-series", "usgs", "segment", "disc", "none"],
        _STANDARDS,
    ),
    "earth_radius": (["mean", "geocentric"], "For the curvature.  [default: mean]"),
    "gravity_datum": (
        ["igsn71", "potsdam", "vienna"],
        "Of the observed gravity.  [default: igsn71]",
    ),
    "datum": (float, "The height, in metres, below which --datum-density holds."),
    "datum_density": (float, "Between --datum and sea level, in kg/m³."),
    "geoid": (options.GRID, "Geoid heights, to reduce on ellipsoidal heights."),
    "latitude": (float, "In degrees, for coordinates in plain metres."),
}
_ISOSTASY: dict[str, tuple[Any, str]] = {
    "isostatic": (bool, "Add Airy–Heiskanen roots."),
    "crust": (float, "Its normal thickness, in metres.  [default: 30000]"),
    "contrast": (float, "Between mantle and crust, in kg/m³.  [default: 300]"),
}

recipe_options = options.together(
    *(options.optional(name, *rest) for name, rest in _RECIPE.items()),
    click.option("--atmosphere/--no-atmosphere", default=None, help=_STANDARDS),
    click.option("--no-terrain", is_flag=True, help="Leave the terrain correction out."),
    ground_options,
)
isostasy_options = options.together(
    *(options.optional(name, *rest) for name, rest in _ISOSTASY.items())
)
dem_option = click.option(
    "--dem",
    "dems",
    multiple=True,
    metavar="DEM",
    help="For the terrain; repeat it for tiles or nests.",
)
variables_option = click.option(
    "--variables",
    metavar="NAME,...",
    callback=lambda _, __, text: text and [name.strip() for name in text.split(",")],
    help="Those to write to a grid.  [default: all]",
)


def take_reduction(
    paths: tuple[str, ...], values: dict[str, Any], variable: str | None
) -> tuple[GroundInput, dict[str, Any]]:
    """The ground, with all that `terrain_correction` needs, and the reduction's other options."""
    from gravgrid.reduction.recipe import take_recipe

    dem_crs, ground = values["dem_crs"], take_ground(paths, values, variable)
    names = (*_RECIPE, *_ISOSTASY, "atmosphere")
    given = {name: value for name in names if (value := values.pop(name, None)) is not None}
    if "geoid" in given:
        ground.options["geoid"] = open_companion(given.pop("geoid"), dem_crs)
    ground.options["radius"] = take_recipe({**given, **ground.options}).radius
    return ground, {**given, "terrain": not values.pop("no_terrain")}
