"""Readings grouped into loops, and into setups: one visit of one meter to one station."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from gravgrid.constants import FREE_AIR_GRADIENT
from gravgrid.errors import InputError, listing, option
from gravgrid.survey.times.hours import spelled_times

_USUAL_ERROR = 0.01  # mGal
_LEAST_STRAY, _STRAY_SCATTERS = 0.05, 8  # mGal, and usual deviations, from a setup's median


def _loop_names(rows: pd.DataFrame, tables: Any, max_gap: float) -> pd.Series[Any]:
    """Each meter has loops of its own. So has each table that numbers them, or has no dates."""
    is_apart = (rows["loop"] != "") | ~rows["is_dated"]
    within = np.where(is_apart & (len(tables) > 1), " in " + tables[rows["table"]], "")
    suffix = np.where(rows["meter"] == "", "", " of meter " + rows["meter"]) + within.astype(object)
    is_first = ~(rows["hours"].groupby([suffix, rows["is_utc"]]).diff() <= max_gap)
    starts = ("the loop from " + spelled_times(rows[is_first])).reindex(rows.index)
    names = starts.groupby([suffix, rows["is_utc"]]).ffill()
    return pd.Series(names.mask(rows["loop"] != "", "loop " + rows["loop"]).astype(object) + suffix)


def in_setups(rows: pd.DataFrame, tables: Any, max_gap: float, setup_gap: float) -> pd.DataFrame:
    """The readings in order, with the name of their `loop` and the number of their `setup`."""
    rows = rows.sort_values("hours", kind="stable")
    rows = rows.assign(loop=_loop_names(rows, tables, max_gap))
    rows = rows.iloc[np.argsort(pd.factorize(rows["loop"])[0], kind="stable")]
    has_moved = (rows[["loop", "station"]] != rows[["loop", "station"]].shift()).any(axis=1)
    is_first = has_moved | (60 * rows["hours"].diff() > setup_gap + 1e-6) | rows["is_after_tare"]
    height = FREE_AIR_GRADIENT * rows["instrument_height"]
    return rows.assign(setup=is_first.cumsum() - 1, height_correction=height)


def with_tares(rows: pd.DataFrame, tares: list[tuple[str, str, Any]]) -> pd.DataFrame:
    """Each is its spelling, its meter or else "", and whether each reading comes after it."""
    marks = rows["is_after_tare"].copy()
    for spelled, meter, is_later in tares:
        own = rows[is_later & ((rows["meter"] == meter) | (not meter))]
        before = set(rows["meter"][~is_later])
        firsts = own[own["meter"].isin(before)].groupby("meter")["hours"].idxmin()
        if len(firsts) != 1:
            fix = "Check its time" if firsts.empty else f"Write it as METER={spelled}"
            meters = "no meter" if firsts.empty else listing(firsts.index)
            raise InputError(
                f"{option('tare', spelled)} lies between the readings of {meters}. {fix}."
            )
        marks[firsts] = True
    return rows.assign(is_after_tare=marks)


def corrected(rows: pd.DataFrame) -> pd.Series[Any]:
    """Readings or setups, with the tide and the instrument's height."""
    return rows["reading"] + rows["tide"] + rows["height_correction"]


def setups_of(rows: pd.DataFrame) -> pd.DataFrame:
    """Weighted means. A setup errs as a whole, so its error is that of a usual reading in it."""
    weight, by = rows["error"].fillna(_USUAL_ERROR) ** -2, rows["setup"]
    averaged = ["hours", "reading", "tide", "height_correction"]
    first = rows.drop_duplicates("setup").set_index("setup")
    # Measured from the first, which keeps the digits.
    steps = rows[averaged] - first[averaged].loc[by].to_numpy()
    means = steps.mul(weight, axis=0).groupby(by).sum().div(weight.groupby(by).sum(), axis=0)
    return first.assign(
        **(first[averaged] + means),
        start=first["hours"],
        readings=by.value_counts(),
        error=weight.groupby(by).mean() ** -0.5,
        scatter=corrected(rows).groupby(by).std(),
    )


def strays(rows: pd.DataFrame) -> pd.DataFrame:
    """The reading of each setup that is farthest from the others, where that is far."""
    values, by = corrected(rows), rows["setup"]
    residual = values - values.groupby(by).transform("median")
    usual = values.groupby(by).std().median() if by.duplicated().groupby(by).any().sum() > 2 else 0
    limit = max(_LEAST_STRAY, _STRAY_SCATTERS * usual)
    size = residual.abs().round(6)
    is_stray = (size > limit) & (size == size.groupby(by).transform("max"))
    return rows.assign(residual=residual, score=_STRAY_SCATTERS * size / limit)[is_stray]
