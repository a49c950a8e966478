"""`gravgrid terrain --stations`, as a user meets it."""

import json

import numpy as np
import pandas as pd
import pytest

import gravgrid
import terrains
from commands import run
from rasters import save

PLACE = 30, 0, 4e5, 0, -30, 4e6
HILLS = terrains.fractal(48, 300).astype("float32")


@pytest.fixture
def files(tmp_path):
    table = tmp_path / "in.csv"
    table.write_text(
        "Name;Easting;Northing;elev;note\n007;400500,5;3999400;150,2;a\n=B;400900;3999100;;b\n"
    )
    return save(tmp_path / "dem.tif", HILLS, PLACE), table, tmp_path / "out.csv"


def test_keeps_the_table_and_adds_its_columns(files):
    dem, table, output = files
    said = run("terrain", dem, "--stations", table, "-o", output, "--verify", 3)
    found = pd.read_csv(output, dtype={"Name": str})
    clean = pd.DataFrame({"x": [400_500.5], "y": [3_999_400], "height": [150.2]})
    expected = gravgrid.terrain_correction(gravgrid.open_dem(dem), clean, method="exact")
    assert list(found.columns[-3:]) == ["terrain_correction", "dem_height", "coverage"]
    assert (found.Name[0], list(found.note)) == ("007", ["a", "b"])
    assert found.terrain_correction[0] == pytest.approx(expected.terrain_correction[0], abs=0.01)
    assert np.isnan(found.terrain_correction[1])
    assert "height = elev" in said
    assert "line 3" in said
    record = json.loads(output.with_suffix(".csv.json").read_text())
    assert "verified_worst_error" in str(record)


def test_grids_for_density_and_water_and_a_second_dem(files, tmp_path):
    dem, table, output = files
    density = save(tmp_path / "rho.tif", np.full((48, 48), 2000.0), PLACE)
    lake = save(tmp_path / "lake.tif", np.full((48, 48), 90.0), PLACE)
    fine = save(
        tmp_path / "fine.tif",
        np.kron(HILLS[9:19, 9:19], np.ones((3, 3))),
        (10, 0, 400_270, 0, -10, 3_999_730),
    )
    options = (
        "--stations",
        table,
        "--surface",
        "prisms",
        "--station-height",
        "dem",
        "--water-surface",
        lake,
    )
    run("terrain", dem, fine, "-o", output, "--density", density, *options)
    run("terrain", dem, "-o", tmp_path / "plain.csv", "--density", 2000, *options)
    nested, plain = (
        pd.read_csv(path).terrain_correction for path in (output, tmp_path / "plain.csv")
    )
    assert nested.to_numpy() == pytest.approx(plain, abs=0.01)


def test_the_table_is_never_overwritten(files):
    dem, table, _ = files
    assert "also an input" in run(
        "terrain", dem, "--stations", table, "-o", table, "--overwrite", fails=True
    )
