"""The kinds of value that an option takes. Each checks one, and returns it in a single form."""

from __future__ import annotations

import json
from abc import ABC, abstractmethod
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, ClassVar

from gravgrid import checks
from gravgrid.errors import InputError, MissingCrsError, option, options_called


class Kind(ABC):
    spelling: ClassVar[str]  # in a docstring

    @abstractmethod
    def checked(self, name: str, value: Any) -> Any: ...

    def __str__(self) -> str:
        return self.spelling


@dataclass(frozen=True)
class Number(Kind):
    spelling = "float"
    low: float
    high: float
    unit: str

    def checked(self, name: str, value: Any) -> float:
        return checks.check_range(name, value, self.low, self.high, self.unit)


class Density(Kind):
    spelling = "float"

    def checked(self, name: str, value: Any) -> float:
        return checks.check_density(name, value)


class Contrast(Density):
    def checked(self, name: str, value: Any) -> float:
        number = checks.check_range(name, value, -checks.DENSEST, checks.DENSEST, "kg/m³")
        if abs(number) < checks.LEAST_CONTRAST:
            raise InputError(
                f"{option(name)} is {number:g}, which is no mass, or g/cm³. Give kg/m³."
            )
        return number


class Switch(Kind):
    spelling = "bool"

    def checked(self, name: str, value: Any) -> bool:
        if checks.as_number(value) not in (0, 1):
            raise InputError(f"{option(name)} is {value!r}. Give True or False.")
        return bool(value)


class Choice(Kind):
    def __init__(self, *choices: str) -> None:
        self.choices = choices

    def checked(self, name: str, value: Any) -> str:
        return checks.check_choice(name, value, self.choices)

    def __str__(self) -> str:
        return "{" + ", ".join(f'"{choice}"' for choice in self.choices) + "}"


class Text(Kind):
    spelling = "str"

    def checked(self, name: str, value: Any) -> str:
        return str(value)


class Names(Kind):
    spelling = "sequence of str"

    def checked(self, name: str, value: Any) -> tuple[str, ...] | None:
        names = ",".join(map(str, [value] if isinstance(value, str) else value)).split(",")
        return tuple(filter(None, (str(one).strip() for one in names))) or None


class Edges(Kind):
    spelling = "(west, south, east, north)"

    def checked(self, name: str, value: Any) -> checks.Bounds:
        return checks.check_bounds(name, value)


class Crs(Kind):
    """Kept as text that holds all of it."""

    spelling = "str, int or pyproj.CRS"

    def checked(self, name: str, value: Any) -> str:
        from gravgrid.geometry.crs import parse_crs

        with options_called(dem_crs=name):
            parsed = parse_crs(value)
        return str(value) if isinstance(value, str) else parsed.to_string()


def _from_record(value: Any) -> Any:
    """A grid's file holds a list of FILE=VALUE as JSON."""
    return json.loads(value) if isinstance(value, str) and value.startswith('["') else value


@dataclass(frozen=True)
class ForEachDem(Kind):
    """One value, or several of the form FILE=VALUE."""

    word: str  # for the value, in the help

    def checked(self, name: str, value: Any) -> Any:
        from gravgrid.io.descriptions import Given

        return Given.of(name, _from_record(value)).plain

    def __str__(self) -> str:
        return f"{self.word} or dict of file to {self.word}"


class ColumnNames(Kind):
    spelling = "dict or str"

    def checked(self, name: str, value: Any) -> dict[str, str]:
        from gravgrid.tables.headers import parse_columns

        return parse_columns(value)


@dataclass(frozen=True)
class Raster(Kind):
    """A grid beside the DEM, kept as a `Sampler`; or a number, if it has a kind for that."""

    bilinear: bool = False
    heights: bool = False
    otherwise: Kind | None = None

    def checked(self, name: str, value: Any, dem_crs: Any = None) -> Any:
        """A grid with no CRS of its own shares a bare `dem_crs`."""
        from gravgrid.grids.sampling import Sampler
        from gravgrid.io.descriptions import Given
        from gravgrid.io.inputs import is_path

        if isinstance(value, Sampler):
            return value
        if self.otherwise and not (is_path(value) or getattr(value, "ndim", 0) > 0):
            return self.otherwise.checked(name, value)
        try:
            return self._sampler(value, None)
        except MissingCrsError:
            if (bare := Given.of("dem_crs", dem_crs).bare) is None:
                raise
        return self._sampler(value, bare)

    def _sampler(self, source: Any, crs: str | None) -> Any:
        from gravgrid.grids.sampling import Sampler
        from gravgrid.io.inputs import as_grid

        with options_called(crs="dem_crs"):
            grid = as_grid(source, crs=crs)
        return Sampler(grid, bilinear=self.bilinear, heights=self.heights, crs=crs)

    def __str__(self) -> str:
        return f"{self.otherwise}, DataArray or path" if self.otherwise else "DataArray or path"


@dataclass(frozen=True, repr=False)
class ByDem:
    """Values for named DEMs, and any bare one for the rest."""

    bare: Any
    named: dict[str, Any]

    def values(self) -> list[Any]:
        return [*self.named.values(), *([] if self.bare is None else [self.bare])]

    def texts(self, of_grids: str = "name") -> list[str]:
        """As they are typed, with that attribute of a grid in its place."""
        files = [f"{file}=" for file in self.named]
        pairs = zip([*files, ""], self.values(), strict=False)
        return [f"{file}{getattr(value, of_grids, value)}" for file, value in pairs]

    def __repr__(self) -> str:
        return repr(self.texts("token"))


@dataclass(frozen=True)
class PerDem(Kind):
    """A value of another kind: for all DEMs, or as FILE=VALUE for each."""

    kind: Kind
    word: str  # for the value, in the help

    def checked(self, name: str, value: Any, dem_crs: Any = None) -> Any:
        from gravgrid.io.descriptions import pairs_of

        if isinstance(value, ByDem):
            return value
        values = {}
        for file, one in pairs_of(name, _from_record(value)):
            if file in values:
                raise InputError(f"{option(name)} has two values for {file or 'every DEM'}.")
            with suppress(ValueError):
                one = float(one) if isinstance(one, str) else one
            more = (dem_crs,) if isinstance(self.kind, Raster) else ()
            values[file] = self.kind.checked(name, one, *more)
        bare = values.pop("", None)
        return ByDem(bare, values) if values else bare

    def __str__(self) -> str:
        return f"{self.kind}, or dict of file to that"


class Relief(Raster):
    """Heights that are opened as a DEM is, from one file or from tiles."""

    def checked(self, name: str, value: Any, dem_crs: Any = None) -> Any:
        from gravgrid.grids.sampling import WholeDem
        from gravgrid.io.inputs import as_dems

        if isinstance(value, WholeDem):
            return value
        try:
            first, *others = as_dems(value, has_sea=True)
            if others:
                raise InputError(f"{option(name)} holds {1 + len(others)} lattices. Give one grid.")
            return WholeDem(first)
        except MissingCrsError:
            raise InputError(
                f"The grid of {option(name)} does not state its CRS. Write one into it."
            ) from None
