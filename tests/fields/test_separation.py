"""Regional and residual, against closed forms and geodesics walked from single cells."""

import dask
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyproj import CRS, Geod, Transformer
from scipy.ndimage import map_coordinates
from scipy.special import j0, j1

import gravgrid
from commands import run
from gravgrid.fields.separation import rings as separation_rings
from gravgrid.fields.separation import splitting as separation
from gravgrid.grids.labels import grid_of
from terrains import dem

UTM = "EPSG:32632", (750_000, 5_100_000)
PLACES = {
    "local": (50.0,),
    "projected": (50.0, *UTM),
    "60° N": ((0.001, 0.0005), "EPSG:4326", (10, 60.04)),
    "rotated": ((40, 55), *UTM, 33),
    "south-up": ((50, -50), *UTM),
    "Mercator": (100.0, "EPSG:3857", (900_000, 8_400_000)),
    "antimeridian": ((0.001, 0.0005), "EPSG:4326", (179.92, -60)),
}


def blank(place, shape=(161, 161)):
    return dem(np.zeros(shape), *place).astype(float).rename("anomaly").assign_attrs(units="mGal")


def east_north(array):
    """True metres from the middle cell."""
    grid = grid_of(array)
    x, y = grid.xy(*np.indices(grid.shape) + 0.5)
    middle = grid.shape[0] // 2, grid.shape[1] // 2
    if grid.crs is None:
        return x - x[middle], y - y[middle]
    lon, lat = Transformer.from_crs(grid.crs, 4326, always_xy=True).transform(x, y)
    local = CRS(proj="aeqd", lon_0=lon[middle], lat_0=lat[middle], ellps="WGS84")
    return Transformer.from_crs(4326, local, always_xy=True).transform(lon, lat)


def plane(place, shape=(161, 161)):
    array = blank(place, shape)
    east, north = east_north(array)
    return array.copy(data=-80 + 0.002 * east - 0.003 * north)


@pytest.mark.parametrize("name", PLACES)
def test_sphere_on_a_plane_peaks_at_0_8734(name):
    field = plane(PLACES[name])
    sphere = (1 + (np.hypot(*east_north(field)) / 1000) ** 2) ** -1.5
    residual = gravgrid.separate(field + sphere, 1000).residual
    assert residual[80, 80] == pytest.approx(0.8734, abs=2e-4)
    assert residual.max() == residual[80, 80]


@pytest.mark.parametrize("method", ["rings", "griffin", "disc"])
@pytest.mark.parametrize("name", PLACES)
def test_plane_leaves_nothing_at_corners_or_beside_voids(name, method):
    field = plane(PLACES[name], (61, 70))
    field[25:34, 30:41] = np.nan
    result = gravgrid.separate(field, 300, method=method)
    assert result.residual.dtype == np.float64
    np.testing.assert_array_equal(result.regional.isnull(), field.isnull())
    assert abs(result.residual).max() < 5e-4  # a plane on the ground bends a little on a map


@pytest.mark.parametrize(
    ("place", "radius"),
    [
        (((0.1, 0.08), "EPSG:4326", (0, 72)), 60_000),
        ((5000.0, "EPSG:3035", (6_000_000, 5_500_000), 20), 70_000),
        ((4000.0, "EPSG:3031", (300_000, 900_000)), 50_000),
    ],
)
def test_readings_follow_geodesics_across_tiles(place, radius, monkeypatch):
    monkeypatch.setattr(separation, "_TILE", 100)
    monkeypatch.setattr(separation_rings, "_SPREAD", 30)
    field = blank(place, (230, 301))
    field[:] = np.random.default_rng(0).normal(size=field.shape)
    grid, (rows, columns) = grid_of(field), np.mgrid[60:170:3, 80:220:3]
    way = Transformer.from_crs(grid.crs, grid.crs.geodetic_crs, always_xy=True)
    lon, lat = way.transform(*grid.xy(rows + 0.5, columns + 0.5))
    readings = []
    for ring, count in enumerate([4, 4, 8], start=1):
        for azimuth in np.arange(count) * 360 / count:
            ones = np.ones(lon.shape)
            x, y, _ = Geod(ellps="WGS84").fwd(lon, lat, azimuth * ones, ring * radius * ones)
            at = np.array(grid.index(*way.transform(x, y, direction="INVERSE"))) - 0.5
            readings.append(map_coordinates(field.values, at, order=1, cval=np.nan))
    found = gravgrid.separate(field, radius).regional.values[rows, columns]
    np.testing.assert_allclose(found, np.mean(readings, axis=0), atol=2e-3)


