"""The public formulas. Each takes scalars, NumPy arrays and lazy xarray objects."""

from gravgrid.reduction.formulas import (
    atmospheric_correction,
    bouguer_slab,
    bullard_b,
    free_air_correction,
    geocentric_radius,
    mean_vertical_gradient,
    normal_gravity,
    to_igsn71,
)

__all__ = [
    "atmospheric_correction",
    "bouguer_slab",
    "bullard_b",
    "free_air_correction",
    "geocentric_radius",
    "mean_vertical_gradient",
    "normal_gravity",
    "to_igsn71",
]
