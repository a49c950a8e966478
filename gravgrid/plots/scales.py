"""The colours that suit a quantity."""

from __future__ import annotations

import math
import re
from difflib import get_close_matches
from typing import Any, Literal, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import Colormap, to_rgb

from gravgrid.errors import InputError, option
from gravgrid.geometry.grid import Floats

_SIGNED = re.compile(
    r"residual|derivative|elkins|rosenbach|^(vertical(_gradient)?|tilt|w([xyz]{2}|delta)|xi|eta)$"
    r"|^g_([en]|[enz]{2})$"
)
# Zero means balance in these, but a small survey may lie wholly to one side of it.
_BALANCED = re.compile(r"free.air.anomaly|isostatic.anomaly|disturbance")
_SEQUENTIAL, _DIVERGING, _CYCLIC = "viridis", "RdBu_r", "twilight"
_CLIPPED = 1  # per cent of the values, at each end
_VOIDS = {"white": "white", "grey": "0.55", "black": "black", "pink": "hotpink"}
_DISTINCT = 0.2  # between two colours, in a cube of side 1


class Scale(NamedTuple):
    colours: Colormap
    low: float
    high: float
    extend: Literal["neither", "min", "max", "both"] = "neither"
    is_centred: bool = False
    is_cyclic: bool = False

    def void(self) -> tuple[str, str]:
        """The name and the value of a colour that no number has."""
        used = self.colours(np.linspace(0, 1, 64))[:, :3]
        gaps = {
            key: np.linalg.norm(used - to_rgb(one), axis=1).min() for key, one in _VOIDS.items()
        }
        name = max(gaps, key=lambda key: min(gaps[key], _DISTINCT))
        return name, _VOIDS[name]

    def is_dark(self, values: Floats) -> Any:
        shares = (values - self.low) / (self.high - self.low)
        return (self.colours(shares)[:, :3] @ [0.3, 0.6, 0.1] < 0.38) & (not self.is_centred)


def checked_colours(cmap: Any) -> Colormap | None:
    if cmap is None or isinstance(cmap, Colormap):
        return cmap
    names = {name.lower(): name for name in colormaps}
    if (name := str(cmap).lower()) in names:
        return colormaps[cmap if cmap in colormaps else names[name]]
    close = [names[one] for one in get_close_matches(name, names)] or [_SEQUENTIAL, _DIVERGING]
    raise InputError(
        f"{option('cmap')} is {cmap!r}. Give a name of Matplotlib's, like {' or '.join(close)}."
    )


def period_of(name: str) -> float | None:
    """Degrees after which a direction repeats: that of curvature has no sense. Else None."""
    if not re.search("azimuth|direction", name.lower()):
        return None
    return 180.0 if "curvature" in name.lower() else 360.0


def choose_scale(
    name: str,
    values: Floats,
    centred: bool | None,
    limits: tuple[float, float] | None,
    colours: Colormap | None,
) -> Scale:
    known = values[np.isfinite(values)]
    if (period := period_of(name)) and not centred:
        start = -period / 2 if known.min() < 0 else 0.0
        return Scale(
            colours or colormaps[_CYCLIC], *(limits or (start, start + period)), is_cyclic=True
        )
    if centred is None:
        low, high = limits or _robust_limits(known, False)
        is_signed = _SIGNED.search(name.lower())
        centred = bool(is_signed and not limits) or bool(
            (is_signed or _BALANCED.search(name.lower())) and low < 0 < high
        )
    low, high = limits or _robust_limits(known, centred)
    below, above = int(known.min() < low), int(known.max() > high)
    extend = (("neither", "max"), ("min", "both"))[below][above]
    colours = colours or colormaps[_DIVERGING if centred else _SEQUENTIAL]
    return Scale(colours, low, high, extend, centred)  # type: ignore[arg-type]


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
