"""Scintrex CG-5: blocks of / lines, each of which holds for the readings after it."""

from __future__ import annotations

import datetime
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from gravgrid.errors import InputError, option, warn
from gravgrid.tables.instruments.instrument import Dump, Instrument, Row, damaged
from gravgrid.tables.numerals import NUMBER

_FIELDS = "ALT GRAV SD TILTX TILTY TEMP TIDE DUR REJ TIME DEC.TIME+DATE TERRAIN DATE"
_NAMES = ["STATION", "LINE", "LAT", "LONG", *_FIELDS.split()]
_ADDED = ["meter", "timezone", "tide_applied", "active", "note"]
_CLOCK, _DAYS, _WIDTH = 11, 12, 15  # places in a row, and its length with a DATE
_MOVED = 0.0005  # degrees, more than a GPS wanders
_TIME = re.compile(r"(\d\d?):(\d\d):(\d\d)")
_TRIPOD = re.compile(r"\s+-?\d+\.\d+(\s+-?[\d.]+)?$")


@dataclass
class _State:
    header: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)  # since the last reading
    note: str = ""  # that names the station in hand
    place: tuple[float, float] = math.inf, math.inf  # of the last reading
    has_gps: bool | None = None  # whether rows begin with LAT and LONG; None without a column line
    first_day: int | None = None  # as DEC.TIME counts

    def take(self, line: str) -> None:
        key, _, value = (part.strip() for part in line.lstrip("/").partition(":"))
        if "TILTX" in line and "GRAV" in line:
            self.has_gps = "LAT" in line
        elif key == "Note":
            self.notes.append(value)
        else:
            self.header[key] = value
            self.first_day = None if key == "Date" else self.first_day

    def take_notes(self, place: tuple[float, float]) -> None:
        """Where the meter has not moved, a lone number may be the pressure, and a word a remark."""
        has_moved = math.dist(place, self.place) > _MOVED
        notes = list(filter(None, self.notes))
        named = [note for note in notes if not NUMBER.fullmatch(note)]
        if not named and (has_moved or NUMBER.fullmatch(self.note)):
            named = notes
        with_tripods = list(filter(_TRIPOD.search, [self.note] * (not has_moved) + named))
        self.note = (with_tripods or named or [self.note])[-1]
        self.notes, self.place = [], place

    def date(self, cells: list[str], source: str) -> str:
        """From the header's, and the days that DEC.TIME has counted since."""
        if len(numbers := re.findall(r"\d+", self.header.get("Date", ""))) != 3:
            raise InputError(f"{source} has no DATE column, nor a Date in its header. Add one.")
        hours, minutes, _ = map(int, cells[_CLOCK].split(":"))
        day = round(float(cells[_DAYS]) - (hours + minutes / 60) / 24)
        self.first_day = day if self.first_day is None else self.first_day
        try:
            first = datetime.date(*map(int, numbers))
        except ValueError:
            raise InputError(f"The Date in the header of {source} is no date. Mend it.") from None
        return (first + datetime.timedelta(day - self.first_day)).isoformat()

    def number(self, key: str) -> float | None:
        """South and west are negative."""
        value = self.header.get(key, "")
        found = NUMBER.match(value)
        return float(found[0]) * (-1 if value.endswith(("S", "W")) else 1) if found else None


def _station_in(note: str) -> str:
    """Without the heights of the tripod."""
    name, *rest = note.split() or [""]
    has_only_heights = any(map(str.isdigit, name)) and all(map(NUMBER.fullmatch, rest))
    return name if has_only_heights else _TRIPOD.sub("", note)


def _plain(number: str) -> str:
    return number.rstrip("0").rstrip(".") if "." in number else number


def _zone(difference: float | None) -> str:
    """UTC is the clock plus GMT DIFF, the opposite of the usual sign."""
    if difference is None:
        return ""
    hours, minutes = divmod(round(60 * abs(difference)), 60)
    return f"UTC{'-' if difference > 0 else '+'}{hours:02}:{minutes:02}"


def _row(cells: list[str], state: _State, has_gps: bool, source: str) -> list[str]:
    state.take_notes((float(cells[0]), float(cells[1])))
    if has_gps:
        place = [_station_in(state.note), "", *cells[:2]]
    else:
        angles = map(state.number, ("LAT", "LONG"))
        place = [_plain(cells[1]), _plain(cells[0]), *("" if a is None else str(a) for a in angles)]
    date = cells[-1] if len(cells) == _WIDTH else state.date(cells, source)
    meter, zone = state.header.get("Instrument S/N") or "CG-5", _zone(state.number("GMT DIFF."))
    return [
        *place,
        *cells[2 : _WIDTH - 1],
        date,
        meter,
        zone,
        state.header.get("Tide Correction", ""),
    ]


def _is_reading(cells: list[str]) -> bool:
    return bool(
        len(cells) in (_WIDTH - 1, _WIDTH)
        and _TIME.fullmatch(cells[_CLOCK])
        and all(map(NUMBER.fullmatch, (*cells[:2], cells[_DAYS])))
    )


def _looks_like_gps(lines: Sequence[str]) -> bool:
    """Lines and stations are round numbers."""
    rows = filter(_is_reading, map(str.split, lines))
    return any(all(re.search(r"\.\d{3,}[1-9]", cell) for cell in cells[:2]) for cells in rows)


def _doubt(state: _State, rows: list[Row], source: str) -> None:
    difference, longitude = state.number("GMT DIFF.") or 0, state.number("LONG") or 0
    if difference * longitude > 0 and 15 < abs(longitude) < 150:  # zones stray by the date line
        warn(
            f"{source} has a GMT DIFF. of {difference:g} at longitude {longitude:.0f}°, which "
            f"looks like the wrong sign. If so, give {option('clock', -2 * difference)}."
        )
    if any(_plain(cells[_NAMES.index("TERRAIN")]) not in ("0", "-0") for _, cells in rows):
        warn(
            f"The readings of {source} may hold the meter's own TERRAIN correction. "
            "Take it off first, or it will count twice."
        )


def _read(lines: Sequence[str], source: str) -> Dump | None:
    top = [line for line in lines[:300] if line.strip()]
    is_marked = any(re.match(r"/\s+CG-5 S|/-.*GRAV.*TILTX", line) for line in top)
    if not (is_marked and any(_is_reading(line.lstrip("#").split()) for line in top)):
        return None
    state, rows, guess = _State(), list[Row](), _looks_like_gps(lines)
    for at, line in enumerate(lines, 1):
        cells, is_off = line.strip().lstrip("#").split(), line.lstrip().startswith("#")
        if line.startswith("/"):
            state.take(line)
        elif _is_reading(cells):
            row = _row(cells, state, guess if state.has_gps is None else state.has_gps, source)
            rows.append((at, [*row, "0" if is_off else "1", state.note]))
        elif cells and not is_off and cells[0] != "Line":
            raise damaged(source, at, len(cells), "14 or 15, with a time", "CG-5")
    _doubt(state, rows, source)
    return _NAMES + _ADDED, rows


CG5 = Instrument(
    "CG-5",
    _read,
    signature=("GRAV", "TILTX", "TILTY", "TIDE"),
    meanings={"reading": "GRAV", "height": "ALT", "time": "TIME"},
    others=("SD", "LINE"),
    scatter=("SD", "DUR"),
)
