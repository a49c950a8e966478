"""Tide, times and the network adjustment."""

import _thread
import signal
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gravgrid
from commands import run
from gravgrid import GravgridWarning, InputError, formulas
from gravgrid.io.waiting import interruptibly
from gravgrid.survey import least_squares
from gravgrid.survey.tide import EPOCH
from gravgrid.survey.times.hours import read_times
from gravgrid.tables.stations import StationTable
from surveys import NOISE, synthetic_survey


def adjusted(table, truth, bases=("S0",), **options):
    return gravgrid.adjust_survey(table, truth[list(bases)].to_dict(), **options).set_index(
        "station"
    )


def test_the_tide_matches_another_longman():
    table = pd.read_csv(Path(__file__).with_name("tides.csv"), comment="#")
    found = formulas.tide_correction(table.time, table.longitude, table.latitude, table.height)
    assert found == pytest.approx(table.tide, abs=0.001)
    assert found == pytest.approx(table.tide * 1.16 / 1.1575, abs=0.0001)


def test_one_instant_in_two_zones_has_one_tide():
    first, second = formulas.tide_correction(
        ["2021-07-01T14:00+02:00", "2021-07-01T05:00-07:00"], 19, 47
    )
    assert first == second == formulas.tide_correction(np.datetime64("2021-07-01T12:00"), 19, 47)


def times(*texts, zone=None, order=None, **more):
    table = pd.DataFrame({"time": texts, **more} if texts else more)
    minutes = 60 * read_times(StationTable(table), zone, order).hours
    return (EPOCH + minutes.round().astype("m8[m]")).astype(str).tolist()


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("2021-07-03T14:00:00+02:00", {}),
        ("2021-07-03 06:30 -0530", {"zone": "Asia/Tokyo"}),
        ("2021/7/3 12:00:00,0 UTC", {}),
        ("20210703T120000Z", {}),
        ("2021-07-03 14:00", {"zone": "Europe/Budapest"}),
        ("03.07.2021 9:00", {"zone": "UTC-3", "order": "day-first"}),
        ("7/3/2021 2:00 PM", {"zone": "+02:00", "order": "month-first"}),
        ("3 Jul 2021 12:00", {"zone": "UTC"}),
        ("12:00", {"zone": "UTC", "date": ["2021-07-03"]}),
        ("12:00", {"zone": "UTC", "date": ["20210703"]}),
        ("12:00", {"zone": "UTC", "year": [2021], "month": ["Jul"], "day": [3]}),
        ("2021-07-03 14:00", {"timezone": [2], "year": [2021]}),
        (pd.Timestamp("2021-07-03 21:00", tz="Asia/Tokyo"), {}),
    ],
)
def test_spellings_of_one_instant(text, options):
    assert times(text, **options) == ["2021-07-03T12:00"]


def test_one_plain_date_settles_the_order_of_all():
    assert times("03/07/2021 12:00", "13/07/2021 12:00", "", zone="UTC") == [
        "2021-07-03T12:00",
        "2021-07-13T12:00",
        "NaT",
    ]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("03/07/2021 14:00Z", {}, 'date_order="day-first"'),
        ("13/07/2021 14:00Z", {"order": "month-first"}, "cannot be read"),
        ("13/07/2021 2:00 PM", {"order": "month-first", "zone": "UTC"}, "cannot be read"),
        ("03/07/21 14:00Z", {}, "four-digit"),
        ("14:00", {"zone": "UTC", "date": [""]}, "no date"),
        ("2021-07-03", {"zone": "UTC"}, "time of day"),
        ("2021-07-03 14:00 CEST", {"zone": "UTC"}, "offset"),
        ("2021-10-31 02:30", {"zone": "Europe/Budapest"}, "clocks change"),
        ("2021-07-03 14:00", {"zone": "Mars"}, "Europe/Budapest"),
    ],
)
def test_open_times_are_named(text, options, message):
    with pytest.raises(InputError, match=message):
        times(text, **options)


def test_surveys_are_recovered_within_their_errors():
    scores, drift_scores, alarms = [], [], 0
    for seed in range(25):
        table, truth, drifts = synthetic_survey(seed=seed)
        found = adjusted(table, truth)
        scores += ((found.gravity - truth) / found.gravity_error).drop("S0").dropna().tolist()
        loops = pd.DataFrame(found.attrs["loops"])
        drift_scores += ((loops.drift - drifts) / loops.drift_error).tolist()
        alarms += len(found.attrs["outliers"])
    assert [np.std(scores), np.std(drift_scores)] == pytest.approx([1, 1], abs=0.2)
    assert np.abs(scores).max() < 5
    assert alarms <= 1


