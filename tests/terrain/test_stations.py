"""Stations, surfaces, water, density grids, nests and sectors."""

import numpy as np
import pandas as pd
import pytest
from pyproj import Transformer
from scipy.integrate import quad
from scipy.special import ellipk

import gravgrid
import terrains
from gravgrid import GravgridWarning, InputError
from oracles import worst_error

pytestmark = pytest.mark.filterwarnings("ignore::gravgrid.GravgridWarning")
STRENGTH = 6.6743e-11 * 2670 * 1e5
UTM = "EPSG:32611", (400_000, 4_000_000)
HILLS = terrains.fractal(96, 900, seed=3)
COAST = terrains.dem(HILLS - 400, 60.0, *UTM)


def scattered(dem, count=24, off=25.0):
    """Synthetic stations anywhere, the first ones on a corner, an edge and a centre."""
    random, width = np.random.default_rng(5), float(dem.x[1] - dem.x[0])
    x, y = (random.uniform(axis.min(), axis.max(), count) for axis in (dem.x.values, dem.y.values))
    x[:3], y[:3] = (
        dem.x.values[9] + np.array([0.5, 0.5, 0]) * width,
        dem.y.values[9] + np.array([0.5, 0, 0]) * width,
    )
    ground = np.array(
        [dem.sel(x=i, y=j, method="nearest").item() for i, j in zip(x, y, strict=True)]
    )
    return pd.DataFrame({"x": x, "y": y, "height": ground + random.uniform(-off, off, count)})


def correct(dem, table, **options):
    return gravgrid.terrain_correction(dem, table, **options).terrain_correction.to_numpy()


LAKE = COAST.copy(data=np.where(np.indices(HILLS.shape)[1] < 40, 150.0, np.nan))
DENSITY = terrains.dem(2200 + terrains.fractal(16, 800), 500.0, UTM[0], (399_000, 4_001_000))
FINE = terrains.dem(terrains.fractal(64, 300) - 100, 11.0, UTM[0], (401_507, 3_998_003), angle=20)
OPTIONS = {
    "defaults": {},
    "prisms": {"surface": "prisms"},
    "on the DEM": {"station_height": "dem"},
    "measured": {"station_height": "measured", "surface": "prisms"},
    "sea": {"sea": True},
    "lake and sea": {"sea": True, "water_surface": LAKE, "surface": "prisms"},
    "density grid": {"density": DENSITY},
    "ring": {"inner_radius": 100, "radius": 1500, "earth": "flat"},
}


@pytest.mark.parametrize("tolerance", [0.01, 0.001])
@pytest.mark.parametrize("name", OPTIONS)
def test_fast_agrees_with_exact_at_stations(name, tolerance):
    table, options = scattered(COAST), OPTIONS[name]
    fast = correct(COAST, table, tolerance=tolerance, **options)
    assert fast == pytest.approx(correct(COAST, table, method="exact", **options), abs=tolerance)


@pytest.mark.parametrize("surface", ["prisms", "bilinear"])
@pytest.mark.parametrize("name", ["defaults", "lake and sea", "density grid"])
def test_fast_agrees_with_exact_on_grids(name, surface):
    assert worst_error(COAST[30:54, 28:52], **{**OPTIONS[name], "surface": surface}) <= 0.01


@pytest.mark.parametrize("surface", ["prisms", "bilinear"])
def test_fast_agrees_with_exact_in_a_nest(surface):
    table = pd.concat(
        [scattered(COAST, 8), pd.DataFrame({"x": [401_800], "y": [3_997_800], "height": [40.0]})]
    )
    options = {"surface": surface, "sea": True}
    exact = correct([COAST, FINE], table, method="exact", **options)
    assert correct([COAST, FINE], table, **options) == pytest.approx(exact, abs=0.01)
    assert worst_error([COAST, FINE[:12, :12]], **options) <= 0.01


def test_a_station_on_a_cliff_face():
    dem = terrains.dem(terrains.cliff(48), 1.0)
    table = pd.DataFrame({"x": [22.3, 23.0, 23.4, 24.5], "y": -21.2, "height": 0.0})
    exact = correct(dem, table, station_height="dem", method="exact")
    assert correct(dem, table, station_height="dem") == pytest.approx(exact, abs=0.01)


def test_reference_stations(shared):
    dem = gravgrid.open_dem(shared / "data/tujunga.tif")
    table = pd.read_csv(shared / "reference/stations-tujunga.csv")
    for column in ("prisms_measured", "bilinear_measured", "bilinear_dem"):
        surface, height = column.split("_")
        found = gravgrid.terrain_correction(dem, table, surface=surface, station_height=height)
        assert found.terrain_correction.to_numpy() == pytest.approx(table[column], abs=0.01)
    assert found.dem_height.to_numpy() == pytest.approx(table.ground, abs=0.01)
    dem = gravgrid.open_dem(shared / "data/azores.nc", crs=4326)
    table = pd.read_csv(shared / "reference/stations-azores.csv")
    found = correct(dem, table, sea=True, surface="prisms", station_height="measured")
    assert found == pytest.approx(table.prisms_sea, abs=0.01)


