"""Columns of numbers as numbers, with the values that gravgrid would read from their text."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from gravgrid.errors import InputError
from gravgrid.tables.headers import LABELS, UNITS, recognise
from gravgrid.tables.numerals import MISSING
from gravgrid.tables.stations import StationTable

if TYPE_CHECKING:
    import pandas as pd

_WHOLE = re.compile(r"[+-]?\d{1,15}")  # more digits than a float keeps
# What can only be meant as a number: not 007, 12E3 or a 20-digit identifier.
_PLAIN = re.compile(
    r"[+\-−]?(0|[1-9]\d{0,14})([eE][+-]\d+)?"
    r"|[+\-−]?(0|[1-9]\d*|[1-9]\d{0,2}(,\d{3})+|(?=\.\d))\.\d*([eE][+-]?\d+)?"
)
_OWN_RULES = ("longitude", "latitude", "x", "y")
_VAGUE = 2  # the rank of names such as "n" and "h"


def as_numbers(cells: list[str], column: str, mapping: Mapping[str, str]) -> NDArray[Any] | None:
    """The column in its own unit, with NaN for what is missing; None if it must stay text."""
    name, is_sure = _meaning(column, mapping)
    if name in LABELS:
        return None
    is_sure = is_sure and name in UNITS
    if not is_sure:
        given = [cell for cell in cells if cell.lower() not in MISSING]
        if not (given and all(map(_PLAIN.fullmatch, given))):
            return None
    # Under these names nothing is converted, and an x has the fewest spellings of "missing".
    reading = name if name in _OWN_RULES and is_sure else "height" if is_sure else "x"
    try:
        values = StationTable(_frame(reading, cells)).numbers(reading)
    except InputError:
        return None  # whoever needs the column names the line
    is_whole = all(map(_WHOLE.fullmatch, cells)) and not np.isnan(values).any()
    is_whole = is_whole and not np.signbit(values[values == 0]).any()  # -0 degrees keeps its sign
    return values.astype(np.int64) if is_whole else values


def _meaning(column: str, mapping: Mapping[str, str]) -> tuple[str | None, bool]:
    """The canonical name of a column, and whether that is beyond doubt."""
    for name, own in mapping.items():
        if column.lower() in (own.lower(), own.lower().rsplit(":", 1)[0]):
            return name, True
    found = recognise(column)
    if found is None or found.name in mapping:
        return None, False
    return found.name, found.rank[0] < _VAGUE


def _frame(name: str, cells: list[str]) -> pd.DataFrame:
    import pandas as pd

    return pd.DataFrame({name: cells}, dtype=object)
