"""Each DEM has its own description, the data check each other, and the record says what is used."""

import json
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gravgrid
import terrains
from commands import run
from gravgrid import GravgridWarning
from grounds import SECOND, at_stations, dem_of, hills, save_dem

pytestmark = pytest.mark.filterwarnings("ignore::gravgrid.GravgridWarning")
MIDDLE, FEET = (-105.5, 39.5), 3937 / 1200
GROUND = hills(*MIDDLE)
LIDAR, SRTM = dem_of(GROUND, 2232, 100.0, MIDDLE, 40), dem_of(GROUND, 4326, 3 * SECOND, MIDDLE, 90)
TABLE = at_stations(GROUND, MIDDLE[0] + np.linspace(-0.004, 0.004, 5), MIDDLE[1] + np.zeros(5))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    TABLE.to_csv("s.csv", index=False)


def correct(dems, table=TABLE, **options):
    return gravgrid.terrain_correction(dems, table, radius=2000, **options).terrain_correction


def said(dems, table=TABLE, **options):
    with warnings.catch_warnings(record=True, action="always") as seen:
        correct(dems, table, **options)
    return [str(one.message) for one in seen if "ends inside" not in str(one.message)]


def flags(*arguments, fails=False):
    line = (
        "terrain",
        *arguments,
        "--stations",
        "s.csv",
        "--radius",
        2000,
        "-o",
        "o.csv",
        "--overwrite",
    )
    printed = run(*line, fails=fails)
    return printed if fails else pd.read_csv("o.csv").terrain_correction


def right():
    return pytest.approx(correct([LIDAR, SRTM]).to_numpy(), abs=0.002)


def test_a_bare_unit_is_for_the_dem_that_does_not_say():
    save_dem("lidar.tif", LIDAR * FEET)
    save_dem("srtm.tif", SRTM, unit="m")
    assert flags("lidar.tif", "srtm.tif", "--dem-units", "us-ft").to_numpy() == right()
    for dems in ["srtm.tif", "lidar.tif"], [gravgrid.open_dem("lidar.tif"), SRTM]:
        assert correct(dems, dem_units="us-ft").to_numpy() == right()
    assert gravgrid.verify("o.csv", ["lidar.tif", "srtm.tif"], 3).worst_error < 0.01


@pytest.mark.parametrize("units", [(None, None), ("m", "m")], ids=["neither says", "both say"])
def test_a_bare_unit_that_could_be_for_either_asks_for_the_file(units):
    Path("in").mkdir()
    save_dem("in/lidar.tif", LIDAR * FEET, unit=units[0])
    save_dem("srtm.tif", SRTM, unit=units[1])
    assert "--dem-units FILE=us-ft" in flags("in", "srtm.tif", "--dem-units", "us-ft", fails=True)
    for name in "lidar.tif", "in/lidar.tif", "in", Path("in/lidar.tif").absolute():
        assert flags("in", "srtm.tif", "--dem-units", f"{name}=us-ft").to_numpy() == right()
    assert correct(["in", "srtm.tif"], dem_units={Path("in"): "us-ft"}).to_numpy() == right()
    assert correct([LIDAR * FEET, SRTM], dem_units={0: "us-ft"}).to_numpy() == right()
    assert "none of lidar.tif, srtm" in flags("in", "srtm.tif", "--dem-units", "x=ft", fails=True)


def test_dems_of_one_crs_share_a_bare_unit_unless_they_show_otherwise():
    coarse = dem_of(GROUND, 2232, 300.0, MIDDLE, 70)
    save_dem("lidar.tif", LIDAR * FEET)
    save_dem("coarse.tif", coarse * FEET)
    expected = correct([LIDAR, coarse]).to_numpy()
    assert flags("lidar.tif", "coarse.tif", "--dem-units", "us-ft").to_numpy() == pytest.approx(
        expected, abs=0.002
    )
    save_dem("coarse.tif", coarse)
    assert "lidar.tif=us-ft" in flags("lidar.tif", "coarse.tif", "--dem-units", "us-ft", fails=True)


def test_each_dem_has_its_own_crs_and_nodata():
    holed = LIDAR.copy()
    holed[:6] = 0
    save_dem("lidar.tif", holed, has_crs=False, unit="m")
    save_dem("srtm.tif", SRTM, nodata=-32768)
    expected = pytest.approx(correct([holed.where(holed != 0), SRTM]).to_numpy(), abs=0.002)
    both = "lidar.tif", "srtm.tif"
    assert flags(*both, "--dem-crs", "EPSG:2232", "--dem-nodata", 0).to_numpy() == expected
    save_dem("srtm.tif", SRTM, has_crs=False)
    assert "--dem-crs FILE=" in flags(*both, "--dem-crs", "EPSG:2232", fails=True)
    systems = "--dem-crs", "srtm.tif=+proj=longlat +datum=WGS84", "--dem-crs", "EPSG:2232"
    assert "--dem-nodata FILE=0" in flags(*both, *systems, "--dem-nodata", 0, fails=True)
    assert flags(*both, *systems, "--dem-nodata", "lidar.tif=0").to_numpy() == expected
    run("terrain", *both, *systems, "--dem-nodata", "lidar.tif=0", "--radius", 500, "-o", "g.nc")
    assert gravgrid.verify("g.nc", both, 3).worst_error < 0.01


