"""Tiny synthetic jobs that between them call every kernel, with every type that it takes."""

from __future__ import annotations

import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd
from xarray import DataArray

from gravgrid.errors import GravgridWarning
from gravgrid.fields.levelling import level
from gravgrid.fields.separation.splitting import separate
from gravgrid.layers.job import forward, layer_job
from gravgrid.options.layer import LayerOptions
from gravgrid.reduction.formulas import geocentric_radius
from gravgrid.reduction.reducing import reduce
from gravgrid.terrain.correction import terrain_correction
from gravgrid.terrain.fast.sources import finest_rim_block

_CRS = "EPSG:32633"


def _hills(cell: float = 1000.0) -> DataArray:
    steps = np.arange(40) + 0.5
    heights = 900 + 400 * np.sin(steps / 3) * np.cos(steps[:, None] / 4)
    places = {"y": 5e6 - cell * steps, "x": 5e5 + cell * steps}
    return DataArray(heights.astype(np.float32), places, ("y", "x"), attrs={"crs": _CRS})


def _stations() -> pd.DataFrame:
    return pd.DataFrame({"x": [5.2e5], "y": [4.98e6], "height": [900.0], "gravity": [980_400.0]})


def _terrain() -> None:
    terrain_correction(_hills(), radius=45_000)
    terrain_correction(_hills(30.0))
    terrain_correction(_hills(), _stations(), crs=_CRS, surface="sharpened")


def _exact() -> None:
    terrain_correction(_hills(), _stations(), crs=_CRS, method="exact")


def _layers() -> None:
    for method in "fast", "exact":
        forward(_hills(), _stations(), crs=_CRS, method=method)
    forward(_hills(30.0))
    model = layer_job(_hills(), None, LayerOptions()).model
    finest_rim_block(model.sheets[0], model.options, model.tolerance_each)  # for large DEMs alone


def _reduction() -> None:
    reduce(_stations(), _hills(), crs=_CRS, earth_radius="geocentric", distant=True)
    geocentric_radius(45.0)


def _fields() -> None:
    anomaly = (_hills() / 100).assign_attrs(crs=_CRS, units="mGal")
    for precision in np.float32, np.float64:
        separate(anomaly.astype(precision), radius=9000)
    level(anomaly, _hills(), 2000)


PARTS: dict[str, Callable[[], None]] = {
    "the terrain engine": _terrain,
    "the exact method": _exact,
    "the fields of a layer": _layers,
    "the reductions": _reduction,
    "separation and levelling": _fields,
}


def rehearse(part: str) -> None:
    with warnings.catch_warnings(action="ignore", category=GravgridWarning):
        PARTS[part]()
