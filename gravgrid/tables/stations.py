"""The canonical columns of a table of stations, whatever it calls them and whatever their units."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gravgrid.errors import InputError, option, warn
from gravgrid.geometry.crs import horizontal_crs, shift_from_wgs84
from gravgrid.tables import headers, numerals
from gravgrid.tables.headers import CANONICAL, UNITS, ColumnMap

if TYPE_CHECKING:
    import pandas as pd
    from pyproj import CRS

Floats = NDArray[np.float64]

# What read_table leaves in `attrs`, as JSON text, since pandas deep-copies attrs at every step.
LINES = "_lines"  # each row's line in the file
HEADER = "_header"  # the file's own columns
TWOFOLD = "_twofold"  # columns where 1.234 stands among decimal commas
RECORD = "_record"  # what the JSON file beside it says of the run that made it
_OF_READING = ("source", LINES, HEADER, TWOFOLD)

_DUMMIES = (-9999, -9999.9, -9999.99, -99999, -99999.9, -99999.99, -999999, -9999999, -32768)
_DUMMIES_OFF_MAP = (-999, -999.25, -999.9, -999.99, -32767, 99999, 999999)  # but fair as x or y
ABSOLUTE_GRAVITY = (970_000.0, 985_000.0)  # mGal, from a high aircraft to the polar sea floor
_GRAVITY_UNITS = {"m/s²": 1e5, "Gal": 1e3, "µm/s²": 0.1, "µGal": 1e-3, "nm/s²": 1e-4}
_SAME_DATUM = 2.0  # metres; NAD83 and ETRS89 have drifted about this far from WGS84
_HEMISPHERES = {"longitude": "EW", "latitude": "NS"}


class _Choice(NamedTuple):
    column: str
    unit: str


class StationTable:
    """Reads any DataFrame by canonical names, in metres, mGal, degrees and km/h.

    `columns` maps canonical names to the table's own, on top of those given to `read_table`.
    A unit may follow a colon: "height=elev:ft". Only columns that are asked for are checked.
    """

    def __init__(self, table: pd.DataFrame, columns: ColumnMap = None) -> None:
        self.table = table
        self.source = str(table.attrs.get("source", "the table"))
        self._names = [str(column) for column in table.columns]
        self.mapping = self._inherited() | headers.parse_columns(columns)
        self._candidates = {name: [self._mapped(name)] for name in self.mapping}
        self._candidates = self._recognised() | self._candidates
        self._numbers: dict[str, Floats] = {}
        self._reported = np.zeros(len(table), dtype=bool)

    @property
    def chosen(self) -> dict[str, str]:
        """The table's column for each canonical name, with any conversion of units."""
        found = {name: self._candidates.get(name, []) for name in CANONICAL}
        return {
            name: _label(name, *choices) for name, choices in found.items() if len(choices) == 1
        }

    def describe(self) -> str:
        """The chosen columns on one line."""
        return ", ".join(
            name if name == label else f"{name} = {label}" for name, label in self.chosen.items()
        )

    def has(self, name: str) -> bool:
        return name in self._candidates or (name not in CANONICAL and bool(self._called(name)))

    def text(self, name: str) -> NDArray[Any]:
        """A column as trimmed strings, empty where missing."""
        return np.array(_strings(self._series(name)), dtype=object)

    def numbers(self, name: str) -> Floats:
        """A canonical column in its canonical unit, or any other as it stands. NaN if missing."""
        if name not in self._numbers:
            values = self._parse(name)
            dummies = _DUMMIES if name in ("x", "y") else _DUMMIES + _DUMMIES_OFF_MAP
            values[np.isin(values, dummies) | (np.abs(values) >= 1e30)] = np.nan
            self._numbers[name] = values * self._factor(name, values)
        return self._numbers[name].copy()

    def absolute_gravity(self) -> Floats:
        """`gravity`, refused if it holds anything that is not absolute gravity on Earth."""
        gravity = self.numbers("gravity")
        self._refuse(
            "gravity",
            (gravity < ABSOLUTE_GRAVITY[0]) | (gravity > ABSOLUTE_GRAVITY[1]),
            "is not absolute gravity (about 980000 mGal). Tie relative values to a base first",
        )
        return gravity

    def complete(self, *names: str) -> NDArray[np.bool_]:
        """Which rows have all these values. The others are named in a warning, once."""
        gaps = {name: self._gaps(name) for name in names}
        missing = np.any([np.zeros_like(self._reported), *gaps.values()], axis=0)
        if (new := missing & ~self._reported).any():
            lacking = " or ".join(name for name, gap in gaps.items() if (gap & new).any())
            warn(f"{self.source} has no {lacking} on {self.name_rows(new)}: no results there.")
            self._reported |= new
        return np.asarray(~missing)

    def with_results(
        self,
        added: Mapping[str, Any],
        stale: Sequence[str] = (),
        record: Mapping[str, Any] | None = None,
    ) -> pd.DataFrame:
        """A copy with these columns, less those that they outdate, and with this run's record."""
        if replaced := [name for name in (*added, *stale) if name in self._names]:
            warn(f"{self.source} already has {', '.join(replaced)}, which the results replace.")
        result = self.table.drop(columns=list(stale)).assign(**added)
        mapping = {name: own for name, own in self.mapping.items() if name not in added}
        result.attrs = {key: value for key, value in self.table.attrs.items() if key in _OF_READING}
        result.attrs.update(record or {})
        result.attrs.update({"columns": mapping} if self.mapping else {})
        return result

    def name_rows(self, mask: ArrayLike, limit: int = 5, by: Floats | None = None) -> str:
        """Such as "line 7 (A12), line 9 and 40 more", from the highest of `by` down.

        A table from pandas has rows, by label.
        """
        rows = np.flatnonzero(mask)
        rows = rows if by is None else rows[np.argsort(-by[rows], kind="stable")]
        shown = rows[:limit]
        places = self._places(shown)
        if len(self._candidates.get("station", [])) == 1:
            names = _strings(self._series("station").iloc[shown])
            places = [f"{at} ({n})" if n else at for at, n in zip(places, names, strict=True)]
        return ", ".join(places) + (f" and {len(rows) - limit} more" if len(rows) > limit else "")

    def position_names(self, crs: Any = None) -> tuple[str, str]:
        """The pair of columns that `positions` reads."""
        angular = self.has("longitude"), self.has("latitude")
        planar = self.has("x"), self.has("y")
        if all(planar) and crs is not None and not horizontal_crs(crs).is_geographic:
            return "x", "y"
        if all(angular) or (any(angular) and not all(planar)):
            return "longitude", "latitude"
        if any(planar):
            return "x", "y"
        raise InputError(
            f"{self.source} has no longitude and latitude, nor x and y, among {self._listing()}. "
            f"Name them with {option('columns', 'longitude=NAME,latitude=NAME')} or x=NAME,y=NAME."
        )

    def positions(
        self, crs: Any = None, default: Any = None, *, geographic: Any = None
    ) -> tuple[Floats, Floats, CRS | None]:
        """Eastward and northward coordinates, and their CRS, which is None for plain metres.

        Longitude and latitude are in `crs` if that is geographic, else `geographic`, else WGS84.
        x and y are in `crs`, else `default`.
        """
        east, north = self.position_names(crs)
        if east == "longitude":
            systems = (horizontal_crs(one) for one in (crs, geographic, 4326) if one is not None)
            system: CRS | None = next(one for one in systems if one.is_geographic)
        else:
            given = default if crs is None else crs
            system = None if given is None else horizontal_crs(given)
        x, y = self._in_units_of(east, system), self._in_units_of(north, system)
        if system is not None and system.is_geographic:
            self._check_degrees(east, north)
            if geographic is not None and (crs is None or not horizontal_crs(crs).is_geographic):
                self._warn_of_datum(x, y, system)
        return x, y, None if system is None or system.is_engineering else system

    def _warn_of_datum(self, x: Floats, y: Floats, taken: CRS) -> None:
        if (shift := shift_from_wgs84(x, y, taken)) > _SAME_DATUM:
            code = taken.to_string() if taken.to_authority() else "CRS"
            warn(
                f"The longitudes and latitudes of {self.source} are taken on the grid's datum, "
                f"{taken.name}, which is {shift:,.0f} m from WGS84 there. If they are from GPS, "
                f"give {option('crs', 'EPSG:4326')}; if not, {option('crs', code)}."
            )

    def _inherited(self) -> dict[str, str]:
        """The mapping given to read_table, less what has been dropped or computed since."""
        attrs = self.table.attrs
        if HEADER not in attrs:
            return headers.parse_columns(attrs.get("columns"))
        added = set(self._names) - set(json.loads(attrs[HEADER]))
        return {
            name: column
            for name, column in attrs.get("columns", {}).items()
            if name not in added and (self._called(column) or self._called(column.rsplit(":")[0]))
        }

    def _called(self, column: str) -> list[str]:
        exact = [name for name in self._names if name == column]
        return exact or [name for name in self._names if name.strip().lower() == column.lower()]

    def _mapped(self, name: str) -> _Choice:
        column, unit = self.mapping[name], ""
        if not self._called(column) and ":" in column:
            column, unit = column.rsplit(":", 1)
            if not headers.unit_factor(unit, name):
                raise InputError(
                    f"{option('columns')} gives {name} in {unit!r}, which is no unit for it."
                )
        if len(found := self._called(column)) != 1:
            raise InputError(
                f"{self.source} has {len(found) or 'no'} columns called {column!r} among "
                f"{self._listing()}. Correct {option('columns', f'{name}={self.mapping[name]}')}."
            )
        return _Choice(found[0], unit or headers.stated_unit(found[0], name))

    def _recognised(self) -> dict[str, list[_Choice]]:
        taken = {choices[0].column for choices in self._candidates.values()}
        known = [(c, h) for c in self._names if c not in taken and (h := headers.recognise(c))]
        found: dict[str, list[_Choice]] = {}
        for column, (name, rank) in known:
            if rank == min(other.rank for _, other in known if other.name == name):
                unit = headers.stated_unit(column, name) if name in UNITS else ""
                found.setdefault(name, []).append(_Choice(column, unit))
        return found

    def _choice(self, name: str) -> _Choice:
        if name in CANONICAL:
            choices, fix = self._candidates.get(name, []), option("columns", f"{name}=NAME")
        else:
            choices, fix = [_Choice(found, "") for found in self._called(name)], "its exact name"
        if not choices:
            raise InputError(
                f"{self.source} has no {name} column among {self._listing()}. Pick one with {fix}."
            )
        if len(choices) > 1:
            names = [repr(choice.column) for choice in choices]
            fix = f"Pick one with {fix}" if len(set(names)) > 1 else "Rename one"
            raise InputError(f"In {self.source}, {' and '.join(names)} could be {name}. {fix}.")
        return choices[0]

    def _series(self, name: str) -> pd.Series[Any]:
        return self.table.iloc[:, self._names.index(self._choice(name).column)]

    def _listing(self) -> str:
        return ", ".join(map(repr, self._names[:20])) + (", ..." if len(self._names) > 20 else "")

    def _gaps(self, name: str) -> NDArray[np.bool_]:
        if name in CANONICAL and name not in UNITS:
            return np.isin(self.text(name), ["", "*"])
        return np.isnan(self.numbers(name))

    def _parse(self, name: str) -> Floats:
        series = self._series(name)
        if series.dtype.kind in "iuf":
            return series.to_numpy(dtype=np.float64, na_value=np.nan, copy=True)
        cells = _strings(series)
        if str(series.name) in json.loads(self.table.attrs.get(TWOFOLD, "[]")):
            twofold = [bool(numerals.TWOFOLD["."].fullmatch(cell)) for cell in cells]
            cause = "is ambiguous among decimal commas. Write it without thousands separators"
            self._refuse(name, twofold if name not in _HEMISPHERES else [], cause)
        try:
            return np.array([float(cell or "nan") for cell in cells])
        except ValueError:
            return self._parse_each(name, cells)

    def _parse_each(self, name: str, cells: list[str]) -> Floats:
        marks = [mark for mark in ".," if numerals.shows_mark(cells, mark)]
        if not marks and not any("," in cell for cell in cells):
            marks = ["."]
        parse = partial(numerals.parse_number, mark=marks[0] if len(marks) == 1 else None)
        if name in _HEMISPHERES:
            parse = partial(numerals.parse_angle, hemispheres=_HEMISPHERES[name])
        values = np.empty(len(cells))
        for row, cell in enumerate(cells):
            try:
                values[row] = parse(cell)
            except ValueError as error:
                self._refuse(name, np.arange(len(cells)) == row, str(error))
        return values

    def _factor(self, name: str, values: Floats) -> float:
        column, unit = self._choice(name)
        factor = headers.unit_factor(unit, name)
        if factor == -1:
            self._refuse(name, values < 0, "is negative as well as west or south. Keep one")
        if name == "gravity" and factor in (None, 1) and (evident := _evident_unit(values)):
            warn(f"{self.source}: {column!r} is evidently in {evident}, and is converted to mGal.")
            self._candidates[name] = [_Choice(column, evident)]
            return _GRAVITY_UNITS[evident]
        if unit and not factor and not headers.unit_factor(unit, "azimuth"):
            warn(
                f"{self.source}: {unit!r} is no known unit, so {column!r} is taken as "
                f"{UNITS[name]}. To state its unit, give "
                f"{option('columns', f'{name}={column}:UNIT')}."
            )
        return factor or 1.0

    def _in_units_of(self, name: str, crs: CRS | None) -> Floats:
        values = self.numbers(name)
        stated = headers.unit_factor(self._choice(name).unit, name)
        if crs is None or not stated or name in _HEMISPHERES:
            return values
        if crs.is_geographic:
            raise InputError(
                f"{self.source}: {self._choice(name).column!r} is a length, but {crs.name} is in "
                f"degrees. Give the table's own CRS with {option('crs')}."
            )
        unit = float(crs.axis_info[0].unit_conversion_factor)
        # "ft" over state plane coordinates means the CRS's own foot.
        return values / (stated if math.isclose(stated, unit, rel_tol=1e-5) else unit)

    def _check_degrees(self, east: str, north: str) -> None:
        x, y = np.abs(self.numbers(east)), np.abs(self.numbers(north))
        fix = f"If these are map coordinates, call them x and y and give their {option('crs')}"
        if east == "x":
            fix = f"Give the CRS of x and y with {option('crs')}"
        self._refuse(east, x > 360, f"is not a longitude. {fix}")
        if not ((x > 90).any() or (y > 360).any()):
            swap = f"{east}={self._choice(north).column},{north}={self._choice(east).column}"
            cause = f"is beyond ±90°. The two are probably swapped: give {option('columns', swap)}"
            self._refuse(north, y > 90, cause, offer_another=False)
        self._refuse(north, y > 90, f"is not a latitude. {fix}")

    def _refuse(self, name: str, mask: ArrayLike, cause: str, offer_another: bool = True) -> None:
        if not np.any(mask):
            return
        series = self._series(name)
        value = str(series.iloc[int(np.argmax(mask))])[:40]
        another = f", or pick another column with {option('columns', f'{name}=NAME')}"
        raise InputError(
            f"{self.source}, {self.name_rows(mask, limit=1)}: {series.name} {value!r} {cause}"
            + (f"{another}." if offer_another and name in CANONICAL else ".")
        )

    def _places(self, rows: NDArray[np.intp]) -> list[str]:
        """Lines follow the index, so that they survive sorting and filtering."""
        index = self.table.index
        lines = json.loads(self.table.attrs.get(LINES, "[]"))
        if index.dtype.kind == "i" and index.is_unique and len(index):
            is_renumbered = len(index) < len(lines) and (index == np.arange(len(index))).all()
            if index.min() >= 0 and index.max() < len(lines) and not is_renumbered:
                return [f"line {lines[label]}" for label in index[rows]]
        return [f"row {label}" for label in index[rows]]


def record_of(table: pd.DataFrame) -> dict[Any, Any]:
    """How a table was made: from its JSON file, or as the function that returned it noted."""
    return {**json.loads(table.attrs.get(RECORD, "{}")), **table.attrs}


def _strings(series: pd.Series[Any]) -> list[str]:
    cells: Sequence[Any] = series.astype(object).where(series.notna(), "").tolist()
    return [str(cell).strip() for cell in cells]


def _label(name: str, choice: _Choice) -> str:
    if headers.unit_factor(choice.unit, name) in (None, 1):
        return choice.column
    return f"{choice.column} ({choice.unit} to {UNITS[name]})"


def _evident_unit(gravity: Floats) -> str | None:
    known = gravity[~np.isnan(gravity)]
    for unit, factor in _GRAVITY_UNITS.items():
        if (
            known.size
            and ABSOLUTE_GRAVITY[0]
            < known.min() * factor
            <= known.max() * factor
            < ABSOLUTE_GRAVITY[1]
        ):
            return unit
    return None