@pytest.mark.parametrize("method", separation.METHODS)
@settings(max_examples=3, deadline=None, derandomize=True)
@given(chunk=st.integers(7, 60), seed=st.integers(0, 99))
def test_parts_add_up_for_any_chunking(chunk, method, seed):
    field = blank(PLACES["projected"], (40, 53)).astype(np.float32)
    field[:] = np.random.default_rng(seed).normal(size=field.shape)
    field[seed % 40, 25:29] = np.nan
    lazy = gravgrid.separate(field.chunk(chunk), 220, method=method)
    assert lazy.regional.chunks
    assert lazy.residual.dtype == lazy.regional.dtype == np.float32
    np.testing.assert_allclose(lazy.regional + lazy.residual, field, atol=2e-6)
    np.testing.assert_array_equal(
        lazy.regional, gravgrid.separate(field, 220, method=method).regional
    )


@pytest.mark.parametrize("method", ["rings", "polynomial"])
def test_nothing_is_computed_and_names_repeat(method):
    field = plane(PLACES["local"]).chunk(50)
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed")):
        first, second = (gravgrid.separate(field, 200, method=method) for _ in range(2))
    assert first.residual.data.name == second.residual.data.name


@pytest.mark.parametrize(("method", "response"), [("griffin", j0(2)), ("disc", j1(2))])
def test_response_to_a_wave(method, response):
    field = blank(PLACES["local"], (90, 90))
    east, north = east_north(field)
    field[:] = np.cos((0.6 * east + 0.8 * north) / 500)
    regional = gravgrid.separate(field, 1000, method=method).regional
    np.testing.assert_allclose(
        regional[22:-22, 22:-22], response * field[22:-22, 22:-22], atol=1e-3
    )


def test_ring_and_point_counts():
    field = blank(PLACES["local"], (41, 41))
    field[:] = np.hypot(*east_north(field)) ** 2
    found = gravgrid.separate(field, 100, rings=2, points=4)
    assert found.regional[20, 20] == pytest.approx((100**2 + 200**2) / 2)
    assert gravgrid.separate(field, 100, points=[6, 12]).attrs["points"] == [6, 12]


def test_polynomial_is_least_squares(monkeypatch):
    monkeypatch.setattr(separation, "_TILE", 16)
    monkeypatch.setattr(separation, "_SHARES_HELD", 4)
    field = blank(PLACES["rotated"], (40, 33))
    field[:] = np.random.default_rng(1).normal(size=field.shape)
    field[:20, :18] = np.nan
    known = field.notnull().values
    y, x = np.argwhere(known).T / 40
    terms = np.column_stack([x**i * y**j for i in range(4) for j in range(4 - i)])
    expected = terms @ np.linalg.lstsq(terms, field.values[known])[0]
    found = gravgrid.separate(field, method="polynomial", degree=3).regional.values
    np.testing.assert_allclose(found[known], expected, atol=1e-9)


