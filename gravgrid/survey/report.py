"""What a survey's result says of its inputs and its fit, and the warnings that go with that."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from gravgrid.errors import listing, warn
from gravgrid.survey.misfit import warn_of_misfit
from gravgrid.survey.network import Adjustment
from gravgrid.survey.outliers import outlying
from gravgrid.survey.setups import strays
from gravgrid.survey.sources import Sources
from gravgrid.survey.times.hours import spelled_times
from gravgrid.tables.stations import ROUGH_POSITIONS, StationTable

_MOST_OUTLIERS = 200
_PULLED = 4  # of its own errors, by which the network may move a base


def _of_table(table: StationTable, switched_off: int = 0) -> dict[str, Any]:
    instrument = table.choices.instrument
    return {
        "source": table.source,
        "instrument": instrument and instrument.name,
        "rows": len(table.table) + switched_off,
        "switched_off": switched_off,
        "chosen": table.describe(),
    }


def of_sources(sources: Sources, rough: int) -> dict[Any, Any]:
    counts = map(len, sources.switched_off)
    return {
        "input_columns": {n: own for one in sources.readings for n, own in one.mapping.items()},
        "inputs": list(map(_of_table, sources.readings, counts)),
        "positions": sources.positions and _of_table(sources.positions),
        ROUGH_POSITIONS: rough,
    }


def _outliers(found: Adjustment, rows: pd.DataFrame, sources: Sources) -> list[dict[str, Any]]:
    """Readings that stray from their setup, and the first of any other setup that is outlying."""
    lone, setups = strays(rows), outlying(found)
    both = pd.concat([lone, setups[~setups.index.isin(lone["setup"])]])
    worst = both.iloc[np.argsort(-both["score"].to_numpy(), kind="stable")].head(_MOST_OUTLIERS)
    named = zip(sources.name_rows(worst), worst["residual"], worst["score"], strict=True)
    outliers = [{"reading": n, "residual": round(r, 4), "score": round(s, 1)} for n, r, s in named]
    if outliers:
        sizes = listing(f"{each['reading']} by {each['residual']:+.3f} mGal" for each in outliers)
        warn(
            f"Outlying readings, the worst first: {sizes}. They are still in the adjustment. "
            "Correct them or switch them off, and run again."
        )
    return outliers


def _warn_of_bases(found: Adjustment, bases: pd.DataFrame) -> None:
    moves = found.stations["gravity"][bases.index] - bases["gravity"]
    if not (far := moves[(bases["error"] > 0) & (moves.abs() > _PULLED * bases["error"])]).empty:
        sizes = listing(f"{name} {move:+.3f}" for name, move in far.items())
        warn(f"The bases move far beyond their errors: {sizes} mGal. Check them, and the scale.")


def _records(table: pd.DataFrame, key: str, digits: int = 6) -> list[dict[Any, Any]]:
    return table.round(digits).rename_axis(key).reset_index().to_dict("records")


def of_adjustment(
    found: Adjustment, rows: pd.DataFrame, sources: Sources, bases: pd.DataFrame, degree: int
) -> dict[Any, Any]:
    error = found.unit * float(found.setups["error"].median())
    if not found.freedom and not found.setups["is_error_given"].all():
        warn(f"No setup is spare, so the errors assume {error:.2g} mGal for each.")
    outliers = _outliers(found, rows, sources)
    warn_of_misfit(found, bases, degree, bool(outliers))
    _warn_of_bases(found, bases)
    after = found.setups.loc[found.tares.index]
    tares = found.tares.assign(loop=after["loop"]).set_axis(list(spelled_times(after)))
    return {
        "reading_error": error,
        "outliers": outliers,
        "loops": _records(found.loops, "loop"),
        "scales": _records(found.scales, "meter", 8),
        "tares": _records(tares, "before"),
    }


def setup_table(found: Adjustment) -> pd.DataFrame:
    setups = found.setups
    hours = setups["hours"] - setups.groupby("loop")["hours"].transform("first")
    names = ["station", "meter", "loop", "time", "hours", "readings", "reading", "scatter", "tide"]
    names += ["height_correction", "drift", "tare", "gravity", "residual"]
    return setups.assign(time=spelled_times(setups, as_option=True), hours=hours)[names]
