"""From DEMs and options to the sheets of mass that the engine sums."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from dask.base import tokenize
from xarray import DataArray

from gravgrid.checks import Bounds, check_choice, check_density
from gravgrid.constants import ROCK_DENSITY, WATER_DENSITY
from gravgrid.errors import InputError, warn
from gravgrid.geometry.georeference import Georeference
from gravgrid.geometry.grid import Window
from gravgrid.grids.sampling import Sampler
from gravgrid.terrain.model.heights import Heights
from gravgrid.terrain.model.materials import Airy, Materials
from gravgrid.terrain.model.nesting import nest
from gravgrid.terrain.model.settings import Settings
from gravgrid.terrain.model.sheets import Singles

Dems = DataArray | Sequence[DataArray]
RECORDED = (
    *Settings.__dataclass_fields__,
    "density",
    "voids",
    "surface",
    "station_height",
    "sea",
    "water_density",
)
OPTIONS = (*RECORDED, "water_surface", "bounds", "dem_crs", "geoid")


def listed(dem: Dems) -> list[DataArray]:
    dems: list[Any] = list(dem) if isinstance(dem, list | tuple) else [dem]
    if not dems:
        raise InputError("There is no DEM. Give at least one.")
    return dems


def _materials(
    density: float | DataArray,
    sea: bool,
    water_surface: DataArray | None,
    water_density: float,
    geoid: DataArray | None,
) -> Materials:
    check_density("water_density", water_density)
    if not isinstance(density, DataArray):
        check_density("density", density)
    return Materials(
        Sampler(density, bilinear=False) if isinstance(density, DataArray) else float(density),
        sea,
        None if water_surface is None else Sampler(water_surface, bilinear=False, heights=True),
        float(water_density),
        None if geoid is None else Sampler(geoid, bilinear=True, heights=True),
    )


def _warn_of_pole(georef: Georeference, window: Window) -> None:
    if georef.grid.is_geographic:
        _, latitudes = georef.angles([[window.top], [window.bottom]], [window.left, window.right])
        if abs(latitudes).max() > math.radians(89):
            warn(
                "Within a degree of a pole, cells of longitude and latitude are slivers, and the "
                "tolerance may not hold. Use a DEM in a polar projection there."
            )


class Model:
    """Everything that a task needs. Not a dataclass, as dask would look inside one.

    Its `body` is the "ground", its roots, or a "cap" of rock from sea level to the targets.
    """

    def __init__(
        self,
        dem: Dems,
        *,
        for_stations: bool = False,
        density: float | DataArray = ROCK_DENSITY,
        voids: str = "skip",
        surface: str | None = None,
        station_height: str = "warp",
        sea: bool = False,
        water_surface: DataArray | None = None,
        water_density: float = WATER_DENSITY,
        bounds: Bounds | None = None,
        dem_crs: Any = None,
        geoid: DataArray | None = None,
        body: Airy | str = "ground",
        **options: Any,
    ) -> None:
        surface = surface or ("bilinear" if for_stations else "prisms")
        check_choice("surface", surface, ("prisms", "bilinear"))
        check_choice("voids", voids, ("skip", "fill", "sea-level"))
        check_choice("station_height", station_height, ("warp", "dem", "measured"))
        self.settings, self.station_height = Settings(**options), station_height
        self.materials = _materials(density, bool(sea), water_surface, water_density, geoid)
        dems = [Heights(array, dem_crs) for array in listed(dem)]
        self.parts = nest(dems, surface == "bilinear", voids)
        self.finest = dems.index(self.parts[0].heights)  # its place among the DEMs given
        self.georef = self.parts[0].georef
        self.window = self.georef.grid.window if bounds is None else self.georef.window_of(bounds)
        if not for_stations:
            _warn_of_pole(self.georef, self.window)
        keep_apart = for_stations or bool(self.settings.zones)
        self.sheets = [
            sheet for part in self.parts for sheet in self.materials.sheets(part, body, keep_apart)
        ]
        self.tolerance_each = self.settings.tolerance / len(self.sheets)
        self.is_never_negative = (
            self.settings.earth == "flat" and body == "ground" and not self.materials.has_water
        )

        grids = {k: v for k, v in vars(self.materials).items() if isinstance(v, Sampler)}
        for grid in grids.values():
            grid.check_fits(self.georef.grid.crs)
        record = {
            "dem": ", ".join(dem.name for dem in dems),
            "dem_files": [name for array in listed(dem) for name in array.attrs.get("sources", ())],
            **vars(self.settings),
            **vars(self.materials),
            **{name: grid.name for name, grid in grids.items()},
            "surface": surface,
            "voids": voids,
            "station_height": station_height if for_stations else None,
            "bounds": bounds and list(bounds),
        }
        self.attrs: dict[Any, Any] = {
            k: int(v) if isinstance(v, bool) else v
            for k, v in record.items()
            if v not in (None, [])
        }
        content = [(dem.token, repr(dem.grid)) for dem in dems], [g.token for g in grids.values()]
        self.token: str = tokenize(content, self.attrs, repr(body))

    def target_heights(self, window: Window) -> Singles:
        return self.materials.top(self.parts[0], window)
