"""The fields of a layer, against Harmonica, Laplace, their own derivatives and the exact sum."""

import harmonica
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyproj import Geod

import gravgrid
import terrains
from gravgrid import formulas
from gravgrid.options.fields import FIELDS
from oracles import exact_layer_cells

pytestmark = pytest.mark.filterwarnings("ignore::gravgrid.GravgridWarning")
TEN = list(FIELDS)[:10]
ALLOWED = np.array([0.01] * 4 + [0.1] * 6)
ROUGH = terrains.fractal(24, 700, smoothness=1.5) + 100
AS_GIVEN = {"field": TEN, "surface": "prisms", "station_height": "measured"}
R = 6_371_000.0


def table_of(*rows):
    return pd.DataFrame(rows, columns=["x", "y", "height"])


@pytest.mark.parametrize(("method", "share"), [("exact", 0.05), ("fast", 1)])
def test_all_ten_match_harmonicas_prisms_outside_and_inside(method, share):
    dem, heights = terrains.dem(ROUGH, 50.0), ROUGH.astype("f4").astype(float)
    table = table_of(
        (325, -325, heights[6, 6] + 1), (610, -580, 1500), (333, -900, 40), (-300, 90, 500),
        (725, -430, heights[8, 14] / 2 + 200), (400, -400, 900),
    )  # fmt: skip
    found = gravgrid.forward(dem, table, base=400, earth="flat", method=method, **AS_GIVEN)
    x, y = np.meshgrid(dem.x, dem.y)
    ends = np.minimum(heights, 400), np.maximum(heights, 400)
    prisms = np.stack([x - 25, x + 25, y - 25, y + 25, *ends], -1).reshape(-1, 6)
    for name, allowed in zip(TEN, ALLOWED, strict=True):
        density = 2670 * np.sign(heights - 400).ravel()
        expected = harmonica.prism_gravity(table.T.values, prisms, density, name, parallel=False)
        assert found[name].to_numpy() == pytest.approx(expected, abs=share * allowed), name


def point_masses(dem, base, density, place):
    """On a sphere, in Cartesian coordinates, by Gauss's rule in each cell."""
    nodes, weights = np.polynomial.legendre.leggauss(5)
    a, b, c = nodes[:, None, None, None, None], nodes[:, None, None, None], nodes[:, None, None]
    step, thickness = np.radians(float(dem.x[1] - dem.x[0])) / 2, (dem.values - base) / 2
    east = np.radians(dem.x.values - place[0]) + a * step
    north, r = np.radians(dem.y.values)[:, None] + b * step, R + base + thickness * (1 + c)
    shares = np.einsum("i,j,k", weights, weights, weights)[..., None, None]
    mass = 6.6743e-11 * density * shares * step**2 * thickness * r**2 * np.cos(north)
    own, level = np.radians(place[1]), np.cos(north) * np.cos(east)
    offsets = {
        "e": r * np.cos(north) * np.sin(east),
        "n": r * (np.sin(north) * np.cos(own) - level * np.sin(own)),
        "z": R + place[2] - r * (np.sin(north) * np.sin(own) + level * np.cos(own)),
    }
    d = np.sqrt(sum(one**2 for one in offsets.values()))
    pulls = [1e5 * np.sum(mass * offsets[name[2]] / d**3) for name in TEN[1:4]]
    tensor = [
        1e9 * np.sum(mass * (3 * offsets[i] * offsets[j] / d**2 - (i == j)) / d**3)
        for _, _, i, j in TEN[4:]
    ]
    return [np.sum(mass / d), *pulls, *tensor]


@pytest.mark.parametrize("method", ["exact", "fast"])
def test_a_moho_on_the_sphere_matches_point_masses(method):
    moho = terrains.dem(ROUGH * 30 - 50_000, 0.1, "+proj=longlat +R=6371000", (10, 62))
    table = table_of((11.13, 60.9, 0), (9.7, 61.4, 4000))
    options = {"base": -35_000, "density": -400, "radius": 400_000, "method": method}
    found = gravgrid.forward(moho, table, **options, **AS_GIVEN)[TEN].to_numpy()
    expected = [point_masses(moho, -35_000, -400, place) for place in table.to_numpy()]
    assert (abs(found - expected) <= ALLOWED * (0.2 if method == "exact" else 1)).all()


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.floats(0.1, 0.9), st.floats(0.1, 0.9), st.floats(900, 3000))
def test_each_field_is_the_derivative_of_the_one_before(u, v, height):
    dem = terrains.dem(ROUGH, 0.01, "+proj=longlat +R=6371000", (20, 70))
    x, y, step = 20 + 0.24 * u, 70 - 0.24 * v, 10.0
    geod, rows = Geod(a=R, b=R), [(x, y, height)]
    for way in 1, -1:
        level = [geod.fwd(x, y, azimuth, way * step * R / (R + height))[:2] for azimuth in (90, 0)]
        rows += [(*level[0], height), (*level[1], height), (x, y, height - way * step)]
    found = gravgrid.forward(
        dem, table_of(*rows), **AS_GIVEN | {"surface": "bilinear"}, tolerance=0.001
    )
    at, slopes = found.iloc[0], (found[1:4].reset_index() - found[4:].reset_index()) / (2 * step)
    assert 1e5 * slopes.potential.to_numpy() == pytest.approx(at[TEN[1:4]].to_numpy(), abs=0.1)
    assert 1e4 * slopes[TEN[1:4]].iloc[2].to_numpy() == pytest.approx(
        at[["g_ez", "g_nz", "g_zz"]].to_numpy(), abs=0.5
    )
    assert 1e4 * slopes.g_e[0] == pytest.approx(at.g_ee - 1e4 * at.g_z / -R, abs=0.5)
    assert at.g_ee + at.g_nn + at.g_zz == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize("options", [{}, {"surface": "sharpened"}, {"sea": True}])
