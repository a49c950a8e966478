"""Which of a table's columns holds each canonical quantity."""

from __future__ import annotations

import json
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from gravgrid.errors import InputError, option, warn
from gravgrid.tables import headers
from gravgrid.tables.angles import angle_parts, are_sides, are_whole_degrees
from gravgrid.tables.headers import CANONICAL, UNITS, ColumnMap, squashed
from gravgrid.tables.instruments import instrument_of

if TYPE_CHECKING:
    import pandas as pd

HEADER = "_header"  # in a table's attrs, as JSON: the file's columns, with "" for those left out
_SAMPLED = 200  # rows


class Choice(NamedTuple):
    column: str  # several are joined by +
    places: tuple[int, ...]
    unit: str


def strings(series: pd.Series[Any]) -> list[str]:
    cells: Sequence[Any] = series.astype(object).where(series.notna(), "").tolist()
    return [str(cell).strip() for cell in cells]


def unnamed(at: int) -> str:
    return f"column_{at + 1}"


class Choices:
    """By the user's mapping, then by an instrument's, then by the names alone."""

    def __init__(self, table: pd.DataFrame, columns: ColumnMap = None) -> None:
        self._table, self.source = table, str(table.attrs.get("source", "the table"))
        self.names = [str(column) for column in table.columns]
        self._in_file: list[str] = json.loads(table.attrs.get(HEADER, "[]")) or self.names
        self.instrument = instrument_of(self.names)
        self.mapping = self._inherited() | headers.parse_columns(columns)
        self.candidates = {name: [self._mapped(name)] for name in self.mapping}
        self.mapping = {name: self._spelled(name) for name in self.mapping}
        parts = angle_parts(self.names)
        self._add_instruments()
        self._add_recognised({at for own in parts.values() for at in own.values()})
        for angle, own in parts.items():
            self._add_parts(angle, own)

    def called(self, column: str) -> list[int]:
        """By name, number, or the name's part outside or inside its brackets."""
        if column.isdecimal() and column not in self.names:
            return self._numbered(int(column))
        pairs = [headers.split_brackets(name.strip().lower()) for name in self.names]
        wanted = column.strip().lower()
        for found in (
            [name == column for name in self.names],
            [name.strip().lower() == wanted for name in self.names],
            [stem.strip() == wanted for stem, _ in pairs],
            [bracket == wanted for _, bracket in pairs],
        ):
            if any(found):
                return [at for at, is_found in enumerate(found) if is_found]
        return []

    def holds(self, spelled: str) -> bool:
        """Whether the columns on the right of an = in a mapping are there."""
        return all(self._split(spelled)[0])

    def of(self, name: str) -> Choice:
        if name in CANONICAL:
            choices, fix = self.candidates.get(name, []), option("columns", f"{name}=NAME")
        else:
            choices, fix = (
                [self._choice([at], "") for at in self.called(name)],
                "its name or number",
            )
        if not choices:
            raise InputError(f"{self.lacking(f'{name} column')} Pick one with {fix}.")
        if len(choices) > 1:
            named = " and ".join(f"{one.column!r}" for one in choices)
            raise InputError(f"In {self.source}, {named} could be {name}. Pick one with {fix}.")
        return choices[0]

    def lacking(self, what: str) -> str:
        if self.names and all(map(str.__eq__, self.names, map(unnamed, range(len(self.names))))):
            count = len(self.names)
            return f"{self.source} has no header, so no {what}: its NAMEs are 1 to {count}."
        listing = ", ".join(map(repr, self.names[:20])) + (", ..." if len(self.names) > 20 else "")
        return f"{self.source} has no {what} among {listing}."

    def _numbered(self, number: int) -> list[int]:
        """As the file counts, from 1."""
        name = self._in_file[number - 1] if 0 < number <= len(self._in_file) else None
        places = [at for at, own in enumerate(self.names) if own == name]
        return places[self._in_file[: number - 1].count(name or "") :][:1]

    def _inherited(self) -> dict[str, str]:
        """The mapping given to read_table, less what has been dropped or computed since."""
        attrs = self._table.attrs
        if HEADER not in attrs:
            return headers.parse_columns(attrs.get("columns"))
        added = set(self.names) - set(self._in_file)
        given = attrs.get("columns", {}).items()
        return {name: own for name, own in given if name not in added and self.holds(own)}

    def _split(self, spelled: str) -> tuple[list[list[int]], str]:
        """What each part of "deg+min:unit" may be, and the unit."""
        unit = ""
        if not self.called(spelled) and ":" in spelled:
            spelled, unit = spelled.rsplit(":", 1)
        parts = [spelled] if self.called(spelled) else spelled.split("+")
        return list(map(self.called, parts)), unit

    def _mapped(self, name: str) -> Choice:
        spelled = self.mapping[name]
        (found, unit), given = self._split(spelled), option("columns", f"{name}={spelled}")
        if any(len(places) != 1 for places in found):
            if all(found):
                raise InputError(
                    f"{self.source} has several columns called {spelled!r}. "
                    f"Give the number of one with {option('columns')}."
                )
            raise InputError(f"{self.lacking(f'columns called {spelled!r}')} Correct {given}.")
        if len(found) > 1 and name not in (*headers.LABELS, "longitude", "latitude"):
            raise InputError(f"{given} joins columns, which only angles, names and times can do.")
        if unit and not headers.unit_factor(unit, name):
            raise InputError(
                f"{option('columns')} gives {name} in {unit!r}, which is no unit for it."
            )
        choice = self._choice([places[0] for places in found], name)
        factors = [headers.unit_factor(each, name) for each in (unit, choice.unit)]
        if all(factors) and abs((factors[0] or 1) / (factors[1] or 1) - 1) > 1e-5:
            warn(
                f"{self.source} says that {choice.column!r} is in {choice.unit}, but {given} holds."
            )
        return choice._replace(unit=unit or choice.unit)

    def _spelled(self, name: str) -> str:
        """With names for numbers, which stay true when columns come and go."""
        spelled, (choice,) = self.mapping[name], self.candidates[name]
        numbers, colon, unit = spelled.partition(":")
        is_unique = all(self.names.count(self.names[at]) == 1 for at in choice.places)
        are_numbers = numbers.replace("+", "").isdecimal()
        return choice.column + colon + unit if are_numbers and is_unique else spelled

    def _choice(self, places: Sequence[int], name: str) -> Choice:
        has_unit = name in UNITS or name == "time"
        unit = headers.stated_unit(self.names[places[0]], name) if has_unit else ""
        return Choice("+".join(self.names[at] for at in places), tuple(places), unit)

    def _taken(self) -> set[int]:
        return {at for choices in self.candidates.values() for one in choices for at in one.places}

    def _instruments(self, column: str) -> list[int]:
        return [at for at, name in enumerate(self.names) if squashed(name) == squashed(column)]

    def _add_instruments(self) -> None:
        """Columns that a user has added under the canonical names come first."""
        for name, column in self.instrument.meanings.items() if self.instrument else ():
            places = [at for at in self._instruments(column) if at not in self._taken()]
            if places and name not in self.candidates and name not in self.names:
                self.candidates[name] = [Choice(self.names[places[0]], (places[0],), "")]

    def _add_recognised(self, of_angles: set[int]) -> None:
        taken, settled = self._taken() | of_angles, set(self.candidates)
        if instrument := self.instrument:
            own = {*instrument.others, *instrument.meanings.values()} - set(CANONICAL)
            taken |= {at for column in own for at in self._instruments(column)}
        meanings = ((at, headers.recognise(name)) for at, name in enumerate(self.names))
        known = [(at, one) for at, one in meanings if one and at not in taken]
        for at, (name, rank) in known:
            is_best = rank == min(other.rank for _, other in known if other.name == name)
            if is_best and name not in settled:
                self.candidates.setdefault(name, []).append(self._choice([at], name))

    def _add_parts(self, angle: str, parts: dict[str, int]) -> None:
        choices, taken = self.candidates.get(angle, []), self._taken()
        if not parts or len(choices) != 1 or len(choices[0].places) > 1:
            return
        places = list(choices[0].places)
        if are_whole_degrees(self._sample(places[0])):
            places += [parts[part] for part in ("minutes", "seconds") if part in parts]
        if "side" in parts and are_sides(self._sample(parts["side"])):
            places.append(parts["side"])
        choice = self._choice([places[0], *(at for at in places if at not in taken)], angle)
        choices[0] = choice._replace(unit=choices[0].unit)

    def _sample(self, at: int) -> list[str]:
        return strings(self._table.iloc[:_SAMPLED, at])
