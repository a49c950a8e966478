"""The terms that the terrain engine sums, at stations and on grids alike."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from xarray import DataArray

from gravgrid.checks import check_density, check_range
from gravgrid.constants import ROCK_DENSITY
from gravgrid.errors import InputError
from gravgrid.reduction.formulas import Values
from gravgrid.terrain.model.materials import Airy

Sum = Callable[[dict[str, Any]], Values]  # from a model's options to its pull on the points
_ROOT_TOLERANCE = 0.05


def airy_model(isostatic: bool, crust: float, contrast: float, has_dem: bool) -> Airy | None:
    if not isostatic:
        return None
    if not has_dem:
        raise InputError("--isostatic needs the terrain. Give --dem, and leave out --no-terrain.")
    check_range("crust", crust, 5000, 100_000, "metres")
    check_density("contrast", contrast)
    return Airy(float(crust), float(contrast))


def _whole_disc(options: dict[str, Any]) -> dict[str, Any]:
    """For bodies well below the points, to which the zones and the near ground do not matter."""
    method = "exact" if options.get("method") == "exact" else "fast"
    return {**options, "method": method, "inner_radius": 0.0}


def root_attraction(total: Sum, options: dict[str, Any], roots: Airy) -> Values:
    tolerance = max(options.get("tolerance", 0), _ROOT_TOLERANCE)
    return total({**_whole_disc(options), "tolerance": tolerance, "body": roots})


def uneven_slab(total: Sum, options: dict[str, Any], own_density: Values) -> Values:
    """What a density grid adds to a slab that has each point's own density throughout."""
    if not isinstance(options.get("density"), DataArray):
        return 0.0
    cap = {**_whole_disc(options), "body": "cap"}
    return total(cap) - total({**cap, "density": ROCK_DENSITY}) * (own_density / ROCK_DENSITY)
