"""ZLS Burris: 16 fields between blanks from a Palm, or 20 between commas from Android."""

from __future__ import annotations

import csv
import re
from collections.abc import Sequence

from gravgrid.tables.instruments.instrument import Dump, Instrument, Row, damaged
from gravgrid.tables.numerals import NUMBER

_NAMES = [
    *("station", "operator", "meter", "date", "time", "reading", "dial_setting", "feedback"),
    *("meter_tide", "level_correction", "temperature_correction", "beam_error"),
    *("instrument_height", "height", "latitude", "longitude"),
]
_OF_ANDROID = ["duration", "deviation", "temperature_frequency", "note"]
_DATE, _CLOCK = re.compile(r"\d{4}[/-]\d\d?[/-]\d\d?"), re.compile(r"\d\d?:\d\d:\d\d")


def _cells(line: str) -> list[str]:
    if line.count(",") >= len(_NAMES) - 1:
        return [cell.strip() for cell in next(csv.reader([line[:10_000]]))]
    words = line.split()
    extra = len(words) - len(_NAMES)  # a station's name may hold blanks
    return [" ".join(words[: extra + 1]), *words[extra + 1 :]] if extra > 0 else words


def _is_reading(cells: list[str]) -> bool:
    return bool(
        len(cells) >= len(_NAMES)
        and _DATE.fullmatch(cells[3])
        and _CLOCK.fullmatch(cells[4])
        and all(map(NUMBER.fullmatch, cells[5:9]))
    )


def _is_header(line: str) -> bool:
    """Another table of this shape has other names."""
    return all(word in line.lower() for word in ("dial", "feedback", "tide"))


def _read(lines: Sequence[str], source: str) -> Dump | None:
    given = ((at, line.strip()) for at, line in enumerate(lines, 1) if line.strip())
    rows: list[Row] = []
    for at, line in given:
        cells, is_off = _cells(line.lstrip("#")), line.startswith("#")
        if _is_reading(cells):
            cells[2] = cells[2].replace("-", "")  # Android's B-44 is the Palm's B44
            rows.append((at, [*cells, "0" if is_off else "1"]))
        elif _is_header(line) or (is_off and (rows or "station" not in line.lower())):
            continue
        elif rows:
            raise damaged(source, at, len(cells), "16, with a date and a time", "Burris")
        else:
            return None
    names = _NAMES + _OF_ANDROID * any(len(cells) > len(_NAMES) + 1 for _, cells in rows)
    for _, cells in rows:
        *fields, is_active = cells
        fields += [""] * (len(names) - len(fields))
        cells[:] = [*fields[: len(names) - 1], ", ".join(fields[len(names) - 1 :]), is_active]
    return ([*names, "active"], rows) if rows else None


BURRIS = Instrument(
    "Burris",
    _read,
    signature=("dial_setting", "feedback", "beam_error"),
    meanings={"reading": "reading", "height": "height"},
    others=(),
    usual_zone="UTC",
)
