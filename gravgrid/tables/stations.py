"""A table of stations: where they are, and how results join it."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from gravgrid.errors import InputError, option, warn
from gravgrid.geometry.crs import horizontal_crs, map_unit, shift_from_wgs84
from gravgrid.geometry.grid import Floats
from gravgrid.tables import headers
from gravgrid.tables.angles import HEMISPHERES
from gravgrid.tables.cells import LINES, TWOFOLD, Cells
from gravgrid.tables.choices import HEADER

if TYPE_CHECKING:
    import pandas as pd
    from pyproj import CRS

_OF_READING = ("source", LINES, HEADER, TWOFOLD)
ROUGH_POSITIONS = "rough_positions"  # in a survey's record: how many stations only a meter placed
_SAME_DATUM = 2.0  # metres; NAD83 and ETRS89 have drifted about this far from WGS84
_FAR_DEGREES, _FAR_UNITS = 1.0, 50_000.0  # from 0, 0 to the nearest other station


class StationTable(Cells):
    def with_results(
        self,
        added: Mapping[str, Any],
        stale: Sequence[str] = (),
        record: Mapping[str, Any] | None = None,
    ) -> pd.DataFrame:
        """A copy with these columns, less those that they outdate, and with this run's record."""
        if replaced := [name for name in (*added, *stale) if name in self.choices.names]:
            warn(f"{self.source} already has {', '.join(replaced)}, which the results replace.")
        result = self.table.drop(columns=list(stale)).assign(**added)
        mapping = {name: own for name, own in self.mapping.items() if name not in added}
        result.attrs = {key: value for key, value in self.table.attrs.items() if key in _OF_READING}
        result.attrs.update(record or {})
        result.attrs.update({"columns": mapping} if self.mapping else {})
        return result

    def of_rows(self, is_kept: NDArray[np.bool_]) -> StationTable:
        """Some rows, which keep their names in messages."""
        part = StationTable(self.table[is_kept], self.mapping)
        part._lines = self._lines
        return part

    @property
    def has_positions(self) -> bool:
        return any(map(self.has, ("longitude", "latitude", "x", "y")))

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
            f"{self.choices.lacking('longitude and latitude, nor x and y,')} "
            f"Name them with {option('columns', 'longitude=NAME,latitude=NAME')} or x=NAME,y=NAME."
        )

    def positions(
        self, crs: Any = None, default: Any = None, *, geographic: Any = None
    ) -> tuple[Floats, Floats, CRS | None]:
        """Eastward and northward coordinates, and their CRS, which is None for plain metres.

        Longitude and latitude are in `crs` if that is geographic, else on the datum that their
        names state, else `geographic`, else WGS84. x and y are in `crs`, else `default`.
        """
        east, north = self.position_names(crs)
        stated = headers.stated_datum(self.choices.of(north).column) if east != "x" else None
        if east == "x":
            given = default if crs is None else crs
            system = None if given is None else horizontal_crs(given)
        else:
            known = (one for one in (crs, stated, geographic, 4326) if one is not None)
            system = next(one for one in map(horizontal_crs, known) if one.is_geographic)
        x, y = self._in_units_of(east, system), self._in_units_of(north, system)
        if system is not None and system.is_geographic:
            self._check_degrees(east, north)
            self._doubt_whole_degrees(east, north)
            if stated:
                self._doubt_stated_datum(x, y, system, horizontal_crs(stated))
            elif geographic is not None and (crs is None or not horizontal_crs(crs).is_geographic):
                self._warn_of_datum(x, y, system)
        elif system is not None:
            self._doubt_zone(system)
        self._doubt_origin(x, y, system)
        return x, y, None if system is None or system.is_engineering else system

    def _warn_of_datum(self, x: Floats, y: Floats, taken: CRS) -> None:
        if (shift := shift_from_wgs84(x, y, taken)) > _SAME_DATUM:
            code = taken.to_string() if taken.to_authority() else "CRS"
            warn(
                f"The longitudes and latitudes of {self.source} are taken on the grid's datum, "
                f"{taken.name}, which is {shift:,.0f} m from WGS84 there. If they are from GPS, "
                f"give {option('crs', 'EPSG:4326')}; if not, {option('crs', code)}."
            )

    def _doubt_stated_datum(self, x: Floats, y: Floats, taken: CRS, stated: CRS) -> None:
        if stated.name != taken.name and (
            abs(shift_from_wgs84(x, y, taken) - shift_from_wgs84(x, y, stated)) > _SAME_DATUM
        ):
            warn(
                f"{self.source} says that its latitudes are on {stated.name}, but they are taken "
                f"on {taken.name}, as {option('crs')} has it."
            )

    def _doubt_zone(self, system: CRS) -> None:
        """Against one in the name of x or y, or in a column of its own."""
        taken = headers.stated_utm_zone(
            f"zone {system.utm_zone}" if system.utm_zone else system.name
        )
        if taken is None or not (system.utm_zone or "MGA" in system.name):
            return
        stated = {headers.stated_utm_zone(self.choices.of(name).column) for name in "xy"}
        for name in self.choices.names:
            if re.fullmatch("(utm|mga)?zone", headers.squashed(name)):
                stated |= {headers.stated_utm_zone(f"zone {cell}") for cell in set(self.text(name))}
        if others := sorted(zone for zone in stated if zone and zone != taken):
            warn(
                f"{self.source} has x and y in zone {', '.join(map(str, others))}, but they are "
                f"taken in {system.name}. Give their CRS with {option('crs')}, zone by zone."
            )

    def _doubt_origin(self, x: Floats, y: Floats, system: CRS | None) -> None:
        """Where a receiver with no fix puts a station."""
        distances, is_angular = np.hypot(x, y), system is not None and system.is_geographic
        nearest = distances[distances > 0].min(initial=np.inf if is_angular else 1e30)
        is_far = nearest > _FAR_DEGREES if is_angular else _FAR_UNITS < nearest < 1e30
        if is_far and (distances == 0).any():
            warn(
                f"{self.source} has a position of 0, 0 on {self.name_rows(distances == 0)}, as "
                "from a GPS with no fix. Mend it, or leave it empty."
            )

    def _doubt_whole_degrees(self, *names: str) -> None:
        """Whole degrees, each with an unknown column of what could be minutes after it."""
        used = {at for own in self.choices.candidates.values() for one in own for at in one.places}
        joined = []
        for name in names:
            column, (at, *more), _ = self.choices.of(name)
            if more or at + 1 in used or at + 1 == len(self.choices.names):
                return
            if (self.numbers(name) % 1 > 0).any():
                return
            with suppress(InputError):
                minutes = self.numbers(self.choices.names[at + 1])
                if np.isfinite(minutes).any() and not (abs(minutes) >= 60).any():
                    joined.append(f"{name}={column}+{self.choices.names[at + 1]}")
        if len(joined) == len(names):
            warn(
                f"{self.source} has positions in whole degrees. If the next columns are their "
                f"minutes, give {option('columns', ','.join(joined))}."
            )

    def _in_units_of(self, name: str, crs: CRS | None) -> Floats:
        values, choice = self.numbers(name), self.choices.of(name)
        stated = headers.unit_factor(choice.unit, name)
        if crs is None or not stated or name in HEMISPHERES:
            return values
        if crs.is_geographic:
            raise InputError(
                f"{self.source}: {choice.column!r} is a length, but {crs.name} is in "
                f"degrees. Give the table's own CRS with {option('crs')}."
            )
        unit = map_unit(crs)
        # "ft" over state plane coordinates means the CRS's own foot.
        return values / (stated if math.isclose(stated, unit, rel_tol=1e-5) else unit)

    def _check_degrees(self, east: str, north: str) -> None:
        x, y = np.abs(self.numbers(east)), np.abs(self.numbers(north))
        fix = f"If these are map coordinates, call them x and y and give their {option('crs')}"
        if east == "x":
            fix = f"Give the CRS of x and y with {option('crs')}"
        self.refuse(east, x > 360, f"is not a longitude. {fix}")
        if not ((x > 90).any() or (y > 360).any()):
            swap = f"{east}={self.choices.of(north).column},{north}={self.choices.of(east).column}"
            cause = f"is beyond ±90°. The two are probably swapped: give {option('columns', swap)}"
            self.refuse(north, y > 90, cause, offer_another=False)
        self.refuse(north, y > 90, f"is not a latitude. {fix}")
