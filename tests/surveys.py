"""Synthetic gravimeter surveys of known gravity, drift and noise."""

import numpy as np
import pandas as pd

from gravgrid import formulas

NOISE = 0.008


def synthetic_survey(loops=6, length=14, stations=40, seed=0, spread=None):
    """Readings, true gravity and true drifts. Two meters each make a loop a day.

    Each loop starts and ends at S0 and visits stations at random: any, or within `spread`.
    """
    random = np.random.default_rng(seed)
    truth = pd.DataFrame({"station": [f"S{number}" for number in range(stations)]})
    truth[["longitude", "latitude", "height", "gravity"]] = random.uniform(
        [19, 47, 100, 980_700], [20, 48, 900, 980_850], (stations, 4)
    )
    visits = random.integers(0, spread or stations, (loops, length))
    visits = (visits + (np.arange(loops)[:, None] * stations // loops if spread else 0)) % stations
    visits[:, [0, -1]] = 0
    loop, hours = np.repeat(np.arange(loops), length), np.tile(np.linspace(0, 9, length), loops)
    table = truth.iloc[visits.ravel()].reset_index(drop=True)
    time = np.datetime64("2019-05-14T06:00") + np.round(60 * (24 * (loop // 2) + hours)).astype(
        "m8[m]"
    )
    offsets, drifts = random.uniform(2000, 6000, loops), random.normal(0, 0.02, loops)
    table["instrument_height"] = random.uniform(0.2, 0.3, len(table))
    table["reading"] = table.pop("gravity") - 980_000 + offsets[loop] + drifts[loop] * hours
    table["reading"] += random.normal(0, NOISE, len(table)) - 0.3086 * table.instrument_height
    table["reading"] -= formulas.tide_correction(
        time, table.longitude, table.latitude, table.height
    )
    table["time"], table["meter"] = np.char.add(time.astype(str), "Z"), np.where(loop % 2, "B", "A")
    return table, truth.set_index("station").gravity, drifts
