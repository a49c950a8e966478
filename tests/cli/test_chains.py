"""One command's output as the next one's input, and the mistakes made on the way."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from commands import run
from rasters import save

PLACE = 30, 0, 4e5, 0, -30, 4e6
GROUND = np.full((16, 16), 500, "float32")


def stations(height):
    table = {"x": [400_100, 400_300], "y": 3_999_800, "height": height, "gravity": 979_750}
    pd.DataFrame(table).to_csv("in.csv", index=False)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save(tmp_path / "dem.tif", GROUND, PLACE)
    stations(500)


def test_a_terrain_correction_of_another_density_is_named():
    run("terrain", "dem.tif", "--stations", "in.csv", "--density", 2000, "-o", "tc.csv")
    local = "--latitude", 36, "--overwrite", "-o"
    assert "made with --density 2000" in run("reduce", "tc.csv", *local, "a.csv")
    assert "made with --density 2000" in run("reduce", "a.csv", *local, "b.csv")
    assert "made with" not in run("reduce", "tc.csv", "--density", 2000, *local, "c.csv")
    assert "made with" not in run("reduce", "a.csv", "--dem", "dem.tif", *local, "d.csv")
    assert "made with" not in run("reduce", "d.csv", *local, "e.csv")


@pytest.mark.parametrize(("height", "fix"), [(1640, "height=NAME:ft"), (152, "--dem-units ft")])
def test_undeclared_feet_are_named(height, fix):
    stations(height)
    assert fix in run("terrain", "dem.tif", "--stations", "in.csv", "-o", "tc.csv")


def test_water_without_a_dem_is_named():
    assert "no effect" in run("reduce", "in.csv", "--latitude", 36, "--sea", "-o", "a.csv")


def test_unused_water_depths_are_named():
    pd.read_csv("in.csv").assign(water_depth=80).to_csv("in.csv", index=False)
    assert "are not used" in run("reduce", "in.csv", "--latitude", 36, "-o", "a.csv")


@pytest.mark.parametrize("command", ["terrain dem.tif --stations", "reduce --latitude 36"])
def test_a_table_with_no_whole_row_is_refused(command):
    stations(np.nan)
    assert "No row of in.csv" in run(*command.split(), "in.csv", "-o", "a.csv", fails=True)


def test_records_hold_what_places_the_data(tmp_path):
    run("reduce", "in.csv", "--latitude", 36, "--no-eotvos", "-o", "a.csv")
    record = json.loads((tmp_path / "a.csv.json").read_text())
    assert (record["latitude"], record["station_crs"], record["eotvos"]) == (36, "local", 0)
    local = "--dem-crs", "local", "--latitude", 36, "--no-terrain", "--dem-nodata", -1
    run("corrections", "dem.tif", *local, "--dem-units", "ft", "-o", "c.nc")
    with xr.open_dataset("c.nc") as grid:
        names = "latitude", "dem_crs", "dem_units", "dem_nodata"
        assert [grid.attrs[name] for name in names] == [36, "local", "ft", -1]


def test_a_log_gets_no_progress_bar():
    assert "\r" not in run("corrections", "dem.tif", "--no-terrain", "-o", "c.nc")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("terrain dem.tif", "--output"),
        ("terrain dem.tif -o a.tif --earth round", "'sphere'"),
        ("terrain in.csv -o a.tif", "holds stations"),
        ("reduce in.csv --latitude nan -o a.csv -q", "--latitude"),
        ("terrain dem.tif --stations in.csv --bounds 0 0 1 1 --dry-run -qo a.csv", "limits a grid"),
        ("terain", "No such command"),
        ("reduce dem.tif -o a.csv", "is a grid"),
    ],
)
def test_mistakes_take_two_lines_at_most(arguments, cause):
    said = run(*arguments.split(), fails=True)
    assert cause in said
    assert len(said.splitlines()) <= 2
