"""Gravity terrain corrections from digital elevation models."""

from importlib import import_module
from typing import TYPE_CHECKING

from gravgrid._version import __version__
from gravgrid.errors import GravgridWarning, InputError

if TYPE_CHECKING:
    from gravgrid import formulas
    from gravgrid.fields.derivatives import derive
    from gravgrid.fields.gridding import grid
    from gravgrid.fields.levelling import level
    from gravgrid.fields.separation.splitting import separate
    from gravgrid.io.rasters.reading import open_dem, open_grid
    from gravgrid.io.tables import read_table, write_table
    from gravgrid.io.output.writing import write_grid
    from gravgrid.plots.maps import plot_map
    from gravgrid.reduction.density import estimate_density
    from gravgrid.reduction.reducing import corrections, reduce
    from gravgrid.survey.readings import adjust_survey
    from gravgrid.terrain.correction import terrain_correction
    from gravgrid.terrain.planning import plan_terrain
    from gravgrid.terrain.verification import verify

__all__ = [
    "GravgridWarning",
    "InputError",
    "__version__",
    "adjust_survey",
    "corrections",
    "derive",
    "estimate_density",
    "formulas",
    "grid",
    "level",
    "open_dem",
    "open_grid",
    "plan_terrain",
    "plot_map",
    "read_table",
    "reduce",
    "separate",
    "terrain_correction",
    "verify",
    "write_grid",
    "write_table",
]

# Loaded on first use, so that `gravgrid --help` does not wait for xarray and Numba.
_HOMES = {
    "adjust_survey": "gravgrid.survey.readings",
    "corrections": "gravgrid.reduction.reducing",
    "derive": "gravgrid.fields.derivatives",
    "estimate_density": "gravgrid.reduction.density",
    "reduce": "gravgrid.reduction.reducing",
    "grid": "gravgrid.fields.gridding",
    "level": "gravgrid.fields.levelling",
    "open_dem": "gravgrid.io.rasters.reading",
    "open_grid": "gravgrid.io.rasters.reading",
    "plan_terrain": "gravgrid.terrain.planning",
    "plot_map": "gravgrid.plots.maps",
    "read_table": "gravgrid.io.tables",
    "separate": "gravgrid.fields.separation.splitting",
    "terrain_correction": "gravgrid.terrain.correction",
    "verify": "gravgrid.terrain.verification",
    "write_grid": "gravgrid.io.output.writing",
    "write_table": "gravgrid.io.tables",
}


def __getattr__(name: str) -> object:
    if name == "formulas":
        return import_module("gravgrid.formulas")
    if name not in _HOMES:
        raise AttributeError(f"module 'gravgrid' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
