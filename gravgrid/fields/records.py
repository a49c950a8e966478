"""What a result's attributes say of the run that made it, in types that any format can hold."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from xarray import DataArray

from gravgrid._version import __version__
from gravgrid.checks import as_number
from gravgrid.geometry.grid import Floats
from gravgrid.grids.labels import source_of
from gravgrid.options.fields import FIELDS
from gravgrid.options.reduction import STANDARDS

PARTS = "regional", "residual"
_OF_DENSITY = re.compile("bouguer|isostatic|bullard|terrain_correction|root|distant")
_FORMULAS = (
    "normal_gravity_formula",
    "free_air",
    "atmosphere",
    "gravitational_constant",
    "curvature",
)


def record(**items: Any) -> dict[str, Any]:
    """The items that are not None, and the version. A CRS or any other object becomes text."""
    return {
        key: value if type(value) in (int, float, list) else str(value)
        for key, value in {**items, "gravgrid_version": __version__}.items()
        if value is not None
    }


def name_of(array: DataArray) -> str:
    return source_of(array, "array")


def _reduction_of(name: Any, record: Mapping[Any, Any]) -> dict[str, Any]:
    """The quantity that a grid or a column comes from, and any density and standard behind it."""
    quantity, found = str(record.get("quantity", name)), dict[str, Any]()
    is_anomaly = quantity.endswith("_anomaly") and quantity != "height_anomaly"
    if "density" in record and (_OF_DENSITY.search(quantity) or quantity in FIELDS):
        number = as_number(record["density"])
        found["density"] = str(record["density"]) if number is None else number
    if is_anomaly and (standard := str(record.get("standard", ""))):
        usual = zip(_FORMULAS, STANDARDS.get(standard, ()), strict=False)
        is_modified = any(record.get(key, value) != value for key, value in usual)
        found["standard"] = f"{standard}, modified" if is_modified else standard
    return {"quantity": quantity, **found} if found or is_anomaly else {}


def reduction_of(name: str, record: Mapping[Any, Any]) -> dict[str, Any]:
    """A table that was separated records its grid's quantity, which is not that of every column."""
    return _reduction_of(name, record if name in PARTS else {**record, "quantity": name})


def inherited(array: DataArray) -> dict[str, Any]:
    """What stays true of anything that is made from a grid."""
    return _reduction_of(array.name, array.attrs)


class Surface(NamedTuple):
    """Where a grid's values lie, in metres: on one level, or else so far above the ground."""

    level: float | None = None
    clearance: float = 0.0

    @classmethod
    def of(cls, array: DataArray) -> Surface:
        level, clearance, height = (
            as_number(array.attrs.get(key)) for key in ("level_height", "clearance", "height")
        )
        # `forward`, and `level` and `derive` in release 0.1, record only a height.
        if level is None and clearance is None and "gravgrid_version" in array.attrs:
            is_upward = array.attrs.get("field") == "upward"
            level, clearance = (None, height) if is_upward else (height, None)
        return cls(level, clearance or 0.0)

    @property
    def attrs(self) -> dict[str, float]:
        if self.level is not None:
            return {"level_height": self.level}
        return {"clearance": self.clearance} if self.clearance else {}

    def raised(self, height: float) -> Surface:
        if self.level is None:
            return Surface(None, self.clearance + height)
        return Surface(self.level + height)

    def over(self, ground: Floats) -> Floats:
        return ground + self.clearance if self.level is None else np.full_like(ground, self.level)
