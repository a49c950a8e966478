"""A standard with its overrides: which formulas make each term, and how the terms add up."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields, replace
from typing import Any

from gravgrid.checks import check_choice, check_density, check_range
from gravgrid.constants import TERRAIN_RADIUS, G
from gravgrid.errors import InputError, warn
from gravgrid.reduction import formulas
from gravgrid.reduction.formulas import Values
from gravgrid.terrain.model.settings import Settings

LONG_NAMES = {
    "normal_gravity": "normal gravity",
    "atmospheric_correction": "atmospheric correction",
    "free_air_correction": "free-air correction",
    "bouguer_slab": "Bouguer slab",
    "bullard_b": "Bullard B",
    "terrain_correction": "terrain correction",
    "eotvos_correction": "Eötvös correction",
    "free_air_anomaly": "free-air anomaly",
    "simple_bouguer_anomaly": "simple Bouguer anomaly",
    "complete_bouguer_anomaly": "complete Bouguer anomaly",
    "root_attraction": "attraction of the isostatic roots",
    "isostatic_anomaly": "isostatic anomaly",
}


@dataclass(frozen=True)
class Recipe:
    standard: str
    normal_gravity: str
    free_air: str
    atmosphere: bool
    gravitational_constant: float
    curvature: str
    radius: float
    earth_radius: str = "mean"
    gravity_datum: str = "igsn71"
    datum: float = 0.0
    datum_density: float | None = None

    def terms(self, height: Values, latitude: Values, density: Values) -> dict[str, Values]:
        """Every correction but the terrain's."""
        constant = {"gravitational_constant": self.gravitational_constant}
        slab = formulas.bouguer_slab(height, density, **constant)
        if self.datum_density is not None:
            slab = slab + formulas.bouguer_slab(
                self.datum, self.datum_density - density, **constant
            )
        cap = {"method": self.curvature, "radius": self.radius, **constant}
        cap["latitude"] = latitude if self.earth_radius == "geocentric" else None
        return {
            "normal_gravity": formulas.normal_gravity(latitude, formula=self.normal_gravity),
            "atmospheric_correction": formulas.atmospheric_correction(height) * self.atmosphere,
            "free_air_correction": formulas.free_air_correction(
                height, latitude, formula=self.free_air
            ),
            "bouguer_slab": slab,
            "bullard_b": formulas.bullard_b(height, density, **cap),  # type: ignore[arg-type]
        }

    def anomalies(self, gravity: Values, terms: dict[str, Values]) -> dict[str, Values]:
        """As many as these terms allow."""
        observed = formulas.to_igsn71(gravity, self.gravity_datum) + terms.get(
            "eotvos_correction", 0
        )
        free_air = (
            observed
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
        return found

    @property
    def attrs(self) -> dict[str, Any]:
        record = {**vars(self), "atmosphere": int(self.atmosphere)}
        record["normal_gravity_formula"] = record.pop("normal_gravity")
        return {name: value for name, value in record.items() if value is not None}


STANDARDS = {
    recipe.standard: recipe
    for recipe in (
        Recipe("hinze2005", "grs80", "grs80", True, G, "exact", TERRAIN_RADIUS),
        Recipe("usgs1967", "grs67", "grs67", False, 6.670e-11, "usgs", TERRAIN_RADIUS),
        Recipe("classic1930", "international1930", "linear", False, 6.670e-11, "none", 20_000.0),
    )
}


def _matching_curvature(recipe: Recipe, is_flat: bool) -> str:
    """The standard's own, unless that would describe another body than the terrain correction."""
    if is_flat and recipe.curvature != "none":
        return "disc"
    is_usual = math.isclose(recipe.radius, TERRAIN_RADIUS, rel_tol=1e-3)
    return (
        "exact"
        if recipe.curvature in formulas.CURVATURE_SERIES and not is_usual
        else recipe.curvature
    )


def take_recipe(options: dict[str, Any]) -> Recipe:
    """Take a reduction's own options out of `options`, and leave its radius for the terrain."""
    given = {
        f.name: value for f in fields(Recipe) if (value := options.pop(f.name, None)) is not None
    }
    check_choice("standard", given.setdefault("standard", "hinze2005"), STANDARDS)
    recipe = replace(STANDARDS[given["standard"]], **given)
    settings = Settings(
        recipe.radius, **{k: options[k] for k in ("method", "earth") if k in options}
    )
    options["radius"] = settings.radius  # Hammer's zones end early
    recipe = replace(recipe, radius=settings.radius)
    if "curvature" not in given:
        recipe = replace(recipe, curvature=_matching_curvature(recipe, settings.earth == "flat"))
    elif settings.earth == "flat" and recipe.curvature not in ("disc", "none"):
        message = f"--curvature {recipe.curvature} and --earth flat describe different bodies."
        warn(message)
    check_choice("earth_radius", recipe.earth_radius, ("mean", "geocentric"))
    check_range(
        "gravitational_constant", recipe.gravitational_constant, 6.6e-11, 6.7e-11, "m³/kg/s²"
    )
    check_range("datum", recipe.datum, -11_000, 9000, "metres")
    if recipe.datum_density is not None:
        check_density("datum_density", recipe.datum_density)
        if "datum" not in given:
            raise InputError("--datum-density is the density below --datum. Give that height too.")
    recipe.anomalies(0.0, recipe.terms(0.0, 0.0, 0.0))  # refuses unknown formulas before long work
    return recipe
