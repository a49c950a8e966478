"""The public reductions."""

from __future__ import annotations

from typing import TYPE_CHECKING

from xarray import Dataset

from gravgrid.io.inputs import Dems, GridLike, TableLike, is_table
from gravgrid.options.keywords import takes
from gravgrid.options.reduction import OF_OBSERVATIONS, ReductionOptions
from gravgrid.reduction.grids import GridReduction
from gravgrid.reduction.tables import TableReduction

if TYPE_CHECKING:
    from pandas import DataFrame


@takes(ReductionOptions, without=OF_OBSERVATIONS)
def corrections(dem: Dems, *, options: ReductionOptions, progress: bool = False) -> Dataset:
    """Every correction at every cell of a DEM.

    Parameters
    ----------
    dem : DataArray or path, or a list of them
        Heights. Of several DEMs, the finest with data wins.
    progress : bool, default False
        Draw a bar while computing. A lazy result is computed later, such as by `write_grid`.

    Returns
    -------
    Dataset
        The terms in mGal, on the finest DEM's cells. Lazy if a DEM is lazy or a path.

    Examples
    --------
    >>> terms = gravgrid.corrections("data/jacksboro.tif", variables=["bouguer_slab", "bullard_b"])
    >>> round(float(terms.bouguer_slab.max()))
    120
    """
    return GridReduction(None, dem, options).run(progress)


@takes(ReductionOptions)
def reduce(
    data: TableLike | GridLike,
    dem: Dems | None = None,
    *,
    options: ReductionOptions,
    progress: bool = False,
) -> DataFrame | Dataset:
    """From observed gravity to the complete Bouguer anomaly, with every term.

    Parameters
    ----------
    data : DataFrame, DataArray or path
        A table of stations, or a grid of gravity on the ground. A file's suffix tells which.
    dem : DataArray or path, or a list of them, optional
        For the terrain correction, and a grid's heights. Without it, a table's own
        `terrain_correction` serves; with neither, the result stops at the simple anomaly.
    progress : bool, default False
        Draw a bar while computing. A lazy result is computed later, such as by `write_grid`.

    Returns
    -------
    DataFrame or Dataset
        A copy of the table with the new columns; or grids, lazy if an input is lazy or a path.

    Examples
    --------
    >>> table = gravgrid.reduce("data/survey.csv", "data/jacksboro.tif", density=2450)
    >>> round(float(table.complete_bouguer_anomaly.max()))
    2
    """
    kind = TableReduction if is_table(data) else GridReduction
    result: DataFrame | Dataset = kind(data, dem, options).run(progress)  # type: ignore[arg-type]
    return result