@pytest.mark.parametrize(
    ("fine", "coarse", "words"),
    [
        (LIDAR * FEET, SRTM, r'lidar is 3.28 times as high as srtm.*dem_units=\{"lidar": "ft"\}'),
        (LIDAR, SRTM * FEET, "srtm is 3.28 times as high as lidar"),
        (LIDAR - 17, SRTM, "lidar lies 17 m below srtm.*size of the geoid"),
        (LIDAR + 400, SRTM, "400 m above.*Check their units"),
        (LIDAR, SRTM.assign_coords(x=SRTM.x + 6), "lidar and srtm do not meet.* 51.* km.*zone"),
    ],
)
def test_dems_check_each_other(fine, coarse, words):
    dems = [
        fine.assign_attrs(source="lidar", units="m"),
        coarse.assign_attrs(source="srtm", units="m"),
    ]
    with pytest.warns(GravgridWarning, match=words):
        gravgrid.plan_terrain(dems)


@pytest.mark.parametrize("factor", [3, 10, 30, 100])
def test_a_true_nest_draws_no_warning_however_rough(factor):
    heights = terrains.fractal(400, 3000, seed=factor)
    size = 400 // factor
    means = (
        heights[: size * factor, : size * factor].reshape(size, factor, size, factor).mean((1, 3))
    )
    fine = terrains.dem(heights[130:190, 90:170], 10.0, corner=(900, -1300))
    with warnings.catch_warnings(action="error"):
        gravgrid.plan_terrain([fine, terrains.dem(means, 10.0 * factor)])


def test_tiles_side_by_side_check_each_other():
    left, right = (
        terrains.dem(np.full((20, 20), h), c, corner=(x, 0))
        for h, c, x in [(300, 30.0, 0), (984, 31.0, 600)]
    )
    with pytest.warns(GravgridWarning, match="3.28 times"):
        gravgrid.plan_terrain([left, right])


@pytest.mark.parametrize(
    ("heights", "words"),
    [
        (TABLE.height + 14, "14 m above it, the size of the geoid"),
        (TABLE.height - 48, "48 m below it, the size of the geoid"),
        (TABLE.height * FEET, "They look like feet"),
        (TABLE.height / FEET, "The DEM looks like feet"),
    ],
)
def test_stations_check_the_dem(heights, words):
    assert not said(SRTM)
    (warning,) = said(SRTM, TABLE.assign(height=heights))
    assert words in warning


def test_the_worst_stations_are_named_first():
    table = at_stations(GROUND, MIDDLE[0] + np.linspace(-0.004, 0.004, 20), [MIDDLE[1]] * 20)
    table.loc[:6, "height"] += [110, -120, 130, -140, 150, -300, 170]
    (warning,) = said(SRTM, table)
    assert "row 5, row 6, row 4, row 3, row 2 and 2 more" in warning


@pytest.mark.parametrize("parent", [False, True])
def test_stations_beside_a_void_are_named(parent):
    heights = np.full((300, 300), 500.0)
    heights[150:153, 150:153] = np.nan
    dems = [terrains.dem(heights)]
    if parent:  # the void is in the coarser DEM, just past a finer one
        dems.append(terrains.dem(np.full((9, 9), 500.0), 11.0, corner=(4350, -4500)))
    table = pd.DataFrame({"x": [1200, 4200, 4430], "y": -4540, "height": 500})
    (warning,) = [text for text in said(dems, table) if "close by" in text]
    assert re.search(r"2, the nearest \d\d m away.*row 2, row 1\.", warning)
    found = gravgrid.terrain_correction(dems, table, radius=1000)
    assert found.coverage[0] == 1 > found.coverage[2]
    assert not said(dems, table, voids="fill")
    assert not [text for text in said(dems, table, inner_radius=500) if "close by" in text]


def test_gps_on_a_dem_of_another_datum_is_named():
    ground = hills(-3, 54.5)
    table = at_stations(ground, [-3.0], [54.5])
    national, modern = (dem_of(ground, crs, 50.0, (-3, 54.5), 90) for crs in (27700, 25830))
    assert re.search(
        r'OSGB36, which is \d\d m from WGS84.*"EPSG:4326".*"EPSG:4277"', said(national, table)[0]
    )
    assert not said(national, table, crs=4326)
    assert not said(modern, table)


