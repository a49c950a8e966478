"""Gridding: error at held-out Bushveld stations against GMT's surface, and 100,000 stations."""

import io
import subprocess
import warnings

import numpy as np
import pandas as pd
import xarray as xr

import gravgrid
from measure import cost_of, gravgrid_command


def bushveld(shared):
    """`shared` holds the data files, or a folder `data` of them."""
    data = shared / "data" if (shared / "data").is_dir() else shared
    stations = gravgrid.read_table(data / "bushveld_gravity.csv")
    with warnings.catch_warnings(action="ignore", category=gravgrid.GravgridWarning):
        table = gravgrid.reduce(stations, gravgrid.open_dem(data / "bushveld_topography.nc"))
    return table.astype({"longitude": float, "latitude": float})


def accuracy(shared, folder, column="complete_bouguer_anomaly"):
    """Every tenth station is held out, at each of the ten offsets; both are read bilinearly."""
    table = bushveld(shared)
    folds = np.arange(len(table)) % 10
    ours, theirs = np.empty((2, len(table)))
    for fold in range(10):
        kept, held = table[folds != fold], table[folds == fold]
        with warnings.catch_warnings(action="ignore", category=gravgrid.GravgridWarning):
            ours[folds == fold] = _misfit(gravgrid.grid(kept, column, 2000), held, column)
        theirs[folds == fold] = _misfit(_surface(kept, column, table, folder), held, column)
    both = np.isfinite(ours + theirs)
    ratios = [_rms(ours[at]) / _rms(theirs[at]) for at in (both & (folds == k) for k in range(10))]
    return {
        "stations": len(table),
        "void": int(np.isnan(ours).sum()),
        "rms": _rms(ours[both]),
        "gmt_rms": _rms(theirs[both]),
        "worst_ratio": max(ratios),
    }


def speed(folder, stations=100_000, spacing=100):
    """The whole command, on synthetic stations over 200 by 200 km."""
    x, y = np.random.default_rng(0).uniform(0, 200_000, (2, stations))
    source, output = folder / "scattered.csv", folder / "scattered.tif"
    pd.DataFrame({"x": x + 4e5, "y": y + 5e6, "g": _waves(x, y)}).to_csv(source, index=False)
    options = "--column", "g", "--spacing", spacing, "--crs", "EPSG:32633", "--workers", 2
    cost = cost_of(gravgrid_command("grid", source, *options, "-o", output))
    found = gravgrid.open_grid(output).compute()
    error = _rms((found - _waves(found.x - 4e5, found.y - 5e6)).to_numpy())
    return {"stations": stations, "cells": found.size, **cost._asdict(), "rms": error}


def _waves(x, y):
    return 10 * np.sin(x / 3000) * np.cos(y / 4000)


def _surface(kept, column, table, folder):
    x, y = table["longitude"] / 0.02, table["latitude"] / 0.02
    edges = np.floor(x.min()), np.ceil(x.max()), np.floor(y.min()), np.ceil(y.max())
    region = "-R" + "/".join(f"{0.02 * edge:.2f}" for edge in edges), "-I0.02"

    def gmt(*arguments, text=None):
        options = {"capture_output": True, "text": True, "check": True, "cwd": folder}
        return subprocess.run(["gmt", *arguments], input=text, **options).stdout

    text = kept[["longitude", "latitude", column]].to_csv(index=False, header=False)
    gmt("surface", *region, "-T0.25", "-Gsurface.nc", text=gmt("blockmean", *region, text=text))
    nodes = pd.read_csv(io.StringIO(gmt("grd2xyz", "surface.nc")), sep="\t", names=["x", "y", "z"])
    return nodes.set_index(["y", "x"])["z"].to_xarray()


def _misfit(grid, held, column):
    x, y = (xr.DataArray(held[name].to_numpy()) for name in ("longitude", "latitude"))
    return grid.interp(x=x, y=y).to_numpy() - held[column].to_numpy()


def _rms(errors):
    return float(np.sqrt(np.nanmean(np.square(errors))))