def test_the_downward_pull_is_slab_and_cap_less_the_terrain_correction(options):
    heights = terrains.fractal(90, 2500) - 1200 * options.get("sea", 0)
    dem = terrains.dem(heights, 200.0, "EPSG:32633", (6e5, 5e6))
    rows, columns = np.array([[44, 45, 47], [43, 46, 44]])
    top = np.maximum(heights[rows, columns] + 7, 0)
    table = pd.DataFrame({"x": dem.x[columns] + 31, "y": dem.y[rows], "height": top})
    options = {"radius": 8000, "tolerance": 0.003, **options}
    correction = gravgrid.terrain_correction(dem, table, **options).terrain_correction
    expected = formulas.bouguer_slab(top) + formulas.bullard_b(top, radius=8000) - correction
    # The cap's rim is round, and the layer's follows the cells.
    assert gravgrid.forward(dem, table, **options).g_z.to_numpy() == pytest.approx(
        expected, abs=0.03
    )


PLACES = {
    "rotated": {"cell": (30, 40), "crs": "EPSG:32633", "corner": (8e5, 7e6), "angle": 37},
    "polar": {"cell": 100.0, "crs": "EPSG:3031", "corner": (-2050, 1250)},
    "degrees": {"cell": 0.01, "crs": "EPSG:4326", "corner": (179.9, -65)},
}


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize("options", [{"clearance": 1}, {"height": 2500, "smooth_base": 900}])
def test_a_grid_is_within_the_allowed_error_wherever_north_is(place, options):
    heights = terrains.fractal(40, 900, smoothness=1.5) + terrains.cliff(40)
    dem = terrains.dem(heights, **PLACES[place])
    found = gravgrid.forward(dem, field=TEN, **options).to_dataarray().values
    rows, columns = np.array([[0, 12, 20, 39, 25], [0, 20, 18, 7, 17]])
    exact = exact_layer_cells(dem, rows, columns, field=TEN, **options)
    assert (abs(found[:, rows, columns] - exact).T <= ALLOWED).all()
    flipped = gravgrid.forward(dem[::-1], field=TEN, **options).to_dataarray().values[:, ::-1]
    assert (np.nanmax(abs(flipped - found), axis=(1, 2)) <= 2 * ALLOWED).all()


@pytest.mark.parametrize(
    ("cell", "options"),
    [(0.09, {"earth": "flat", "tolerance": 0.003}), (0.003, {"tolerance": 0.3})],
)
def test_stations_just_off_a_cells_centre_and_wide_flat_layers_keep_their_tolerance(cell, options):
    dem = terrains.dem(ROUGH * 8, cell, "EPSG:4326", (10, 50))
    table = table_of((10 + 9.55 * cell, 50 - 11.5 * cell, 2000))
    fast, exact = (
        gravgrid.forward(dem, table, field=TEN[:4], base=-30_000, method=method, **options)
        for method in ("fast", "exact")
    )
    assert abs(fast - exact).max(axis=None) < options["tolerance"]


def test_north_is_true_north_round_a_pole():
    """A round hill on the south pole pulls due south everywhere."""
    dem = terrains.dem(terrains.cone(41, 40), 100.0, "EPSG:3031", (-2050, 2050))
    found = gravgrid.forward(dem, field="g_e,g_n,g_en,g_ee,g_nn,xi", height=2000, radius=9000)
    ring = found.where(abs(np.hypot(found.x, found.y) - 1500) < 1)
    assert abs(ring.g_e).max() < 0.02
    assert abs(ring.g_en).max() < 0.2
    assert ring.g_n.max() < -3
    assert (ring.g_nn - ring.g_ee).min() > 5
    assert float((ring.xi / ring.g_n).mean()) == pytest.approx(-206_265 / 983_219, rel=1e-4)


def test_crowded_stations_count_whole_the_cells_just_within_the_radius():
    """Their box in the tree is wider than they are, and only its corners reach the rim."""
    coarse = terrains.dem(terrains.fractal(16, 8000), 12_000.0)
    fine = terrains.dem(coarse.values.repeat(4, 0).repeat(4, 1), 3000.0)[16:48, 16:48]
    x, y = np.random.default_rng(0).uniform(-4000, 4000, (2, 100))
    table = pd.DataFrame({"x": 96_000 + x, "y": y - 96_000, "height": 9000.0})
    options = AS_GIVEN | {"field": TEN[:4], "radius": 145_000, "base": 8000, "tolerance": 0.03}
    fast = gravgrid.forward([fine, coarse], table, **options)[:8]
    exact = gravgrid.forward([fine, coarse], table[:8], method="exact", **options)
    assert abs(fast - exact).max(axis=None) < 0.03


def test_a_tensor_just_over_a_high_cells_centre_has_the_cells_size_at_that_height():
    dem = terrains.dem(ROUGH / 10 + 6000, 5.0)
    table = table_of((62.5, -62.5, float(dem[12, 12]) + 3))
    options = AS_GIVEN | {"field": TEN[4:], "tolerance": 0.002}
    fast, exact = (gravgrid.forward(dem, table, method=one, **options) for one in ("fast", "exact"))
    assert abs(fast - exact).max(axis=None) < 0.02
