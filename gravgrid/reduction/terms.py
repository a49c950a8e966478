"""The terms of a reduction and how they add up, for any kind of array."""

from __future__ import annotations

from gravgrid.options.reduction import ReductionOptions
from gravgrid.reduction import formulas
from gravgrid.reduction.formulas import Values
from gravgrid.terrain.job import TERRAIN_NAMES

LONG_NAMES = {
    "normal_gravity": "normal gravity",
    "atmospheric_correction": "atmospheric correction",
    "free_air_correction": "free-air correction",
    "bouguer_slab": "Bouguer slab",
    "bullard_b": "Bullard B",
    **TERRAIN_NAMES,
    "eotvos_correction": "Eötvös correction",
    "free_air_anomaly": "free-air anomaly",
    "simple_bouguer_anomaly": "simple Bouguer anomaly",
    "complete_bouguer_anomaly": "complete Bouguer anomaly",
    "complete_bouguer_anomaly_error": "standard error of the complete Bouguer anomaly",
    "root_attraction": "attraction of the isostatic roots",
    "isostatic_anomaly": "isostatic anomaly",
    "distant_relief": "attraction of the relief beyond the radius",
    "distant_roots": "attraction of the isostatic roots beyond the radius",
    "global_bouguer_anomaly": "global Bouguer anomaly",
    "global_isostatic_anomaly": "global isostatic anomaly",
}
_ISOSTATIC = {"isostatic_anomaly", "global_isostatic_anomaly"}
_GLOBAL = {"global_bouguer_anomaly", "global_isostatic_anomaly"}
_COMPLETE = {"complete_bouguer_anomaly", *_ISOSTATIC, *_GLOBAL}
ANOMALY_ERROR = "complete_bouguer_anomaly_error"
_ERRORS = {"terrain_correction_error", ANOMALY_ERROR}
# The results that each term enters.
ENTERS = {
    "bouguer_slab": {"bouguer_slab", "simple_bouguer_anomaly", *_COMPLETE},
    "terrain_correction": {"terrain_correction", *_COMPLETE, *_ERRORS},
    "terrain_correction_error": _ERRORS,
    "root_attraction": {"root_attraction", *_ISOSTATIC},
    "distant_relief": {"distant_relief", *_GLOBAL},
    "distant_roots": {"distant_roots", "global_isostatic_anomaly"},
}


def closed_terms(
    options: ReductionOptions, height: Values, latitude: Values, density: Values
) -> dict[str, Values]:
    """The corrections that a formula gives."""
    constant = options.gravitational_constant
    slab = formulas.bouguer_slab(height, density, gravitational_constant=constant)
    if options.datum_density is not None:
        excess = options.datum_density - density
        slab = slab + formulas.bouguer_slab(options.datum, excess, gravitational_constant=constant)
    cap = formulas.bullard_b(
        height,
        density,
        method=options.curvature,
        radius=options.radius,
        latitude=latitude if options.earth_radius == "geocentric" else None,
        gravitational_constant=constant,
    )
    free_air = formulas.free_air_correction(height, latitude, formula=options.free_air)
    return {
        "normal_gravity": formulas.normal_gravity(latitude, formula=options.normal_gravity),
        "atmospheric_correction": formulas.atmospheric_correction(height) * options.atmosphere,
        "free_air_correction": free_air,
        "bouguer_slab": slab,
        "bullard_b": cap,
    }


def anomalies(
    options: ReductionOptions, gravity: Values, terms: dict[str, Values]
) -> dict[str, Values]:
    """As many as these terms allow."""
    observed = formulas.to_igsn71(gravity, options.gravity_datum)
    free_air = (
        observed
        + terms.get("eotvos_correction", 0)
        - terms["normal_gravity"]
        + terms["atmospheric_correction"]
        + terms["free_air_correction"]
    )
    found = {"free_air_anomaly": free_air}
    found["simple_bouguer_anomaly"] = simple = free_air - terms["bouguer_slab"]
    if "terrain_correction" in terms:
        complete = simple - terms["bullard_b"] + terms["terrain_correction"]
        found["complete_bouguer_anomaly"] = complete
        if "root_attraction" in terms:
            found["isostatic_anomaly"] = complete - terms["root_attraction"]
        if "distant_relief" in terms:
            found["global_bouguer_anomaly"] = whole = complete - terms["distant_relief"]
            if "root_attraction" in terms:
                roots = terms["root_attraction"] + terms["distant_roots"]
                found["global_isostatic_anomaly"] = whole - roots
    return found
