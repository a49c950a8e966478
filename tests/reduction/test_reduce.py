"""Whole reductions, against tesseroids, the USGS and a synthetic survey."""

import runpy
from pathlib import Path

import harmonica
import numpy as np
import pandas as pd
import pytest

import gravgrid
import terrains
from commands import run, verified
from gravgrid import GravgridWarning, InputError, formulas

pytestmark = pytest.mark.filterwarnings("ignore::gravgrid.GravgridWarning")
DATA, R = Path(__file__).parents[2] / "data", 6_371_000.0
SPHERE, CELL = "+proj=longlat +R=6371000", 0.02
ISLAND = terrains.dem(
    terrains.fractal(64, 4000, seed=2, smoothness=2.2) - 1200, CELL, SPHERE, (10, 45)
)
UTM = "EPSG:32611", (400_000, 4_000_000)
HILLS = terrains.dem(terrains.fractal(40, 900), 90.0, *UTM)


def stations(dem, cells, above=0.0):
    rows, columns = np.transpose(cells)
    height = np.maximum(dem.values[rows, columns].astype(float), 0) + above
    return pd.DataFrame(
        {"x": dem.x.values[columns], "y": dem.y.values[rows], "height": height, "gravity": 980e3}
    )


def topography(reduced):
    return np.asarray(reduced.bouguer_slab + reduced.bullard_b - reduced.terrain_correction)


def tesseroids(station, radius, layers):
    """The downward pull of (bottom, top, density) layers over the island's cells."""
    longitude, latitude = np.meshgrid(ISLAND.x, ISLAND.y)
    a, b = np.radians(latitude), np.radians(station.y)
    cosine = np.sin(a) * np.sin(b) + np.cos(a) * np.cos(b) * np.cos(
        np.radians(longitude - station.x)
    )
    is_near, total = np.arccos(np.minimum(cosine, 1)) * R <= radius, 0.0
    sides = [longitude - CELL / 2, longitude + CELL / 2, latitude - CELL / 2, latitude + CELL / 2]
    for bottom, top, density in layers:
        bottom, top = np.broadcast_arrays(bottom, top, longitude)[:2]
        kept = is_near & (bottom != top)
        bodies = np.stack([*sides, R + np.minimum(bottom, top), R + np.maximum(bottom, top)], -1)
        point = station.x, station.y, R + station.height
        signed = (density * np.sign(top - bottom))[kept]
        total += harmonica.tesseroid_gravity(
            point,
            bodies[kept],
            signed,
            "g_z",
            parallel=False,
            radial_adaptive_discretization=True,
            disable_checks=True,
        )
    return float(total)


def test_one_body_on_a_mountain_at_a_coast_at_sea_and_in_the_air():
    heights, inner = ISLAND.values.astype(float), ISLAND.values[22:42, 22:42]
    found = [
        np.unravel_index(k, inner.shape)
        for k in (inner.argmax(), abs(inner - 30).argmin(), inner.argmin())
    ]
    table = stations(ISLAND, np.array([*found, found[0]]) + 22, np.array([10, 10, 10, 1500]))
    options = {"radius": 30_000, "sea": True, "surface": "prisms", "station_height": "measured"}
    reduced = gravgrid.reduce(table, ISLAND, isostatic=True, **options)
    water = np.minimum(heights, 0)
    assert water[22:42, 22:42].min() < 0
    root = -30_000 - (2670 * heights - 1030 * water) / 300
    for station, effect, roots in zip(
        table.itertuples(), topography(reduced), reduced.root_attraction, strict=True
    ):
        # Harmonica is good to 0.1 %, a few metres clear of its tesseroids.
        expected = tesseroids(station, 30_000, [(0, heights, 2670), (water, 0, 1030)])
        assert effect == pytest.approx(expected, rel=1e-3, abs=0.05)
        assert roots == pytest.approx(tesseroids(station, 30_000, [(root, -30_000, -300)]), abs=0.1)
    assert np.allclose(
        reduced.isostatic_anomaly, reduced.complete_bouguer_anomaly - reduced.root_attraction
    )


def test_roots_follow_the_crust_and_the_contrast():
    """Under a plateau they are a cylinder, whose pull on its axis has a closed form."""
    dem, radius, height = terrains.dem(np.full((220, 220), 1000.0), 500.0), 50_000, 1000
    table = pd.DataFrame({"x": [55_010], "y": [-55_020], "height": height, "gravity": 980e3})
    options = {"isostatic": True, "earth": "flat", "radius": radius, "latitude": 45}
    for crust, contrast in (30_000, 300), (12_000, 300), (30_000, 600):
        top = height + crust
        foot = top + 2670 * height / contrast
        length = foot - top + np.hypot(radius, top) - np.hypot(radius, foot)
        found = gravgrid.reduce(table, dem, crust=crust, contrast=contrast, **options)
        expected = -formulas.bouguer_slab(length, contrast)
        assert found.root_attraction[0] == pytest.approx(expected, abs=0.06)


