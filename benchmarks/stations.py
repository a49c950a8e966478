"""Stations: a national database, the choice of surface, and the sector methods."""

import warnings

import numpy as np
import pandas as pd

import dems
import gravgrid
import peers
from measure import cost_of, gravgrid_command


def synthetic_stations(dem, count, border):
    """At random cell centres, on the ground."""
    random = np.random.default_rng(0)
    rows, columns = (random.integers(border, side - border, count) for side in dem.shape)
    heights = dem.data.vindex[rows, columns].compute() if dem.chunks else dem.values[rows, columns]
    return pd.DataFrame({"x": dem.x.values[columns], "y": dem.y.values[rows], "height": heights})


def national(source, folder, size=10_000, count=86_000):
    path, table, output = dems.mirrored(source, size, folder), folder / "in.csv", folder / "out.csv"
    dem, random = gravgrid.open_dem(path), np.random.default_rng(1)
    stations = synthetic_stations(dem, count, 1) + random.uniform(-1, 1, (count, 3)) * [15, 15, 3]
    stations.to_csv(table, index=False)
    cost = cost_of(
        gravgrid_command("terrain", path, "--stations", table, "-o", output, "--workers", 2)
    )
    error = gravgrid.verify(gravgrid.read_table(output), dem, 8).worst_error
    # All the prisms of so large a DEM do not fit in memory, and Harmonica's cost is per prism.
    part = dem[:3000, :3000].compute()
    _, seconds = peers.harmonica_prisms(part, np.full(4, 1500), np.arange(1500, 1504))
    scaled = seconds * count * dem.size / part.size
    return {"stations": count, **cost._asdict(), "error": error, "harmonica_seconds": scaled}


def _corrections(dem, table, **options):
    with warnings.catch_warnings(action="ignore", category=gravgrid.GravgridWarning):
        return gravgrid.terrain_correction(dem, table, **options).terrain_correction


def _rms(values):
    return float(np.sqrt(np.mean(values**2)))


def sectors(source):
    """How far the sector methods fall from the prism result, out to each chart's own radius."""
    dem = gravgrid.open_dem(source).compute()
    table = synthetic_stations(dem, 500, 10)
    for method, radius in ("hammer", 21_944.4), ("hayford", 166_735):
        prisms = _corrections(dem, table, radius=radius, surface="prisms")
        apart = _corrections(dem, table, method=method) - prisms
        spread = {"mean": apart.mean(), "rms": _rms(apart), "worst": abs(apart).max()}
        yield {"method": method, "correction": prisms.mean(), **spread}
