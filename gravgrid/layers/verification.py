"""Check every finished field against the exact sum, at the hardest points and at random ones."""

from __future__ import annotations

from typing import Any, cast

import numpy as np
from xarray import Dataset

from gravgrid.checks import check_whole
from gravgrid.errors import warn
from gravgrid.geometry.grid import Floats, Window
from gravgrid.grids.windows import window_reader
from gravgrid.layers.summing import fields_at
from gravgrid.options.fields import ALLOWED, FIELDS
from gravgrid.options.layer import LayerOptions
from gravgrid.terrain.batches import Batch, StationBatch
from gravgrid.terrain.model.assembly import Model
from gravgrid.terrain.paging import Pager
from gravgrid.terrain.targets import GridTargets, StationTargets, Targets
from gravgrid.terrain.verification import MOST_POINTS, Verification, chosen_points

# In each unit, for one of the tolerance: through a normal gravity of 9.8 m/s².
_ALLOWED = {"m": 1 / 9.8, "arcsec": 206_265 / 980_000}


def verified(targets: Targets, result: Any, count: int) -> Verification:
    """Errors are in the tolerance's terms, and so a tenth of the Eötvös."""
    options = cast(LayerOptions, targets.model.options)
    read = window_reader if isinstance(result, Dataset) else lambda column: column.to_numpy(float)
    values = [read(result[name]) for name in options.field]
    rows, columns = chosen_points(targets, values[0], check_whole("points", count, 1, MOST_POINTS))[
        "place"
    ].T
    batches = [_alone(targets, *at) for at in zip(rows.tolist(), columns.tolist(), strict=True)]
    found = np.array([[batch.read(one).item() for one in values] for batch in batches])
    exact = Pager(targets.model.with_options(method="exact")).each(_exactly, batches)
    units = [_ALLOWED.get(FIELDS[name].units, ALLOWED[FIELDS[name].kind]) for name in options.field]
    errors = np.nan_to_num(abs(found - exact) / units)
    errors[np.isnan(found) != np.isnan(exact)] = np.inf
    worst, field = np.unravel_index(errors.argmax(), errors.shape)
    if errors.max() > options.tolerance:
        warn(
            f"The worst error at {len(errors)} exactly computed points is in "
            f"{options.field[field]}, and {errors.max() / options.tolerance:.2f} times "
            "what is allowed."
        )
    rms = float(np.sqrt(np.mean(errors**2)))
    return Verification(
        len(errors), float(errors.max()), rms, int(rows[worst]), int(columns[worst])
    )


def _alone(targets: Targets, row: int, column: int) -> Batch:
    if isinstance(targets, StationTargets):
        return StationBatch(targets.sites, np.array([row]))
    return cast(GridTargets, targets).batch(Window(row, row + 1, column, column + 1))


def _exactly(batch: Batch, model: Model) -> Floats:
    return fields_at(batch, model, []).ravel()
