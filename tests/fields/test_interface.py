"""What grid, separate, derive, level, map and survey share: paths, options, keys and records."""

import io
import json
import shutil
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gravgrid
from commands import run
from gravgrid import InputError
from gravgrid.io import scheduling
from gravgrid.lineage import files_of
from rasters import save
from surveys import synthetic_survey
from terrains import dem, fractal

pytestmark = pytest.mark.filterwarnings("ignore::gravgrid.GravgridWarning")

PLACE, UTM, NEXT_ZONE = (100, 0, 5e5, 0, -100, 5e6), "EPSG:32633", "EPSG:32634"
# These differ in scale, and only beyond the 50 characters that a CRS's repr keeps.
MERCATOR = "+proj=merc +lon_0=0 +x_0=0 +y_0=0 +ellps=WGS84 +units=m +lat_ts={}".format
FIELD, GROUND = fractal(24, 10), fractal(24, 100, seed=1).round()
BASE = 980_800.0

# Each command's function, and arguments that it runs with. The first is the command's own.
JOBS = {
    "derive": (gravgrid.derive, {"grid": "g.tif", "field": "elkins"}),
    "level": (gravgrid.level, {"grid": "g.tif", "dem": "dem.tif", "height": 200}),
    "separate": (gravgrid.separate, {"grid": "g.tif", "radius": 300}),
    "grid": (gravgrid.grid, {"table": "t.csv", "column": "g", "spacing": 200, "crs": UTM}),
    "survey": (
        gravgrid.adjust_survey,
        {"table": "r.csv", "bases": {"S0": BASE}, "timezone": "UTC", "date_order": "day-first"},
    ),
    "map": (gravgrid.plot_map, {"data": "g.tif"}),
}
TWO, LEGACY, AT_STATIONS = {"grid": "two.nc", "variable": "a"}, "legacy.csv", {"stations": "t.csv"}
# The command, what is set beforehand, and the change.
CHANGES = [
    ("derive", {}, {"field": "rosenbach"}),
    ("derive", {}, {"distance": 200}),
    ("derive", {"field": "upward", "height": 50}, {"height": 90}),
    ("derive", TWO, {"variable": "b"}),
    ("derive", {"crs": MERCATOR(0), "field": "vertical"}, {"crs": MERCATOR(46)}),
    ("level", {}, {"height": 300}),
    ("level", {}, {"dem": "g.tif"}),
    ("level", TWO, {"variable": "b"}),
    ("level", {"crs": MERCATOR(0), "dem_crs": MERCATOR(0)}, {"crs": MERCATOR(0.5)}),
    ("level", {"crs": MERCATOR(0), "dem_crs": MERCATOR(0)}, {"dem_crs": MERCATOR(0.5)}),
    ("level", {}, {"dem_units": "ft"}),
    ("level", {}, {"dem_nodata": 50}),
    ("separate", {}, {"radius": 400}),
    ("separate", {}, {"method": "disc"}),
    ("separate", {}, {"rings": 2}),
    ("separate", {}, {"points": 6}),
    ("separate", {"method": "polynomial"}, {"degree": 2}),
    ("separate", {"method": "continuation"}, {"radius": 400}),
    ("separate", TWO, {"variable": "b"}),
    ("separate", {"crs": MERCATOR(0)}, {"crs": MERCATOR(46)}),
    ("separate", AT_STATIONS, {"columns": "x=east"}),
    ("separate", AT_STATIONS, {"crs": "+proj=tmerc +lon_0=15 +k=0.9996 +x_0=500200"}),
    ("grid", {}, {"column": "east"}),
    ("grid", {}, {"spacing": 300}),
    ("grid", {}, {"max_distance": 150}),
    ("grid", {}, {"bounds": (500_400, 4_998_000, 501_600, 4_999_000)}),
    ("grid", {}, {"crs": "EPSG:3857"}),
    ("grid", {}, {"grid_crs": NEXT_ZONE}),
    ("grid", {}, {"columns": "x=east"}),
    ("survey", {}, {"bases": {"S0": BASE + 1}}),
    ("survey", {}, {"tide": False}),
    ("survey", {}, {"drift_degree": 2}),
    ("survey", {}, {"max_gap": 30}),
    ("survey", {}, {"timezone": "Asia/Tokyo"}),
    ("survey", {}, {"date_order": "month-first"}),
    ("survey", {"crs": UTM}, {"crs": "EPSG:32610"}),
    ("survey", {}, {"columns": "reading=second"}),
]
MAP_CHANGES = [
    ({"data": "two.nc", "variable": "a"}, {"variable": "2"}),
    ({"data": "t.csv", "variable": "g"}, {"variable": "east"}),
    ({"data": "t.csv", "variable": "g"}, {"columns": "x=east"}),
    (
        {"data": "t.csv", "variable": "g", "crs": UTM, "hillshade": "dem.tif"},
        {"hillshade": "g.tif"},
    ),
    ({}, {"title": "Valley"}),
    ({}, {"limits": (2, 4)}),
    ({}, {"centred": True}),
    ({}, {"contours": 5}),
    ({}, {"crs": "EPSG:2229"}),
    ({}, {"hillshade": "dem.tif"}),
    ({"hillshade": "dem.tif"}, {"dem_crs": "+proj=tmerc +lon_0=15 +k=0.9996 +x_0=500200"}),
    ({}, AT_STATIONS),
    (AT_STATIONS, {"stations_crs": NEXT_ZONE}),
    (AT_STATIONS, {"columns": "x=east"}),
]


