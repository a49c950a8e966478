"""The stations of known gravity."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from gravgrid.errors import InputError, either, listing
from gravgrid.survey.names import matching
from gravgrid.tables.cells import ABSOLUTE_GRAVITY

_OPTION = either("--base", "`bases`")
_LARGEST_ERROR, _LARGEST_DIFFERENCE = 20.0, 8000.0  # mGal


def _pair(name: object, given: Any) -> tuple[float, float]:
    with suppress(TypeError, ValueError):
        gravity, error = map(float, given if isinstance(given, tuple | list) else (given, 0))
        if np.isfinite(gravity) and 0 <= error <= _LARGEST_ERROR:
            return gravity, error
    raise InputError(
        f"{_OPTION} gives {name} as {given}. Give its gravity in mGal, and any error of up to "
        f"{_LARGEST_ERROR:g} as {either('980123.456+-0.01', '(980123.456, 0.01)')}."
    )


def checked_bases(bases: Any) -> pd.DataFrame:
    """By name, `gravity` and `error`. They are absolute, or else relative to one that is 0."""
    if not isinstance(bases, Mapping | pd.Series) or not len(bases):
        how = either("--base NAME=MGAL", '`bases` as {"NAME": MGAL}')
        raise InputError(f"There is no base. Give {how} for a station of known gravity.")
    pairs = {str(name).strip(): _pair(name, given) for name, given in bases.items()}
    table = pd.DataFrame.from_dict(pairs, "index", columns=["gravity", "error"])
    is_relative = (table["gravity"] == 0).any()
    least, most = (-_LARGEST_DIFFERENCE, _LARGEST_DIFFERENCE) if is_relative else ABSOLUTE_GRAVITY
    for name, gravity in table["gravity"].items():
        if not least <= gravity <= most:
            raise InputError(
                f"{_OPTION} gives {name} as {gravity:.10g}. Give absolute gravity, from "
                f"{ABSOLUTE_GRAVITY[0]:.0f} to {ABSOLUTE_GRAVITY[1]:.0f} mGal; or, for relative "
                "results, give one base as 0."
            )
    return table


def as_visited(bases: pd.DataFrame, stations: pd.Series[Any], source: str) -> pd.DataFrame:
    """Under the names that the readings have for them."""
    names = matching(bases.index, stations.unique())
    if missing := [name for name in bases.index if name not in names]:
        raise InputError(
            f"{source} has no usable reading of the base {listing(missing)}. "
            f"Give a name as the table has it: {listing(stations.unique(), 5)}."
        )
    if (named := bases.rename(names)).index.has_duplicates:
        raise InputError(f"{_OPTION} gives one station twice: {listing(bases.index)}. Keep one.")
    return named
