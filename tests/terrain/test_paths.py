"""Each way through the fast engine gives the exact sum: rims, scattered points and near cells."""

import numpy as np
import pandas as pd
import pytest

import gravgrid
import terrains
from gravgrid.grids.labels import grid_of
from gravgrid.grids.sampling import Sampler
from gravgrid.terrain.fast.stencil import summing
from oracles import error_at_suspects, exact_cells

pytestmark = pytest.mark.filterwarnings("ignore::gravgrid.GravgridWarning")
UTM = "EPSG:32632", (750_000, 5_100_000)
HILLS = terrains.fractal(144, 2500)


def stations_on(dem, rows, columns, above=0.0):
    x, y = grid_of(dem).xy(rows, columns)
    heights = dem.values[np.asarray(rows, int), np.asarray(columns, int)] + above
    return pd.DataFrame({"x": x, "y": y, "height": heights})


def corrections(dem, table, **options):
    found = gravgrid.terrain_correction(dem, table, crs=grid_of(dem).crs, **options)
    return found["terrain_correction"].to_numpy()


@pytest.fixture
def plans(monkeypatch):
    made, plan_for = [], summing.plan_for
    monkeypatch.setattr(summing, "plan_for", lambda *a: made.append(plan_for(*a)) or made[-1])
    return made


@pytest.mark.parametrize(
    ("dem", "options"),
    [
        (terrains.dem(HILLS, 1 / 1200, "EPSG:4326", (7, 60)), {"radius": 4000}),
        (
            terrains.dem(HILLS, 180.0, "EPSG:3857", (0, 8.4e6)),
            {"radius": 4500, "inner_radius": 2700},
        ),
        (terrains.dem(HILLS, 500.0, "EPSG:3031", (1.5e6, 1e6)), {"radius": 12_000}),
        (terrains.dem(HILLS[:64, :80] * 3 - 5000, 0.1, "EPSG:4326", (20, 62)), {"sea": True}),
    ],
    ids=["degrees", "ring", "polar projection", "coarse sea"],
)
def test_a_rim_that_moves_over_the_offsets_goes_through_the_stencil(dem, options, plans):
    fast = gravgrid.terrain_correction(dem, **options).values
    coverage = plans[0].coverage
    assert coverage.is_gated.any()
    assert coverage.rules.cover.far < np.inf
    tight = gravgrid.terrain_correction(dem, tolerance=0.001, **options).values
    errors = error_at_suspects(dem, fast, tight, 10, **options)
    assert errors[0] <= 0.01
    assert errors[1] <= 0.001


def test_an_inner_radius_beyond_the_stencil_leaves_it_nothing_to_sum():
    dem, options = terrains.dem(HILLS[:100, :100] / 50, 90.0), {"inner_radius": 5000}
    fast = gravgrid.terrain_correction(dem, **options).values
    assert max(error_at_suspects(dem, fast, fast, 3, **options)) <= 0.01


@pytest.mark.parametrize("surface", ["prisms", "bilinear"])
@pytest.mark.parametrize("standing", ["dem", "warp", "measured"])
def test_crowded_stations_get_what_they_would_alone(surface, standing):
    dem, random = terrains.dem(HILLS[:96, :96], 60.0, *UTM), np.random.default_rng(1)
    spread = np.r_[np.full(900, 96), np.full(300, 5)]  # the last are more than a leaf holds
    table = stations_on(dem, *random.random((2, 1200)) * spread, random.normal(0, 3, 1200))
    options = {"surface": surface, "station_height": standing}
    crowded, few = corrections(dem, table, **options), table[::100]
    assert crowded[::100] == pytest.approx(corrections(dem, few, **options), abs=0.01)
    exact = corrections(dem, few, method="exact", **options)
    assert crowded[::100] == pytest.approx(exact, abs=0.006)


def test_stations_on_a_cone_have_no_bias():
    """Every ring of blocks errs the same way here."""
    dem = terrains.dem(np.maximum(6000 - 120 * (100 - terrains.cone(200, 1)), 0), 400.0, *UTM)
    table = stations_on(dem, *np.random.default_rng(0).random((2, 12)) * 120 + 40)
    errors = np.subtract(*(corrections(dem, table, method=each) for each in ("fast", "exact")))
    assert abs(errors).max() < 0.004
    assert abs(errors.mean()) < 0.002