def change_id(value):
    return "+".join(value) if isinstance(value, dict) else value


@pytest.fixture(autouse=True)
def inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save("g.tif", FIELD, PLACE, UTM, band={"descriptions": ["g"]})
    save("dem.tif", GROUND, PLACE, UTM)
    field = dem(FIELD, 100, UTM, (5e5, 5e6)).drop_attrs(deep=False)
    xr.Dataset({"a": field, "b": field.copy(data=FIELD.T)}).to_netcdf("two.nc")
    x, y = np.random.default_rng(0).uniform(300, 2000, (2, 40))
    table = pd.DataFrame({"x": 5e5 + x, "y": 5e6 - y, "g": np.sin(x / 500), "east": 5e5 + y})
    table.to_csv("t.csv", index=False)
    readings = synthetic_survey(loops=4, stations=8)[0]
    times = pd.to_datetime(readings.time) - pd.Timedelta(days=10)
    readings["time"], readings["second"] = times.dt.strftime("%d/%m/%Y %H:%M"), 2 * readings.reading
    readings["x"], readings["y"] = 5e5 + 1000 * readings.longitude, 5e6
    readings.to_csv("r.csv", index=False)


def call(command, **changes):
    function, arguments = JOBS[command]
    return function(**arguments | changes)


def flags(name, value):
    flag = name.replace("_", "-")
    if isinstance(value, bool):
        return [f"--{flag}" if value else f"--no-{flag}"]
    if isinstance(value, dict):
        return [f"--base={station}={gravity}" for station, gravity in value.items()]
    return [f"--{flag}", *np.ravel(value)]


def command_line(command, output, *more, fails=False, **changes):
    (_, source), *options = (JOBS[command][1] | changes).items()
    words = [word for option in options for word in flags(*option)]
    return run(command, source, *words, "-o", output, *more, fails=fails)


def output_of(command):
    return {"survey": "out.csv", "map": "out.png"}.get(command, "out.nc")


def last_of(result):
    """The last variable of grids, or the last computed column of a table."""
    if isinstance(result, pd.DataFrame):
        return result["residual" if "residual" in result else "gravity"]
    return result["residual"] if isinstance(result, xr.Dataset) else result