@pytest.mark.parametrize("batch", [256, 7])
@pytest.mark.parametrize(("busiest", "largest_dense"), [(24, 1000), (4, 1000), (4, 0)])
def test_every_solver_path_matches_dense_least_squares(monkeypatch, busiest, largest_dense, batch):
    monkeypatch.setattr(least_squares, "_BATCH", batch)
    monkeypatch.setattr(least_squares, "_BUSIEST", busiest)
    monkeypatch.setattr(least_squares, "_LARGEST_DENSE", largest_dense)
    table, truth, _ = synthetic_survey()
    table = table.assign(reading_error=np.linspace(0.2, 0.5, len(table)), loop=table.index // 14)
    found = adjusted(table.drop(columns="instrument_height"), truth, tide=False).drop("S0")
    visits, loops = pd.get_dummies(table.station)[found.index], pd.get_dummies(table.loop)
    hours = (
        pd.to_datetime(table.time) - pd.Timestamp("2019-05-15T00:00Z")
    ).dt.total_seconds() / 3600
    design = (
        np.hstack([visits, loops, loops.mul(hours, axis=0)]).astype(float)
        / table[["reading_error"]].values
    )
    solution = np.linalg.lstsq(design, table.reading / table.reading_error)[0][: len(found)]
    assert found.gravity.values == pytest.approx(truth["S0"] + solution, abs=1e-6)
    errors = np.sqrt(np.linalg.inv(design.T @ design).diagonal())[: len(found)]
    assert found.gravity_error.values == pytest.approx(errors, rel=1e-5)


@settings(max_examples=10)
@given(seed=st.integers(0, 1000), offset=st.floats(-5000, 5000), degree=st.integers(1, 2))
def test_row_order_and_a_meters_zero_do_not_matter(seed, offset, degree):
    table, truth, _ = synthetic_survey(stations=12)
    shuffled = table.assign(reading=table.reading + offset * (table.meter == "B")).sample(
        frac=1, random_state=seed
    )
    first, second = (
        adjusted(t, truth, ("S0", "S3"), drift_degree=degree) for t in (table, shuffled)
    )
    assert abs(first.gravity - second.gravity).max() < 1e-6


def test_a_blunder_is_named_and_the_output_feeds_reduce(tmp_path):
    table, truth, _ = synthetic_survey(stations=12)
    table.loc[33, "reading"] += 25 * NOISE
    table.to_csv(tmp_path / "readings.csv", index=False)
    said = run(
        "survey", tmp_path / "readings.csv", "--base", f"S0={truth['S0']}", "-o", tmp_path / "g.csv"
    )
    assert f"first: line 35 ({table.station[33]}) by +0.1" in said
    assert said.count(" by ") == 1
    assert said.count("mGal/h") == 6
    run("reduce", tmp_path / "g.csv", "-o", tmp_path / "a.csv")
    assert pd.read_csv(tmp_path / "a.csv").free_air_anomaly.notna().sum() == 12


@pytest.mark.parametrize("batch", [256, 5])
def test_what_cannot_be_adjusted_is_named(monkeypatch, batch):
    monkeypatch.setattr(least_squares, "_BATCH", batch)
    table, truth, _ = synthetic_survey()
    day = pd.DataFrame(
        {"time": [f"2019-06-01T0{hour}:00Z" for hour in (1, 2, 3)], "reading": [1.0, 2, 1]}
    )
    day = day.assign(meter="A", longitude=19, latitude=47, height=1, instrument_height=0.2)
    with pytest.raises(InputError, match="to a base: X, Y"):
        adjusted(pd.concat([table, day.assign(station=["X", "Y", "X"])]), truth)
    with (
        pytest.raises(InputError, match="in the loop from 2019-06-01 01:00 UTC of meter A:"),
        pytest.warns(GravgridWarning),
    ):
        adjusted(pd.concat([table, day.assign(station=["S0", "X", "Y"])]), truth)
    with pytest.raises(InputError, match="the base Nowhere"):
        gravgrid.adjust_survey(table, {"Nowhere": 980_000})


def test_eotvos_is_the_coriolis_and_centrifugal_term_and_reaches_reduce():
    speed, latitude = 20 / 3.6, np.radians(40)
    expected = (2 * 7.292115e-5 * speed * np.cos(latitude) + speed**2 / 6.371e6) * 1e5
    table = pd.DataFrame(
        {"lon": [3], "lat": 40, "height": 0, "gravity": 980_100, "speed": 20, "azimuth": 90}
    )
    moving, still = gravgrid.reduce(table), gravgrid.reduce(table, eotvos=False)
    assert (moving.free_air_anomaly - still.free_air_anomaly).item() == pytest.approx(
        expected, rel=1e-3
    )


@pytest.mark.parametrize("bases", [None, {}, [980_000], {"S0": 980}, {"S0": None}, {"S0": "high"}])
def test_bad_bases_are_named(bases):
    with pytest.raises(InputError, match="`bases`") as refusal:
        gravgrid.adjust_survey(synthetic_survey()[0], bases)
    assert "--base" in refusal.value.for_command_line


def test_ctrl_c_does_not_wait_for_a_long_call(request):
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, usual))
    released, ended = threading.Event(), threading.Event()

    def long_call():
        _thread.interrupt_main()
        released.wait(60)
        ended.set()

    with pytest.raises(KeyboardInterrupt):
        interruptibly(long_call)
    assert not ended.is_set()
    released.set()
