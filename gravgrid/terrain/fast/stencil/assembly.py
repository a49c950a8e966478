"""A stencil's arrays, from the offsets that it covers."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from gravgrid.geometry.grid import Floats, Window
from gravgrid.kernels.terrain.column import ROUGH
from gravgrid.kernels.terrain.lattice import Lattice
from gravgrid.kernels.terrain.patches import (
    NEAR_ZONES,
    PATCH,
    PROBES,
    Ground,
    Probes,
    Singles,
    survey_patches,
)
from gravgrid.kernels.terrain.rules import Rules
from gravgrid.kernels.terrain.stencil import GROUP, GROUP_SIZE, TABLE_ROWS, Gates, Stencil
from gravgrid.kernels.vectors import WIDTH
from gravgrid.terrain.fast.stencil.coverage import Coverage, Indices, gate_series
from gravgrid.terrain.fast.stencil.knots import Blending
from gravgrid.terrain.fast.stencil.prisms import gauss_columns
from gravgrid.terrain.fast.stencil.zones import ZONE_RATIO, Entries, Way, Zone

_BEARINGS = np.exp(2j * np.pi * np.arange(PROBES) / PROBES)


class Plan(NamedTuple):
    tile: Window
    lattice: Lattice
    coverage: Coverage
    blending: Blending


def single(array: Floats) -> Singles:
    return np.ascontiguousarray(array, np.float32)


def _zone_numbers(offsets: Indices, sides: tuple[float, float]) -> Indices:
    """The target's own cell is zone 0."""
    cells = np.maximum(np.hypot(*(offsets * sides).T) / max(sides), 1.01)
    return np.asarray(np.ceil(np.log(cells) / math.log(ZONE_RATIO)) * offsets.any(axis=1), np.int64)


def _ways(zones: dict[int, Zone], counts: Indices, rules: Rules) -> dict[int, list[Way]]:
    """Rough roots go to the outer zones first, where they save most."""
    ways, noise, shares = {}, 0.0, np.sqrt(counts) / np.sqrt(counts).sum()
    for number, zone in sorted(zones.items(), reverse=True):
        more = math.hypot(noise, zone.noise * rules.roots.scatter)
        allowed = rules.budget.curvature * float(shares[number]) * (number > 0)
        ways[number] = zone.ways(number > 0 and more <= rules.budget.rounding, allowed)
        noise = more if any(way.kind == ROUGH for way in ways[number]) else noise
    return ways


def _probes(
    offsets: Indices, numbers: Indices, sides: tuple[float, float], probed: list[int], pitch: int
) -> Probes:
    flat, per_metre = np.zeros((2, numbers.max() + 1, _BEARINGS.size))
    for number in probed:
        own = offsets[numbers == number]
        places = own[:, 0] * sides[0] * 1j + own[:, 1] * sides[1]
        # At the zone's outer edge, so that from a patch's targets they sweep all of it.
        wanted = _BEARINGS * abs(places).max()
        picks = own[abs(places - wanted[:, None]).argmin(axis=1)]
        edges = np.hypot(*(np.maximum(abs(picks) - 0.5, 0) * sides).T)
        flat[number], per_metre[number] = picks @ [pitch, 1], 1 / edges
    rows, columns = abs(offsets[numbers < NEAR_ZONES]).max(axis=0, initial=0).tolist()
    return Probes(flat.astype(np.int32), single(per_metre), (rows, columns))


def _stencil(
    listed: list[tuple[int, Way, Entries]], coverage: Coverage, blending: Blending, pitch: int
) -> tuple[Stencil, Indices]:
    """And each entry's offset."""
    groups, owners, start = [], [], 0
    count = sum(entries.owners.size for *_, entries in listed)
    tables = np.zeros((blending.knots[..., 0].size, TABLE_ROWS, count + WIDTH), np.float32)
    for zone, way, (own, table, *placing) in listed:
        for is_gated in False, True:
            picks, lines = np.flatnonzero(coverage.is_gated[own] == is_gated), table.shape[1]
            tables[:, :lines, start : start + picks.size] = table[..., picks]
            flags = zone, zone < NEAR_ZONES, is_gated, way.least, way.most
            for at in range(0, picks.size, GROUP_SIZE):
                size = min(picks.size - at, GROUP_SIZE)
                groups.append((way.kind, lines - 1, start + at, size, *flags, *placing))
            owners.append(own[picks])
            start += picks.size
    order = np.concatenate(owners)
    stencil = Stencil(
        np.array(groups, GROUP),
        (coverage.offsets @ [pitch, 1]).astype(np.int32)[order],
        coverage.lanes.take(order, axis=1),
        tables.reshape(*blending.knots.shape[:2], TABLE_ROWS, -1),
        single(blending.row_weights),
        single(blending.column_weights),
        single(blending.sample_weights),
        blending.span,
    )
    return stencil, order


def assembled(
    plan: Plan, ground: Ground, falls: tuple[float, float], level: float, rules: Rules
) -> tuple[Stencil, Gates, Ground] | None:
    """For sources between two `falls` below any target, and all at ζ = `level` unless that is NaN.

    The ground comes back surveyed. None if there is nothing to sum.
    """
    tile, lattice, coverage, blending = plan
    offsets, sides, pitch = coverage.offsets, coverage.rules.cover[:2], ground.tops.shape[1]
    columns = gauss_columns(lattice, blending.knots.reshape(-1, 2), offsets, sides, rules)
    numbers = _zone_numbers(offsets, sides)
    counts = np.bincount(numbers)
    zones = {
        number: Zone(columns.of(numbers == number), max(sides), falls, rules)
        for number in np.flatnonzero(counts).tolist()
    }
    ways = _ways(zones, counts, rules)
    probed = [number for number, each in ways.items() if len(each) > 1]
    ground = ground._replace(slopes=np.empty((*ground.common.shape, counts.size), np.float32))
    survey_patches(ground, _probes(offsets, numbers, sides, probed, pitch), level)
    listed = [
        (number, way, zones[number].entries(way))
        for number, slopes in enumerate(np.moveaxis(ground.slopes, -1, 0).astype(float))
        for way in ways.get(number, ())
        if ((way.least <= slopes) & (slopes < way.most)).any()
    ]
    if not listed:
        return None
    stencil, owners = _stencil(listed, coverage, blending, pitch)
    terms, powers = gate_series(lattice, tile, offsets[coverage.is_gated], rules)
    ids = (np.cumsum(coverage.is_gated) - 1).astype(np.int32)[owners]
    gates = Gates(ids, single(terms), single(np.pad(powers, [(0, 0), (0, PATCH)], mode="edge")))
    return stencil, gates, ground
