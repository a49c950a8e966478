"""Error bars, against noise that is made in another way."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gravgrid
import terrains
from commands import run
from gravgrid import GravgridWarning, InputError
from gravgrid.geometry.grid import Window
from gravgrid.terrain.uncertainty.noise import Noise

pytestmark = pytest.mark.filterwarnings("ignore::gravgrid.GravgridWarning")
PLACE = "EPSG:32611", (400_000, 4_000_000)
HILLS = terrains.dem(terrains.fractal(48, 600, smoothness=2.0) + 300, 40.0, *PLACE)


def stations(dem, count=40):
    i, j = np.random.default_rng(1).integers(4, min(dem.shape) - 4, (2, count))
    return pd.DataFrame({"x": dem.x[j], "y": dem.y[i], "height": dem.values[i, j], "gravity": 98e4})


def noisy_copies(dem, deviation, length, count):
    """By the Cholesky factor of the covariance of all cells."""
    x, y = (values.ravel() for values in np.meshgrid(dem.x, dem.y))
    factor = np.linalg.cholesky(np.exp(-np.hypot(x - x[:, None], y - y[:, None]) / length))
    noises = factor @ np.random.default_rng(2).normal(size=(x.size, count))
    return [dem.copy(data=dem.values + deviation * one.reshape(dem.shape)) for one in noises.T]


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


@pytest.mark.parametrize(("length", "sides"), [(90, (30, 15)), (10, (50, 50)), (100, (1, 1))])
def test_noise_has_its_variance_and_correlation(length, sides):
    noise = Noise(length, sides, False).on(Window(-700, 900, 0, 1600), 3)
    assert noise.var() == pytest.approx(1, abs=0.12)
    for axis, side in enumerate(sides):
        steps = max(round(length / side), 1)
        change = np.diff(noise.take(np.arange(0, 1600, steps), axis), axis=axis)
        assert change.var() / 2 == pytest.approx(1 - np.exp(-steps * side / length), rel=0.1)


@pytest.mark.parametrize(
    ("has_stations", "surface"), [(True, "bilinear"), (True, "sharpened"), (False, "prisms")]
)
def test_the_stated_error_is_the_actual_one(has_stations, surface):
    table, options = stations(HILLS) if has_stations else None, {"surface": surface}

    def correction(dem):
        found = gravgrid.terrain_correction(dem, table, **options)
        return np.asarray(found.terrain_correction if has_stations else found)

    stated = gravgrid.terrain_correction(HILLS, table, dem_error=4, dem_error_length=150, **options)
    truth = correction(HILLS)
    assert np.array_equal(stated.terrain_correction, truth)
    actual = np.array([correction(dem) - truth for dem in noisy_copies(HILLS, 4, 150, 12)])
    assert rms(actual / np.asarray(stated.terrain_correction_error)) == pytest.approx(1, abs=0.2)


def test_a_grids_anomaly_has_the_errors_of_its_heights_too():
    gravity = (HILLS[8:40, 8:40].astype(float) * 0 + 979_800).assign_attrs(units="mGal")
    stated = gravgrid.reduce(gravity, HILLS, dem_error=4)
    actual = [
        gravgrid.reduce(gravity, dem).complete_bouguer_anomaly - stated.complete_bouguer_anomaly
        for dem in noisy_copies(HILLS, 4, 100, 6)
    ]
    assert rms(actual) / rms(stated.complete_bouguer_anomaly_error) == pytest.approx(1, abs=0.12)


def test_it_is_repeatable_whatever_the_chunks_and_the_other_stations():
    whole = gravgrid.terrain_correction(HILLS, dem_error=3).terrain_correction_error
    lazy = gravgrid.terrain_correction(HILLS.chunk(17), dem_error=3).terrain_correction_error
    assert lazy.chunks
    assert np.array_equal(whole, lazy.compute(num_workers=1))
    many, few = (
        gravgrid.terrain_correction(HILLS, stations(HILLS)[:n], dem_error=3) for n in (40, 3)
    )
    assert np.allclose(many.terrain_correction_error[:3], few.terrain_correction_error, rtol=0.03)


def test_each_dem_of_a_nest_has_its_own_error_or_a_grid_of_them():
    outer = terrains.dem(terrains.fractal(30, 900), 200.0, "EPSG:32611", (398_000, 4_002_000))
    table = stations(HILLS, 3)

    def error(value):
        found = gravgrid.terrain_correction([outer, HILLS], table, dem_error=value)
        return found.terrain_correction_error.to_numpy()

    near = error({1: 5, 0: 0})
    assert (error({0: 5, 1: 0}) < near).all()
    assert error({1: HILLS * 0 + 5, 0: 0}) == pytest.approx(near)
    assert error(["5", "0=0"]) == pytest.approx(near)
    with pytest.warns(GravgridWarning, match="says nothing of"):
        assert error({1: 5}) == pytest.approx(near)
    for wrong, message in ({"no.tif": 1}, "names no.tif"), (-1, "from 0"), (-HILLS, "holds errors"):
        with pytest.raises(InputError, match=message):
            error(wrong)


@pytest.mark.parametrize("options", [{}, {"sea": True}, {"datum": 50, "datum_density": 2000}])
def test_errors_of_height_and_density_act_as_changes_of_them_do(options):
    dem = HILLS.copy(data=HILLS.values - 500)
    table = stations(dem, 4).assign(height=lambda one: one.height.clip(lower=0))
    plain = gravgrid.reduce(table, dem, **options)
    assert "complete_bouguer_anomaly_error" not in plain
    denser = gravgrid.reduce(table, dem, density=2770, **options).complete_bouguer_anomaly
    by_density = denser - plain.complete_bouguer_anomaly
    table = table.assign(gravity_error=0.3, height_error=[2, 2, 0, np.nan])
    found = gravgrid.reduce(table, dem, density_error=100, dem_error=2, **options)
    others = 0.3**2 + (table.height_error * (0.3086 - 0.1120 - 0.0015)) ** 2
    expected = np.sqrt(others + by_density**2 + found.terrain_correction_error**2)
    assert np.allclose(found.complete_bouguer_anomaly_error, expected, atol=0.004, equal_nan=True)


def test_a_tables_own_error_is_carried_and_a_stale_one_is_dropped():
    table = gravgrid.terrain_correction(HILLS, stations(HILLS, 3), dem_error=3)
    carried = gravgrid.reduce(table, crs=PLACE[0])
    assert np.allclose(carried.complete_bouguer_anomaly_error, table.terrain_correction_error)
    for again in gravgrid.reduce(carried, HILLS), gravgrid.terrain_correction(HILLS, table):
        assert not [name for name in again if name.endswith("_error")]
    with pytest.warns(GravgridWarning, match="is negative"):
        found = gravgrid.reduce(table.assign(gravity_error=-0.1), crs=PLACE[0])
    assert found.complete_bouguer_anomaly_error.isna().all()


def test_the_stations_misfit_is_printed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    gravgrid.write_grid(HILLS, "dem.tif")
    table = stations(HILLS, 5)
    table.assign(height=table.height + np.array([1, 2, 3, 4, 50])).to_csv("in.csv", index=False)
    said = run("terrain", "dem.tif", "--stations", "in.csv", "-o", "out.csv")
    assert "5 station heights to dem.tif: median +3.00 m, robust spread 1.48 m" in said
    assert '"spread": 1.48' in Path("out.csv.json").read_text()


def test_a_resampled_tile_is_said_to_lose_its_own_error():
    heights = terrains.fractal(40, 300) + 200
    tiles = [
        terrains.dem(heights, (0.0003, 0.0003), "EPSG:4326", (10, 50)).chunk(),
        terrains.dem(heights[:, :27], (0.00045, 0.0003), "EPSG:4326", (10, 50.012)).chunk(),
    ]
    for error, is_said in ({0: 1, 1: 20}, True), (1, False):
        with pytest.warns(gravgrid.GravgridWarning) as said:
            gravgrid.terrain_correction(tiles, dem_error=error, radius=300)
        assert any("takes that one's" in str(one.message) for one in said) == is_said