def test_the_geocentric_radius_reaches_bullard_b():
    table = pd.DataFrame({"lon": 0, "lat": [0, 90], "height": 4000, "gravity": [977e3, 982e3]})
    mean, own = (gravgrid.reduce(table, earth_radius=r).bullard_b for r in ("mean", "geocentric"))
    assert own.tolist() == formulas.bullard_b(4000, latitude=np.array([0, 90])).tolist()
    assert own[0] < mean[0] - 0.005 < mean[1] + 0.005 < own[1]


@pytest.mark.parametrize("cells", [np.s_[:, :], np.s_[::3, ::2]], ids=["own", "other"])
def test_a_geoid_lifts_a_grids_points_with_the_ground(cells):
    geoid = terrains.dem(np.full((4, 4), 40.0), 1.0, "EPSG:4326", (-120, 38))
    gravity = (HILLS[cells].astype(float) * 0 + 979_800).assign_attrs(units="mGal")
    plain, raised = (gravgrid.reduce(gravity, HILLS, geoid=one) for one in (None, geoid))
    lift = (raised.bouguer_slab - plain.bouguer_slab).values
    assert lift == pytest.approx(formulas.bouguer_slab(40.0), abs=1e-3)
    assert abs(raised.terrain_correction - plain.terrain_correction).max() <= 0.01


def test_deep_roots_match_the_exact_sum_at_the_full_radius():
    dem = terrains.dem(3000 + terrains.fractal(128, 5000), 3000.0)
    options = {
        "isostatic": True,
        "latitude": 30,
        "bounds": (180e3, -192e3, 192e3, -180e3),
        "variables": ["root_attraction"],
    }
    fast, exact = (
        gravgrid.corrections(dem, method=m, **options).root_attraction for m in ("fast", "exact")
    )
    assert exact.max() < -300
    assert abs(fast - exact).max() <= 0.1


@pytest.mark.parametrize("earth", ["sphere", "flat"])
@pytest.mark.parametrize("height", [-400.0, 900.0])
def test_level_ground_at_sea_level_adds_nothing_at_any_radius(height, earth):
    table = pd.DataFrame({"x": [50_010], "y": [-50_020], "height": [height], "gravity": [980e3]})
    options = {"station_height": "measured", "latitude": 45, "earth": earth}
    dem = terrains.dem(np.zeros((500, 500)), 200.0)
    near, far = (
        topography(gravgrid.reduce(table, dem, radius=r, **options)) for r in (8000, 45_000)
    )
    assert near == pytest.approx(far, abs=0.02)
    # Under the ground, the rock above pulls up, and no longer down as normal gravity has it.
    assert far == pytest.approx(2 * formulas.bouguer_slab(min(height, 0)), abs=0.02)


def test_a_density_grid_is_one_body_too():
    density = HILLS.copy(data=np.where(np.indices(HILLS.shape)[1] < 20, 2000.0, 3000.0))
    table = stations(HILLS, [(20, 19), (20, 20)])
    reduced = gravgrid.reduce(
        table, HILLS, density=density, radius=1500, earth="flat", surface="prisms"
    )
    x, y = np.meshgrid(HILLS.x, HILLS.y)
    for station, effect in zip(table.itertuples(), topography(reduced), strict=True):
        near = np.hypot(x - station.x, y - station.y) <= 1500
        prisms = np.stack([x - 45, x + 45, y - 45, y + 45, 0 * x, HILLS.values], -1)[near]
        expected = harmonica.prism_gravity(
            station[1:4], prisms, density.values[near], "g_z", parallel=False
        )
        assert effect == pytest.approx(float(expected), abs=0.1)  # the rim's steps again