def test_anywhere_on_a_plane_and_across_a_cells_edge():
    angle = np.radians(30)
    dem = terrains.dem((np.indices((360, 360))[1] + 0.5) * 30 * np.tan(angle))
    x = 5400 + np.array([-1e-6, 0, 1e-6, 7, 15, 22])
    table = pd.DataFrame(
        {"x": x, "y": -5400 + np.array([0, 0, 0, 3, 15, 29]), "height": x * np.tan(angle)}
    )
    found = gravgrid.terrain_correction(dem, table, earth="flat", radius=5000)
    expected = STRENGTH * 5000 * (2 * np.pi - 4 * np.cos(angle) * ellipk(np.sin(angle) ** 2))
    assert found.terrain_correction.to_numpy() == pytest.approx(expected, abs=0.02)
    assert np.ptp(found.terrain_correction[:3]) < 0.001
    assert (found.coverage == 1).all()


def test_a_level_sea_is_a_slab_of_missing_density():
    dem = terrains.dem(np.full((220, 220), -300.0), 100.0)
    table = pd.DataFrame({"x": [11_020], "y": [-10_990], "height": [0.0]})
    disc = 2 * np.pi * STRENGTH / 2670 * (300 + 10_000 - np.hypot(10_000, 300))
    options = {"earth": "flat", "radius": 10_000, "sea": True}
    assert correct(dem, table, **options) == pytest.approx(disc * 1640, abs=0.01)
    grid = gravgrid.terrain_correction(dem, bounds=(10_900, -11_100, 11_100, -10_900), **options)
    assert grid.values == pytest.approx(disc * 1640, abs=0.01)
    brine = options | {"water_density": 1240}
    assert correct(dem, table, **brine) == pytest.approx(disc * 1430, abs=0.01)
    grid = gravgrid.terrain_correction(dem, bounds=(10_900, -11_100, 11_100, -10_900), **brine)
    assert grid.values == pytest.approx(disc * 1430, abs=0.01)
    dry = dem.copy(data=np.full(dem.shape, -1000.0))
    assert correct(dem, table.assign(height=-300.0), water_surface=dry, **options) == pytest.approx(
        0, abs=1e-3
    )


def test_a_uniform_density_grid_is_that_density():
    table, uniform = scattered(COAST), DENSITY.copy(data=np.full(DENSITY.shape, 2000.0))
    assert correct(COAST, table, density=uniform) == pytest.approx(
        correct(COAST, table, density=2000), abs=0.01
    )
    with pytest.raises(InputError, match="g/cm³"):
        correct(COAST, table, density=uniform / 1000)


def test_splitting_the_middle_cells_changes_nothing():
    split = np.kron(COAST.values[30:60, 20:70], np.ones((3, 3)))
    split[30:45, 60:90] = np.nan  # where the coarse DEM shows through
    fine = terrains.dem(split, 20.0, UTM[0], (401_200, 3_998_200))
    table, options = scattered(COAST, 40), {"surface": "prisms", "station_height": "measured"}
    nested, single = (
        gravgrid.terrain_correction(d, table, radius=9000, **options)
        for d in ([COAST, fine], COAST)
    )
    assert abs(nested.terrain_correction - single.terrain_correction).max() <= 0.01
    assert abs(nested.coverage - single.coverage).max() <= 0.01
    on_grid = gravgrid.terrain_correction([fine, COAST]).values[1::3, 1::3]
    assert abs(on_grid - gravgrid.terrain_correction(COAST).values[30:60, 20:70]).max() <= 0.01


def test_a_nest_in_two_systems_has_no_step():
    def height(x, y):
        return 500 + 0.2 * (x - 402_000) + 80 * np.sin((y - 4e6) / 700)

    to_utm = Transformer.from_crs(4326, 32611, always_xy=True)
    west, north = to_utm.transform(399_000, 4_001_000, direction="INVERSE")
    coarse = terrains.dem(np.zeros((260, 320)), 1 / 3600, "EPSG:4326", (west, north))
    coarse.values[:] = height(*to_utm.transform(*np.meshgrid(coarse.x, coarse.y)))
    fine = terrains.dem(np.zeros((150, 150)), 8.0, UTM[0], (402_003, 3_997_500))
    fine.values[:] = height(*np.meshgrid(fine.x, fine.y))
    x = np.linspace(401_850, 402_150, 61)
    table = pd.DataFrame({"x": x, "y": 3_996_900.0, "height": height(x, 3_996_900.0)})
    nested, single = (correct(d, table, crs=32611) for d in ([fine, coarse], coarse))
    assert abs(nested - single).max() <= 0.01


