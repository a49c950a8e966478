"""How far the filters err near a grid's edge and a survey's outline, on real anomalies."""

import warnings

import numpy as np
from scipy.ndimage import distance_transform_edt

import gravgrid
from gridding import bushveld

CUTS, DEPTHS, RISE = (40, 55), (1, 5, 15), 4000  # cells, cells and metres


def _levelled(field):
    return gravgrid.level(field, (0 * field.fillna(0)).assign_attrs(units="m"), RISE) - field


RESULTS = {
    "`separate`, the residual of 10 km": lambda field: gravgrid.separate(field, 10_000).residual,
    "`horizontal-gradient`": lambda field: gravgrid.derive(field, "horizontal-gradient"),
    "`vertical`": lambda field: gravgrid.derive(field, "vertical"),
    "`wdelta`": lambda field: gravgrid.derive(field, "wdelta"),
    "`upward`": lambda field: gravgrid.derive(field, "upward", height=RISE) - field,
    "`level`": _levelled,
}


def _cut(field, cut, outline, result):
    """The result of what lies so many cells inside the grid, and NaN elsewhere."""
    if outline == "edge":
        return np.pad(result(field[cut:-cut, cut:-cut]), cut, constant_values=np.nan)
    halves = np.array(field.shape)[:, None, None] / 2
    down, across = (np.indices(field.shape) - halves) / (halves - cut + 10)
    is_inside = np.hypot(down, across) < 1 + 0.12 * np.sin(7 * np.arctan2(down, across))
    return result(field.where(is_inside)).values


def errors(data):
    with warnings.catch_warnings(action="ignore", category=gravgrid.GravgridWarning):
        field = gravgrid.grid(bushveld(data), "complete_bouguer_anomaly", 2000, max_distance=2e5)
    for name, result in RESULTS.items():
        true, row = result(field).values, {"result": name}
        spread = true[CUTS[0] : -CUTS[0], CUTS[0] : -CUTS[0]].std()
        for outline in "edge", "ragged":
            misfits = np.array([_cut(field, cut, outline, result) - true for cut in CUTS])
            depths = np.array([distance_transform_edt(np.isfinite(one)) for one in misfits]).round()
            row[outline] = [
                np.sqrt(np.mean(misfits[depths == one] ** 2)) / spread for one in DEPTHS
            ]
        yield row