def test_geoid_datums_and_overrides():
    table = stations(HILLS, [(5, 5), (30, 12)])
    plain = gravgrid.reduce(table, HILLS)
    geoid = terrains.dem(np.full((4, 4), -30.0), 1.0, "EPSG:4326", (-120, 38))
    raised = gravgrid.reduce(table, HILLS, geoid=geoid)
    assert np.allclose(
        raised.simple_bouguer_anomaly - plain.simple_bouguer_anomaly, -30 * 0.1966, atol=0.02
    )
    assert np.allclose(raised.terrain_correction, plain.terrain_correction, atol=0.01)
    assert (plain.attrs["heights"], raised.attrs["heights"]) == ("as given", "ellipsoidal")
    for options, shift in [
        ({"gravity_datum": "potsdam"}, -14),
        ({"gravity_datum": "vienna"}, -30),
        ({"datum": 200, "datum_density": 2670}, 0),
        ({"datum": 200, "datum_density": 2170}, 200 * 500 * 4.1936e-5),
        ({"atmosphere": False}, -plain.atmospheric_correction),
    ]:
        changed = gravgrid.reduce(table, HILLS, **options).complete_bouguer_anomaly
        assert np.allclose(changed - plain.complete_bouguer_anomaly, shift, atol=1e-3)
    classic = gravgrid.reduce(table, HILLS, standard="classic1930")
    assert (classic.attrs["radius"], classic.bullard_b.max()) == (20_000, 0)
    assert gravgrid.reduce(table, HILLS, method="hammer").attrs["radius"] == 21_944.4


@pytest.mark.parametrize("cells", [np.s_[4:20, 8:30], np.s_[30:4:-3, ::4]])
def test_a_grid_reduces_as_its_cells_do(tmp_path, cells):
    gravity = HILLS[cells].astype(float) * -0.2 + 979_900.123456
    gravgrid.write_grid(gravity.rename("gravity").assign_attrs(units="mGal"), tmp_path / "g.nc")
    gravgrid.write_grid(HILLS, tmp_path / "dem.tif")
    said = run(
        "reduce",
        tmp_path / "g.nc",
        "--dem",
        tmp_path / "dem.tif",
        "-o",
        tmp_path / "out.tif",
        "--verify",
        4,
    )
    assert verified(said) == (4, pytest.approx(0, abs=0.01))
    assert gravgrid.open_grid(tmp_path / "out.tif", variable=1).attrs["verified_points"] == 4
    x, y = (axis.ravel() for axis in np.meshgrid(gravity.x, gravity.y))
    table = pd.DataFrame(
        {"x": x, "y": y, "height": HILLS[cells].values.ravel(), "gravity": gravity.values.ravel()}
    )
    expected = gravgrid.reduce(table, HILLS, surface="prisms")
    for name, error in (
        ("normal_gravity", 1e-6),
        ("free_air_anomaly", 1e-4),
        ("complete_bouguer_anomaly", 0.01),
    ):
        found = gravgrid.open_grid(tmp_path / "out.tif", variable=name)
        assert found.values.ravel() == pytest.approx(expected[name], abs=error)


def test_corrections_writes_the_chosen_variables(tmp_path):
    output = tmp_path / "all.zarr"
    run(
        "corrections",
        DATA / "jacksboro.tif",
        "-o",
        output,
        "--variables",
        "normal_gravity,bullard_b",
    )
    normal = gravgrid.open_grid(output, variable="normal_gravity")
    assert abs(normal - formulas.normal_gravity(normal.y)).max() < 1e-6
    with pytest.raises(InputError, match="has no 'terrain_correction'"):
        gravgrid.open_grid(output, variable="terrain_correction")


def test_without_terrain_it_stops_and_says_so(tmp_path):
    said = run("reduce", DATA / "survey.csv", "-o", tmp_path / "out.csv")
    assert "stops at the simple" in said
    assert "complete_bouguer_anomaly" not in pd.read_csv(tmp_path / "out.csv")