@pytest.mark.parametrize("above", [0.0, 0.003, 2.0, 500.0])
def test_a_station_over_a_plane_of_coarse_cells(above):
    """At a centre, a corner, an edge, and a millimetre from one."""
    dem = terrains.dem(
        np.add.outer(np.arange(12) * 300.0, np.arange(12) * 200.0), 1 / 6, "EPSG:4326", (0, 71)
    )
    rows, columns = np.array([[5.5, 6, 6, 6 + 5e-8], [5.5, 6, 5.3, 5.8]])
    table = stations_on(dem, rows, columns)
    table["height"] = 300 * (rows - 0.5) + 200 * (columns - 0.5) + above
    for surface in "prisms", "bilinear":
        options = {"station_height": "measured", "surface": surface, "radius": 60_000}
        exact = corrections(dem, table, method="exact", **options)
        assert corrections(dem, table, tolerance=0.001, **options) == pytest.approx(
            exact, abs=0.001
        )


def test_a_grid_on_other_cells_is_summed_as_stations_there_are():
    dem = terrains.dem(HILLS[:90, :90] / 2, 30.0, *UTM)
    observed = terrains.dem(np.full((24, 24), 980_500.0), 90.0, UTM[0], (750_211, 5_099_807))
    found = gravgrid.reduce(observed.assign_attrs(units="mGal"), dem)["terrain_correction"]
    x, y = np.meshgrid(found.x[::5], found.y[::5])
    table = pd.DataFrame({"x": x.ravel(), "y": y.ravel()})
    exact = corrections(dem, table, method="exact", surface="prisms", station_height="dem")
    assert found.values[::5, ::5].ravel() == pytest.approx(exact, abs=0.005)


def test_a_density_grid_with_edges_at_the_cell_centres_is_read_alike_in_every_window():
    place = (538.6913097571475, 1470.7247629107392), "EPSG:3031", (1855540.391, 47063.192)
    densities = terrains.dem(np.random.default_rng(0).uniform(2000, 3000, (64, 64)), *place)
    dem = terrains.dem(HILLS[:16, :16] * 3, np.multiply(place[0], 4), *place[1:])
    sampler, grid = Sampler(densities, bilinear=False), grid_of(dem)
    for margin in 0, 1, 9:
        found = sampler.on(grid, grid.window.padded(margin))[
            grid.window.within(grid.window.padded(margin))
        ]
        assert np.array_equal(found, densities.values[2::4, 2::4])


@pytest.mark.parametrize("inner_radius", [0, 60_000])
def test_a_projected_world_has_ground_across_its_edge(inner_radius):
    """Its cells there are a whole row apart, so offsets do not tell whether they count."""
    side = 2 * np.pi * 6378137 / 1440
    dem = terrains.dem(
        terrains.fractal(1440, 4000)[:16], side, "EPSG:4087", (-720 * side, 8 * side)
    )
    options = {"inner_radius": inner_radius}
    fast = gravgrid.terrain_correction(dem, **options).values[8, [0, 1, 1439]]
    assert fast == pytest.approx(
        exact_cells(dem, np.full(3, 8), np.array([0, 1, 1439]), **options), abs=0.01
    )


@pytest.mark.parametrize("earth", ["sphere", "flat"])
def test_stations_among_long_prisms_of_kilometres(earth):
    """There a cell's extent is worth whole mGal, and float32 is coarse for a closed form."""
    dem = terrains.dem(terrains.fractal(96, 6000), (460.0, 4600.0))
    table = stations_on(dem, *np.random.default_rng(0).uniform(30, 66, (2, 80)), above=200)
    options = {"surface": "prisms", "station_height": "measured", "earth": earth}
    fast = corrections(dem, table, tolerance=0.001, **options)
    exact = corrections(dem, table[:24], method="exact", **options)
    assert fast[:24] == pytest.approx(exact, abs=0.001)
