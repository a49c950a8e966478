"""Readings written by hand: setups, counters, scales, tares, and what a crew is told."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gravgrid
from crews import BASE, PLACES, TRUTH, day, plain
from gravgrid import GravgridWarning, InputError
from gravgrid.survey.calibration import in_mgal
from gravgrid.tables.stations import StationTable

pytestmark = pytest.mark.filterwarnings("error::gravgrid.GravgridWarning")
DAY, LONE = day(), day(samples=1)
TWO_BASES = TRUTH[["1", "4"]].to_dict()
COUNTERS = pd.DataFrame({"counter_reading": np.arange(3200, 3600, 100)})
COUNTERS["interval_factor"] = [1.04, 1.05, 1.06, np.nan]
COUNTERS["value_mgal"] = 3400 + np.r_[0, np.cumsum(100 * COUNTERS.interval_factor[:-1])]


def adjusted(table, bases=BASE, **options):
    found = gravgrid.adjust_survey(table, bases, **options)
    errors = found.set_index("station").gravity - TRUTH
    return found, errors.abs().max(skipna=False)


def noisy(rows, seed=0):
    errors = np.random.default_rng(seed).normal(0, 0.007, 11)
    return rows.bare + errors[rows.hours.astype(int)]


@settings(max_examples=8)
@given(st.integers(2, 12), st.integers(0, 99))
def test_more_samples_of_a_setup_do_not_shrink_the_errors(samples, seed):
    one, many = (
        gravgrid.adjust_survey(plain(rows, reading=noisy(rows, seed)), BASE)
        for rows in (LONE, day(samples=samples))
    )
    assert many.gravity_error.to_numpy() == pytest.approx(one.gravity_error, abs=1e-6)
    assert many.gravity.to_numpy() == pytest.approx(one.gravity, abs=1e-6, rel=0)


def test_settling_is_no_drift_but_a_long_wait_is():
    with pytest.raises(InputError, match="drift cannot be determined"):
        adjusted(plain(day(route="1234")))
    with pytest.warns(GravgridWarning, match="No setup is spare"):
        assert adjusted(plain(day(route="11234")))[1] < 1e-6


def test_a_setups_terms_add_up():
    found, _ = adjusted(plain(DAY, reading=noisy(DAY), instrument_height=0.25))
    setups = gravgrid.survey_setups(found)
    zero = setups.eval("reading + tide + height_correction - drift - tare - gravity")
    assert np.ptp(zero) < 1e-5 < setups.residual.std()
    assert list(setups.readings) == [3] * 11


def test_a_workbook_of_counter_readings_on_several_sheets(tmp_path):
    time = DAY.utc.dt
    sheet = pd.DataFrame(
        {"site_id": DAY.station, "day": time.day, "month": time.month, "year": time.year}
    ).assign(hour=time.hour, minute=time.minute, meter_id="G106", active=1)
    sheet["meter_reading"] = np.interp(DAY.bare, COUNTERS.value_mgal, COUNTERS.counter_reading)
    sheet.loc[4, ["meter_reading", "active"]] = 9999.5, 0
    with pd.ExcelWriter(book := tmp_path / "book.xlsx") as writer:
        for name, table in {"Places": PLACES, "am": sheet[:15], "pm": sheet[15:]}.items():
            table.to_excel(writer, sheet_name=name, index=False)
    (tmp_path / "g.csv").write_text("# meter_id,G106\n" + COUNTERS.to_csv(index=False), "utf-8-sig")
    options = {"timezone": "UTC", "calibration": {"g-106": tmp_path / "g.csv"}}
    found, error = adjusted(book, **options)
    assert error < 1e-6
    assert list(found.height) == list(PLACES.height)
    assert adjusted([f"{book}:am", f"{book}:3"], positions=book, **options)[1] < 1e-6
    with pytest.raises(InputError, match=r"9999\.5 on row 4.*outside"):
        adjusted(sheet.assign(active=1), positions=PLACES, **options)
    other, options = sheet.assign(meter_id="G7"), {"positions": PLACES, "timezone": "UTC"}
    with pytest.warns(GravgridWarning, match="is for G106, but it is used for G7"):
        adjusted(other, calibration=tmp_path / "g.csv", **options)
    with pytest.raises(InputError, match=r"the meter G106\. The readings are of G7"):
        adjusted(other, calibration={"G106": COUNTERS}, **options)


def test_a_counter_is_converted_from_the_row_below():
    found = in_mgal(np.array([3199.0, 3200, 3363.06, 3500, 3501]), StationTable(COUNTERS))
    np.testing.assert_allclose(found, [np.nan, 3400, 3504 + 63.06 * 1.05, 3715, np.nan])
    with pytest.warns(GravgridWarning, match="at 3300 does not lead"):
        in_mgal(np.array([3350.0]), StationTable(COUNTERS.replace(1.05, 1.5)))


def test_a_scale_is_given_or_solved_or_named():
    table = plain(DAY, reading=DAY.bare / 1.02)
    assert adjusted(table, scale=1.02)[1] < 1e-6
    found, error = adjusted(table, TWO_BASES, scale="solve")
    assert (found.attrs["scales"][0]["scale"], error) == pytest.approx((1.02, 0), abs=1e-6)
    both = [table.assign(meter="off"), plain(DAY, meter="true")]
    assert adjusted(both, scale={"off": "solve"})[1] < 1e-6
    with pytest.warns(GravgridWarning, match="wrong scale"):
        adjusted(both)
    with pytest.raises(InputError, match="needs two bases"):
        adjusted(table, scale="solve")
    with pytest.raises(InputError, match="several: off, true"):
        adjusted(both, scale=1.02)


def test_a_tare_is_named_and_can_be_declared():
    table = plain(DAY, reading=DAY.bare + 0.4 * (DAY.hours >= 5))
    with pytest.warns(GravgridWarning, match=r'tare of \+0\.400 .*tare="2024-06-21T21:00:00Z"'):
        assert adjusted(table)[1] > 0.01
    for found, error in (
        adjusted(table, tare="2024-06-21T21:00:00Z"),
        adjusted(table, tare=["2024-06-21 20:30"]),
        adjusted(table.assign(tare=table.index == 15, active=table.index != 15)),
        adjusted(table.assign(tare=np.where(table.index == 15, "yes", ""))),
    ):
        assert (found.attrs["tares"][0]["tare"], error) == pytest.approx((0.4, 0), abs=1e-6)
    with pytest.raises(InputError, match="readings of no meter"):
        adjusted(table, tare="2023-06-21 20:30")


def test_curved_drift_is_named():
    table = plain(DAY, reading=DAY.bare + 0.02 * DAY.hours**2)
    with pytest.warns(GravgridWarning, match=r"cause is curved drift \(give drift_degree=2\)\."):
        adjusted(table)
    assert adjusted(table, drift_degree=2)[1] < 1e-4


def test_bases_with_errors_meet_as_their_weights_say():
    bases = {"1": (TRUTH["1"] + 0.05, 0.03), "4": (TRUTH["4"], 0.04)}
    found = gravgrid.adjust_survey(plain(DAY), bases)
    assert (found.gravity - TRUTH.to_numpy()).to_numpy() == pytest.approx(0.032, abs=1e-4)
    assert found.gravity_error.to_numpy() == pytest.approx(0.024, abs=1e-4)


def test_minutes_from_the_start_and_no_positions():
    table = pd.DataFrame(
        {"station": DAY.station, "time (min)": 60 * DAY.hours, "reading": DAY.held}
    )
    found, error = adjusted(table, tide=False)
    assert (found.attrs["loops"][0]["drift"], error) == pytest.approx((0.02, 0), abs=1e-6)
    with pytest.raises(InputError, match=r"no dates.*tide=False"):
        adjusted(table)
    with pytest.raises(InputError, match=r"no positions.*`positions`"):
        adjusted(plain(DAY)[["station", "time", "reading"]])


def test_times_of_day_alone_and_a_missed_midnight():
    early, late = (
        plain(rows, reading=rows.held, time=rows.utc.dt.time)
        for rows in (day("2024-06-21 06:00"), DAY)
    )
    assert adjusted(early, tide=False)[1] < 1e-6
    with pytest.warns(GravgridWarning, match=r"goes back by 23\.0 hours on row 24"):
        adjusted(late, tide=False)


def test_a_zone_in_the_header_wins_and_none_is_guessed():
    local = (DAY.utc + pd.Timedelta(hours=2)).astype(str)
    table = plain(DAY).drop(columns="time")
    assert adjusted(table.assign(**{"Time (UTC+2)": local}))[1] < 1e-6
    with pytest.warns(GravgridWarning, match="in spite of"):
        assert adjusted(table.assign(time_utc=DAY.utc), timezone="Asia/Tokyo")[1] < 1e-6
    with pytest.raises(InputError, match="`timezone`"):
        adjusted(table.assign(time=local))


def test_a_leading_hash_switches_off_unless_it_is_in_every_name():
    table = plain(DAY)
    wrong = table[4:5].assign(station="#2", reading=1.0)
    found, error = adjusted(pd.concat([table, wrong], ignore_index=True))
    assert (len(found), error) == pytest.approx((4, 0), abs=1e-6)
    hashed = gravgrid.adjust_survey(table.assign(station="#" + table.station), {"#1": TRUTH["1"]})
    assert list(hashed.station) == ["#1", "#2", "#3", "#4"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"reading_error": np.r_[0, np.nan, [0.01] * 31]}, r"no usable reading_error on row 0"),
        ({"instrument_height": 46.5}, "up to 46.5 m.*:cm"),
        ({"station": DAY.station.mask(DAY.hours // 1 == 2, "03")}, "03 and 3"),
        ({"tide": DAY.tide}, "'tide' suggests"),
        ({"reading": DAY.bare + 0.06 * (DAY.index == 7)}, r"row 7 \(3\) by \+0\.060"),
        ({n: DAY[n] * (DAY.index > 0) for n in ("longitude", "latitude")}, "0, 0 on row 0"),
    ],
)
def test_doubts(change, message):
    with pytest.warns(GravgridWarning, match=message):
        found = gravgrid.adjust_survey(plain(DAY, **change), BASE)
    assert found.set_index("station").gravity["2"] == pytest.approx(TRUTH["2"], abs=0.005, rel=0)


def test_tables_that_repeat_or_overlap():
    table = plain(DAY)
    with pytest.warns(GravgridWarning, match="12 readings are in two tables"):
        assert adjusted([table[:12], table])[1] < 1e-6
    found, error = adjusted([table, table.assign(reading=table.reading + 700)])
    assert (len(found.attrs["loops"]), error) == pytest.approx((2, 0), abs=1e-6)


def _with_a_jump(day="2024-04-03", **more):
    times = [f"{day} {hour:02}:00" for hour in range(8, 14)]
    readings = [10.0, 12.0, 10.0, 12.5, 10.5, 12.5]
    return pd.DataFrame({"station": [*"ABABAB"], "time": times, "reading": readings, **more})


def test_the_time_of_a_tare_follows_the_date_order():
    options = {"tide": False, "tare": "03/04/2024 10:30", "date_order": "day-first"}
    found = gravgrid.adjust_survey(_with_a_jump("03/04/2024"), {"A": 0}, **options)
    assert [one["tare"] for one in found.attrs["tares"]] == pytest.approx([0.5])


def test_a_size_of_zero_is_no_tare_however_it_is_written():
    sheet = _with_a_jump(tare=["0.00", "", "-0", "0.50", "no", "0.000"])
    found = gravgrid.adjust_survey(sheet, {"A": 0}, tide=False)
    assert [one["tare"] for one in found.attrs["tares"]] == pytest.approx([0.5])
