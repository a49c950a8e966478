"""`gravgrid terrain` on grids, as a user meets it."""

import numpy as np
import pytest
import rasterio

import gravgrid
import terrains
from commands import run
from rasters import ROTATED, save

HILLS = terrains.fractal(48, 800).astype("float32")


def read(path):
    with rasterio.open(path) as file:
        return file.read(1), file.tags(), file.units[0], file.crs


def test_writes_the_library_result_with_its_record(tmp_path):
    dem, output = save(tmp_path / "dem.tif", HILLS, ROTATED), tmp_path / "tc.tif"
    said = run("terrain", dem, "-o", output, "--radius", 900, "--density", 2200, "--verify", 5)
    values, tags, unit, crs = read(output)
    expected = gravgrid.terrain_correction(gravgrid.open_dem(dem), radius=900, density=2200)
    assert np.array_equal(values, expected)
    assert (unit, crs.to_epsg(), tags["dem"], float(tags["radius"])) == (
        "mGal",
        32611,
        "dem.tif",
        900,
    )
    assert 0 < float(tags["verified_worst_error"]) <= 0.01
    assert "cells/s" in said
    assert "ends inside the radius" in said


def test_row_order_does_not_matter(tmp_path):
    north = save(tmp_path / "n.tif", HILLS, (30, 0, 4e5, 0, -30, 4e6))
    south = save(tmp_path / "s.tif", HILLS[::-1], (30, 0, 4e5, 0, 30, 4e6 - 48 * 30))
    first, second = (
        gravgrid.terrain_correction(gravgrid.open_dem(p)).values for p in (north, south)
    )
    assert abs(first - second[::-1]).max() < 0.002


def test_voids_and_the_exact_method_are_announced(tmp_path):
    dem = save(
        tmp_path / "dem.tif", np.where(HILLS > 700, np.nan, HILLS)[:16, :16] * [[np.nan] + [1] * 15]
    )
    said = run("terrain", dem, "-o", tmp_path / "tc.tif", "--method", "exact")
    assert "has voids" in said
    assert "will take about" in said


def test_an_undeclared_void_is_named_and_can_be_declared(tmp_path):
    dem = save(tmp_path / "dem.tif", np.where(HILLS > 700, -9999, HILLS).astype("int16"))
    assert "--dem-nodata=-9999" in run("terrain", dem, "-o", tmp_path / "tc.tif", fails=True)
    run("terrain", dem, "-o", tmp_path / "tc.tif", "--dem-nodata=-9999")
    assert np.array_equal(np.isnan(read(tmp_path / "tc.tif")[0]), HILLS > 700)


def _cut_short(path):
    save(path, terrains.fractal(256, 800).astype("float32"))
    path.write_bytes(path.read_bytes()[:100_000])


@pytest.mark.parametrize(
    ("make", "options", "message"),
    [
        (lambda path: None, [], "does not exist"),
        (_cut_short, [], "truncated"),
        (lambda path: path.write_text("hello"), [], "not a raster"),
        (lambda path: save(path, HILLS * np.nan), [], "every cell is void"),
        (lambda path: save(path, HILLS, crs=None), [], "--dem-crs"),
        (lambda path: save(path, HILLS), ["--radius", -5], "--radius is -5"),
        (lambda path: save(path, HILLS), ["--density", 2.67], "2670"),
        (lambda path: save(path, HILLS), ["--tolerance", "nan"], "--tolerance"),
        (lambda path: save(path, HILLS), ["--inner-radius", 2e5], "less than --radius"),
    ],
)
def test_bad_input_is_named_and_leaves_nothing(tmp_path, make, options, message):
    make(tmp_path / "dem.tif")
    before = set(tmp_path.iterdir())
    said = run("terrain", tmp_path / "dem.tif", "-o", tmp_path / "tc.tif", *options, fails=True)
    assert message in said
    assert len(said.strip().splitlines()) <= 2
    assert set(tmp_path.iterdir()) == before


def test_bounds_limit_the_output_but_not_the_ground(tmp_path):
    dem = save(tmp_path / "dem.tif", HILLS, (30, 0, 4e5, 0, -30, 4e6))
    bounds = 4e5 + 300, 4e6 - 900, 4e5 + 750, 4e6 - 90
    run("terrain", dem, "-o", tmp_path / "tc.nc", "--bounds", *bounds, "--verify", 4)
    part = gravgrid.open_grid(tmp_path / "tc.nc")
    whole = gravgrid.terrain_correction(gravgrid.open_dem(dem))
    assert part.shape == (27, 15)
    assert abs(part - whole.sel(x=part.x, y=part.y)).max() <= 0.01
    said = run("terrain", dem, "-o", tmp_path / "no.tif", "--bounds", 1, 2, 3, 4, fails=True)
    assert "400000 3998560 401440 4000000" in said


def test_a_dry_run_writes_nothing(tmp_path):
    dem = save(tmp_path / "dem.tif", HILLS)
    said = run("terrain", dem, "-o", tmp_path / "tc.tif", "--dry-run", "--radius", 300)
    assert "2,304 cells" in said
    assert "to 100%" in said
    assert list(tmp_path.iterdir()) == [dem]


def test_voids_can_be_filled_or_put_at_sea_level():
    level = np.full((600, 40), 200.0)
    holed = level.copy()
    holed[505:520, 10:20] = np.nan
    filled = gravgrid.terrain_correction(terrains.dem(holed), voids="fill")
    assert abs(filled.values).max() < 1e-3
    flooded = gravgrid.terrain_correction(terrains.dem(holed), voids="sea-level")
    assert np.array_equal(flooded, gravgrid.terrain_correction(terrains.dem(np.nan_to_num(holed))))
