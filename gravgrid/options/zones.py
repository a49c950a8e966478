"""The rings and sectors of the classical charts."""

from itertools import pairwise
from typing import NamedTuple


class Zone(NamedTuple):
    name: str
    inner: float
    outer: float
    sectors: int


def _chart(names: str, radii: list[float], sectors: list[int]) -> list[Zone]:
    rows = zip(names, pairwise(radii), sectors, strict=True)
    return [Zone(name, float(inner), float(outer), count) for name, (inner, outer), count in rows]


CHARTS = {
    "hammer": _chart(
        "BCDEFGHIJKLM",
        [2, 16.6, 53.3, 170.1, 390.1, 894.9, 1529.5, 2614.6, 4469, 6652.6, 9903, 14741.7, 21944.4],
        [4, 6, 6, 8, 8, 12, 12, 12, 16, 16, 16, 16],
    ),
    "hayford": _chart(
        "ABCDEFGHIJKLMNO",
        [
            0,
            2,
            68,
            230,
            590,
            1280,
            2290,
            3520,
            5240,
            8440,
            12400,
            18800,
            28800,
            58800,
            99000,
            166735,
        ],
        [1, 4, 4, 6, 8, 10, 12, 16, 20, 16, 20, 24, 14, 16, 28],
    ),
}


def clipped(zones: list[Zone], inner: float, outer: float) -> list[Zone]:
    cut = [
        zone._replace(inner=max(zone.inner, inner), outer=min(zone.outer, outer)) for zone in zones
    ]
    return [zone for zone in cut if zone.inner < zone.outer]
