"""Gravimeters' own files give the true gravity, with the tide applied once."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gravgrid
from commands import run
from crews import BASE, PLACES, TRUTH, burris, cg5, cg6, day, plain
from gravgrid import GravgridWarning, InputError
from gravgrid.tables.stations import StationTable

pytestmark = pytest.mark.filterwarnings("error::gravgrid.GravgridWarning")
DAY = day()
FILES = {
    "CG-5": cg5(DAY),
    "CG-5 with no tide": cg5(DAY, has_tide=False),
    "CG-5 with no dates": cg5(DAY, dates=False),
    "CG-5 with no column line": cg5(DAY, names=False, zone=5.5),
    "CG-5 with GPS": cg5(DAY, gps=True).replace("P-", ""),
    "CG-6": cg6(DAY),
    "CG-6 with no slash": cg6(DAY, slash=""),
    "CG-6 with no tide": cg6(DAY, flags="01001"),
    "Burris": burris(DAY),
    "Burris on Android": burris(DAY, android=True),
}


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(text, name="day.txt"):
    Path(name).write_text(text, newline="")
    return name


def assert_true(stations, within=0.002):
    assert stations.set_index("station").gravity.to_dict() == pytest.approx(
        TRUTH.to_dict(), abs=within, rel=0
    )


@pytest.mark.parametrize("kind", FILES)
def test_each_file_gives_the_truth_as_it_is_and_after_a_spreadsheet(kind):
    found = gravgrid.adjust_survey(saved(FILES[kind]), BASE)
    assert_true(found)
    assert [loop["setups"] for loop in found.attrs["loops"]] == [11]
    assert found.longitude.to_numpy() == pytest.approx(28.35, abs=0.06)
    gravgrid.read_table("day.txt", numeric=True).to_csv("copy.csv", index=False)
    assert_true(gravgrid.adjust_survey(pd.read_csv("copy.csv"), BASE))


def test_the_test_would_see_a_tide_applied_twice():
    found = gravgrid.adjust_survey(plain(DAY, reading=DAY.held), BASE, tide=False)
    with pytest.warns(GravgridWarning, match="already hold.*tide=False"):
        twice = gravgrid.adjust_survey(plain(DAY, reading=DAY.held), BASE)
    assert abs(twice.gravity - found.gravity).max() > 0.01


@pytest.mark.parametrize("names", [True, False])
def test_notes_name_the_stations_of_a_cg5_with_gps(names):
    table = StationTable(gravgrid.read_table(saved(cg5(DAY, gps=True, names=names))))
    assert list(table.text("station")) == list("P-" + DAY.station)
    assert table.numbers("latitude") == pytest.approx(DAY.latitude)


def test_a_lone_number_names_a_station_where_the_meter_has_moved():
    text = cg5(DAY, gps=True).replace("P-2 46.5 46.3", "102")
    assert list(gravgrid.read_table(saved(text)).STATION.unique()) == ["P-1", "102", "P-3", "P-4"]


def test_a_burris_gets_the_tide_on_a_day_when_its_own_was_off():
    other = day("2024-06-25 06:00")
    text = burris(DAY) + burris(other.assign(held=other.bare, tide=0.0))
    with pytest.warns(GravgridWarning, match="no tide in day.txt, on line 34"):
        assert_true(gravgrid.adjust_survey(saved(text), BASE))


def test_an_instruments_own_columns_mean_nothing_else():
    table = StationTable(gravgrid.read_table(saved(cg6(DAY))))
    assert table.position_names("EPSG:32735") == ("longitude", "latitude")
    assert not StationTable(gravgrid.read_table(saved(cg5(DAY)))).has("gravity")
    assert "height" not in gravgrid.adjust_survey("day.txt", BASE)  # its ALT is 0


def test_raw_gravity_gets_the_tide():
    assert_true(gravgrid.adjust_survey(saved(cg6(DAY)), BASE, columns="reading=RawGrav"))


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (cg5(DAY, zone=2, stated=3), {}, "1 h later.*clock=1"),
        (burris(DAY, zone=2), {}, "2 h earlier.*clock=-2"),
        (cg6(DAY), {"timezone": "Africa/Johannesburg"}, "are in UTC.*in spite of"),
        (cg6(DAY, typed=(50.0, -100.0, 0.0)), {}, "position in day.txt is far"),
        (cg5(DAY, east=100, zone=7), {"positions": PLACES}, "position in day.txt is far"),
    ],
)
def test_a_wrong_clock_or_position_is_named_and_does_no_harm(text, options, message):
    with pytest.warns(GravgridWarning, match=message):
        assert_true(gravgrid.adjust_survey(saved(text), BASE, **options))


def test_a_clock_can_be_mended():
    assert_true(gravgrid.adjust_survey(saved(burris(DAY, zone=2)), BASE, timezone="+02:00"))
    late = saved(cg5(DAY, has_tide=False, zone=2, stated=3))
    assert_true(gravgrid.adjust_survey(late, BASE, clock={"40001": 1}))
    with pytest.warns(GravgridWarning, match="wrong sign.*clock=-4"):
        gravgrid.read_table(saved(cg5(DAY, zone=-2)))


@pytest.mark.parametrize("kind", ["CG-5", "CG-6", "Burris"])
def test_a_line_is_switched_off_or_else_must_be_whole(kind):
    *lines, last = FILES[kind].splitlines()
    wrong = last.replace(" 3600.", " 3700.").replace("\t3600.", "\t3700.")
    found = gravgrid.adjust_survey(saved("\n".join([*lines, "#" + wrong, "# lunch", last])), BASE)
    assert_true(found)
    assert found.attrs["inputs"][0]["switched_off"] == 1
    with pytest.raises(InputError, match=f"line {len(lines) + 1} has .* fields"):
        gravgrid.read_table(saved("\n".join([*lines, last[:40]])))


def test_meters_of_three_makes_are_one_survey_with_surveyed_positions():
    files = [saved(write(DAY), f"{write.__name__}.txt") for write in (cg5, cg6, burris)]
    PLACES.assign(station="00" + PLACES.station, height=PLACES.height + 1).to_csv("gps.csv")
    more = "--positions", "gps.csv", "--setups", "setups.csv", "--plot", "drift.png"
    said = run("survey", *files, "--base", "1=978600+-0.02", *more, "-o", "out.csv")
    assert "Warning" not in said
    found, setups = pd.read_csv("out.csv", dtype={"station": str}), pd.read_csv("setups.csv")
    assert_true(found)
    assert list(found.height) == list(PLACES.height + 1)
    assert found.gravity_error.to_numpy() == pytest.approx(0.02, abs=1e-4)
    assert set(setups.meter) == {"40001", "24010001", "B44"}
    assert setups.drift.to_numpy() == pytest.approx(0.02 * setups.hours, abs=0.002)
    assert setups.tide.to_numpy() == pytest.approx(np.tile(DAY.tide[1::3], 3), abs=0.001)
    assert Path("drift.png").stat().st_size > 10_000
    assert "an input" in run("survey", *files, *more, "-o", "gps.csv", "--overwrite", fails=True)


def test_a_meters_own_heights_are_doubted_in_a_reduction():
    stations = gravgrid.adjust_survey(saved(burris(DAY)), BASE)
    with pytest.warns(GravgridWarning, match="gravimeter's own.*`positions`"):
        gravgrid.reduce(stations, terrain=False)


def real(shared, names, bases, **options):
    files = [shared / "data/instruments" / name for name in names.split()]
    with warnings.catch_warnings(record=True, action="always") as seen:
        found = gravgrid.adjust_survey(files, bases, **options)
    return found.set_index("station").gravity, " ".join(str(one.message) for one in seen)


def test_real_burris_files_meet_an_absolute_meter(shared):
    found, said = real(shared, "B44_2017-12-05.txt B108_2017-12-05.txt", {"rg26": 979197.576})
    known = {"rg36": 979197.727, "rg37": 979197.987, "rg57": 979198.409}
    assert found[list(known)].to_dict() == pytest.approx(known, abs=0.02, rel=0)
    assert not said


@pytest.mark.parametrize("number", [1, 2, 3, 4])
def test_published_synthetic_files(shared, number):
    options = {"tide": False, "scale": "solve"}
    found, said = real(shared, f"Test{number}.txt", {"sta1": 0, "sta3": -5}, **options)
    assert found.sort_index().to_numpy() == pytest.approx([0, -2, -5, -1.5, -4], abs=0.01)
    assert not said
    assert "curved drift" in real(shared, "Test5.txt", {"sta1": 0}, tide=False)[1]


@pytest.mark.parametrize(
    ("name", "base"),
    [("e220706b.TXT", "0-071-0a"), ("n221005b.TXT", "0-173-02"), ("CG-6_TestData.dat", "RMCL_1")],
)
def test_real_scintrex_files_agree_with_their_own_tide(shared, name, base):
    (ours, said), (theirs, _) = (real(shared, name, {base: 0}, tide=on) for on in (True, False))
    assert 0 < abs(ours - theirs).max() < 0.003
    assert "tide" not in said


def test_real_counter_readings(shared):
    folder = shared / "data/instruments"
    options = {"tide": False, "calibration": folder / "gravimeter-scaling.csv"}
    found, _ = real(shared, "cape-town-gravity-day-1.csv", {"0": 979656.12}, **options)
    known = pd.read_csv(folder / "cape-town-survey-absolute.csv").gravity[:19]
    assert found.to_numpy() == pytest.approx(known, abs=0.01, rel=0)
