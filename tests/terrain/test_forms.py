"""One synthetic ground, written in random forms, gives the clean file's result or a message."""

import tempfile
import warnings
from pathlib import Path

import numpy as np
import pytest
import rasterio
from hypothesis import given, settings
from hypothesis import strategies as st

import gravgrid
import terrains
from gravgrid.grids.labels import grid_of
from grounds import at_stations, dem_of, hills, save_dem, to_map
from rasters import save

RADIUS, CELL, SIDE = 1500, 50.0, 110  # metres, metres and cells
RESAMPLING = 0.04  # mGal that two lattices of such cells may differ by, on this ground
# Each place with CRSs that hold there, and the size of a cell in them.
PLACES = {
    (12.0, 50.0): {32632: CELL, 32633: CELL, 3035: CELL, 3857: CELL / 0.643, 4326: 0.0007},
    (-105.5, 39.5): {2232: CELL / 0.3048, 32613: CELL, 4326: 0.0006},
    (180.0, -17.0): {32760: CELL, 32701: CELL, 4326: 0.0005},
    (0.0, 5.0): {32630: CELL, 32631: CELL, 4326: 0.0005},
}
UNITS = {"m": 1, "ft": 1 / 0.3048, "us-ft": 3937 / 1200}
HIDINGS = ["nodata", "told nodata", "alpha", "mask", "xyz", "vrt"]


def write(folder, name, dem, hidden, hiding, unit, says):
    """The file, and what the user must then say of it."""
    grid, path, told = grid_of(dem), folder / f"{name}.tif", {}
    values, crs = (dem.values * UNITS[unit]).astype("float32"), grid.crs.to_wkt()
    zeroed, band = np.where(hidden, np.float32(0), values), {"units": [unit]} if says else None
    if hiding == "xyz":
        path, says, told = folder / f"{name}.xyz", False, {"dem_crs": crs}
        points = np.stack([*np.meshgrid(dem.x, dem.y), values], axis=-1)[~hidden]
        np.savetxt(path, np.random.default_rng(0).permutation(points), "%.7f")
    elif hiding == "alpha":
        layers = np.stack([zeroed, np.float32(255) * ~hidden])
        save(path, layers, grid.transform, crs, alpha="yes", band=band and {"units": [unit, ""]})
    elif hiding == "mask":
        with rasterio.open(save(path, zeroed, grid.transform, crs, band=band), "r+") as file:
            file.write_mask(~hidden)
    else:
        marked, is_told = np.where(hidden, np.float32(-9999), values), hiding == "told nodata"
        save(path, marked, grid.transform, crs, band=band, nodata=None if is_told else -9999)
        told = {"dem_nodata": -9999} if is_told else {}
        if hiding == "vrt":  # which forgets its source's nodata value
            path, says = wrapped(path, grid), False
    return path, told | ({} if says else {"dem_units": unit})


def wrapped(source, grid):
    a, b, c, d, e, f = grid.transform
    source.with_suffix(".vrt").write_text(
        f'<VRTDataset rasterXSize="{grid.shape[1]}" rasterYSize="{grid.shape[0]}">'
        f"<SRS>EPSG:{grid.crs.to_epsg()}</SRS><GeoTransform>{c},{a},{b},{f},{d},{e}</GeoTransform>"
        f'<VRTRasterBand dataType="Float32" band="1"><SimpleSource><SourceFilename>{source}'
        "</SourceFilename></SimpleSource></VRTRasterBand></VRTDataset>"
    )
    return source.with_suffix(".vrt")


def arranged(ground, place, layout, systems):
    """DEMs, each with the cells that it hides; together they hold all the ground."""
    first, second = (dem_of(ground, crs, PLACES[place][crs], place, SIDE) for crs in systems)
    nothing = np.zeros(first.shape, bool)
    if layout == "tiles":
        return [(part, nothing[: len(part)]) for part in (first[:60], first[55:])]
    if layout == "zones":
        sides = [(lonlat(dem)[0] - place[0] + 180) % 360 > 180 for dem in (first, second)]
        return [(first[:, :60], sides[0][:, :60]), (second[:, 50:], ~sides[1][:, 50:])]
    hole = np.hypot(*(np.indices((40, 40)) - 15)) < 7
    fine = dem_of(ground, systems[0], PLACES[place][systems[0]] / 2, place, 40)
    return [(fine, hole), (globe(ground, place) if layout == "seam" else second, None)]


def lonlat(dem):
    return to_map(dem.spatial_ref.crs_wkt).transform(
        *np.meshgrid(dem.x, dem.y), direction="INVERSE"
    )


def globe(ground, place, cell=0.0005):
    """A lazy band round the Earth, whose seam runs through the place, with its column repeated."""
    shape = 80, round(360 / cell) + 1
    corner = -abs(place[0]) - cell / 2, place[1] + 40 * cell
    band = terrains.dem(np.broadcast_to(np.float32(0), shape), cell, "EPSG:4326", corner).chunk(
        x=4096
    )
    x, y = band.x.chunk(4096), band.y
    return band.copy(data=(ground(x.data[None, :], y.values[:, None])).astype("float32"))


@st.composite
def forms(draw):
    place = draw(st.sampled_from(list(PLACES)))
    layout = draw(st.sampled_from(["tiles", "zones", "nest"] + ["seam"] * (place[0] % 180 == 0)))
    systems = [draw(st.sampled_from(list(PLACES[place]))) for _ in range(2)]
    file = st.tuples(st.sampled_from(HIDINGS), st.sampled_from(list(UNITS)), st.booleans())
    return place, layout, systems, [draw(file) for _ in range(2)], draw(st.integers(0, 3)) == 0


@settings(max_examples=28)
@given(forms())
def test_any_form_gives_the_clean_result_or_names_the_cause(form):
    place, layout, systems, files, forgets_units = form
    ground, offsets = hills(*place), np.array([-0.008, -0.002, 0.0003, 0.005])
    table = at_stations(
        ground, (place[0] + offsets + 180) % 360 - 180, place[1] + offsets[::-1] / 2
    )
    with (
        tempfile.TemporaryDirectory() as name,
        warnings.catch_warnings(record=True, action="always") as seen,
    ):
        clean = save_dem(Path(name, "clean.tif"), dem_of(ground, 4326, 0.0003, place, 240))
        expected = gravgrid.terrain_correction(clean, table, radius=RADIUS).terrain_correction
        dems, options = [], {}
        for number, (dem, hidden) in enumerate(arranged(ground, place, layout, systems)):
            if dem.chunks:
                dems.append(dem)
                continue
            hidden = np.zeros(dem.shape, bool) if hidden is None else hidden
            path, told = write(Path(name), number, dem, hidden, *files[number])
            dems.append(path)
            for option, value in told.items():
                options.setdefault(option, {})[path] = value
        is_misread = forgets_units and set(options.pop("dem_units", {}).values()) - {"m"}
        found = gravgrid.terrain_correction(dems, table, radius=RADIUS, crs=4326, **options)
    said = " ".join(str(one.message) for one in seen)
    if is_misread:
        assert "feet" in said
    else:
        assert found.terrain_correction.to_numpy() == pytest.approx(expected, abs=RESAMPLING)
        assert found.coverage.min() >= 0.998
        assert not any(words in said for words in ("3.28", "geoid", "do not meet", "close by"))
