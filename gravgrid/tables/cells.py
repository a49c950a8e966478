"""The values in a table's columns, in canonical units, and the words that point at its rows."""

from __future__ import annotations

import json
import re
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gravgrid.errors import InputError, listing, option, warn
from gravgrid.geometry.grid import Floats
from gravgrid.tables import headers, numerals
from gravgrid.tables.angles import HEMISPHERES, joined_angle
from gravgrid.tables.choices import Choice, Choices, strings
from gravgrid.tables.headers import CANONICAL, LABELS, UNITS, ColumnMap
from gravgrid.tables.nulls import are_nulls

if TYPE_CHECKING:
    import pandas as pd

# What read_table leaves in `attrs`, as JSON text, since pandas deep-copies attrs at every step.
LINES = "_lines"  # each row's line in the file
TWOFOLD = "_twofold"  # columns where 1.234 stands among decimal commas
RECORD = "_record"  # what the JSON file beside it says of the run that made it

ABSOLUTE_GRAVITY = (970_000.0, 985_000.0)  # mGal, from a high aircraft to the polar sea floor
_GRAVITY_UNITS = {"m/s²": 1e5, "Gal": 1e3, "µm/s²": 0.1, "µGal": 1e-3, "nm/s²": 1e-4}
_BESIDE = {"reading_error": "reading", "meter_tide": "reading", "instrument_height": "height"}
_BESIDE |= {f"{name}_error": name for name in ("height", "gravity", "terrain_correction")}
_HEIGHT_UNITS = re.compile("(elev|elevation|height|hgt|alt|z)units?")
_LARGEST_CORRECTION = 300.0  # mGal; Everest's is less
_TRUTHS = {
    **dict.fromkeys(("1", "1.0", "true", "yes", "y", "t", "on", "x"), 1.0),
    **dict.fromkeys(("0", "0.0", "false", "no", "n", "f", "off"), 0.0),
}


def record_of(table: pd.DataFrame) -> dict[Any, Any]:
    """How a table was made: from its JSON file, or as the function that returned it noted."""
    return {**json.loads(table.attrs.get(RECORD, "{}")), **table.attrs}


