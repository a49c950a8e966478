"""The hot loops: blocks' columns summed over 16 targets at a time."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gravgrid.kernels.compile import inline, step
from gravgrid.kernels.terrain.blocks import PAIRS, Block, Pool
from gravgrid.kernels.terrain.column import FULL, REFINED, ROUGH, pull
from gravgrid.kernels.terrain.error_estimates import Rules
from gravgrid.kernels.terrain.interaction_lists import Ids
from gravgrid.kernels.vectors import WIDTH, Lanes, add_to, larger, load, smaller, splat, store

_BATCH = 64  # blocks summed in float32 before their total moves to float64
NODES = 2 * WIDTH


class Points(NamedTuple):
    """A leaf's targets or a box's interpolation nodes, and their totals."""

    x: NDArray[np.float32]
    y: NDArray[np.float32]
    z: NDArray[np.float32]
    zeta: NDArray[np.float32]  # one for each target, or one for each layer of nodes
    scratch: NDArray[np.float32]
    totals: NDArray[np.float64]


@inline
def chord2_to(block: Block, corner: int, x: Lanes, y: Lanes, z: Lanes) -> Lanes:
    dx, dy, dz = x - block.x[corner], y - block.y[corner], z - block.z[corner]
    return dx * dx + dy * dy + dz * dz


@inline
def _share_within(chord2: Lanes, distance: float, radius: float) -> Lanes:
    """The share of a column's quarter of its block that lies within `distance`."""
    ramp = 0.5 + (distance**2 - chord2) * (0.7 / (distance * radius))
    return smaller(larger(ramp, 0.0), 1.0)


@inline
def _mass(block: Block, corner: int, chord2: Lanes, is_blurred: bool, rules: Rules) -> Lanes:
    if not is_blurred:
        return splat(block.mass[corner])
    share = _share_within(chord2, rules.outer.distance, block.radius)
    if rules.inner.distance > 0:
        share -= _share_within(chord2, rules.inner.distance, block.radius)
    return share * block.mass[corner]


@inline
def _at_targets(
    pool: Pool, ids: Ids, points: Points, at: int, is_blurred: bool, rules: Rules, grade: int
) -> Lanes:
    x, y, z = load(points.x, at), load(points.y, at), load(points.z, at)
    zeta, total = load(points.zeta, at), splat(0.0)
    for index in ids:
        block = pool.blocks[np.uint32(index)]
        soft = block.softening
        for corner in range(4):
            chord2 = chord2_to(block, corner, x, y, z)
            each = pull(chord2, block.top[corner], zeta, rules.curvature, grade, soft)
            total += _mass(block, corner, chord2, is_blurred, rules) * each
    return total


@step
def sum_at_targets(
    pool: Pool, ids: Ids, points: Points, count: int, is_blurred: bool, rules: Rules, grade: int
) -> None:
    pool.state[PAIRS] += 4 * ids.size * count
    for start in range(0, ids.size, _BATCH):
        batch = ids[start : start + _BATCH]
        for at in range(0, count, WIDTH):
            if grade == FULL:
                total = _at_targets(pool, batch, points, at, is_blurred, rules, FULL)
            elif grade == REFINED:
                total = _at_targets(pool, batch, points, at, is_blurred, rules, REFINED)
            else:
                total = _at_targets(pool, batch, points, at, False, rules, ROUGH)
            add_to(points.totals, at, total)


@inline
def _at_nodes(
    pool: Pool, ids: Ids, nodes: Points, at: int, layers: int, blur: bool, rules: Rules, grade: int
) -> None:
    x, y, z = load(nodes.x, at), load(nodes.y, at), load(nodes.z, at)
    for index in ids:
        block = pool.blocks[np.uint32(index)]
        soft = block.softening
        # Written out, so that all that does not depend on the layer stays in registers.
        a, b = chord2_to(block, 0, x, y, z), chord2_to(block, 1, x, y, z)
        c, d = chord2_to(block, 2, x, y, z), chord2_to(block, 3, x, y, z)
        mass_a, mass_b = _mass(block, 0, a, blur, rules), _mass(block, 1, b, blur, rules)
        mass_c, mass_d = _mass(block, 2, c, blur, rules), _mass(block, 3, d, blur, rules)
        top_a, top_b, top_c, top_d = block.top[0], block.top[1], block.top[2], block.top[3]
        for layer in range(layers):
            zeta, total = nodes.zeta[layer], load(nodes.scratch, layer * NODES + at)
            total += mass_a * pull(a, top_a, zeta, rules.curvature, grade, soft)
            total += mass_b * pull(b, top_b, zeta, rules.curvature, grade, soft)
            total += mass_c * pull(c, top_c, zeta, rules.curvature, grade, soft)
            total += mass_d * pull(d, top_d, zeta, rules.curvature, grade, soft)
            store(nodes.scratch, layer * NODES + at, total)


@step
def sum_at_nodes(
    pool: Pool, ids: Ids, nodes: Points, layers: int, is_blurred: bool, rules: Rules, grade: int
) -> None:
    pool.state[PAIRS] += 4 * ids.size * layers * NODES
    for start in range(0, ids.size, _BATCH):
        batch = ids[start : start + _BATCH]
        for at in range(0, layers * NODES, WIDTH):
            store(nodes.scratch, at, splat(0.0))
        for at in range(0, NODES, WIDTH):
            if grade == FULL:
                _at_nodes(pool, batch, nodes, at, layers, is_blurred, rules, FULL)
            elif grade == REFINED:
                _at_nodes(pool, batch, nodes, at, layers, is_blurred, rules, REFINED)
            else:
                _at_nodes(pool, batch, nodes, at, layers, False, rules, ROUGH)
        for at in range(0, layers * NODES, WIDTH):
            add_to(nodes.totals, at, load(nodes.scratch, at))
