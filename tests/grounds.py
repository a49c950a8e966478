"""Synthetic ground as a function of longitude and latitude, sampled in any CRS."""

import numpy as np
import pandas as pd
from pyproj import Transformer

import terrains
from gravgrid.grids.labels import grid_of
from rasters import save

SECOND = 1 / 3600


def hills(longitude, latitude, stretch=1.0):
    """Smooth mountains round a place, with wavelengths of `stretch` times 5 to 13 km."""

    def ground(x, y):
        east = ((x - longitude + 180) % 360 - 180) * 111 * np.cos(np.radians(latitude))
        east, north = east / stretch, (y - latitude) * 111 / stretch
        return (
            1200
            + 450 * np.cos(east / 2 + 1) * np.cos(north / 1.6)
            + 250 * np.sin(east + north / 1.4)
        )

    return ground


def to_map(crs):
    return Transformer.from_crs(4326, crs, always_xy=True)


def dem_of(ground, crs, cell, middle, side):
    """A square of `side` cells, each `cell` map units wide, round a longitude and latitude."""
    x, y = to_map(crs).transform(*middle)
    dem = terrains.dem(
        np.zeros((side, side)), cell, crs, (x - cell * side / 2, y + cell * side / 2)
    )
    places = to_map(crs).transform(*np.meshgrid(dem.x, dem.y), direction="INVERSE")
    return dem.copy(data=ground(*places).astype("float32"))


def at_stations(ground, longitude, latitude):
    table = pd.DataFrame({"longitude": longitude, "latitude": latitude})
    return table.assign(height=ground(table.longitude, table.latitude))


def save_dem(path, dem, has_crs=True, unit=None, **options):
    """As a file that says only what is asked for."""
    grid = grid_of(dem)
    crs, band = grid.crs.to_wkt() if has_crs else None, {"units": [unit]} if unit else None
    return save(path, dem.values.astype("float32"), grid.transform, crs, band=band, **options)