def png(figure):
    figure.savefig(picture := io.BytesIO(), format="png", dpi=30)
    return picture.getvalue()


@pytest.mark.parametrize(("command", "before", "change"), CHANGES, ids=change_id)
def test_an_option_changes_values_key_and_record_and_its_flag_does_the_same(
    command, before, change
):
    old, new = call(command, **before), call(command, **before | change)
    assert not np.array_equal(last_of(old), last_of(new), equal_nan=True)
    (value,) = change.values()
    recorded = [entry for key, entry in new.attrs.items() if old.attrs.get(key) != entry]
    assert any(str(np.ravel(value)[-1]).split("=")[-1] in str(entry) for entry in recorded)
    if isinstance(new, pd.DataFrame):
        command_line(command, "out.csv", **before | change)
        written = last_of(pd.read_csv("out.csv"))
    else:
        assert command == "grid" or last_of(old).data.name != last_of(new).data.name
        command_line(command, "out.nc", **before | change)
        written = gravgrid.open_grid("out.nc", variable=last_of(new).name)
    np.testing.assert_allclose(written, last_of(new), rtol=1e-12)


@pytest.mark.parametrize(("before", "change"), MAP_CHANGES, ids=change_id)
def test_an_option_changes_the_map_and_its_flag_does_the_same(before, change):
    old, new = png(call("map", **before)), png(call("map", **before | change))
    command_line("map", "out.png", "--dpi", 30, **before | change)
    assert old != new == Path("out.png").read_bytes()


@pytest.mark.parametrize("command", ["derive", "level", "separate"])
def test_the_whole_crs_of_an_array_is_in_the_key(command):
    grid = gravgrid.open_grid("g.tif").drop_vars("spatial_ref")
    options = {"derive": {"field": "vertical"}, "level": {"dem_crs": MERCATOR(0)}}.get(command, {})
    results = [call(command, grid=grid, crs=MERCATOR(t), **options) for t in (0, 0, 0.5)]
    first, again, other = map(last_of, results)
    assert first.data.name == again.data.name != other.data.name
    assert abs(first - other).max() > 0


def test_a_dem_array_takes_the_keywords_that_a_file_does():
    feet = dem(np.where(GROUND == 50, -1, GROUND / 0.3048), 100, None, (5e5, 5e6))
    found = call("level", dem=feet, dem_crs=UTM, dem_units="ft", dem_nodata=-1)
    np.testing.assert_allclose(found, call("level", dem_nodata=50), atol=1e-3)


@pytest.mark.parametrize(
    ("command", "argument", "options"),
    [
        ("grid", "table", {}),
        ("survey", "table", {}),
        ("separate", "stations", {}),
        ("map", "stations", {}),
        ("map", "data", {"variable": "g"}),
    ],
)
def test_a_table_in_a_legacy_code_page(command, argument, options):
    """Its height, or else its x, has a name that any other code page would misspell."""
    source, name = ("r.csv", "height") if command == "survey" else ("t.csv", "x")
    table = pd.read_csv(source).rename(columns={name: "ύψος"})
    table.to_csv(LEGACY, index=False, encoding="cp1253")
    options = {**options, argument: LEGACY, "columns": f"{name}=ύψος"}
    with pytest.raises(InputError):
        call(command, **options)
    result = call(command, **options, encoding="cp1253")
    assert command == "map" or result.attrs["input_encoding"] == "cp1253"
    assert "Wrote" in command_line(command, output_of(command), **options, encoding="cp1253")


@pytest.mark.parametrize("command", ["grid", "survey", "separate", "map"])
def test_columns_describe_a_dataframe_too(command):
    source, name = ("r.csv", "height") if command == "survey" else ("t.csv", "x")
    argument = "table" if command in ("grid", "survey") else "stations"
    table = pd.read_csv(source, dtype=str).rename(columns={name: "odd"})
    found = call(command, **{argument: table}, columns={name: "odd"})
    read = png if command == "map" else last_of
    np.testing.assert_array_equal(read(found), read(call(command, **{argument: source})))


