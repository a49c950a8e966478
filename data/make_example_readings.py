"""Write a synthetic day with a Scintrex CG-5, and its stations' positions, into this folder."""

from pathlib import Path

import numpy as np
import pandas as pd

from gravgrid import formulas

HEADER = """/\tCG-5 SURVEY
/\tSurvey name:\tsynthetic
/\tInstrument S/N:\t40001
/\tDate:\t2024/ 5/14
/\tLONG:\t84.2700000 W
/\tLAT:\t36.5800000 N
/\tGMT DIFF.:\t4.0

/\tCG-5 OPTIONS
/\tTide Correction:    YES
/---LINE---STATION---ALT.---GRAV.---SD.---TILTX---TILTY---TEMP---TIDE---DUR---REJ---TIME---\
DEC.TIME+DATE---TERRAIN---DATE
"""
GRAVITY = {1: 0.0, 2: -21.42, 3: -48.77, 4: -35.06, 5: 6.31}  # mGal, from station 1
ROUTE, DRIFT, SETUP_NOISE = (1, 2, 3, 4, 5, 1, 4, 2, 5, 3, 1), 0.012, 0.005


def setup_lines(station, start, readings):
    """A minute apart, from so many minutes after the first day began."""
    for minutes, reading in enumerate(readings, start):
        clock = pd.Timestamp("2024-05-14") + pd.Timedelta(minutes=minutes)
        tide = formulas.tide_correction(clock + pd.Timedelta(hours=4), -84.27, 36.58)
        yield (
            f"0.0000000 {station:.7f} 0.0000 {reading:.3f} 0.012 0.2 -0.4 0.51 {tide:6.3f} "
            f"60 0 {clock:%H:%M:%S} {45395 + minutes / 1440:.5f} 0.0000 {clock:%Y/%m/%d}\n"
        )


def main():
    folder, random, lines = Path(__file__).parent, np.random.default_rng(0), []
    for setup, station in enumerate(ROUTE):
        level = 4200 + GRAVITY[station] + random.normal(0, SETUP_NOISE)
        readings = level + DRIFT * (45 * setup + np.arange(3)) / 60 + random.normal(0, 0.001, 3)
        lines += setup_lines(station, 480 + 45 * setup, readings)
    (folder / "cg5.txt").write_text(HEADER + "".join(lines))
    places = pd.DataFrame({"station": list(GRAVITY)})
    places[["longitude", "latitude"]] = (
        random.uniform([-84.30, 36.55], [-84.24, 36.61], (5, 2))
    ).round(5)
    places["height"] = [round(450 - gravity / 0.2, 1) for gravity in GRAVITY.values()]
    places.to_csv(folder / "cg5-positions.csv", index=False)


if __name__ == "__main__":
    main()
