"""Station tables as surveys publish them give the clean table's anomalies, or say what is odd."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gravgrid
from commands import run
from gravgrid import GravgridWarning, InputError
from gravgrid.tables.stations import StationTable

pytestmark = pytest.mark.filterwarnings("error::gravgrid.GravgridWarning")
CLEAN = "lat,lon,elev,gravity\n34.855,-117.925,700.5,979462.11\n-0.51,0.26,12.0,978030.25\n"
BY_NUMBER = "latitude=2,longitude=3,height=4,gravity=5"
ROWS = "A 34.855 -117.925 700.5 979462.11\nB -0.51 0.26 12.0 978030.25\n"
WIDE = (
    "34.855  -117.925   700.5   979462.11    -1.5\n-0.510     0.260    12.0   978030.25     2.5\n"
)
DFN = """DEFN   ST=RECD,RT=COMM;RT:A4;COMMENTS:A76
DEFN 1 ST=RECD,RT=;STATION:A6;NORTH:F8.3:UNIT=dega;EAST:F8.3:UNIT=dega,NAME=Longitude
DEFN 2 ST=RECD,RT=;AHD:F6.1:NULL=-99.9:UNIT=m
DEFN 3 ST=RECD,RT=;OBS_GRAV:F9.1:UNITS=um/s2,NULL=-99999.9
DEFN 4 ST=RECD,RT=;ZONES:2F5.2:NULL=-1.00;END DEFN
"""
FIXED = "COMM synthetic\nBM 1    34.855-117.925 700.59794621.1 0.10-1.00\n"
FIXED += "BM 2    -0.510   0.260  12.09780302.5      0.30\n"
FORMS = {
    "minutes": "lat_deg,lat_min,lon_deg,lon_min,elev,gravity\n"
    "34,51.3,-117,55.5,700.5,979462.11\n-0,30.6,0,15.6,12,978030.25\n",
    "minutes over units": "lat_d,lat_m,lon_d,lon_m,elev,gravity\n-,min,-,min,-,-\n"
    "34,5.13E+01,-117,55.5,700.5,979462.11\n-0,30.6,0,15.6,12,978030.25\n",
    "seconds and sides": "LatD;LatM;LatS;NS;LonD;LonM;LonS;EW;elev;gravity\n"
    "34;51;18;N;117;55;30,0;W;700,5;979462,11\n0;30;36;S;0;15;36;E;12;978030,25\n",
    "marks": "Lat° Lat' Lon° Lon' elev gravity\n"
    "34 51.3 -117 55.5 700.5 979462.11\n-0 30.6 0 15.6 12 978030.25\n",
    "bare minutes": "Lat Min Long Min elev gravity\n"
    "34 51.3 -117 55.5 700.5 979462.11\n0 -30.6 0 15.6 12 978030.25\n",
    "spanning names": "Latitude,,Longitude,,Station,Observed\ndeg,min,deg,min,height,gravity\n"
    "34,51.3,-117,55.5,700.5,979462.11\n-0,30.6,0,15.6,12,978030.25\n",
    "two lines": "    Coords        Elev    Obs Grav   Anomaly\n"
    f"   LAT     LON       m      mGal      mGal\n{WIDE}",
    "brackets": "Lat (deg) Lon (deg) Elev (m) Observed gravity (mGal) Bouguer anomaly (mGal)\n"
    + WIDE,
    "wide gaps": "Station name  Lat  Lon  Elev  Obs grav  Meter type\n"
    "Old mill  34.855  -117.925  700.5  979462.11  G\nB  -0.51  0.26  12.0  978030.25  G\n",
    "blanks in every name": "Station  Lat  Lon  Elev  Obs grav\n"
    "BM 1  34.855  -117.925  700.5  979462.11\nBM 2  -0.51  0.26  12.0  978030.25\n",
    "units in a comment": "/ lat lon elev gravity\n/ deg deg km mGal\n"
    "34.855 -117.925 0.7005 979462.11\n-0.51 0.26 0.012 978030.25\n",
    "units of some": "Stn     Lat       Lon    Elev    Gravity\n"
    "                         (km)     (mGal)\n"
    "A    34.855  -117.925  0.7005  979462.11\nB     -0.51      0.26   0.012  978030.25\n",
    "a unit for each row": "lat,lon,elev,elev_unit,gravity\n"
    "34.855,-117.925,700.5,M,979462.11\n-0.51,0.26,39.37007874,F,978030.25\n",
    "names with blanks": "Gravity\tLat\tLon\tMeter Type\tElev\tGeoid\tTime\n"
    "979462.11\t34.855\t-117.925\tG\t700.5\t-31\t2024-05-01 10:00\n"
    "978030.25\t-0.51\t0.26\tG\t12\t17\t2024-05-02 10:00\n",
    "no header": (ROWS, BY_NUMBER),
    "no header, under a title": ("Gravity stations\n" + ROWS, BY_NUMBER),
    "no header, decimal commas": (ROWS.replace(" ", ";").replace(".", ","), BY_NUMBER),
    "no header, minutes": (
        "34 51.3 -117 55.5 700.5 979462.11\n-0 30.6 0 15.6 12 978030.25\n",
        "latitude=1+2,longitude=3+4,height=5,gravity=6",
    ),
    "an empty column": (
        ",a,,b,c,d,e\n," + ROWS.replace(" ", ",").replace("A,", "A,,").replace("B,", ",B,,"),
        "latitude=4,longitude=5,height=6,gravity=7",
    ),
}


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def anomalies(table, **options):
    return gravgrid.reduce(table, terrain=False, **options).simple_bouguer_anomaly.to_numpy()


def clean():
    return pd.read_csv(io.StringIO(CLEAN))


def assert_clean(table, **options):
    np.testing.assert_allclose(anomalies(table, **options), anomalies(clean()), rtol=0, atol=1e-6)


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_result_and_survives_writing(form):
    text, columns = FORMS[form] if isinstance(FORMS[form], tuple) else (FORMS[form], None)
    Path("in.txt").write_text(text, "utf-8")
    assert_clean("in.txt", columns=columns)
    gravgrid.write_table(gravgrid.read_table("in.txt", columns=columns), "out.csv")
    assert_clean(gravgrid.read_table("out.csv"))


@pytest.mark.parametrize(
    "rows",
    [FIXED, "1 34.855 -117.925 700.5 9794621.1 0.10 -1.00\n2 -0.51 0.26 12 9780302.5 -1 0.3\n"],
)
def test_aseg_gdf2(rows):
    Path("in.dat").write_text(rows)
    Path("in.DFN").write_text(DFN)
    assert_clean("in.dat")
    table = gravgrid.read_table("in.DFN")
    assert (table.ZONES_1[1], table.ZONES_2[0]) == ("", "")
    Path("in.dat").write_text(rows + "3 1.0 2.0\n")
    with pytest.raises(InputError, match=r"does not have the 7 fields of in\.DFN"):
        gravgrid.read_table("in.dat")


def test_real_aseg_gdf2_files_give_their_own_anomalies(shared):
    with pytest.warns(GravgridWarning, match="evidently in µm/s²"):
        own = gravgrid.reduce(shared / "data/formats/Springfield_1989.dat", terrain=False)
    assert abs(own.simple_bouguer_anomaly - own.bullard_b - own.BA / 10).max() < 0.01
    own = gravgrid.reduce(shared / "data/formats/NeverNeverLand_1904.dat", standard="usgs1967")
    theirs = StationTable(own).numbers("BA_TC") / 10
    assert np.nanmax(abs(own.simple_bouguer_anomaly + own.terrain_correction - theirs)) < 0.02


def test_a_sheet_is_picked_by_name_or_number():
    with pd.ExcelWriter("book.xlsx") as writer:
        for name, table in {"Old": clean().assign(elev=0), "New one": clean()}.items():
            table.to_excel(writer, sheet_name=name, index=False)
    assert_clean("book.xlsx:new one")
    assert_clean(gravgrid.read_table("book.xlsx", sheet=2))
    run("reduce", "book.xlsx", "--sheet", "New one", "--no-terrain", "-o", "out.csv")
    assert_clean(pd.read_csv("out.csv")[list(clean())])
    with pytest.raises(InputError, match="Old, New one"):
        gravgrid.read_table("book.xlsx:Newest")
    with pytest.raises(InputError, match="an input"):
        gravgrid.write_table("book.xlsx:Old", "book.xlsx", overwrite=True)


@pytest.mark.parametrize("offset", [900_000, 979_462.11 - 9.8])
def test_gravity_less_a_constant(offset):
    table = clean().assign(gravity=clean().gravity - offset)
    assert_clean(table, gravity_offset=offset)
    assert anomalies(table[:1], gravity_offset=offset) == pytest.approx(anomalies(clean()[:1]))
    with pytest.raises(InputError, match="`gravity_offset`"):
        anomalies(table)


@pytest.mark.parametrize(
    ("name", "values", "is_null"),
    [
        ("tc", [1.2, -99], True),
        ("tc", [1.2, -9.99], True),
        ("tc", [1.2, 999.9], True),
        ("tc", [-8.2, -9.99], False),
        ("height", [700, -99.999], True),
        ("height", [-80, -99], False),
        ("height", [100, 999], False),
        ("longitude", [-98.5, -99], False),
    ],
)
def test_nines_are_null_where_they_stand_apart(name, values, is_null):
    table = StationTable(pd.DataFrame({name: values}))
    assert list(np.isnan(table.numbers(*table.chosen))) == [False, is_null]


def test_a_correction_beside_converted_gravity_must_state_its_unit():
    table = clean().assign(gravity=10 * clean().gravity, tc=12.0)
    table = table.rename(columns={"gravity": "gravity_gu"})
    with pytest.raises(InputError, match=r"may be in that or in mGal.*tc:UNIT"):
        gravgrid.reduce(table)
    stated = gravgrid.reduce(table, columns="terrain_correction=tc:gu")
    assert stated.terrain_correction.to_numpy() == pytest.approx(1.2)


@pytest.mark.parametrize(
    ("cells", "options", "message"),
    [
        ({"lon": [0, 20], "lat": [0, 45]}, {}, "0, 0 on row 0"),
        ({"x": [0, 5e5], "y": [0, 5e6]}, {"crs": 32633}, "0, 0 on row 0"),
        ({"x": [5e5], "y": 5e6, "Zone": "34N"}, {"crs": 32633}, "in zone 34"),
        ({"Easting (MGA 55)": [5e5], "y": 6e6}, {"crs": 28354}, "in zone 55"),
        ({"lat": [47], "b": 30.5, "lon": 19, "l": 2.5}, {}, r"longitude=lon\+l,latitude=lat\+b"),
        ({"Lon (NAD27)": [-117], "Lat (NAD27)": 34.5}, {"crs": 4326}, "on NAD27"),
        ({"lon": [1], "lat": 1, "h_ft": 1}, {"columns": "height=h_ft:m"}, "is in ft"),
    ],
)
def test_doubts(cells, options, message):
    with pytest.warns(GravgridWarning, match=message):
        StationTable(pd.DataFrame(cells), options.get("columns")).positions(options.get("crs"))


def test_a_datum_in_the_header_wins_over_the_dems():
    table = StationTable(pd.DataFrame({"Lon (WGS84)": [-117], "Lat (WGS84)": 34.5}))
    assert table.positions(geographic=4267)[2].to_epsg() == 4326


def test_a_density_that_no_rock_has_is_doubted():
    table = pd.DataFrame(np.random.default_rng(0).random((30, 3)), columns=["lon", "lat", "height"])
    table = table.assign(
        lon=19 + table.lon / 100, lat=47 + table.lat / 100, height=300 * table.height
    )
    with pytest.warns(GravgridWarning, match=r"No rock has a density of 7\d\d\d"):
        gravgrid.estimate_density(table.assign(gravity=980_800, tc=0))