def test_the_dry_run_and_the_record_say_what_ground_is_used():
    save_dem("lidar.tif", LIDAR * FEET, unit="US survey foot")
    save_dem("srtm.tif", SRTM)
    plan = run(
        "terrain", "srtm.tif", "lidar.tif", "--stations", "s.csv", "--radius", 2000, "--dry-run"
    )
    heights = f"heights {LIDAR.values.min():.0f} to {LIDAR.values.max():.0f} m"
    assert f"lidar.tif: EPSG:2232, cells of 30.48 by 30.48 m, stored in us-ft, {heights}" in plan
    assert "srtm.tif: EPSG:4326, cells of 71.68 by 92.52 m, stored in m" in plan
    flags("srtm.tif", "lidar.tif")
    lidar, srtm = json.loads(Path("o.csv.json").read_bytes())["ground"]
    assert lidar["share"] == pytest.approx((40 * 30.48) ** 2 / (np.pi * 2000**2), rel=0.1)
    assert lidar["share"] + srtm["share"] == pytest.approx(1, abs=0.002)
    assert srtm["heights"] == pytest.approx([SRTM.values.min(), SRTM.values.max()], abs=0.01)
    run("corrections", "srtm.tif", "--no-terrain", "-o", "c.tif")
    (entry,) = json.loads(gravgrid.open_grid("c.tif", variable=1).attrs["ground"])
    assert entry == srtm | {"share": 1}


@pytest.mark.parametrize("shared", [0, 1])
@pytest.mark.parametrize("axis", ["x", "y"])
@pytest.mark.parametrize(
    ("scale", "offset", "words"),
    [(FEET, 0, "b.tif is 3.28 times as high as a.tif"), (1, -45, "b.tif lies 45 m below a.tif")],
)
def test_tiles_of_one_lattice_check_each_other(scale, offset, words, axis, shared):
    whole = dem_of(GROUND, 32613, 10.0, MIDDLE, 200)
    first, second = whole[{axis: slice(120 + shared)}], whole[{axis: slice(120, None)}]
    save_dem("a.tif", first)
    save_dem("b.tif", second)
    assert not said(["a.tif", "b.tif"])
    save_dem("b.tif", second * scale + offset)
    assert words in " ".join(said(["a.tif", "b.tif"]))


def test_zeros_in_the_mountains_are_named():
    holed = LIDAR.copy()
    holed[2:12, 2:12] = 0
    save_dem("lidar.tif", holed, unit="m")
    (warning,) = said(["lidar.tif", SRTM])
    assert 'dem_nodata={"lidar.tif": 0}' in warning
    assert not said(["lidar.tif", SRTM], dem_nodata={"lidar.tif": 0})


def test_files_of_one_name_are_told_apart_by_folder_or_position():
    for folder, dem in ("a", LIDAR * FEET), ("b", SRTM):
        Path(folder).mkdir()
        save_dem(f"{folder}/dem.tif", dem)
    dems = ["b/dem.tif", "a/dem.tif"]
    assert 'dem_units={"a/dem.tif": "ft"}' in " ".join(said(dems))
    for key in "a/dem.tif", 1:
        assert correct(dems, dem_units={key: "us-ft"}).to_numpy() == right()


def test_level_takes_tiles_with_their_own_units_but_no_nest():
    dem = dem_of(GROUND, 32613, 200.0, MIDDLE, 24)
    field = (dem / 100).rename("anomaly").assign_attrs(units="mGal")
    gravgrid.write_grid(field, "field.nc")
    save_dem("a.tif", dem[:12])
    save_dem("b.tif", dem[12:] * FEET)
    save_dem("srtm.tif", SRTM)
    line = "level", "field.nc", "--height", 2500, "-o", "up.nc", "--dem", "a.tif", "--dem"
    assert "not tiles of one DEM" in run(*line, "srtm.tif", fails=True)
    run(*line, "b.tif", "--dem-units", "b.tif=us-ft")
    expected = gravgrid.level(field, dem, 2500).values
    assert gravgrid.open_grid("up.nc").values == pytest.approx(expected, abs=1e-3)


def test_stations_name_the_feet_of_one_dem_among_several():
    west = terrains.dem(np.full((40, 40), 500.0))
    east = terrains.dem(np.full((30, 30), 500.0 * FEET), 40.0, corner=(1300, 0))
    table = pd.DataFrame({"x": [300, 500, 700, 1800, 2000], "y": -600, "height": 500})
    assert any("DEM under them looks like feet" in text for text in said([west, east], table))