class Cells:
    """Reads any DataFrame by canonical names, in metres, mGal, degrees and km/h.

    `columns` maps canonical names to the table's own, on top of those given to `read_table`.
    A unit may follow a colon: "height=elev:ft". Only columns that are asked for are checked.
    """

    def __init__(self, table: pd.DataFrame, columns: ColumnMap = None) -> None:
        self.table, self.choices = table, Choices(table, columns)
        self.source, self.mapping = self.choices.source, self.choices.mapping
        self._numbers: dict[str, Floats] = {}
        self._reported = np.zeros(len(table), dtype=bool)

    @property
    def chosen(self) -> dict[str, str]:
        """The table's column for each canonical name, with any conversion of units."""
        found = {name: self.choices.candidates.get(name, []) for name in CANONICAL}
        return {name: _label(name, *own) for name, own in found.items() if len(own) == 1}

    def describe(self) -> str:
        """The chosen columns on one line."""
        return ", ".join(
            name if name == label else f"{name} = {label}" for name, label in self.chosen.items()
        )

    def has(self, name: str) -> bool:
        return (
            name in self.choices.candidates
            if name in CANONICAL
            else bool(self.choices.called(name))
        )

    def text(self, name: str) -> NDArray[Any]:
        """A column as trimmed strings, empty where missing."""
        return np.array(self._strings(name), dtype=object)

    def numbers(self, name: str) -> Floats:
        """A canonical column in its canonical unit, or any other as it stands. NaN if missing."""
        if name not in self._numbers:
            values = self._bare_numbers(name)
            own = self._unit_of_each_height() if name == "height" else None
            self._numbers[name] = values * (self._factor(name, values) if own is None else own)
        return self._numbers[name].copy()

    def truths(self, name: str, cells: ArrayLike | None = None) -> Floats:
        """1 for yes, 0 for no and NaN for an empty cell, of a column or of what it stands for."""
        words = [
            str(cell).lower() for cell in np.asarray(self.text(name) if cells is None else cells)
        ]
        is_odd = [word not in _TRUTHS and word not in numerals.MISSING for word in words]
        self.refuse(name, is_odd, "is neither yes nor no. Write 1 or 0")
        return np.array([_TRUTHS.get(word, np.nan) for word in words])

    def absolute_gravity(self, offset: float | None = None) -> Floats:
        """`gravity` plus an offset, refused unless that is absolute gravity on Earth."""
        cause = (
            "is not absolute gravity (about 980000 mGal). If it is relative to a base, or less a "
            f"constant, give {option('gravity_offset')}"
        )
        if offset is None or abs(offset) < ABSOLUTE_GRAVITY[1] - ABSOLUTE_GRAVITY[0]:
            gravity = self.numbers("gravity")
        else:  # relative values say nothing of their unit
            gravity = self._bare_numbers("gravity")
            self._numbers["gravity"] = gravity = gravity * self._stated_factor("gravity")
        if offset:
            gravity = gravity + offset
            cause = f"plus {offset:.10g} is not about 980000 mGal. Check {option('gravity_offset')}"
        is_odd = (gravity < ABSOLUTE_GRAVITY[0]) | (gravity > ABSOLUTE_GRAVITY[1])
        self.refuse("gravity", is_odd, cause)
        return gravity

    def foreign_unit(self, name: str) -> str:
        """The unit of a canonical column if it has to be converted, and otherwise empty."""
        if len(self.choices.candidates.get(name, [])) != 1:
            return ""
        unit = self.choices.of(name).unit
        if name == "gravity" and not unit and name not in self._numbers:
            try:
                unit = _evident_unit(self._bare_numbers(name))
            except InputError:  # whoever needs the column names the line
                return ""
        return "" if headers.unit_factor(unit, name) in (None, 1) else unit

    def complete(self, *names: str) -> NDArray[np.bool_]:
        """Which rows have all these values. The others are named in a warning, once."""
        gaps = {name: self._gaps(name) for name in names}
        missing = np.any([np.zeros_like(self._reported), *gaps.values()], axis=0)
        if (new := missing & ~self._reported).any():
            lacking = " or ".join(name for name, gap in gaps.items() if (gap & new).any())
            warn(f"{self.source} has no {lacking} on {self.name_rows(new)}: no results there.")
            self._reported |= new
        return np.asarray(~missing)

    def name_rows(self, mask: ArrayLike, limit: int = 5, by: Floats | None = None) -> str:
        """Such as "line 7 (A12), line 9 and 40 more", from the highest of `by` down.

        A table from pandas has rows, by label.
        """
        rows = np.flatnonzero(mask)
        rows = rows if by is None else rows[np.argsort(-by[rows], kind="stable")]
        return listing(map(self.name_row, rows[:limit]), limit, len(rows))

    def name_row(self, row: int) -> str:
        label = self.table.index[row]
        place = f"line {self._lines[label]}" if self._lines else f"row {label}"
        return (
            f"{place} ({self._stations[row]})" if self._stations and self._stations[row] else place
        )

    def refuse(self, name: str, mask: ArrayLike, cause: str, offer_another: bool = True) -> None:
        if not np.any(mask):
            return
        value = self._strings(name)[int(np.argmax(mask))][:40]
        another = f", or pick another column with {option('columns', f'{name}=NAME')}"
        raise InputError(
            f"{self.source}, {self.name_rows(mask, limit=1)}: {self.choices.of(name).column} "
            f"{value!r} {cause}" + (f"{another}." if offer_another and name in CANONICAL else ".")
        )

    @cached_property
    def _lines(self) -> list[int]:
        """They follow the index, so that they survive sorting and filtering."""
        index, lines = self.table.index, json.loads(self.table.attrs.get(LINES, "[]"))
        if not (index.dtype.kind == "i" and index.is_unique and len(index)):
            return []
        is_renumbered = len(index) < len(lines) and (index == np.arange(len(index))).all()
        return lines if index.min() >= 0 and index.max() < len(lines) and not is_renumbered else []

    @cached_property
    def _stations(self) -> list[str]:
        is_named = len(self.choices.candidates.get("station", [])) == 1
        return self._strings("station") if is_named else []

    def _strings(self, name: str) -> list[str]:
        first, *more = (strings(self.table.iloc[:, at]) for at in self.choices.of(name).places)
        if not more:
            return first
        rows = zip(first, *more, strict=True)
        if name in HEMISPHERES:
            return list(map(joined_angle, rows))
        return [(" " if name == "time" else "-").join(filter(None, row)) for row in rows]

    def _gaps(self, name: str) -> NDArray[np.bool_]:
        return (
            np.isin(self.text(name), ["", "*"]) if name in LABELS else np.isnan(self.numbers(name))
        )

    def _bare_numbers(self, name: str) -> Floats:
        values = self._parse(name)
        values[are_nulls(values, name)] = np.nan
        return values

    def _parse(self, name: str) -> Floats:
        column, (first, *more), _ = self.choices.of(name)
        if (series := self.table.iloc[:, first]).dtype.kind in "iuf" and not more:
            return series.to_numpy(dtype=np.float64, na_value=np.nan, copy=True)
        cells = self._strings(name)
        if column in json.loads(self.table.attrs.get(TWOFOLD, "[]")):
            twofold = [bool(numerals.TWOFOLD["."].fullmatch(cell)) for cell in cells]
            cause = "is ambiguous among decimal commas. Write it without thousands separators"
            self.refuse(name, twofold if name not in HEMISPHERES else [], cause)
        try:
            return np.array([float(cell or "nan") for cell in cells])
        except ValueError:
            return self._parse_each(name, cells)

    def _parse_each(self, name: str, cells: list[str]) -> Floats:
        marks = [mark for mark in ".," if numerals.shows_mark(cells, mark)]
        if not marks and not any("," in cell for cell in cells):
            marks = ["."]
        parse = partial(numerals.parse_number, mark=marks[0] if len(marks) == 1 else None)
        if name in HEMISPHERES:
            parse = partial(numerals.parse_angle, hemispheres=HEMISPHERES[name])
        values = np.empty(len(cells))
        for row, cell in enumerate(cells):
            try:
                values[row] = parse(cell)
            except ValueError as error:
                self.refuse(name, np.arange(len(cells)) == row, str(error))
        return values

    def _factor(self, name: str, values: Floats) -> float:
        choice = self.choices.of(name)
        factor = headers.unit_factor(choice.unit, name)
        if factor == -1:
            self.refuse(name, values < 0, "is negative as well as west or south. Keep one")
        if name == "gravity" and factor in (None, 1) and (evident := _evident_unit(values)):
            warn(
                f"{self.source}: {choice.column!r} is evidently in {evident}, "
                "and is converted to mGal."
            )
            self.choices.candidates[name] = [choice._replace(unit=evident)]
            return _GRAVITY_UNITS[evident]
        if name == "terrain_correction" and not factor:
            self._doubt_correction(choice.column, values)
        if name in _BESIDE and not factor and (unit := self.foreign_unit(_BESIDE[name])):
            is_error = name != "instrument_height"  # a tripod is seldom measured as the ground is
            warn(
                f"{self.source} has {_BESIDE[name]} in {unit}, and {choice.column!r} is taken as "
                f"{unit if is_error else UNITS[name]}. {self._how_to_state(name)}"
            )
            return (is_error and headers.unit_factor(unit, name)) or 1.0
        return self._stated_factor(name)

    def _unit_of_each_height(self) -> Floats | None:
        """In metres, from a column such as `elev_unit`, unless the heights state their own."""
        names = self.choices.names
        column = next((n for n in names if _HEIGHT_UNITS.fullmatch(headers.squashed(n))), None)
        if column is None or self.choices.of("height").unit:
            return None
        units = ["ft" if unit.lower() == "f" else unit for unit in self._strings(column)]
        metres = {
            unit: headers.unit_factor(unit, "height") if unit else np.nan for unit in set(units)
        }
        cause = f"is no unit of height. {self._how_to_state('height')[:-1]}"
        self.refuse(column, [metres[unit] is None for unit in units], cause)
        return np.array([metres[unit] for unit in units])

    def _stated_factor(self, name: str) -> float:
        column, _, unit = self.choices.of(name)
        factor = headers.unit_factor(unit, name)
        if unit and name in UNITS and not factor and not headers.unit_factor(unit, "azimuth"):
            warn(
                f"{self.source}: {unit!r} is no known unit, so {column!r} is taken as "
                f"{UNITS[name]}. {self._how_to_state(name)}"
            )
        return factor or 1.0

    def _doubt_correction(self, column: str, values: Floats) -> None:
        """It states no unit. Beside gravity in another, it may be in either."""
        name, unit = "terrain_correction", self.foreign_unit("gravity")
        largest = np.fmax.reduce(abs(values), initial=0) * (headers.unit_factor(unit, name) or 0)
        if not 0 < largest < _LARGEST_CORRECTION:
            return
        doubt = f"{self.source} has gravity in {unit}, and {column!r} may be in that or in mGal."
        if column != name:
            raise InputError(f"{doubt} {self._how_to_state(name)}")
        if "gravgrid_version" not in record_of(self.table):
            warn(f"{doubt} It is taken as mGal, as gravgrid writes it. {self._how_to_state(name)}")

    def _how_to_state(self, name: str) -> str:
        spelled = f"{name}={self.choices.of(name).column}:UNIT"
        return f"To state its unit, give {option('columns', spelled)}."


def _label(name: str, choice: Choice) -> str:
    if name not in UNITS or headers.unit_factor(choice.unit, name) in (None, 1):
        return choice.column
    stem, bracket = headers.split_brackets(choice.column)
    column = stem.strip() if bracket == choice.unit else choice.column
    return f"{column} ({choice.unit} to {UNITS[name]})"


def _evident_unit(gravity: Floats) -> str:
    known, (least, most) = gravity[~np.isnan(gravity)], ABSOLUTE_GRAVITY
    for unit, factor in _GRAVITY_UNITS.items() if known.size else ():
        if least < known.min() * factor <= known.max() * factor < most:
            return unit
    return ""