def test_units_name_the_gridded_values():
    command_line("grid", "out.nc", units="nT")
    assert call("grid", units="nT").units == gravgrid.open_grid("out.nc").units == "nT"


def test_stations_output_names_the_table_beside_a_grid():
    command_line("separate", "out.nc", stations="t.csv", stations_output="at.csv")
    assert not Path("out-stations.csv").exists()
    expected = call("separate", stations="t.csv")
    np.testing.assert_allclose(pd.read_csv("at.csv").residual, expected.residual)
    record = json.loads(Path("at.csv.json").read_text(encoding="utf-8"))
    assert (record["source"], record["grid"], record["radius"]) == ("t.csv", "g.tif", 300)
    for output, options, cause in [
        ("a.nc", {"stations_output": "a.csv"}, "Give --stations too"),
        ("a.csv", {"stations": "t.csv", "stations_output": "b.csv"}, "already names the table"),
        ("a.nc", {"stations": "t.csv", "stations_output": "t.csv"}, "also an input"),
    ]:
        assert cause in command_line("separate", output, "--overwrite", fails=True, **options)
        assert not Path(output).exists()


def test_beside_stations_crs_is_the_grids_only_if_that_has_none():
    save("bare.tif", FIELD, PLACE, None, band={"descriptions": ["g"]})
    expected = call("separate", stations="t.csv").residual
    bare = gravgrid.open_grid("g.tif").drop_vars("spatial_ref")
    for grid in "bare.tif", bare:
        found = call("separate", grid=grid, stations="t.csv", crs=UTM)
        np.testing.assert_allclose(found.residual, expected)
    with pytest.raises(InputError, match="No station"):
        call("separate", stations="t.csv", crs=NEXT_ZONE)


def test_a_list_of_fields_is_a_dataset_in_which_each_takes_its_own_option():
    found = call("derive", field=["up", "elkins", "upward"], height=50, distance=200)
    xr.testing.assert_identical(found.upward, call("derive", field="upward", height=50))
    xr.testing.assert_identical(found.elkins, call("derive", distance=200))
    assert (list(found), found.height, found.distance) == (["upward", "elkins"], 50, 200)
    assert "height" not in found.elkins.attrs


@pytest.mark.parametrize("command", JOBS)
def test_overwrite_quiet_and_workers(command, monkeypatch):
    output, counts, count = Path(output_of(command)), [], scheduling.thread_count
    output.write_text("old")
    assert "--overwrite" in command_line(command, output, fails=True)
    monkeypatch.setattr(
        scheduling, "thread_count", lambda n=None: counts.append(count(n)) or count(n)
    )
    workers = [] if command == "survey" else ["--workers", 7]
    assert "Wrote" not in command_line(command, output, "--overwrite", "--quiet", *workers)
    assert output.read_bytes() != b"old"
    assert counts[-1:] == workers[1:]


@pytest.mark.parametrize("command", ["derive", "level", "separate"])
def test_scheduler_is_the_address_that_is_called(command, monkeypatch):
    def unanswered(*_, **__):
        raise OSError

    monkeypatch.setattr(pytest.importorskip("distributed"), "Client", unanswered)
    assert "answers at mock" in command_line(command, "out.nc", fails=True, scheduler="mock")


@pytest.mark.parametrize("command", ["derive", "level", "separate", "grid", "map"])
def test_progress_draws_a_bar(command, capsys):
    options = {"grid": gravgrid.open_grid("g.tif").compute()} if "grid" in JOBS[command][1] else {}
    silent = call(command, **options)
    assert not capsys.readouterr().err
    shown = call(command, **options, progress=True)
    assert "tasks" in capsys.readouterr().err
    read = png if command == "map" else last_of
    np.testing.assert_array_equal(read(shown), read(silent))


