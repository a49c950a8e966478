"""Scintrex CG-6: a header of / lines, then tab-separated readings in UTC."""

from __future__ import annotations

import re
from collections.abc import Sequence

from gravgrid.errors import InputError
from gravgrid.tables.instruments.instrument import Dump, Instrument, Row, damaged

_FLAGS = "Corrections[drift-temp-na-tide-tilt]"
_SERIAL = re.compile(r"/\s+Instrument Serial Number:\s*0*(\w+)")


def _cells(line: str) -> list[str]:
    return [cell.strip() for cell in line.strip("\r\n").split("\t" if "\t" in line else None)]


def _read(lines: Sequence[str], source: str) -> Dump | None:
    first = next((line.split() for line in lines if line.strip()), [])
    if first == ["/", "CG-6", "Gravity", "Survey"]:
        raise InputError(
            f"{source} is a continuous record from a CG-6's tablet. Give the meter's own .dat file."
        )
    if first != ["/", "CG-6", "Survey"]:
        return None
    names: list[str] = []
    rows: list[Row] = []
    meter = "CG-6"
    for at, line in enumerate(lines, 1):
        cells, is_off = _cells(line.lstrip("#/")), line.startswith("#")
        if serial := _SERIAL.match(line):
            meter = serial[1]
        elif "CorrGrav" in cells:
            names = list(filter(None, cells))
        elif line.startswith("/") or not any(cells) or not names:
            continue
        elif len(cells) >= len(names) and not any(cells[len(names) :]):
            rows.append((at, [*cells[: len(names)], meter, "0" if is_off else "1"]))
        elif not is_off:
            raise damaged(source, at, len(cells), str(len(names)), "CG-6")
    return ([*names, "meter", "active"], rows) if names else None


CG6 = Instrument(
    "CG-6",
    _read,
    signature=("CorrGrav", "TideCorr"),
    meanings={
        "reading": "CorrGrav",
        "meter_tide": "TideCorr",
        "tide_applied": _FLAGS,
        "longitude": "LonUser",
        "latitude": "LatUser",
        "height": "ElevUser",
    },
    others=("X", "Y", "StdDev", "StdErr", "Line"),  # X and Y are tilts
    zone="UTC",
    tide_flag=lambda flags: flags.zfill(5)[3] if flags else "",  # a spreadsheet drops leading zeros
    scatter=("StdDev", "MeasurDur"),
    gps=("LonGPS", "LatGPS", "ElevGPS"),
)
