"""From a meter's counter to mGal, by its maker's table."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gravgrid.errors import InputError, listing, option, warn
from gravgrid.geometry.grid import Floats
from gravgrid.io.inputs import as_table
from gravgrid.lineage import files_of
from gravgrid.survey.names import by_meter
from gravgrid.survey.sources import Sources
from gravgrid.tables.headers import squashed
from gravgrid.tables.stations import StationTable

_WORDS = {
    "factor": "factor|interval",
    "counter": "counter|dial|reading",
    "value": "value|mgal|grav",
}
_ROUNDING = 0.05  # mGal, by which a row may miss the next; tables give hundredths
_FORM = "It needs the columns counter_reading, value_mgal and interval_factor."


def _columns(table: StationTable) -> tuple[Floats, Floats, Floats]:
    """Counter, value and factor: by their names, or else in that order."""
    names, found = table.choices.names, dict[str, str]()
    for role, words in _WORDS.items():
        own = (n for n in names if re.search(words, squashed(n)) and n not in found.values())
        found |= {role: name} if (name := next(own, None)) else {}
    if not {"counter", "value"} <= found.keys():
        if len(names) not in (2, 3):
            raise InputError(f"{table.source} is no calibration table. {_FORM}")
        found = dict(zip(("counter", "value", "factor"), names, strict=False))
    counter, value = (table.numbers(str(names.index(found[n]) + 1)) for n in ("counter", "value"))
    factor = table.numbers(found["factor"]) if "factor" in found else np.nan * value
    return counter, value, factor


def in_mgal(readings: Floats, table: StationTable) -> Floats:
    """From the row at or below each reading. NaN outside the table."""
    counter, value, factor = _columns(table)
    is_given = np.isfinite(counter + value)
    counter, value, factor = counter[is_given], value[is_given], factor[is_given]
    if not counter.size or (np.diff(counter) <= 0).any() or (np.diff(value) <= 0).any():
        raise InputError(f"The counters and values of {table.source} must rise. {_FORM}")
    factor = np.where(np.isnan(factor), np.r_[np.diff(value) / np.diff(counter), np.nan], factor)
    row = np.searchsorted(counter, readings, side="right") - 1
    is_off = abs(value[:-1] + np.diff(counter) * factor[:-1] - value[1:]) > _ROUNDING
    if (typos := np.intersect1d(np.flatnonzero(is_off), np.r_[row, row - 1])).size:
        rows = listing(f"{each:g}" for each in counter[typos])
        warn(
            f"In {table.source}, the factor at {rows} does not lead to the next row's value. "
            "Check for a typing error."
        )
    beyond = readings - counter[row]
    is_within = (row >= 0) & (beyond <= (np.diff(counter).max() if counter.size > 1 else np.inf))
    return np.where(is_within, value[row] + np.where(beyond, beyond * factor[row], 0), np.nan)


def _check_meter(files: list[Path], meter: str) -> None:
    for file in files:
        with file.open("rb") as stream:
            stated = re.search(rb"#\s*meter_id\s*[,;:=\t]\s*([\w-]+)", stream.read(2000))
        if stated and meter and squashed(stated[1].decode()) != squashed(meter):
            warn(
                f"{file.name} says that it is for {stated[1].decode()}, but it is used for {meter}."
            )


def calibrated(
    readings: pd.DataFrame, sources: Sources, given: Any, encoding: str | None
) -> tuple[pd.DataFrame, dict[str, str], list[Path]]:
    """The readings in mGal, the name of each meter's table, and their files."""
    tables = by_meter("calibration", given, list(readings["meter"].unique()), may_share=False)
    values, names, files = readings["reading"].copy(), {}, list[Path]()
    for meter, source in tables.items():
        table = StationTable(as_table(source, None, encoding))
        names[meter], files = table.source, files + files_of(table.table)
        _check_meter(files_of(table.table), meter)
        own = readings[(readings["meter"] == meter) & readings["is_usable"]]
        values[own.index] = in_mgal(own["reading"].to_numpy(), table)
        if not (outside := own[values[own.index].isna()].head(1)).empty:
            (place,) = sources.name_rows(outside)
            raise InputError(
                f"The reading {outside['reading'].item():g} on {place} is outside the calibration "
                f"table {table.source}. Check the meter, and the reading."
            )
    if (readings["is_counter"] & ~readings["meter"].isin(list(tables))).any():
        warn(f"Counter readings are taken as mGal. To convert them, give {option('calibration')}.")
    return readings.assign(reading=values), names, files