@pytest.mark.parametrize(
    "wrong", [FIELD, None, [1, 2], xr.Dataset()], ids=lambda w: type(w).__name__
)
@pytest.mark.parametrize(
    "place",
    [
        "derive.grid",
        "level.grid",
        "level.dem",
        "separate.grid",
        "separate.stations",
        "grid.table",
        "survey.table",
        "map.data",
        "map.hillshade",
        "map.stations",
    ],
)
def test_a_wrong_type_gets_advice(place, wrong):
    command, argument = place.split(".")
    is_optional = argument not in JOBS[command][1]
    with pytest.raises(InputError, match=r"Expected a|Give a grid"):
        call(command, **{argument: 5 if wrong is None and is_optional else wrong})


@pytest.mark.parametrize(
    ("command", "options", "argument", "flag"),
    [
        ("derive", {"grid": "bare.tif"}, "`crs`", "--crs"),
        ("derive", {"height": 5}, 'field="elkins"', "--field elkins"),
        ("level", {"dem": "bare.tif"}, "`dem_crs`", "--dem-crs"),
        ("level", {"grid": "bare.tif"}, "`crs`", "--crs"),
        ("separate", {"degree": 2}, 'method="polynomial"', "--method polynomial"),
        ("grid", {"spacing": 0.01}, "spacing=0.01", "--spacing 0.01"),
        ("survey", {"drift_degree": 9}, "`drift_degree`", "--drift-degree"),
        ("map", {"hillshade": "bare.tif"}, "`dem_crs`", "--dem-crs"),
        ("map", {"data": "r.csv"}, "`variable`", "--column"),
        ("map", {**AT_STATIONS, "stations_crs": "EPSG:4326"}, "`stations_crs`", "--stations-crs"),
    ],
)
def test_a_refusal_names_the_argument_or_the_flag(command, options, argument, flag):
    save("bare.tif", FIELD, PLACE, None)
    with pytest.raises(InputError, match=argument):
        call(command, **options)
    assert flag in command_line(command, output_of(command), fails=True, **options)


def test_keywords_that_do_not_suit_an_array_are_named():
    grid = gravgrid.open_grid("g.tif")
    with pytest.raises(InputError, match="`variable` picks a grid from a file"):
        call("derive", grid=grid, variable="other")
    with pytest.raises(InputError, match="with `crs`"):
        call("derive", grid=grid.drop_vars("spatial_ref"))


@pytest.mark.parametrize(
    ("command", "options"),
    [
        ("derive", {"distance": np.float32(200)}),
        ("derive", {"field": np.str_("upward"), "height": np.array(50)}),
        ("level", {"height": np.int16(200), "dem_nodata": np.float32(50)}),
        ("separate", {"radius": np.array(300.0), "rings": np.int8(2), "points": np.array([4, 6])}),
        ("separate", {"method": np.str_("polynomial"), "degree": np.int64(2)}),
        ("grid", {"spacing": np.float32(200), "max_distance": np.array(500)}),
        ("grid", {"bounds": np.array([500_400, 4_998_000, 501_600, 4_999_000])}),
        ("survey", {"tide": np.False_, "drift_degree": np.int8(2), "max_gap": np.float32(5)}),
        ("map", {"limits": np.array([2, 4]), "contours": np.array(1), "centred": np.False_}),
    ],
    ids=change_id,
)
def test_numpy_numbers_are_numbers(command, options):
    found = call(command, **options)
    plain = call(command, **{name: value.tolist() for name, value in options.items()})
    if command == "map":
        assert png(found) == png(plain)
    else:
        np.testing.assert_array_equal(last_of(found), last_of(plain))
        assert json.dumps(found.attrs) == json.dumps(plain.attrs)


def test_a_time_zone_may_be_an_object():
    found = call("survey", timezone=ZoneInfo("Asia/Tokyo"))
    assert found.equals(call("survey", timezone="Asia/Tokyo"))


