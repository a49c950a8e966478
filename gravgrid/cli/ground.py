"""The options that describe the ground, for every command that sums it."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import click

from gravgrid.cli import options

if TYPE_CHECKING:
    from xarray import DataArray

_FILE_OPTIONS = {"dem_crs": "crs", "dem_units": "units", "dem_nodata": "nodata"}

# None stands for the library's default, which the help repeats.
_TERRAIN: dict[str, tuple[Any, str]] = {
    "radius": (float, "Metres out to which the ground counts.  [default: 166735]"),
    "inner_radius": (float, "Metres within which it does not.  [default: 0]"),
    "tolerance": (float, "The largest error in mGal, 0.001 to 1.  [default: 0.01]"),
    "density": (float, "Of rock, in kg/m³.  [default: 2670]"),
    "earth": (["sphere", "flat"], "[default: sphere]"),
    "method": (["fast", "exact"], "[default: fast]"),
    "voids": (["skip", "fill", "sea-level"], "[default: skip]"),
}

ground_options = options.together(
    *(options.optional(name, kind, text) for name, (kind, text) in _TERRAIN.items()),
    options.dem_crs,
    options.dem_units,
    options.dem_nodata,
)


class GroundInput(NamedTuple):
    dems: list[DataArray]  # finest first
    options: dict[str, Any]  # those that the user gave

    @property
    def files(self) -> list[Path]:
        return [file for dem in self.dems for file in dem.encoding["files"]]


def take_ground(
    paths: tuple[str, ...], values: dict[str, Any], variable: str | None
) -> GroundInput:
    """Open the DEMs, and take the options of `ground_options` out of a command's values."""
    from gravgrid.io.reading import open_dems

    reading = {name: values.pop(option) for option, name in _FILE_OPTIONS.items()}
    given = {name: value for name in _TERRAIN if (value := values.pop(name)) is not None}
    return GroundInput(open_dems(paths, variable=variable, **reading) if paths else [], given)
