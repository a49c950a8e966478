"""Synthetic jobs that are hard on the fast method, each made from a vector of numbers in 0 to 1."""

from typing import NamedTuple

import numpy as np
import pandas as pd

import terrains
from gravgrid.grids.labels import grid_of
from gravgrid.options.fields import FIELDS

GENES = (
    *("seed", "size", "cell", "aspect", "place", "latitude", "angle", "shape", "steepness"),
    *("feature", "noise", "smoothness", "floor", "voids", "water", "density", "geoid", "nest"),
    *("radius", "inner", "earth", "surface", "targets", "crowding", "misfit", "tolerance"),
)
MOST_RELIEF, HIGHEST, DEEPEST = 8800.0, 8850.0, -8000.0
METRES_PER_DEGREE = 111_000


class Job(NamedTuple):
    dem: object  # one, or a nest
    stations: pd.DataFrame | None
    options: dict
    name: str


def _between(gene, least, most):
    return float(least * (most / least) ** gene)


def _choice(gene, *choices):
    return choices[min(int(gene * len(choices)), len(choices) - 1)]


def _shapes(size, feature, seed):
    """Each rises by about 1 a cell where it is steepest."""
    width = _between(feature, 1.5, size / 2)
    rows, columns = np.indices((size, size)) - size * np.array([0.47, 0.53])[:, None, None]
    distance, slanted = np.hypot(rows, columns), columns + 0.3 * rows
    return {
        "cone": lambda: np.maximum(width * 2 - distance, 0),
        "pit": lambda: np.minimum(distance, width * 2),
        "dome": lambda: width * np.exp(-((distance / width) ** 2)),
        "plane": lambda: slanted,
        "cliff": lambda: width * (slanted > 0),
        "butte": lambda: width * (distance < width),
        "ridges": lambda: width * np.sin(slanted / width),
        "rings": lambda: width * np.cos(distance / width),
        "eggs": lambda: width * np.sin(rows / width) * np.sin(columns / width),
        "spikes": lambda: 8.0 * (np.random.default_rng(seed).random((size, size)) < width**-2),
        "fractal": lambda: terrains.fractal(size, size / 5, seed, 1.3 + feature),
    }


def _heights(gene, size, cell, seed):
    shapes = _shapes(size, gene["feature"], seed)
    name = _choice(gene["shape"], *shapes)
    heights = shapes[name]() * cell * _between(gene["steepness"], 0.03, 10)
    noise = terrains.fractal(size, 1, seed, 2.5 * gene["smoothness"])
    heights = heights + noise * np.ptp(heights) * max(gene["noise"] - 0.4, 0) ** 2
    heights = (heights - heights.min()) * min(1, MOST_RELIEF / (np.ptp(heights) + 1e-9))
    if gene["water"] > 0.7:
        heights -= min(1.1 * gene["floor"] * heights.max(), -DEEPEST)
    else:
        heights += gene["floor"] ** 3 * (HIGHEST - heights.max())
    return terrains.with_voids(heights, 0.4, seed) if gene["voids"] > 0.85 else heights, name


def _place(gene, size, cell):
    """The keywords of `terrains.dem`."""
    sides, span = (cell * _between(gene["aspect"] ** 3, 1, 0.1), cell), size * cell
    angle, out = 360 * gene["angle"] * (gene["angle"] > 0.6), gene["latitude"]
    degrees = cell / METRES_PER_DEGREE
    north = min(out * 88, 88.9)
    places = {
        "local": (sides, None, (0, 0), angle),
        "degrees": (degrees, "EPSG:4326", (179.9, max(north, size * degrees - 60))),
        "polar": (sides, "EPSG:3031", (out * 2e6 - span / 2, span / 2), angle),
        "UTM": (sides, "EPSG:32633", (5e5 + out * 3e5 - span / 2, 5e6), angle),
        "Mercator": (sides, "EPSG:3857", (0, out * 1.2e7)),
        "equal-area": (sides, "EPSG:3035", (4.3e6 + out * 2e6, 4.5e6)),
    }
    name = _choice(gene["place"], *places, "degrees")
    return places[name], name


def _stations(gene, dem, options, random):
    """Within a part of the DEM, so that they may be lone or crowd its cells."""
    grid = grid_of(dem)
    spread = _between(gene["crowding"], 0.05, 1) * np.array(grid.shape)[:, None]
    rows, columns = (np.array(grid.shape)[:, None] - spread) / 2 + spread * random.random((2, 1500))
    rows[:100], columns[50:150] = np.round(2 * rows[:100]) / 2, np.round(2 * columns[50:150]) / 2
    rows[150:200] = np.round(rows[150:200]) + random.normal(0, 1e-4, 50)  # on edges, and beside
    rows, columns = (
        np.clip(rows, 0, grid.shape[0] - 1e-3),
        np.clip(columns, 0, grid.shape[1] - 1e-3),
    )
    heights = np.nan_to_num(dem.values)[rows.astype(int), columns.astype(int)]
    heights = heights + random.normal(0, _between(gene["misfit"], 0.01, 300), rows.size)
    options["station_height"] = _choice(gene["targets"] * 2 - 1, "dem", "warp", "warp", "measured")
    options["crs"] = grid.crs
    x, y = grid.xy(rows, columns)
    return pd.DataFrame({"x": x, "y": y, "height": np.clip(heights, DEEPEST, HIGHEST)})


