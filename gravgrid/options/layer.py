"""The options of a layer's fields: its base, where they are wanted, and those of the terrain."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from gravgrid.checks import DEEPEST_LAYER, check_choice
from gravgrid.constants import ROCK_DENSITY
from gravgrid.errors import InputError, option
from gravgrid.options import kinds
from gravgrid.options.declaration import GRID, declare
from gravgrid.options.fields import ALLOWED, FIELDS, POTENTIAL, PULL, TENSOR
from gravgrid.options.terrain import TerrainOptions

if TYPE_CHECKING:
    from gravgrid.io.inputs import GridLike

OF_CORRECTIONS = ("zones", "dem_error", "dem_error_length")  # which a layer has no use for
LEAST_CLEARANCE = 0.5  # metres
TOO_NEAR = (
    f"The tensor jumps across a surface and is infinite on an edge, so it needs "
    f"{LEAST_CLEARANCE} m of clearance"
)
_HIGHEST = 500_000.0  # metres, for a satellite
# An error of 1 mGal from ground d away comes with 1/d mGal/m in the tensor, and d mGal m in the
# potential. The first keeps a pull roughly right where only the potential is wanted.
_LEAST_SENSITIVITY, _OF_TENSOR, _OF_POTENTIAL = 0.05, 1e4 / ALLOWED[TENSOR], 1e-5


@dataclass(frozen=True, eq=False, kw_only=True)
class LayerOptions(TerrainOptions):
    field: str | Sequence[str] = declare(
        ("g_z",),
        kinds.Names(),
        "potential, g_e, g_n, g_z, g_ee, g_nn, g_zz, g_en, g_ez, g_nz, height_anomaly, xi, eta, "
        "or one of derive's gradients. Give several for one pass.",
        default_help="g_z",
    )
    base: float | GridLike | None = declare(
        None,
        kinds.Raster(
            bilinear=True, heights=True, otherwise=kinds.Number(DEEPEST_LAYER, 9000, "metres")
        ),
        "The height of the layer's base, or a grid of it.",
        default_help="0",
    )
    smooth_base: float | None = declare(
        None,
        kinds.Number(1, 2e6, "metres"),
        "As the base, take the DEM under a Gaussian that is so many metres wide at half height.",
    )
    harmonic: bool = declare(
        False, kinds.Switch(), "Continue the outside field down to points that lie under the base."
    )
    height: float | None = declare(
        None, kinds.Number(DEEPEST_LAYER, _HIGHEST, "metres"), "Of all a grid's points.", GRID
    )
    clearance: float | None = declare(
        None,
        kinds.Number(0, _HIGHEST, "metres"),
        "Of a grid's points above the top, or the water on it.",
        GRID,
        default_help="0",
    )
    density: float | GridLike = declare(
        ROCK_DENSITY,
        kinds.Raster(otherwise=kinds.Contrast()),
        "In kg/m³, or a grid of it. A contrast may be negative.",
    )
    method: str = declare("fast", kinds.Choice("fast", "exact"), "The tree, or the plain sum.")
    tolerance: float = declare(
        0.01,
        kinds.Number(0.001, 1, "mGal"),
        "The largest error against the exact sum: so many mGal or m²/s², and ten times in Eötvös.",
    )

    def _resolve(self) -> None:
        super()._resolve()
        names = [name.lower().replace("δ", "delta") for name in self.field or ("g_z",)]
        self._set("field", tuple(dict.fromkeys(check_choice("field", n, FIELDS) for n in names)))
        for first, second in ("base", "smooth_base"), ("height", "clearance"):
            if getattr(self, first) is not None and getattr(self, second) is not None:
                raise InputError(f"Give {option(first)} or {option(second)}, but not both.")
        if self.base is None and self.smooth_base is None:
            self._set("base", 0.0)

    @property
    def kinds(self) -> set[str]:
        return {FIELDS[name].kind for name in self.field}

    @property
    def sensitivity(self) -> tuple[float, float, float]:
        return (
            1.0 if PULL in self.kinds else _LEAST_SENSITIVITY,
            _OF_TENSOR * (TENSOR in self.kinds),
            _OF_POTENTIAL * (POTENTIAL in self.kinds),
        )