@pytest.mark.parametrize(
    ("method", "zone", "inner", "outer"),
    [("hammer", "F", 390.1, 894.9), ("hayford", "E", 590, 1280)],
)
def test_a_ring_of_constant_height_gives_the_sector_formula(method, zone, inner, outer):
    distance = np.hypot(*(np.indices((601, 601)) - 300)) * 5
    dem = terrains.dem(np.where((distance > inner) & (distance <= outer), 120.0, 0), 5.0)
    table = pd.DataFrame({"x": [1502.5], "y": [-1502.5], "height": [0.0]})
    found = gravgrid.terrain_correction(dem, table, method=method, earth="flat", zones=True)
    expected = 2 * np.pi * STRENGTH * (outer - inner + np.hypot(inner, 120) - np.hypot(outer, 120))
    assert found[f"terrain_zone_{zone}"][0] == pytest.approx(expected, rel=1e-4)
    assert found.terrain_correction[0] == pytest.approx(expected, rel=1e-4)
    grid = gravgrid.terrain_correction(
        dem, method=method, earth="flat", bounds=(1500, -1505, 1505, -1500)
    )
    assert grid.item() == pytest.approx(expected, rel=1e-4)


def test_sectors_drop_with_the_horizon():
    """From 3 km above a sea-level plain, in the zones where the drop matters."""
    dem = terrains.dem(np.zeros((240, 240)), 1500.0)
    table = pd.DataFrame({"x": [180_000.0], "y": [-180_000.0], "height": [3000.0]})
    options = {"station_height": "measured", "inner_radius": 28_800}
    sectors, flat, prisms = (
        correct(dem, table, **options, method=method, earth=earth)
        for method, earth in [("hayford", "sphere"), ("hayford", "flat"), ("exact", "sphere")]
    )
    assert abs(prisms - flat) > 3
    assert sectors == pytest.approx(prisms, abs=0.1)


def test_sectors_follow_the_prism_result_on_a_geographic_grid():
    dem = terrains.dem(terrains.fractal(256, 1500, smoothness=2.2), 1 / 240, "EPSG:4326", (10, 61))
    table = pd.DataFrame({"lon": [10.5, 10.6], "lat": [60.5, 60.4]})
    hayford, prisms = (
        correct(dem, table, station_height="dem", method=m) for m in ("hayford", "fast")
    )
    assert hayford == pytest.approx(prisms, rel=0.15)


def test_coverage_counts_edges_and_voids():
    heights = np.zeros((400, 400))
    heights[:200, :200] = np.nan
    table = pd.DataFrame({"x": [6000, 12_000, 9000], "y": [-6000, -12_000, -9000], "height": 0.0})
    found = gravgrid.terrain_correction(terrains.dem(heights), table, radius=2500)
    assert found.coverage.to_numpy() == pytest.approx([0.75, 0.25, 1], abs=0.01)


def test_odd_stations_are_named():
    table = scattered(COAST, 6, off=1).assign(station=list("ABCDEF"))
    table.loc[3, "height"] += 400
    table.loc[4, "height"] = np.nan
    table.loc[5, "x"] = 800_000
    with pytest.warns(GravgridWarning) as caught:
        found = correct(COAST, table)
    said = [str(warning.message) for warning in caught]
    for name, words in (
        ("(D)", 'station_height="measured"'),
        ("(E)", "no height"),
        ("(F)", "off the DEM"),
    ):
        assert any(name in line and words in line for line in said)
    assert np.isnan(found).tolist() == [False] * 4 + [True] * 2


def test_swapped_coordinates_are_named():
    dem = terrains.dem(HILLS, 0.001, "EPSG:4326", (25, -26))
    with pytest.raises(InputError, match="swapped"):
        correct(dem, pd.DataFrame({"lon": [-26.05], "lat": [25.05], "height": [100]}))


def test_the_warp_is_a_cone_of_rock_under_the_station():
    """Over a plain, it takes away what the ground within a cell, raised so, would lack."""
    dem, lift, cell = terrains.dem(np.zeros((41, 41)), 100.0), 20.0, 100.0
    table = pd.DataFrame({"x": [2050], "y": [-2050], "height": [lift]})
    warped, measured = (
        correct(dem, table, station_height=one, earth="flat", tolerance=0.001)
        for one in ("warp", "measured")
    )

    def ring(r):
        return r / np.hypot(r, lift * (1 - (1 - r / cell) ** 2)) - r / np.hypot(r, lift)

    assert measured - warped == pytest.approx(
        2 * np.pi * STRENGTH * quad(ring, 0, cell)[0], abs=0.003
    )


def test_a_station_afloat_is_not_warped():
    dem = terrains.dem(np.full((41, 41), -300.0), 100.0)
    table = pd.DataFrame({"x": [2050], "y": [-2050], "height": [8.0]})
    warped, measured = (
        correct(dem, table, sea=True, station_height=h) for h in ("warp", "measured")
    )
    assert warped == pytest.approx(measured, abs=1e-6)
