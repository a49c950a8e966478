"""Units of length, as files spell them."""

from __future__ import annotations

import math
import re

from gravgrid.errors import InputError, option

_SPELLINGS = {
    1.0: "m metre metres meter meters masl",
    1000.0: "km kilometre kilometres kilometer kilometers",
    0.1: "dm decimetre decimetres decimeter decimeters",
    0.01: "cm centimetre centimetres centimeter centimeters",
    0.001: "mm millimetre millimetres millimeter millimeters",
    0.3048: "ft foot feet internationalfoot internationalfeet footintl",
    1200 / 3937: "usft ftus usfoot usfeet footus feetus ussurveyfoot ussurveyfeet surveyfoot",
}
_METRES = {name: metres for metres, names in _SPELLINGS.items() for name in names.split()}
_UNITS = ("m", "ft", "us-ft", "km")  # as records spell them
_UNSTATED = {"", "none", "unknown", "unspecified"}


def metres_per(unit: object) -> float | None:
    """The length of a unit such as "ft", "0.3048 metre" or "m above sea level", if it is one."""
    text = re.sub(r"\s(above|relative to)\s.*", "", str(unit).strip().lower())
    multiple = re.match(r"\d+(\.\d+)?(?=\s)", text)
    name = re.sub(r"[\s_.()-]", "", text[multiple.end() if multiple else 0 :])
    if name not in _METRES:
        return None
    return _METRES[name] * (float(multiple.group()) if multiple else 1.0)


def is_stated(unit: object) -> bool:
    return str(unit).strip().lower() not in _UNSTATED


def height_scale(unit: object, source: str) -> float:
    """Metres per stored height. Heights with no stated unit are metres."""
    metres = metres_per(unit) if is_stated(unit) else 1.0
    if metres is None:
        raise InputError(
            f"{source} holds values in {unit!r}, which is no known unit of height. If they are "
            f"heights, give {option('dem_units', 'm')}, ft or us-ft."
        )
    return metres


def unit_name(metres: float) -> str:
    known = (unit for unit in _UNITS if math.isclose(height_scale(unit, ""), metres))
    return next(known, f"{format(metres, '.17f').rstrip('0').rstrip('.')} metre")
