"""A synthetic day in the field, written as each kind of gravimeter would write it."""

import numpy as np
import pandas as pd

from gravgrid import formulas

TRUTH = pd.Series({"1": 0.0, "2": -12.5, "3": 7.25, "4": -30.125}) + 978_600
BASE = {"1": TRUTH["1"]}
PLACES = pd.DataFrame(
    {
        "station": TRUTH.index,
        "longitude": [28.312345, 28.351234, 28.373456, 28.401234],
        "latitude": [-25.612345, -25.634567, -25.591234, -25.654321],
        "height": [1400.0, 1460.5, 1371.25, 1533.0],
    }
)
DRIFT = 0.02  # mGal/h


def day(start="2024-06-21 16:00", route="12341234321", samples=3):
    """An hour from setup to setup, and past midnight. `bare` lacks the tide; `held` has it."""
    rows = pd.DataFrame({"station": np.repeat(list(route), samples)}).merge(PLACES, how="left")
    hours = rows.index // samples + rows.index % samples / 60
    rows["utc"] = pd.Timestamp(start) + pd.to_timedelta(hours * 60, "min").round("s")
    rows["tide"] = formulas.tide_correction(rows.utc, rows.longitude, rows.latitude, rows.height)
    rows["held"] = TRUTH[rows.station].to_numpy() - 975_000 + DRIFT * hours
    return rows.assign(bare=rows.held - rows.tide, hours=hours)


def plain(rows, **more):
    table = rows[list(PLACES)].assign(time=rows.utc.dt.strftime("%Y-%m-%d %H:%M:%SZ"))
    return table.assign(**{"reading": rows.bare, **more})


def cg5(rows, gps=False, dates=True, names=True, has_tide=True, zone=2, stated=None, east=28.3):
    clock = rows.utc + pd.Timedelta(hours=zone)
    lines = [
        "/\tCG-5 SURVEY\n/\tInstrument S/N:\t40001",
        f"/\tDate:\t{clock[0].year}/{clock[0].month:2}/{clock[0].day:2}",
        f"/\tLONG:\t{east:.7f} E\n/\tLAT:\t25.6000000 S\n/\tGMT DIFF.:\t{-(stated or zone):.1f}\n",
        f"/\tCG-5 OPTIONS\n/\tTide Correction:    {'YES' if has_tide else 'NO'}\nLine\t 0.000S",
    ]
    first = "LAT---LONG" if gps else "LINE---STATION"
    lines += [f"/---{first}--ALT.--GRAV.--SD.--TILTX--TILTY-TEMP--TIDE--DUR-REJ--TIME"] * names
    tides = rows.tide if gps else formulas.tide_correction(rows.utc, east, -25.6)
    for row, time, tide in zip(rows.itertuples(), clock, tides, strict=True):
        if gps and row.Index % 3 == 0:
            lines += ["/\tNote:   \t958", f"/\tNote:   \tP-{row.station} 46.5 46.3"]
        place = (row.latitude, row.longitude) if gps else (0, int(row.station))
        days = (time - pd.Timestamp("2000-01-01 00:00:45")) / pd.Timedelta(days=1)
        lines.append(
            f"{place[0]:.7f} {place[1]:.7f} {row.height * gps:.4f} "
            f"{row.bare + tide * has_tide:.3f} "
            f"0.0{row.Index % 3}0 0.2 1.7 -2.33 {tide:.3f} 60 0 {time:%H:%M:%S} {days:.5f} 0.0000"
            + f" {time:%Y/%m/%d}"
            * dates
        )
    return "\r\n".join(lines) + "\r\n"


def cg6(rows, flags="11011", slash="/", typed=None):
    names = (
        "Station Date Time CorrGrav Line StdDev StdErr RawGrav X Y SensorTemp TideCorr TiltCorr "
        "TempCorr DriftCorr MeasurDur InstrHeight LatUser LonUser ElevUser LatGPS LonGPS ElevGPS "
        "Corrections[drift-temp-na-tide-tilt]"
    )
    lines = ["/\t\tCG-6 Survey", "/\t\tInstrument Serial Number:\t000000024010001", "/"]
    lines.append(slash + names.replace(" ", "\t"))
    for row in rows.itertuples():
        true = row.latitude, row.longitude, row.height
        user, fix = (typed, true) if typed else (true, ["--"] * 3)
        tide = float(formulas.tide_correction(row.utc, user[1], user[0]))
        gravity, deviation = row.bare + tide * int(flags[3]), "****" if row.Index == 4 else 0.012
        cells = [row.station, *str(row.utc).split(), f"{gravity:.4f}", 1, deviation, 0.002]
        cells += [f"{row.bare:.4f}", 1.5, -0.5, 43.2, f"{tide:.4f}", 0, 0, 0, 60, "0.000"]
        lines.append("\t".join(map(str, [*cells, *user, *fix, flags])))
    return "\n".join(lines) + "\n"


def burris(rows, android=False, zone=0):
    lines = ["Station,Operator,Meter,Date,Time,Gravity,Dial,Feedback,Tide"] * android
    for row in rows.itertuples():
        time = f"{row.utc + pd.Timedelta(hours=zone):%Y/%m/%d %H:%M:%S}"
        fields = (
            f"{row.station} abc B{'-' * android}44 {time} {row.held:.3f} 3600 0.4 {row.tide:.3f}"
        )
        fields += f" 0 0 0 0 {row.height} {row.latitude} {row.longitude}"
        lines.append(fields.replace(" ", ",") + ",7,0.003,0,a bit windy" if android else fields)
    return "\n".join(lines) + "\n"
