"""The exact method at chosen cells, and the search for a fast result's worst cell."""

import numpy as np

import gravgrid
from gravgrid.terrain import verification
from gravgrid.terrain.model.assembly import Model


def exact_cells(dem, rows, columns, **options):
    return verification.exact_cells(Model(dem, **options), np.asarray(rows), np.asarray(columns))


def worst_error(dem, **options):
    """The fast method against the exact one at every cell."""
    fast = gravgrid.terrain_correction(dem, **options).values
    exact = gravgrid.terrain_correction(dem, **options, method="exact").values
    assert np.array_equal(np.isnan(fast), np.isnan(exact))
    return np.nanmax(abs(fast - exact))


def error_at_suspects(dem, fast, tight, count=12, **options):
    """The same at the cells where `fast` is farthest from a tighter run, and where that peaks."""
    known = np.flatnonzero(np.isfinite(tight))
    suspects = known[np.argsort(abs(fast - tight).flat[known])[-count:]]
    random = np.random.default_rng(0).choice(known, count)
    rows, columns = np.unravel_index([*suspects, *random, np.nanargmax(tight)], dem.shape)
    exact = exact_cells(dem, rows, columns, **options)
    return abs(fast[rows, columns] - exact).max(), abs(tight[rows, columns] - exact).max()