@pytest.mark.parametrize(
    ("command", "options"),
    [
        ("derive", {}),
        ("derive", {"field": ["dz", "up"], "height": 5}),
        ("level", {}),
        ("separate", {}),
        ("grid", {"bounds": (500_400, 4_998_000, 501_600, 4_999_000)}),
    ],
)
def test_xarray_saves_a_result_with_its_whole_record(command, options):
    result = call(command, **options)
    assert result.attrs["gravgrid_version"] == gravgrid.__version__
    assert result.attrs["source"] == next(iter(JOBS[command][1].values()))
    result.to_netcdf("out.nc")
    result.to_zarr("out.zarr", consolidated=False)
    for path, more in ("out.nc", {}), ("out.zarr", {"consolidated": False, "engine": "zarr"}):
        with xr.open_dataset(path, decode_coords="all", **more) as saved:
            attrs = (saved if isinstance(result, xr.Dataset) else saved[result.name]).attrs
            np.testing.assert_equal(attrs, result.attrs)


@pytest.mark.parametrize("command", ["derive", "level", "separate"])
def test_a_record_holds_nothing_of_the_run_before(command):
    gravgrid.write_grid(call("grid"), "before.nc")
    with xr.open_dataset("before.nc", decode_coords="all") as before:
        for grid in "before.nc", before["g"]:
            attrs = call(command, grid=grid).attrs
            assert attrs["source"] == "before.nc"
            assert not attrs.keys() & {"spacing", "column", "station_crs"}


def test_stations_hold_nothing_of_the_run_before():
    before = call("separate", stations="t.csv", crs=UTM)
    attrs = call("separate", stations=before, method="polynomial").attrs
    assert (attrs["source"], attrs["grid"], attrs["degree"]) == ("t.csv", "g.tif", 1)
    assert not attrs.keys() & {"radius", "points", "station_crs"}


@pytest.mark.parametrize(
    ("command", "options", "names"),
    [
        ("derive", {}, {"g.tif"}),
        ("derive", {"field": ["dz", "wxz"]}, {"g.tif"}),
        ("level", {}, {"g.tif", "dem.tif"}),
        ("separate", {}, {"g.tif"}),
        ("separate", AT_STATIONS, {"g.tif", "t.csv"}),
        ("grid", {}, {"t.csv"}),
        ("survey", {}, {"r.csv"}),
    ],
)
def test_a_result_knows_its_files_even_from_a_grid_in_memory(command, options, names):
    if "grid" in JOBS[command][1]:
        options = {**options, "grid": gravgrid.open_grid("g.tif").compute(), "crs": UTM}
    assert {file.name for file in files_of(call(command, **options))} == names


@pytest.mark.parametrize(
    "place",
    ["derive.grid", "separate.grid", "level.grid", "level.dem", "map.data", "map.hillshade"],
)
def test_a_command_does_not_replace_the_source_of_a_vrt(place):
    command, argument = place.split(".")
    source = Path("source.png" if command == "map" else "source.tif")
    shutil.copy("dem.tif", source)
    Path("v.vrt").write_text(
        f'<VRTDataset rasterXSize="24" rasterYSize="24"><SRS>{UTM}</SRS>'
        "<GeoTransform>500000,100,0,5000000,0,-100</GeoTransform>"
        '<VRTRasterBand dataType="Float32" band="1"><SimpleSource>'
        f'<SourceFilename relativeToVRT="1">{source}</SourceFilename>'
        "</SimpleSource></VRTRasterBand></VRTDataset>"
    )
    said = command_line(command, source, "--overwrite", fails=True, **{argument: "v.vrt"})
    assert "also an input" in said
    assert source.read_bytes() == Path("dem.tif").read_bytes()


def test_separate_announces_an_enormous_grid(monkeypatch):
    monkeypatch.setattr("gravgrid.cli.separate._MANY_CELLS", 500)
    assert "g.tif has 576 cells" in command_line("separate", "out.nc")