def test_a_cell_with_too_few_readings_is_void():
    field = plane(PLACES["local"], (40, 40))
    field[:, 10:37] = field[:20, 37:] = field[23:, 37:] = np.nan
    residual = gravgrid.separate(field, 200).residual
    assert residual[:, 37:].isnull().all()
    assert residual[:, :10].notnull().all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"radius": 5}, "under one cell"),
        ({"radius": 9000}, "beyond"),
        ({}, "needs a positive `radius`"),
        ({"radius": 200, "degree": 2}, "belongs to"),
        ({"radius": 200, "rings": 2, "points": [4, 4, 8]}, "3 counts for 2 rings"),
        ({"radius": 200, "points": 1}, "whole number"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(gravgrid.InputError, match=message):
        gravgrid.separate(blank(PLACES["local"]), **options)


@pytest.mark.parametrize("method", ["rings", "polynomial"])
def test_command_with_stations(tmp_path, method):
    field = plane(PLACES["projected"], (60, 60))
    gravgrid.write_grid(field, tmp_path / "in.nc")
    x, y = grid_of(field).xy([10.5, 30.5, 900], [20.5, 40.5, 3])
    under = field.values[[10, 30], [20, 40]]
    table = pd.DataFrame({"x": x, "y": y, "anomaly": [*under + 2, 0]})
    table.to_csv(tmp_path / "own.csv", index=False)
    table[["x", "y"]].to_csv(tmp_path / "bare.csv", index=False)
    start = "separate", tmp_path / "in.nc", "--radius", 200, "--method", method, "--stations"

    assert "off the grid" in run(*start, tmp_path / "own.csv", "-o", tmp_path / "out.tif")
    assert abs(gravgrid.open_grid(tmp_path / "out.tif", variable="residual")).max() < 1e-4
    found = pd.read_csv(tmp_path / "out-stations.csv")
    np.testing.assert_allclose(found.regional, [*under, np.nan], atol=1e-4)
    np.testing.assert_allclose(found.residual, [2, 2, np.nan], atol=1e-4)

    run(*start, tmp_path / "bare.csv", "-o", tmp_path / "out.csv")
    np.testing.assert_allclose(
        pd.read_csv(tmp_path / "out.csv").residual, [0, 0, np.nan], atol=1e-4
    )


@pytest.mark.parametrize("units", ["mGal", "µGal"])
def test_continuation_deepens_a_sphere_by_the_radius(units):
    field = plane(PLACES["projected"]).assign_attrs(units=units)
    squared = np.hypot(*east_north(field)) ** 2
    sphere, deeper = (400**2 * depth / (squared + depth**2) ** 1.5 for depth in (400, 700))
    regional = gravgrid.separate(
        field.copy(data=field + sphere), 300, method="continuation"
    ).regional
    np.testing.assert_allclose(regional, field + deeper, atol=3e-3)


def deep_sphere(shape=(101, 121)):
    field = blank(PLACES["local"], shape)
    east, north = east_north(field)
    return field.copy(data=50 * (1 + ((east - 1500) ** 2 + (north - 1200) ** 2) / 3000**2) ** -1.5)


@pytest.mark.parametrize("method", ["rings", "griffin", "disc"])
def test_a_smooth_field_leaves_no_step_by_an_edge_an_outline_or_a_void(method):
    field = deep_sphere()
    whole = gravgrid.separate(deep_sphere((181, 201)), 500, method=method).residual.values
    rows, columns = np.indices(field.shape)
    field.values[(rows + 0.4 * columns < 30 + 4 * np.sin(columns / 5))] = np.nan
    field[60:63, 70:74] = np.nan
    residual = gravgrid.separate(field, 500, method=method).residual.values
    for axis in 0, 1:
        assert np.nanmax(abs(np.diff(residual, 2, axis))) < 4 * abs(np.diff(whole, 2, axis)).max()


@pytest.mark.parametrize("radius", [120, 900])
def test_the_continuation_depends_on_neither_the_tiles_nor_the_order_of_the_rows(
    radius, monkeypatch
):
    field = blank(PLACES["local"], (131, 157))
    field[:] = np.random.default_rng(0).normal(size=field.shape)
    field[40:75, 50:90] = field[100, ::3] = np.nan
    whole = gravgrid.separate(field, radius).regional
    monkeypatch.setattr(separation, "_TILE", 37)
    monkeypatch.setattr(separation_rings, "_SPREAD", 30)
    flipped = gravgrid.separate(field[::-1, ::-1], radius).regional[::-1, ::-1]
    np.testing.assert_allclose(flipped, whole, atol=1e-7)
    assert abs(whole).max() < 3


@pytest.mark.filterwarnings("ignore:Much or all of")
@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.floats(0, 0.9), st.integers(3, 60), st.floats(60, 1500), st.integers(0, 99))
def test_a_plane_leaves_nothing_among_any_voids(share, rows, radius, seed):
    field = plane(PLACES["local"], (rows, 70))
    field.values[np.random.default_rng(seed).random(field.shape) < share] = np.nan
    assert np.nan_to_num(abs(gravgrid.separate(field, radius).residual)).max() < 1e-6


def test_whole_circles_keep_the_peak_and_leave_no_cross():
    field = blank(PLACES["local"])
    field[:] = (1 + (np.hypot(*east_north(field)) / 500) ** 2) ** -1.5
    residual = gravgrid.separate(field, 500, points="all").residual
    assert residual[80, 80] == pytest.approx(0.8734, abs=1e-3)
    assert residual[80, 100] == pytest.approx(float(residual[92, 96]), abs=2e-4)
    assert residual.attrs["points"] == "all"


def test_a_radius_that_voids_much_of_the_grid_draws_a_warning():
    with pytest.warns(
        gravgrid.GravgridWarning, match="Much or all of .* is left void.*smaller `radius`"
    ):
        gravgrid.separate(blank(PLACES["local"]), 4000)
