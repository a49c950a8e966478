"""Several DEMs as one ground: joins, voids, the sea, seams, poles and tile sets."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest

import gravgrid
import terrains
from gravgrid import GravgridWarning
from grounds import SECOND, at_stations, dem_of, hills, save_dem, to_map

pytestmark = pytest.mark.filterwarnings("ignore::gravgrid.GravgridWarning")


def correct(dem, table, **options):
    return gravgrid.terrain_correction(dem, table, **options).terrain_correction.to_numpy()


def level(size, cell, corner, angle=0.0, height=0.0):
    return terrains.dem(np.full((size, size), height), cell, corner=corner, angle=angle)


@pytest.mark.parametrize("tolerance", [0.01, 0.001])
def test_two_neighbours_in_one_parent_are_counted_once(tolerance):
    dems = [level(20, 3.0, (1010, -1000)), level(20, 7.0, (1075, -1000)), level(30, 100.0, (0, 0))]
    x = np.r_[1072, 890:1320:13, 1200, 1300]
    table = pd.DataFrame({"x": x, "y": -1030.0, "height": 80.0})
    options = {"station_height": "measured", "tolerance": tolerance}
    single = correct(dems[2], table, **options | {"method": "exact"})
    assert correct(dems, table, **options) == pytest.approx(single, abs=tolerance)


@pytest.mark.parametrize("method", ["fast", "exact"])
@pytest.mark.parametrize(("cell", "angle"), [(31.0, 0), (31.0, 2), (47.0, 41)])
def test_a_join_is_not_felt_over_deep_water(cell, angle, method):
    dems = [level(12, cell, (3410, -3520), angle, -2000), level(18, 450.0, (0, 0), 0, -2000)]
    along = np.linspace(0, 1, 24)
    x, y = np.r_[2500 + 900 * along, 2700, 3150], np.r_[-3500 + 900 * along, -3600, -2700]
    table = pd.DataFrame({"x": x, "y": y, "height": 0.0})
    options = {"sea": True, "tolerance": 0.001, "surface": "prisms"}
    single = correct(dems[1], table, method="exact", **options)
    assert correct(dems, table, method=method, **options) == pytest.approx(single, abs=0.001)


def test_a_join_is_not_felt_on_a_slope_or_on_the_grid():
    def slope(dem):
        x, y = (dem.xc, dem.yc) if "xc" in dem.coords else np.meshgrid(dem.x, dem.y)
        return dem.copy(data=np.asarray(0.6 * x + 0.2 * y, "float32") + 3000)

    dems = [slope(level(16, 29.0, (2910, -3020), 13)), slope(level(30, 200.0, (0, 0)))]
    x = np.linspace(2200, 3000, 41)
    table = pd.DataFrame({"x": x, "y": -3100.0, "height": 3004 + 0.6 * x - 620})
    options = {"tolerance": 0.001, "station_height": "dem"}
    assert correct(dems, table, **options) == pytest.approx(
        correct(dems[1], table, **options), abs=0.002
    )
    grid = gravgrid.terrain_correction(dems, surface="bilinear")
    cells = pd.DataFrame({"x": grid.xc.values.ravel(), "y": grid.yc.values.ravel()})
    assert grid.values.ravel() == pytest.approx(correct(dems[1], cells, **options), abs=0.01)


@pytest.mark.parametrize("voids", ["fill", "sea-level"])
@pytest.mark.parametrize("parent", ["beside", "void too"])
def test_the_voids_option_holds_in_a_nest(voids, parent):
    heights = 300 + terrains.fractal(60, 200)
    heights[20:40, 10:26] = np.nan
    fine, coarse = terrains.dem(heights, 50.0), level(40, 75.0, (2700, 0), height=400)
    if parent == "void too":
        coarse = level(60, 75.0, (-700, 700), height=400)
        coarse[15:45, 8:35] = np.nan
    table = pd.DataFrame({"x": [1400], "y": [-1500]})
    options = {"radius": 1000, "voids": voids, "station_height": "dem"}
    alone = correct(fine, table, **options)
    assert correct([fine, coarse], table, **options) == pytest.approx(alone, abs=0.01)
    assert abs(alone - correct(fine, table, **options | {"voids": "skip"})) > 0.05


def island(longitude, latitude):
    return np.maximum(
        800 - 300 * np.hypot((longitude - 10) * 109.5, (latitude - 10) * 110.6), -3000
    )


def test_a_land_dems_sea_is_the_surface_over_the_floor():
    def on(ground, cell, side):
        return dem_of(ground, 4326, cell * SECOND, (10, 10), side)

    floor, whole = on(island, 15, 80), on(island, 3, 150)
    land, table = (
        on(lambda *at: np.maximum(island(*at), 0), 3, 150),
        at_stations(island, [10.022], [10]),
    )
    options = {"sea": True, "radius": 15_000}
    expected = correct([whole, floor], table, **options)
    assert correct([land, floor], table, **options) == pytest.approx(expected, abs=0.05)
    assert expected - correct(land, table, **options) > 10
    seen, right = (gravgrid.terrain_correction([dem, floor], **options) for dem in (land, whole))
    assert float(abs(seen - right).median()) < 0.5


def test_the_sea_floor_is_found_however_the_sea_is_given(tmp_path):
    floor = dem_of(island, 4326, 15 * SECOND, (10, 10), 80)
    land, table = floor[25:55, 25:55].clip(min=0), at_stations(island, [10.02], [10])
    expected = pytest.approx(correct(floor, table, sea=True, radius=15_000), abs=0.01)
    assert correct([land, floor], table, water_surface=0 * floor, radius=15_000) == expected
    files = [save_dem(tmp_path / f"{name}.tif", dem) for name, dem in (("a", land), ("b", floor))]
    with warnings.catch_warnings(action="error"):
        assert correct(files, table, sea=True, radius=15_000) == expected


def test_a_coast_is_no_geoid_but_a_sea_without_a_floor_is_named():
    land = dem_of(lambda *at: np.maximum(island(*at), 0), 4326, 3 * SECOND, (10, 10), 150)
    table = at_stations(island, [10.01], [10])
    with warnings.catch_warnings(action="error"):
        correct(
            [land, dem_of(island, 4326, 60 * SECOND, (10, 10), 20)], table, sea=True, radius=5e3
        )
    with pytest.warns(GravgridWarning, match="no sea floor beneath"):
        correct([land, dem_of(island, 4326, 15 * SECOND, (10, 10), 16)], table, sea=True)


def test_only_a_sheet_of_zeros_over_a_sea_floor_is_sea():
    fine = level(9, 10.0, (100, -100), height=5)
    fine[2, 2] = fine[5:8, 5:8] = 0
    table = pd.DataFrame({"x": [125, 165], "y": [-125, -165], "height": 0})
    for below, sea, expected in (-30, True, [0, -30]), (4, True, [0, 0]), (-30, False, [0, 0]):
        dems = [fine, level(9, 50.0, (0, 0), height=below)]
        found = gravgrid.terrain_correction(dems, table, sea=sea, surface="prisms")
        assert found.dem_height.tolist() == expected


def globe(ground, west, repeats, cell=0.05):
    """A band round the equator, on grid lines if its first column is repeated."""
    edge, columns = west - repeats * cell / 2, round(360 / cell) + repeats
    band = terrains.dem(np.zeros((24, columns)), cell, "EPSG:4326", (edge, 0.6))
    return band.copy(data=ground(*np.meshgrid(band.x, band.y)).astype("float32"))


@pytest.mark.parametrize("repeats", [0, 1])
@pytest.mark.parametrize(("seam", "west", "other_west"), [(180, -180, 0), (0, 0, -180)])
def test_the_globe_has_no_seam(seam, west, other_west, repeats):
    ground = hills(seam, 0, stretch=6)
    cut, whole = globe(ground, west, repeats), globe(ground, other_west, repeats)
    fine = dem_of(ground, 32660 if seam else 32631, 900.0, (seam - 0.01, 0.01), 14)
    offsets = np.array([-0.2, -0.03, -0.01, 0, 0.004, 0.024, 0.06])
    table = at_stations(ground, (seam + offsets + 180) % 360 - 180, 0.013 + 0 * offsets)
    for nest in [], [fine]:
        seen, right = (
            gravgrid.terrain_correction([*nest, dem], table, radius=40e3) for dem in (cut, whole)
        )
        for name in "terrain_correction", "dem_height", "coverage":
            assert seen[name].to_numpy() == pytest.approx(right[name], abs=0.01)
    for bounds in (
        (seam - 0.31, -0.1, seam + 0.31, 0.1),
        ((seam - 0.31) % 360, -0.1, 0.31 - seam, 0.1),
    ):
        seen, right = (
            gravgrid.terrain_correction(dem, bounds=bounds, radius=40e3) for dem in (cut, whole)
        )
        assert seen.shape == right.shape == (4, 12 + repeats)
        assert (seen.x.values - right.x.values + 180) % 360 == pytest.approx(180)
        assert seen.values == pytest.approx(right.values, abs=0.01)
        assert gravgrid.verify(seen, cut, 4).worst_error < 0.01


def test_a_geoid_is_read_across_its_seam():
    geoid = globe(lambda longitude, _: 30 * np.sin(np.radians(longitude) * 40), -180, 0, cell=1.0)
    table = pd.DataFrame({"lon": [179.8, -179.8], "lat": 0, "height": 0, "gravity": 978e3})
    found = gravgrid.reduce(table, geoid=geoid).geoid_height
    assert found.to_numpy() == pytest.approx(
        np.array([-0.4, 0.4]) * 30 * np.sin(np.radians(20)), abs=1e-3
    )


def polar(longitude, latitude):
    distance, angle = (90 - abs(latitude)) * 111.7, np.radians(longitude)
    return 2500 + 600 * np.sin(distance * np.sin(angle) / 3) * np.cos(distance * np.cos(angle) / 4)


@pytest.mark.parametrize(("crs", "pole"), [(3031, -90), (3413, 90)])
@pytest.mark.parametrize("inner", ["projected", "geographic"])
def test_a_nest_round_a_pole(crs, pole, inner):
    whole, north = dem_of(polar, crs, 250.0, (0, pole), 160), np.sign(pole)
    rows = 160 if inner == "projected" else 30
    size = (0.5, 0.0025) if inner == "projected" else (1, 0.001)
    top = 90 if north > 0 else -90 + rows * size[1]
    cap = terrains.dem(np.zeros((rows, round(360 / size[0]))), size, "EPSG:4326", (-180, top))
    cap.values[:] = polar(*np.meshgrid(cap.x, cap.y))
    dems = [whole[72:88, 72:88], cap] if inner == "projected" else [cap, whole]
    table = at_stations(polar, [100, -179, 20], north * np.array([89.93, 89.99, 89.97]))
    seen, right = (gravgrid.terrain_correction(d, table, radius=12_000) for d in (dems, whole))
    assert seen.coverage.min() > 0.995
    assert seen.terrain_correction.to_numpy() == pytest.approx(right.terrain_correction, abs=0.08)


@pytest.mark.parametrize("north", [1, -1])
@pytest.mark.parametrize("surface", ["prisms", "bilinear"])
def test_a_row_centred_on_a_pole_is_counted_once(north, surface):
    """A kilometre above a level sphere, the correction is the cap that is not there."""
    top = 90.25 if north > 0 else -87.25
    dem = terrains.dem(np.zeros((6, 181)), (2, 0.5), "+proj=longlat +R=6371000", (-181, top))
    table = pd.DataFrame({"lon": [10, 180, 77], "lat": north * np.array([89.995, 89.97, 89.5])})
    options = {"station_height": "measured", "surface": surface}
    found = gravgrid.terrain_correction(dem, table.assign(height=1000.0), **options)
    cap = gravgrid.formulas.bouguer_slab(1000) + gravgrid.formulas.bullard_b(1000)
    # The rim runs between the centres of cells that are 55 km long.
    assert found.terrain_correction.to_numpy() == pytest.approx(cap, abs=0.3)
    assert (found.coverage == 1).all()


def copernicus(ground, side=60):
    """Two tiles that meet at 50° N, where the spacing of longitude changes."""
    step, tiles = 3 * SECOND, []
    for width, top in (1, 50), (1.5, 50 + side * step):
        corner = 8 - width * step / 2, top + step / 2
        tile = terrains.dem(
            np.zeros((side, round(side / width))), (width * step, step), "EPSG:4326", corner
        )
        tiles.append(tile.copy(data=ground(*np.meshgrid(tile.x, tile.y)).astype("float32")))
    return tiles


def zones(ground):
    """Two UTM zones, each void beyond 12° E."""
    return [
        dem_of(
            lambda x, y, s=side: np.where((x - 12) * s > 0, ground(x, y), np.nan),
            crs,
            60.0,
            (12 + side * 0.02, 50),
            56,
        )
        for side, crs in ((-1, 32632), (1, 32633))
    ]


@pytest.mark.parametrize(("make", "middle"), [(copernicus, (8, 50)), (zones, (12, 50))])
def test_a_tile_set_gives_one_grid_with_no_line_at_the_join(make, middle):
    ground = hills(*middle)
    tiles = make(ground)
    with pytest.warns(GravgridWarning, match="resampled to the cells of"):
        seen = gravgrid.terrain_correction(tiles, radius=500)
    crs = seen.spatial_ref.crs_wkt
    x, y = np.meshgrid(seen.x, seen.y)
    clean = seen.copy(data=ground(*to_map(crs).transform(x, y, direction="INVERSE"))).assign_attrs(
        units="m"
    )
    known = seen.notnull().values
    assert known.sum() > 0.97 * sum(t.count() * (1.5 if t.shape[1] == 40 else 1) for t in tiles)
    assert known[14:-14, 8:-8].all()
    right = gravgrid.terrain_correction(clean.where(known), radius=500)
    assert float(abs(seen - right)[14:-14, 8:-8].max()) < 0.02
    assert [("resampled_to" in one) for one in json.loads(seen.attrs["ground"])] == [False, True]
    assert gravgrid.verify(seen, tiles, 6).worst_error < 0.01


def test_stations_on_a_tile_set_stand_on_their_own_cells():
    ground = hills(12, 50)
    tiles, table = zones(ground), at_stations(ground, 12 + np.linspace(-0.02, 0.02, 9), [50] * 9)
    with warnings.catch_warnings(record=True, action="always") as said:
        seen = gravgrid.terrain_correction(tiles, table, radius=300)
    assert not [one for one in said if "close by" in str(one.message)]
    clean = correct(dem_of(ground, 32632, 60.0, (12, 50), 90), table, radius=300)
    assert seen.terrain_correction.to_numpy() == pytest.approx(clean, abs=0.03)
    alone = correct(tiles[1], table[-1:], radius=300)
    assert seen.terrain_correction.iloc[-1] == pytest.approx(alone[0], abs=0.002)


def test_open_dem_joins_a_tile_set_on_its_finest_lattice(tmp_path):
    ground = hills(8, 50)
    for name, tile in zip("ba", copernicus(ground), strict=True):
        gravgrid.write_grid(tile, tmp_path / f"{name}.tif")
    with pytest.warns(GravgridWarning, match="a.tif is resampled to the cells of b.tif"):
        dem = gravgrid.open_dem(tmp_path, chunks=50)
    assert dem.shape == (120, 60)
    assert float(abs(dem - ground(*np.meshgrid(dem.x, dem.y)))[:, 2:-2].max()) < 0.1


def test_a_neighbour_that_is_left_out_of_the_grid_is_named():
    with pytest.warns(GravgridWarning, match="lies beside it"):
        gravgrid.terrain_correction([level(20, 50.0, (0, 0)), level(20, 75.0, (1000, 0))])
