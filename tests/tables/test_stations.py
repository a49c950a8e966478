import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gravgrid import GravgridWarning, InputError
from gravgrid.tables.numerals import parse_angle
from gravgrid.tables.stations import StationTable

pytestmark = pytest.mark.filterwarnings("error::gravgrid.GravgridWarning")


def row(columns=None, **cells):
    return StationTable(pd.DataFrame([cells]), columns)


@pytest.mark.parametrize(
    ("header", "cell", "name", "expected"),
    [
        ("ELEV_FT", 100, "height", 30.48),
        ("Height [feet above sea level]", 100, "height", 30.48),
        ("Elevation (m a.s.l.)", "1 234,5", "height", 1234.5),
        ("height_sea_level_m", "−12", "height", -12),
        ("Easting (km)", 2, "x", 2000),
        ("Lon (°W)", 120, "longitude", -120),
        ("Latitude (WGS84)", "12,345", "latitude", 12.345),
        ("g_obs (µGal)", 979e6, "gravity", 979e3),
        ("gravity (m/s²)", 9.79, "gravity", 979e3),
        ("gravity_gu", 979e4, "gravity", 979e3),
        ("Gravity", "979,000.5", "gravity", 979000.5),
        ("speed_knots", 10, "speed", 18.52),
        ("Instrument height (cm)", 25, "instrument_height", 0.25),
        ("anomaly_ft", "3", "anomaly_ft", 3),
    ],
)
def test_aliases_and_units(header, cell, name, expected):
    assert row(**{header: cell}).numbers(name) == pytest.approx([expected])


@pytest.mark.parametrize(
    "text",
    ["26°15'36\"S", "S 26 15 36", "-26:15:36", "26° 15.6′ s", "26.26S", "26d15m36sS", "26-15-36 S"],
)
def test_spellings_of_an_angle(text):
    assert parse_angle(text, "NS") == pytest.approx(-26.26)


@given(st.integers(-179 * 3600, 179 * 3600))
def test_the_sign_covers_minutes_and_seconds(seconds):
    d, m, s = abs(seconds) // 3600, abs(seconds) // 60 % 60, abs(seconds) % 60
    for text in (f"{'-' * (seconds < 0)}{d}d{m}m{s}s", f"{d}°{m}'{s}''{'EW'[seconds < 0]}"):
        assert parse_angle(text, "EW") == pytest.approx(seconds / 3600)


def test_a_canonical_name_beats_an_alias_and_a_mapping_beats_both():
    assert row(elev=1, Height=2, z=3).numbers("height") == [2]
    assert row("height=z:ft", x=1, height=2, z=3).describe() == "x, height = z (ft to m)"


@pytest.mark.parametrize("value", [9.79, 979, 9.79e6, 9.79e8])
def test_evident_units_of_gravity(value):
    with pytest.warns(GravgridWarning, match="evidently in"):
        assert row(gravity=value).absolute_gravity() == pytest.approx([979_000])


def test_anomalies_near_9_8_are_not_taken_for_absolute_gravity():
    found = StationTable(pd.DataFrame({"gravity": [3, 9.8, 15]}))
    assert list(found.numbers("gravity")) == [3, 9.8, 15]
    with pytest.raises(InputError, match=r"row 0 and 2 more.*not absolute"):
        found.absolute_gravity()


def test_missing_values_are_named_once():
    heights = ["1", "", "NA", "*", "-9999", "-99999.0", None, "1e32"]
    found = StationTable(pd.DataFrame({"station": list("abcdefgh"), "height": heights}))
    with pytest.warns(GravgridWarning, match=r"no height on row 1 \(b\).* and 2 more"):
        found.complete("height")
    assert list(found.complete("height")) == [True] + [False] * 7


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"a": 1}, "no longitude and latitude.*columns="),
        ({"lon": 1}, 'no latitude column.*columns="latitude='),
        ({"lon": 1, "long": 1, "lat": 2}, "'lon' and 'long' could be longitude"),
        ({"lon": 34, "lat": -118}, 'swapped: give columns="longitude=lat,latitude=lon"'),
        ({"lon": "34 N", "lat": "18 E"}, "swapped"),
        ({"lon": "18 75 00", "lat": 1}, "not degrees, minutes and seconds"),
        ({"lon": "-18 E", "lat": 1}, "two hemispheres"),
        ({"lon": 4e5, "lat": 3e6}, "not a longitude"),
        ({"columns": "elev=height"}, "Left of each ="),
        ({"columns": "height"}, "Write it as"),
        ({"columns": "height=h", "a": 1}, "no columns called 'h'"),
    ],
)
def test_refusals(cells, message):
    with pytest.raises(InputError, match=message):
        row(**cells).positions()


@pytest.mark.parametrize(
    ("options", "x", "epsg"),
    [
        ({}, 10, 4326),
        ({"default": 32611}, 10, 4326),
        ({"geographic": 4267}, 10, 4267),
        ({"crs": 4269, "geographic": 4267}, 10, 4269),
        ({"crs": 32611}, 500, 32611),
        ({"crs": "local"}, 500, None),
    ],
)
def test_which_pair_places_a_station(options, x, epsg):
    east, _, crs = row(lon=10, lat=20, x=500, y=600).positions(**options)
    assert (east[0], crs and crs.to_epsg()) == (x, epsg)


def test_x_and_y_come_in_the_unit_of_their_crs():
    np.testing.assert_allclose(row(x_ft=6e6, y_ft=2e6).positions(2229)[0], 6e6, rtol=1e-12)
    assert row(x=6e6, y=2e6).positions(default=2229)[0] == [6e6]
    assert row(x_km=400, y_km=3790).positions(32611)[0] == [4e5]
    with pytest.raises(InputError, match="`crs`"):
        row(x=4e5, y=3e6).positions(default=4326)