def test_the_synthetic_survey_gives_back_its_density_and_its_ball(tmp_path):
    truth = runpy.run_path(DATA / "make_example_survey.py")
    table, dem = gravgrid.read_table(DATA / "survey.csv"), gravgrid.open_dem(DATA / "jacksboro.tif")
    found = gravgrid.estimate_density(table, dem)
    assert [found.nettleton.density, found.parasnis.density] == pytest.approx(
        [truth["DENSITY"]] * 2, abs=20
    )
    reduced = gravgrid.reduce(table, dem, density=truth["DENSITY"])
    ball = truth["ball_anomaly"](table[["longitude", "latitude", "height"]].astype(float))
    assert ball.max() > 1
    assert (reduced.complete_bouguer_anomaly - ball).std() == pytest.approx(truth["NOISE"], rel=0.1)
    said = run(
        "density",
        DATA / "survey.csv",
        "--dem",
        DATA / "jacksboro.tif",
        "--plot",
        tmp_path / "d.png",
    )
    assert f"Parasnis: {found.parasnis.density:.0f} ±" in said
    assert (tmp_path / "d.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("own_column", [False, True])
def test_rock_below_a_datum_does_not_bias_the_density(own_column):
    table = stations(HILLS, np.indices((6, 6)).reshape(2, -1).T * 6 + 4)
    options = {"datum": 100, "datum_density": 2900, "crs": UTM[0], "tolerance": 0.001}
    anomaly = gravgrid.reduce(table, HILLS, density=2300, **options).complete_bouguer_anomaly
    table["gravity"] -= anomaly
    if own_column:
        table = gravgrid.terrain_correction(HILLS, table, tolerance=0.001)
    found = gravgrid.estimate_density(table, None if own_column else HILLS, **options)
    assert found.parasnis.density == pytest.approx(2300, abs=1)


def test_density_errors_are_honest_and_low_relief_is_named():
    random, scores = np.random.default_rng(0), []

    def survey(relief):
        table = pd.DataFrame(
            {
                "lon": random.random(50),
                "lat": random.random(50),
                "height": 500 + relief * random.random(50),
            }
        )
        free_air = gravgrid.reduce(table.assign(gravity=978e3)).free_air_anomaly
        anomaly = (
            formulas.bouguer_slab(table.height, 2300) + 9 * table.lon + random.normal(0, 0.5, 50)
        )
        return table.assign(gravity=978e3 - free_air + anomaly)

    for _ in range(60):
        density, error = gravgrid.estimate_density(survey(300)).nettleton
        scores.append((density - 2300) / error)
    assert np.std(scores) == pytest.approx(1, abs=0.25)
    with pytest.warns(GravgridWarning, match="relief"):
        gravgrid.estimate_density(survey(4))


def test_usgs_principal_facts(shared):
    table = pd.read_csv(shared / "reference/stations-clear-lake.csv")
    reduced = gravgrid.reduce(table, standard="usgs1967")
    assert abs(reduced.free_air_anomaly - table.usgs_free_air).max() <= 0.04
    assert abs(reduced.complete_bouguer_anomaly - table.usgs_complete_bouguer).max() <= 0.04


@pytest.mark.parametrize(
    ("table", "dem"),
    [
        ("bushveld_gravity.csv", "bushveld_topography.nc"),
        ("southern-africa-gravity.csv.xz", "southern-africa-topography.nc"),
    ],
)
def test_real_surveys_reduce_as_they_are(shared, tmp_path, table, dem):
    options = "--dem", shared / "data" / dem, "--sea", "--verify", 8
    said = run("reduce", shared / "data" / table, "-o", tmp_path / "out.csv", *options)
    assert verified(said) == (8, pytest.approx(0, abs=0.01))
    assert pd.read_csv(tmp_path / "out.csv").complete_bouguer_anomaly.between(-250, 300).all()


def test_sailing_east_is_added_back():
    table = pd.DataFrame({"lon": [0], "lat": 60, "height": 0, "gravity": 981_900})
    moving = table.assign(speed=20, azimuth=90)
    still, sailed = (gravgrid.reduce(one).free_air_anomaly[0] for one in (table, moving))
    assert sailed - still == pytest.approx(40.98, abs=0.01)


def test_an_inner_radius_leaves_the_roots_whole():
    table = stations(HILLS, [(20, 20)])
    whole, ring = (gravgrid.reduce(table, HILLS, isostatic=True, inner_radius=r) for r in (0, 1500))
    assert ring.root_attraction[0] == whole.root_attraction[0]
    assert ring.terrain_correction[0] < whole.terrain_correction[0] - 1


def test_roots_and_terrain_in_one_graph_keep_apart():
    options = {"isostatic": True, "tolerance": 0.05}
    both = gravgrid.corrections(HILLS, **options)
    for name in "terrain_correction", "root_attraction":
        assert both[name].equals(gravgrid.corrections(HILLS, variables=name, **options)[name])


@pytest.mark.parametrize("crs", ["own", "other"])
def test_bounds_cut_a_gravity_grid_and_change_no_value(crs):
    gravity = HILLS.astype(float)
    if crs == "other":
        gravity = terrains.dem(HILLS.values[:20, :20], 0.001, "EPSG:4326", (-118.105, 36.135))
    gravity = (gravity.astype(float) + 979_000).assign_attrs(units="mGal").chunk()
    options = {"terrain": False, "variables": "free_air_anomaly"}
    whole, other, part = (
        gravgrid.reduce(values, HILLS, bounds=bounds, **options).free_air_anomaly
        for values, bounds in [
            (gravity, None),
            (gravity + 1, None),
            (gravity, (401e3, 3_998e3, 402e3, 3_999e3)),
        ]
    )
    assert 80 < part.size < 140
    assert np.allclose(part, whole.sel(x=part.x, y=part.y), atol=1e-4)
    assert np.allclose(other - whole, 1, atol=1e-3)
