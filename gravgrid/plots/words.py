"""What a quantity, its unit and its reduction are called on a map."""

from __future__ import annotations

import re
from collections.abc import Mapping
from functools import cache
from typing import Any

from matplotlib import font_manager, rcParams
from matplotlib.ft2font import FT2Font

from gravgrid.checks import as_number
from gravgrid.errors import warn

_OURS = re.compile(
    r"[a-z_]+_(anomaly|correction|gradient|azimuth|direction|height|attraction|error)|regional"
    r"|residual|(normal_)?gravity|bouguer_slab|bullard_b|height|curvature|potential|value"
)
_NAMES = {
    "elkins": "Elkins second derivative",
    "rosenbach": "Rosenbach second derivative",
    "vertical": "Vertical gradient",
    "upward": "Upward continuation",
    "tilt": "Tilt angle",
    "wdelta": "WΔ",
    "xi": "Deflection ξ",
    "eta": "Deflection η",
    **{f"w{axes}": f"W{axes}" for axes in ("xx", "yy", "zz", "xy", "xz", "yz")},
}
_SPELLINGS = {
    "free air": "free-air",
    "dem ": "DEM ",
    "bouguer": "Bouguer",
    "bullard b": "Bullard B",
}
_SYMBOLS = {
    "Eotvos": "Eötvös",
    "uGal": "µGal",
    "um/s2": "µm/s²",
    "m2 s-2": "m²/s²",
    "m s-2": "m/s²",
    "degree": "°",
    "arcsec": "″",
}


def title_of(name: str) -> str:
    """Of one of gravgrid's own names, such as "Complete Bouguer anomaly". Any other is as typed."""
    if not _OURS.fullmatch(name):
        return _NAMES.get(name, name)
    words = name.replace("_", " ")
    for plain, spelled in _SPELLINGS.items():
        words = words.replace(plain, spelled)
    return words[0].upper() + words[1:]


def symbol_of(units: str) -> str:
    raised = re.sub(r"(?<=/km|m/s)2$", "²", units).replace("kg/m3", "kg/m³")
    return _SYMBOLS.get(units, raised)


def caption_of(name: str, record: Mapping[Any, Any]) -> str:
    """What the values were made from, and where they lie."""
    quantity, density, standard = (record.get(key) for key in ("quantity", "density", "standard"))
    parts = [title_of(str(quantity))] if quantity and quantity != name else []
    if density is not None:
        number = as_number(density)
        parts.append(f"Density from {density}" if number is None else f"Density {number:g} kg/m³")
    if standard:
        parts.append(f"Standard {standard}")
    if (level := as_number(record.get("level_height"))) is not None:
        parts.append(f"At a height of {level:g} m")
    elif clearance := as_number(record.get("clearance")):
        parts.append(f"{clearance:g} m above the ground")
    return ". ".join(parts)


def as_typed(text: str) -> dict[str, Any]:
    """Matplotlib's keywords for a user's text: no formulas, and fonts that have its letters."""
    families = list(rcParams["font.family"])
    lacking = (
        set(text)
        - set("\n\t")
        - _letters(str(font_manager.findfont(font_manager.FontProperties())))
    )
    for font in font_manager.fontManager.ttflist if lacking else ():
        if "Last Resort" not in font.name and (found := lacking & _letters(font.fname)):
            families, lacking = [*families, font.name], lacking - found
    if lacking:
        warn(f"No installed font has {''.join(sorted(lacking))}. Install one for that script.")
    return {"parse_math": False, "usetex": False, "family": families}


@cache
def _letters(file: str) -> frozenset[str]:
    try:
        return frozenset(map(chr, FT2Font(file).get_charmap()))
    except (OSError, RuntimeError):
        return frozenset()
