"""Gridding, against closed forms on synthetic stations."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from pyproj import Geod, Transformer

import gravgrid
from commands import run
from gravgrid import GravgridWarning, InputError
from gravgrid.fields.patches import STYLES, Patches
from gravgrid.geometry.grid import Window


def scattered(count=600, seed=0, side=10_000):
    return np.random.default_rng(seed).uniform(0, side, (2, count))


def mass(x, y):
    return 10 * (1 + ((x - 5000) ** 2 + (y - 4000) ** 2) / 2000**2) ** -1.5


def local(x, y, g, spacing=100, **options):
    table = pd.DataFrame({"x": x, "y": y, "g": g})
    return gravgrid.grid(table, "g", spacing, **{"crs": "local", **options})


def at(grid, x, y):
    return grid.interp(x=xr.DataArray(x), y=xr.DataArray(y)).to_numpy()


def inside(grid):
    return grid.sel(x=slice(1000, 9000), y=slice(9000, 1000))


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(3, 300), st.floats(-1, 1), st.floats(-1, 1), st.sampled_from([1, 0.03]))
def test_a_plane_is_exact_and_every_station_is_covered(count, east, north, squeeze):
    x, y = scattered(count, count) * [[1], [squeeze]]
    found = local(x, y, 980_000 + east * x + north * y, 200)
    assert abs(found - (980_000 + east * found.x + north * found.y)).max() < 1e-4
    assert np.isfinite(at(found, x, y)).all()


def test_a_point_mass_and_its_second_derivative_have_no_seams():
    x, y = scattered(2500)
    found = inside(local(x, y, mass(x, y), 50))
    true = mass(found.x, found.y).T
    assert found.notnull().all()
    assert abs(found - true).max() < 0.01
    for axis in "xy":
        assert abs((found - true).diff(axis, 2)).max() < 0.05 * abs(true.diff(axis, 2)).max()


def test_tiles_join(monkeypatch):
    x, y = scattered()
    whole = local(x, y, mass(x, y))
    monkeypatch.setattr("gravgrid.fields.gridding._TILE", 47)
    xr.testing.assert_allclose(local(x, y, mass(x, y)), whole, atol=1e-8)


@pytest.mark.parametrize("style", STYLES)
def test_leave_one_out_errors_are_those_of_refitting(style):
    x, y = scattered(41)
    places, values = np.column_stack([x, y, 0 * x]), mass(x, y)
    patches = Patches(places[:, :2] / 2000, places, values, Window(0, 5, 0, 5), 2000)
    members = np.arange(41)
    refitted = [patches.fit(np.delete(members, k), style)(places[[k]])[0] for k in members]
    np.testing.assert_allclose(patches.left_out(members, style), values - refitted, atol=1e-6)


def test_the_cross_validated_error_finds_the_noise():
    x, y = scattered(1500)
    found = local(x, y, mass(x, y) + np.random.default_rng(1).normal(0, 0.5, x.size))
    assert found.attrs["cross_validation_rms"] == pytest.approx(0.5, rel=0.15)


@pytest.mark.parametrize("wiggle", [0, 3])
def test_one_profile_stays_within_its_values(wiggle):
    x = np.linspace(0, 10_000, 200)
    y = 0.8 * x + np.random.default_rng(0).normal(0, wiggle, x.size)
    found = local(x, y, mass(x, y), 50, max_distance=1000)
    np.testing.assert_allclose(at(found, x, y), mass(x, y), atol=0.02)
    assert -0.1 < found.min() < found.max() < 10.1


def test_the_ground_between_dense_lines_is_filled():
    x, y = (each.ravel() for each in np.mgrid[0:10_001:25, 0:10_001:1000].astype(float))
    found = inside(local(x, y, mass(x, y), 50))
    assert found.notnull().all()
    assert abs(found - mass(found.x, found.y)).max() < 0.3


def test_a_gap_between_clusters_is_void_or_else_does_not_overshoot():
    x, y = scattered(400, side=1000)
    x[200:] += 9000
    g = 10.0 * (x > 5000) + np.random.default_rng(1).normal(0, 0.3, x.size)
    assert local(x, y, g, 50).sel(x=slice(2000, 8000)).isnull().all()
    filled = local(x, y, g, 50, max_distance=6000)
    assert filled.notnull().all()
    assert g.min() <= filled.min() < filled.max() <= g.max()


def test_duplicates_are_averaged_and_missing_rows_named():
    x, y = scattered(100)
    g = mass(x, y)
    with pytest.warns(GravgridWarning) as said:
        found = local(np.r_[x, x, 5], np.r_[y, y, 5], np.r_[g + 1, g - 1, np.nan])
    assert "no g on row 200" in str(said[0].message)
    assert "100 duplicate stations" in str(said[1].message)
    xr.testing.assert_allclose(found, local(x, y, g))


def test_cells_and_voids_are_in_ground_metres_across_the_antimeridian():
    x, y = scattered(200)
    geod = Geod(ellps="WGS84")
    lon, lat = Transformer.from_crs(
        "+proj=aeqd +lat_0=60 +lon_0=179.9", 4326, always_xy=True
    ).transform(x, y)
    table = pd.DataFrame({"lon": lon, "lat": lat, "free_air_anomaly": mass(x, y)})
    found = gravgrid.grid(table, "free_air_anomaly", 200, max_distance=500)
    assert (found.name, found.attrs["units"]) == ("free_air_anomaly", "mGal")
    east, north = np.meshgrid(found.x, found.y)
    for other in (25, 26), (26, 25):
        side = geod.inv(east[25, 25], north[25, 25], east[other], north[other])[2]
        assert side == pytest.approx(200, rel=1e-3)
    nearest = geod.inv(*np.broadcast_arrays(east[..., None], north[..., None], lon, lat))[2].min(-1)
    is_clear = abs(nearest - 500) > 50  # stations in one half cell count as their mean
    np.testing.assert_array_equal(np.isnan(found.data[is_clear]), nearest[is_clear] > 500)
    assert np.nanmax(abs(at(found, lon % 360, lat) - mass(x, y))) < 0.1


@pytest.mark.parametrize(
    ("crs", "origin", "step"),
    [
        (32633, (5e5, 5e6), 200),
        (2229, (6.5e6, 1.9e6), 200 * 3937 / 1200),
        (3857, (0, 8.395e6), 399),
    ],
)
def test_spacing_is_in_metres_in_any_crs(crs, origin, step):
    x, y = scattered(50)
    found = local(x + origin[0], y + origin[1], x, 200, crs=crs)
    np.testing.assert_allclose(found.x.diff("x"), step, rtol=2e-3 if crs == 3857 else 1e-9)


def test_bounds_in_another_crs_use_the_stations_outside():
    x, y = scattered()
    lon, lat = Transformer.from_crs(32633, 4326, always_xy=True).transform(x + 5e5, y + 5e6)
    table = pd.DataFrame({"lon": lon, "lat": lat, "g": mass(x, y)})
    found = gravgrid.grid(table, "g", 100, grid_crs=32633, bounds=(504e3, 5003e3, 505e3, 5003.5e3))
    assert (found.shape, found.x[0], found.y[0]) == ((5, 10), 504_050, 5_003_450)
    assert abs(found - mass(found.x - 5e5, found.y - 5e6)).max() < 0.05


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"spacing": 0.02}, "limit is 50,000,000.*not degrees"),
        ({"spacing": -1}, "`spacing` is -1"),
        ({"spacing": 1e5}, "hardly one cell"),
        ({"crs": None}, "`crs`"),
        ({"grid_crs": 4326}, "local metres"),
        ({"grid_crs": "nowhere"}, "`grid_crs`"),
        ({"max_distance": 5}, "`max_distance` is 5"),
        ({"bounds": (5, 0, 1, 1)}, "west, south"),
        ({"bounds": (1e6, 0, 1.001e6, 1000)}, "No station"),
    ],
)
def test_bad_input(options, message):
    x, y = scattered(30)
    with pytest.raises(InputError, match=message):
        local(x, y, x, **options)


@pytest.mark.parametrize("suffix", [".tif", ".nc"])
@pytest.mark.parametrize("column", ["residual", "Bouguer (mGal)"])
def test_the_command(tmp_path, suffix, column):
    x, y = scattered(200)
    source, output = tmp_path / "stations.csv", tmp_path / f"grid{suffix}"
    pd.DataFrame({"x": x, "y": y, column: mass(x, y)}).to_csv(source, index=False)
    said = run("grid", source, "--column", column, "--spacing", 200, "--crs", "local", "-o", output)
    found = gravgrid.open_grid(output)
    assert f"RMS error: {float(found.attrs['cross_validation_rms']):.3g} mGal" in said
    assert (found.name, found.attrs["units"]) == (column, "mGal")
    np.testing.assert_allclose(at(found, x, y), mass(x, y), atol=0.1)