def job_from(genes):
    gene = dict(zip(GENES, genes, strict=True))
    seed, cell = int(gene["seed"] * 1000), _between(gene["cell"], 0.5, 20_000)
    size = int(min(_between(gene["size"], 40, 320), 2e6 / cell)) // 4 * 4
    (heights, shape), (place, where) = _heights(gene, size, cell, seed), _place(gene, size, cell)
    dem, pattern = terrains.dem(heights, *place), terrains.fractal(size, 1, seed + 2, 1.5)
    options = {
        "tolerance": _choice(gene["tolerance"], 0.001, 0.003, 0.01, 0.01, 0.03, 0.1, 1.0),
        "surface": "bilinear"
        if gene["surface"] > (0.75 if gene["targets"] < 0.5 else 0.3)
        else "prisms",
        "earth": "flat" if gene["earth"] > 0.9 else "sphere",
    }
    if gene["radius"] < 0.4:
        options["radius"] = min(_between(gene["radius"] / 0.4, 1.5, size) * cell, 4e5)
    if gene["inner"] > 0.85:
        widest = min(options.get("radius", 166_735), size * cell / 2)
        options["inner_radius"] = widest * _between((gene["inner"] - 0.85) / 0.15, 0.01, 0.9)
    if gene["water"] > 0.7:
        options["sea"] = True
    elif gene["water"] > 0.6:
        options["water_surface"] = terrains.dem(0 * pattern + np.nanmedian(heights), *place)
    if gene["density"] > 0.85:
        options["density"] = terrains.dem(2000 + 1000 * np.round(3 * pattern) / 3, *place)
    if gene["geoid"] > 0.92 and where != "local":
        options["geoid"] = terrains.dem(np.full((180, 360), 40.0), 1.0, "EPSG:4326", (-180, 90))
    dems = dem
    if gene["nest"] > 0.88:
        coarse = heights.reshape(size // 4, 4, -1, 4).mean(axis=(1, 3))
        dem = dem[size // 4 : -size // 4, size // 4 + 1 : -size // 4]
        dems = [dem, terrains.dem(coarse, np.multiply(place[0], 4), *place[1:])]
    stations = None
    if gene["targets"] >= 0.5:
        stations = _stations(gene, dem, options, np.random.default_rng(seed))
    told = {
        k: v if isinstance(v, str | bool) else f"{v:.3g}" if isinstance(v, float) else "…"
        for k, v in options.items()
        if k != "crs"
    }
    kind = ("nested " if dems is not dem else "") + ("grid" if stations is None else "stations")
    relief = np.nanmax(heights) - np.nanmin(heights)
    name = f"{kind}, {shape} of {relief:.0f} m, {size}² {where} cells of {cell:.3g} m"
    return Job(dems, stations, options, name + "".join(f", {k} {v}" for k, v in told.items()))


def layer_from(genes):
    """The same ground as the top of a layer, on fewer cells where they cost most."""
    gene = dict(zip(GENES, genes, strict=True))
    job = job_from(
        (
            gene
            | {
                "size": (0.8 if gene["targets"] < 0.5 and gene["surface"] <= 0.75 else 0.45)
                * gene["size"]
            }
        ).values()
    )
    random, options = np.random.default_rng(int(gene["seed"] * 1000)), dict(job.options)
    pulls, tensor = list(FIELDS)[:4], list(FIELDS)[4:10]
    told = {
        "field": _choice(random.random(), pulls, pulls, pulls[:1], tensor, tensor, pulls + tensor)
    }
    width = _between(random.random(), 3, 100) * _between(gene["cell"], 0.5, 20_000)
    told |= _choice(
        random.random(), {}, {}, {"base": -30_000}, {"base": 900}, {"smooth_base": width}
    )
    clearance = round(_between(random.random(), 1, 3000))
    stations = job.stations if job.stations is None else job.stations[:400]
    if "g_zz" in told["field"] and stations is not None:
        stations, options["station_height"] = (
            stations.assign(height=stations.height + clearance + 1000 * (gene["misfit"] > 0.3)),
            "measured",
        )
        has_walls = options["surface"] == "prisms" or gene["voids"] > 0.85 or "density" in options
        stations = stations[200:] if has_walls else stations  # off the cells' edges
    elif stations is None and ("g_zz" in told["field"] or random.random() < 0.3):
        told["clearance"] = clearance
    name = job.name + "".join(
        f", {k} {len(v) if k == 'field' else round(v)}" for k, v in told.items()
    )
    return Job(job.dem, stations, options | told, name)
