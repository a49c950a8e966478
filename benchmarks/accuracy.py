"""The worst error at random stations on real DEMs, against the exact method."""

import warnings

import numpy as np
import pandas as pd

import gravgrid
from gravgrid.grids.labels import grid_of

TOLERANCES = 0.001, 0.003, 0.01, 0.03, 0.1
# Each DEM's window, as its first row and column and its side, and how to take it.
WINDOWS = {
    "everest.tif": ((380, 840, 200), {}),
    "grandcanyon.tif": ((150, 150, 200), {}),
    "hawaii.nc": ((140, 470, 100), {"sea": True}),
    "azores.nc": ((100, 200, 160), {"sea": True, "dem_crs": "EPSG:4326"}),
}


def _stations(dem, count):
    """Anywhere in the window: on the sea, or a few metres off the ground."""
    grid, random = grid_of(dem), np.random.default_rng(0)
    rows, columns = random.random((2, count)) * np.array(grid.shape)[:, None]
    ground = dem.values[rows.astype(int), columns.astype(int)]
    x, y = grid.xy(rows, columns)
    heights = np.where(ground < 0, 0, ground + random.normal(0, 3, count))
    return pd.DataFrame({"x": x, "y": y, "height": heights})


def at_stations(data, count=2500):
    for name, ((top, left, side), given) in WINDOWS.items():
        options = dict(given)
        dem = gravgrid.open_dem(data / name, crs=options.pop("dem_crs", None))
        dem = dem[top : top + side, left : left + side].compute()
        table, options["crs"] = _stations(dem, count), grid_of(dem).crs
        with warnings.catch_warnings(action="ignore", category=gravgrid.GravgridWarning):
            exact, *fast = (
                gravgrid.terrain_correction(dem, table, **how, **options)["terrain_correction"]
                for how in ({"method": "exact"}, *({"tolerance": each} for each in TOLERANCES))
            )
        yield {
            "dem": name,
            "shape": dem.shape,
            "stations": int(exact.count()),
            "tolerances": TOLERANCES,
            "worst": [abs(found - exact).max() for found in fast],
        }
