"""The public reductions."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from xarray import DataArray, Dataset

from gravgrid.checks import check_range
from gravgrid.errors import InputError
from gravgrid.reduction.bodies import airy_model
from gravgrid.reduction.grids import grid_corrections, reduce_grid
from gravgrid.reduction.recipe import take_recipe
from gravgrid.terrain.model.assembly import OPTIONS, Dems, listed

if TYPE_CHECKING:
    from pandas import DataFrame

_CRUST, _CONTRAST = 30_000.0, 300.0


def _checked(options: dict[str, Any], *others: str) -> dict[str, Any]:
    if unknown := options.keys() - {*OPTIONS, "latitude", *others}:
        raise TypeError(f"Unknown options: {', '.join(sorted(unknown))}.")
    if options.get("latitude") is not None:
        check_range("latitude", options["latitude"], -90, 90, "degrees")
    return {name: value for name, value in options.items() if value is not None}


def _finished(dataset: Dataset, variables: Sequence[str] | None, inputs: list[Any]) -> Dataset:
    if unknown := [name for name in variables or () if name not in dataset.data_vars]:
        known = ", ".join(map(str, dataset.data_vars))
        raise InputError(f"There is no variable {unknown[0]!r} to write. Choose from: {known}.")
    dataset = dataset[list(variables)] if variables else dataset
    return dataset if any(array.chunks for array in inputs) else dataset.compute()


def corrections(
    dem: Dems,
    *,
    variables: Sequence[str] | None = None,
    terrain: bool = True,
    isostatic: bool = False,
    crust: float = _CRUST,
    contrast: float = _CONTRAST,
    **options: Any,
) -> Dataset:
    """Every correction at every cell of a DEM, lazily if the DEM is lazy.

    `variables` picks some of them. The other arguments are those of `reduce`.
    """
    recipe, roots = take_recipe(options), airy_model(isostatic, crust, contrast, terrain)
    dataset = grid_corrections(dem, recipe, terrain, roots, _checked(options))
    return _finished(dataset, variables, listed(dem))


def reduce(
    data: DataFrame | DataArray,
    dem: Dems | None = None,
    *,
    variables: Sequence[str] | None = None,
    terrain: bool = True,
    isostatic: bool = False,
    crust: float = _CRUST,
    contrast: float = _CONTRAST,
    **options: Any,
) -> Any:
    """From observed gravity to the complete Bouguer anomaly, with every term.

    Args:
        data: A table of stations, or a grid of gravity on the ground.
        dem: For the terrain correction, and a grid's heights. Without it, a table's own
            `terrain_correction` serves; with neither, the result stops at the simple anomaly.
        variables: Those wanted of a grid's result; all by default.
        terrain: Whether to go beyond the simple anomaly.
        isostatic: Whether to add the Airy–Heiskanen roots and the isostatic anomaly.
        crust: The depth of the roots' top, in metres.
        contrast: Between mantle and crust, in kg/m³.
        **options: `standard` ("hinze2005", "usgs1967" or "classic1930"); its overrides
            `normal_gravity`, `free_air`, `atmosphere`, `gravitational_constant`, `curvature` and
            `earth_radius`; `gravity_datum`; `datum` and `datum_density`; `geoid` (a grid);
            `latitude`, for plain metres; `eotvos=False`, if gravity is already corrected for a
            table's `speed` and `azimuth`; and those of `terrain_correction`.

    Returns:
        A copy of the table with the new columns, or a Dataset that is lazy if an input is.
    """
    recipe = take_recipe(options)
    roots = airy_model(isostatic, crust, contrast, terrain and dem is not None)
    options = _checked(options, "crs", "columns", "eotvos")
    if isinstance(data, DataArray):
        dataset = reduce_grid(data, dem, recipe, terrain, roots, options)
        return _finished(dataset, variables, [data, *listed(dem)])  # type: ignore[arg-type]
    from gravgrid.reduction.tables import reduce_table

    if variables:
        raise InputError("--variables picks among grids. A table gets every column.")
    return reduce_table(data, dem, recipe, terrain, roots, options)
