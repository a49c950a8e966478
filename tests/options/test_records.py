"""A record describes one run, xarray can save it, and `verify` and the plan follow it."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from pyproj import Transformer

import gravgrid
import terrains
from commands import run, verified
from gravgrid import GravgridWarning, InputError
from gravgrid.terrain import batches, points
from projects import COAST, as_flags

pytestmark = [
    pytest.mark.filterwarnings("ignore::gravgrid.GravgridWarning"),
    pytest.mark.usefixtures("project"),
]
BOUNDS = 400_400, 3_999_300, 400_700, 3_999_500
UNUSUAL = {
    "radius": 700,
    "inner_radius": 70,
    "density": 2000,
    "earth": "flat",
    "sea": True,
    "water_density": 1200,
    "voids": "sea-level",
    "dem_units": "ft",
    "surface": "bilinear",
}


def test_nothing_is_left_of_the_run_before():
    first = gravgrid.reduce("stations.csv", "dem.tif", isostatic=True, geoid="geoid.tif", sea=True)
    first.attrs["verified_points"] = 3
    plain = gravgrid.terrain_correction("dem.tif", "stations.csv")
    public = [
        {key: value for key, value in table.attrs.items() if not key.startswith("_")}
        for table in (gravgrid.terrain_correction("dem.tif", first), plain)
    ]
    assert public[0] == public[1]
    again = gravgrid.reduce(first, crs=32611).attrs
    assert not again.keys() & {"dem", "tolerance", "sea", "crust", "geoid", "verified_points"}
    assert again["terrain_record"]["dem"] == "dem.tif"


@pytest.mark.parametrize(
    "make",
    [
        lambda **k: gravgrid.terrain_correction("dem.tif", **k),
        lambda **k: gravgrid.corrections("dem.tif", variables="bullard_b", **k),
        lambda **k: gravgrid.reduce("gravity.tif", "dem.tif", isostatic=True, **k),
    ],
)
def test_xarray_saves_a_result(make):
    result = make(bounds=BOUNDS, sea=True, density="rho.tif", dem_crs=32611)
    result.to_netcdf("a.nc")
    result.to_zarr("a.zarr", zarr_format=2)
    saved = xr.load_dataset("a.nc", decode_coords="all")
    assert list(next(iter(saved.values())).output_bounds) == list(BOUNDS)


@pytest.mark.parametrize("output", ["out.tif", "out.nc", "out.zarr"])
@pytest.mark.parametrize("command", ["terrain", "corrections", "reduce gravity.tif --dem"])
def test_verify_takes_a_grids_options_from_its_file(command, output):
    run(*command.split(), "dem.tif", *as_flags({**UNUSUAL, "bounds": BOUNDS}), "-o", output)
    for dem in "dem.tif", gravgrid.open_dem("dem.tif"), gravgrid.open_dem("dem.tif", units="ft"):
        assert gravgrid.verify(output, dem, 4).worst_error < 0.01
    assert gravgrid.verify(output, "dem.tif", 4, density=2670).worst_error > 0.1


def test_verify_takes_a_variable_or_a_whole_dataset():
    result = gravgrid.corrections("dem.tif", **UNUSUAL).compute()
    for given in result, result.terrain_correction, result.terrain_correction[::2, 1::3]:
        assert gravgrid.verify(given, "dem.tif", 4).worst_error < 0.01
    with pytest.raises(InputError, match="not a terrain correction"):
        gravgrid.verify(result.bullard_b, "dem.tif")


def test_verify_takes_a_tables_crs_and_columns():
    table = pd.read_csv("stations.csv")
    table["x"], table["y"] = Transformer.from_crs(32611, 26711).transform(table.x, table.y)
    options = {"crs": 26711, "columns": "height=top", "station_height": "measured", **UNUSUAL}
    result = gravgrid.reduce(table, "dem.tif", **options)
    gravgrid.write_table(result, "out.csv")
    for given in result, "out.csv", gravgrid.read_table("out.csv"), result[::-2]:
        assert gravgrid.verify(given, "dem.tif", 4).worst_error < 0.01
    result.loc[5, "terrain_correction"] += 0.5
    with pytest.warns(GravgridWarning, match="over the tolerance"):
        found = gravgrid.verify(result, "dem.tif")
    assert (found.points, found.row, found.worst_error) == (9, 5, pytest.approx(0.5, abs=0.01))
    assert found.rms_error == pytest.approx(0.5 / 3, abs=0.01)


def test_verify_asks_for_a_grid_again():
    result = gravgrid.terrain_correction("dem.tif", density="rho.tif").compute()
    with pytest.raises(InputError, match="a grid for `density`"):
        gravgrid.verify(result, "dem.tif", 3)
    assert gravgrid.verify(result, "dem.tif", 3, density="rho.tif").worst_error < 0.01


@pytest.mark.parametrize(
    "line",
    [
        "terrain dem.tif -o out.tif",
        "terrain dem.tif --stations stations.csv -o out.csv",
        "corrections dem.tif -o out.nc",
        "reduce gravity.tif --dem dem.tif -o out.zarr",
        "reduce stations.csv --dem dem.tif -o out.csv",
    ],
)
def test_the_flag_finds_a_wrong_engine(line, monkeypatch):
    right = points.fast_pull
    for module in batches, points:
        monkeypatch.setattr(module, "fast_pull", lambda *arguments: right(*arguments) + 0.2)
    said = run(*line.split(), "--verify", 3, "-q")
    assert verified(said) == (3, pytest.approx(0.2, abs=0.01))
    assert "over the tolerance of 0.01" in said


def test_the_flag_is_refused_where_nothing_can_be_verified():
    for line in (
        "corrections dem.tif --variables bullard_b -o a.nc",
        "reduce stations.csv --latitude 9 -o a.csv",
    ):
        assert "none is written" in run(*line.split(), "--verify", 3, fails=True)


@pytest.mark.parametrize("marker", [-999, -9999])
def test_a_true_depth_is_no_void_marker_in_a_window_of_one_cell(marker):
    bed = terrains.dem(np.round(marker + 5 * np.hypot(*(np.indices((40, 40)) - 20))), 100.0)
    table = pd.DataFrame({"x": [2050], "y": [-2050], "height": [0]})
    options = {"sea": True, "radius": 1500}
    for result in (
        gravgrid.terrain_correction(bed, **options),
        gravgrid.terrain_correction(bed, bounds=(2010, -2090, 2090, -2010), **options),
        gravgrid.terrain_correction(bed, table, **options),
    ):
        assert gravgrid.verify(result, bed, 20).worst_error < 0.01


def test_a_level_floor_at_a_markers_depth_is_ground():
    bed = terrains.dem(np.maximum(5 * np.hypot(*(np.indices((90, 90)) - 45)) - 1150, -999), 100.0)
    table = pd.DataFrame({"x": [4550], "y": [-4550], "height": [0]})
    assert gravgrid.terrain_correction(bed, table, sea=True, radius=300).dem_height[0] == -999


def test_bounds_are_in_the_finest_dems_crs():
    coarse = terrains.dem(np.full((60, 60), 100.0), 0.002, "EPSG:4326", (-118.16, 36.19))
    for dems in ["dem.tif", coarse], [coarse, gravgrid.open_dem("dem.tif")]:
        result = gravgrid.reduce("gravity.tif", dems, bounds=BOUNDS)
        assert (result.x[0], result.y[0], result.bullard_b.shape) == (400_450, 3_999_490, (4, 5))


def test_the_plan_is_of_the_job_that_would_run():
    said = run("reduce", "gravity.tif", "--dem", "dem.tif", "--radius", 300, "--dry-run")
    assert "64 cells in 1 tile\n" in said
    assert "100% to 100%" in said
    roots = "corrections", "dem.tif", "--isostatic", "--dry-run", "--variables"
    assert "576 cells" in run(*roots, "root_attraction")
    assert "No terrain is summed" in run(*roots, "bullard_b")
    assert "9 stations" in run("reduce", "stations.csv", "--dem", "dem.tif", "--dry-run")


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs CPU affinity")
def test_the_plan_counts_the_cores_that_may_be_used():
    said = subprocess.check_output(
        [sys.executable, "-m", "gravgrid", "terrain", "dem.tif", "--dry-run"],
        preexec_fn=lambda: os.sched_setaffinity(0, [min(os.sched_getaffinity(0))]),
    )
    assert b"on 1 worker" in said


def huge(side):
    Path("huge.vrt").write_text(
        f'<VRTDataset rasterXSize="{side}" rasterYSize="{side}"><SRS>EPSG:32611</SRS>'
        "<GeoTransform>400000,0.5,0,4000000,0,-0.5</GeoTransform>"
        '<VRTRasterBand dataType="Float32" band="1"/></VRTDataset>'
    )
    return "huge.vrt"


@pytest.mark.parametrize("command", ["terrain", "corrections"])
def test_the_limit_of_size(command):
    assert "99,856,000,000 cells" in run(command, huge(316_000), "--dry-run")
    assert "the limit is 100,000,000,000" in run(command, huge(317_000), "--dry-run", fails=True)


@pytest.mark.parametrize("name", ["dem.tif", "rho.tif", "gravity.tif"])
def test_a_result_never_replaces_an_input(name):
    result = gravgrid.reduce("gravity.tif", "dem.tif", density="rho.tif")
    for data in result, result.compute(), result.bouguer_slab * 2:
        with pytest.raises(InputError, match="also an input"):
            gravgrid.write_grid(data, name, overwrite=True)
    with pytest.raises(InputError, match="also an input"):
        gravgrid.write_table(
            gravgrid.reduce("stations.csv", "dem.tif"), "stations.csv", overwrite=True
        )


def test_paths_give_numbers_and_progress_is_drawn(capsys):
    table = gravgrid.reduce(Path("stations.csv"), [Path("dem.tif")], progress=True)
    assert (table.x.dtype.kind, table.gravity.dtype.kind, table.station[0]) == ("i", "f", "Győr 0")
    assert "tasks" in capsys.readouterr().err
    gravgrid.reduce("stations.csv", "dem.tif")
    assert not capsys.readouterr().err


@pytest.mark.parametrize(
    "call",
    [
        lambda: gravgrid.terrain_correction(np.zeros((9, 9))),
        lambda: gravgrid.terrain_correction("dem.tif", {"x": [1]}),
        lambda: gravgrid.reduce(np.zeros((9, 9))),
        lambda: gravgrid.reduce(xr.Dataset(), "dem.tif"),
        lambda: gravgrid.verify([1, 2], "dem.tif"),
        lambda: gravgrid.corrections(None),
    ],
)
def test_input_of_the_wrong_type_gets_advice(call):
    with pytest.raises(InputError, match=r"Expected|Give"):
        call()


@pytest.mark.parametrize(
    "line",
    [
        "terrain dem.tif",
        "corrections dem.tif --no-terrain",
        "reduce gravity.tif --dem dem.tif --no-terrain",
        "grid stations.csv --column height --spacing 100 --crs EPSG:32611",
        "separate gravity.tif --method polynomial",
        "derive gravity.tif --field wxz",
        "level gravity.tif --dem dem.tif --height 900",
    ],
)
def test_every_command_that_writes_a_grid_can_deflate_it(line):
    run(*line.split(), "--compress", "deflate", "-o", "out.tif")
    with rasterio.open("out.tif") as file:
        assert file.compression.name == "deflate"
    assert "Few programs" in run(*line.split(), "--compress", "zstd", "-o", "out.nc", fails=True)


def test_descriptions_are_of_the_stored_values_however_a_dem_is_opened():
    options = {"dem_units": "ft", "dem_nodata": COAST[9, 9]}
    expected = gravgrid.terrain_correction("dem.tif", **options).compute()
    assert expected[9, 9].isnull()
    for dem in gravgrid.open_dem("dem.tif"), gravgrid.open_dem("dem.tif", units="km").compute():
        xr.testing.assert_allclose(gravgrid.terrain_correction(dem, **options), expected, atol=1e-3)
