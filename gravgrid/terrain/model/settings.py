"""The options of a terrain correction, checked."""

from dataclasses import dataclass

from gravgrid.checks import check_choice, check_range
from gravgrid.constants import EARTH_RADIUS, TERRAIN_RADIUS
from gravgrid.errors import InputError
from gravgrid.geometry.georeference import Georeference
from gravgrid.terrain.model.zones import CHARTS, Zone, clipped

LARGEST_RADIUS = 500_000.0
_TIE = 1 + 1e-9  # a cell centre exactly on a radius lies within it, whatever the rounding


@dataclass(frozen=True)
class Settings:
    radius: float = TERRAIN_RADIUS
    inner_radius: float = 0.0
    tolerance: float = 0.01
    earth: str = "sphere"
    method: str = "fast"

    def __post_init__(self) -> None:
        check_range("radius", self.radius, 0.01, LARGEST_RADIUS, "metres")
        check_range("inner_radius", self.inner_radius, 0, LARGEST_RADIUS, "metres")
        if self.inner_radius >= self.radius:
            raise InputError("--inner-radius must be less than --radius.")
        check_range("tolerance", self.tolerance, 0.001, 1, "mGal")
        check_choice("earth", self.earth, ("sphere", "flat"))
        check_choice("method", self.method, ("fast", "exact", *CHARTS))
        if chart := CHARTS.get(self.method):
            object.__setattr__(self, "radius", min(self.radius, chart[-1].outer))
            if not self.zones:
                raise InputError(f"No {self.method} zone lies between --inner-radius and --radius.")

    @property
    def zones(self) -> list[Zone]:
        """Those of a method that has them, cut to the radii."""
        return clipped(CHARTS.get(self.method, []), self.inner_radius, self.radius)

    @property
    def curvature(self) -> float:
        return 1 / EARTH_RADIUS if self.earth == "sphere" else 0.0

    def chords(self, georef: Georeference) -> tuple[float, float]:
        """The inner and outer radius as straight distances; the inner is -1 if there is none."""
        inner = georef.chord(self.inner_radius) * _TIE if self.inner_radius else -1.0
        return inner, georef.chord(self.radius) * _TIE
