"""The public formulas. Each takes scalars, NumPy arrays and lazy xarray objects."""

from gravgrid.reduction.formulas import (
    atmospheric_correction,
    bouguer_slab,
    bullard_b,
    eotvos_correction,
    free_air_correction,
    geocentric_radius,
    mean_vertical_gradient,
    normal_gravity,
    tide_correction,
    to_igsn71,
)

__all__ = [
    "atmospheric_correction",
    "bouguer_slab",
    "bullard_b",
    "eotvos_correction",
    "free_air_correction",
    "geocentric_radius",
    "mean_vertical_gradient",
    "normal_gravity",
    "tide_correction",
    "to_igsn71",
]
