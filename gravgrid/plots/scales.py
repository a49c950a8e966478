"""What a quantity is called on a map, and the colours that suit it."""

from __future__ import annotations

import math
import re
from typing import Literal, NamedTuple

import numpy as np

from gravgrid.geometry.grid import Floats

_SIGNED = re.compile(
    r"residual|derivative|elkins|rosenbach|^vertical(_gradient)?$|^w([xyz]{2}|delta)$"
)
_PROPER = re.compile(r"bouguer|bullard b|elkins|rosenbach")
_SPELLINGS = {"free air": "free-air", "dem height": "DEM height"}
_FIELDS = {
    "elkins": "Elkins second derivative",
    "rosenbach": "Rosenbach second derivative",
    "vertical": "vertical gradient",
    "upward": "upward continuation",
    "wdelta": "WΔ",
}
_SEQUENTIAL, _DIVERGING, _CYCLIC = "viridis", "RdBu_r", "twilight"
_CLIPPED = 1  # per cent of the values, at each end


class Scale(NamedTuple):
    colours: str
    low: float
    high: float
    extend: Literal["neither", "min", "max", "both"] = "neither"

    @property
    def is_centred(self) -> bool:
        return self.colours == _DIVERGING

    @property
    def is_cyclic(self) -> bool:
        return self.colours == _CYCLIC


def caption(name: str, units: str = "") -> str:
    """Such as "Complete Bouguer anomaly (mGal)"."""
    words = _PROPER.sub(lambda found: found[0].title(), _FIELDS.get(name, name).replace("_", " "))
    for plain, spelled in _SPELLINGS.items():
        words = words.replace(plain, spelled)
    return words[:1].upper() + words[1:] + (f" ({units})" if units else "")


def period_of(name: str) -> float | None:
    """Degrees after which a direction repeats: that of curvature has no sense. Else None."""
    if not re.search("azimuth|direction", name.lower()):
        return None
    return 180.0 if "curvature" in name.lower() else 360.0


def choose_scale(
    name: str, values: Floats, centred: bool | None, limits: tuple[float, float] | None
) -> Scale:
    known = values[np.isfinite(values)]
    if (period := period_of(name)) and not centred:
        start = -period / 2 if known.min() < 0 else 0.0
        return Scale(_CYCLIC, *(limits or (start, start + period)))
    if centred is None:
        centred = bool(_SIGNED.search(name.lower())) and (not limits or limits[0] < 0 < limits[1])
    low, high = limits or _robust_limits(known, centred)
    below, above = int(known.min() < low), int(known.max() > high)
    extend = (("neither", "max"), ("min", "both"))[below][above]
    return Scale(_DIVERGING if centred else _SEQUENTIAL, low, high, extend)  # type: ignore[arg-type]


def _robust_limits(known: Floats, centred: bool) -> tuple[float, float]:
    """Percentiles; failing those the whole range; and round a constant, one unit either way."""
    for clipped in (_CLIPPED if known.size > 100 else 0, 0):
        low, high = np.percentile(known, [clipped, 100 - clipped]).tolist()
        if centred:
            high = max(-low, high)
            low = -high
        if not math.isclose(low, high, rel_tol=1e-12):
            return low, high
    return low - 1, high + 1
