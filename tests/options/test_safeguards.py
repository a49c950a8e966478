"""Python and the command line warn and refuse alike, each in its own words."""

import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gravgrid
import terrains
from commands import run
from gravgrid import GravgridWarning, InputError
from projects import as_flags

pytestmark = pytest.mark.usefixtures("project")

# For each command: its arguments and its function, given a DEM.
JOBS = {
    "terrain": ("terrain {} -o out.nc", gravgrid.terrain_correction),
    "stations": (
        "terrain {} --stations stations.csv -o out.csv",
        lambda dem, **k: gravgrid.terrain_correction(dem, "stations.csv", **k),
    ),
    "corrections": ("corrections {} -o out.nc", gravgrid.corrections),
    "table": (
        "reduce stations.csv --dem {} -o out.csv",
        lambda dem, **k: gravgrid.reduce("stations.csv", dem, **k),
    ),
    "grid": (
        "reduce gravity.tif --dem {} -o out.nc",
        lambda dem, **k: gravgrid.reduce("gravity.tif", dem, **k),
    ),
    "density": (
        "density stations.csv --dem {}",
        lambda dem, **k: gravgrid.estimate_density("stations.csv", dem, **k),
    ),
}


def caught(function, *arguments, **options):
    with warnings.catch_warnings(record=True, action="always") as seen:
        result = function(*arguments, **options)
        if isinstance(result, xr.DataArray | xr.Dataset):
            result.compute()
    return [one.message for one in seen if one.category is GravgridWarning]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, ["ends inside the radius", "has voids", "below sea level"]),
        ({"sea": True, "voids": "fill", "radius": 50}, []),
        ({"sea": True, "voids": "fill", "radius": 500}, ["ends inside the radius"]),
    ],
)
@pytest.mark.parametrize("job", JOBS)
def test_both_warn_alike(job, options, expected):
    line, function = JOBS[job]
    said = run(*line.format("dem.tif").split(), *as_flags(options), "-q")
    raised = caught(function, "dem.tif", **options)
    printed = set(re.findall(r"^Warning: (.*)", said, re.MULTILINE))
    assert printed == {warning.for_command_line for warning in raised}
    assert not any("--" in str(warning) for warning in raised)
    assert all(words in said for words in expected)
    if not expected:  # of a whole DEM, the outermost cells always lack ground
        assert ("ends inside" in said) == (job in ("terrain", "corrections"))


@pytest.mark.parametrize(
    ("dem", "options", "flag", "argument"),
    [
        ("void.tif", {}, "void. Check the file, its nodata value and --dem-nodata", "`dem_nodata`"),
        ("bands.tif", {}, "--variable", "`variable`"),
        ("dem.tif", {"water_density": 1.03}, "--water-density is 1.03", "`water_density` is 1.03"),
        ("dem.tif", {"dem_crs": "nowhere"}, "Give --dem-crs", "Give `dem_crs`"),
        ("dem.tif", {"dem_units": "rods"}, "--dem-units m", 'dem_units="m"'),
    ],
)
@pytest.mark.parametrize("job", JOBS)
def test_both_refuse_alike(job, dem, options, flag, argument):
    line, function = JOBS[job]
    if job == "grid" and dem == "bands.tif":
        flag = argument = "several bands"
    said = run(*line.format(dem).split(), *as_flags(options), "-q", fails=True)
    with pytest.raises(InputError, match=argument) as refusal:
        function(dem, **options)
    assert said == f"Error: {refusal.value.for_command_line}\n"
    assert flag in said
    assert not list(Path().glob("out*"))


def test_no_library_message_spells_a_flag():
    package = Path(gravgrid.__file__).parent
    for file in set(package.rglob("*.py")) - set(package.glob("cli/*")):
        for line in file.read_text(encoding="utf-8").splitlines():
            assert not re.search(r"[ (\"]--[a-z]", line) or re.search("either|`", line), file


def test_a_warning_points_at_the_callers_line():
    with pytest.warns(GravgridWarning, match="ends inside") as seen:
        gravgrid.terrain_correction("dem.tif", sea=True, voids="fill")
    assert seen[0].filename == __file__


def test_a_void_dem_of_someone_elses_graph_is_refused_when_computed():
    lazy = gravgrid.terrain_correction(terrains.dem(np.full((20, 20), np.nan)).chunk(10))
    with pytest.raises(InputError, match="every cell is void"):
        lazy.compute()


def test_one_cell_of_ground_is_found():
    heights = np.full((3000, 3000), np.nan, "float32")
    heights[700, 2100] = 5
    assert gravgrid.plan_terrain(terrains.dem(heights)).points == heights.size


@pytest.mark.filterwarnings("ignore::gravgrid.GravgridWarning")
@pytest.mark.parametrize("option", [{"density": 2000}, {"radius": 900}, {"earth": "flat"}])
def test_a_terrain_correction_of_another_body_is_named(option):
    table = gravgrid.terrain_correction("dem.tif", "stations.csv", **option)
    gravgrid.write_table(table, "tc.csv")
    ((name, value),) = option.items()
    for given in table, "tc.csv", gravgrid.read_table("tc.csv"):
        (warning,) = caught(gravgrid.reduce, given, crs=32611)
        assert re.search(f'made with {name}="?{value}', str(warning))
        assert not caught(gravgrid.reduce, given, crs=32611, **option)


@pytest.mark.parametrize(
    ("function", "options", "words"),
    [
        (gravgrid.reduce, {}, "stops at the simple"),
        (gravgrid.estimate_density, {}, "slab alone"),
        (gravgrid.reduce, {"terrain": False, "datum": 100}, "changes nothing"),
        (gravgrid.reduce, {"terrain": False, "earth": "flat", "curvature": "exact"}, "bodies"),
    ],
)
def test_what_a_reduction_lacks_is_named(function, options, words):
    (warning,) = caught(function, "stations.csv", crs=32611, **options)
    assert words in str(warning)


@pytest.mark.parametrize("stations", [None, pd.DataFrame({"lon": [1], "lat": [89.7], "z": [0]})])
def test_targets_at_a_pole_are_named(stations):
    dem = terrains.dem(np.zeros((8, 8)), 0.25, "EPSG:4326", (0, 90))
    assert any("pole" in str(one) for one in caught(gravgrid.terrain_correction, dem, stations))
