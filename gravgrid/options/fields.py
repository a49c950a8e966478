"""The fields of a layer that can be asked for: their names, axes, signs and units."""

from __future__ import annotations

from typing import NamedTuple

POTENTIAL, PULL, TENSOR = "potential", "pull", "tensor"  # kinds, by the order of derivative
ALLOWED = {POTENTIAL: 1, PULL: 1, TENSOR: 10}  # times the tolerance, in m²/s², mGal and Eötvös
EOTVOS = 1e4  # in a mGal per metre
AXES = "true east, true north and down, at each point"


class Field(NamedTuple):
    long_name: str
    units: str
    kind: str
    sign: str


def _gradient(first: str, second: str) -> Field:
    name = f"{first}-{second} gravity gradient"
    return Field(name, "Eotvos", TENSOR, f"the growth of the {first}ward pull, going {second}")


FIELDS = {
    "potential": Field("gravitational potential", "m2 s-2", POTENTIAL, "positive for excess mass"),
    "g_e": Field("eastward pull", "mGal", PULL, "positive towards the east"),
    "g_n": Field("northward pull", "mGal", PULL, "positive towards the north"),
    "g_z": Field("downward pull", "mGal", PULL, "positive down"),
    "g_ee": _gradient("east", "east"),
    "g_nn": _gradient("north", "north"),
    "g_zz": _gradient("down", "down"),
    "g_en": _gradient("east", "north"),
    "g_ez": _gradient("east", "down"),
    "g_nz": _gradient("north", "down"),
    "height_anomaly": Field("height anomaly", "m", POTENTIAL, "potential / normal gravity"),
    "xi": Field("north-south deflection of the vertical", "arcsec", PULL, "-g_n / normal gravity"),
    "eta": Field("east-west deflection of the vertical", "arcsec", PULL, "-g_e / normal gravity"),
    "wdelta": Field("Wyy - Wxx", "Eotvos", TENSOR, "g_ee - g_nn"),
    "horizontal-gradient": Field("horizontal gradient", "Eotvos", TENSOR, "hypot(g_ez, g_nz)"),
    "curvature": Field("differential curvature", "Eotvos", TENSOR, "hypot(g_ee - g_nn, 2 g_en)"),
}
# The torsion balance's names, which `derive` uses: x is north, y east and z down.
SAME_AS = {"wxx": "g_nn", "wyy": "g_ee", "wzz": "g_zz", "vertical": "g_zz"}
SAME_AS |= {"wxy": "g_en", "wxz": "g_nz", "wyz": "g_ez"}
FIELDS |= {alias: FIELDS[name] for alias, name in SAME_AS.items()}
