"""The target tree: a tile of cells, quartered down to its leaves."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gravgrid.kernels.compile import inline, kernel, step
from gravgrid.kernels.terrain.blocks import OVERFLOWED, USED, Pool, Source, plant_roots, release
from gravgrid.kernels.terrain.column import log_height, rounded_zeta, target_scale
from gravgrid.kernels.terrain.error_estimates import (
    BLUR,
    DEFER,
    HEAVY,
    LIGHT,
    MOST_HEIGHT_NODES,
    Box,
    Rules,
    Triple,
    height_nodes,
)
from gravgrid.kernels.terrain.interaction_lists import Ids, InteractionLists, build_lists
from gravgrid.kernels.terrain.interpolation import (
    HEIGHT_NODES,
    NODE_U,
    NODE_V,
    SMALLEST_BOX,
    absorb,
    evaluate_row,
    inherit,
    narrow,
)
from gravgrid.kernels.terrain.lattice import Lattice, dot, length, offsets_on, patch_at, place_at
from gravgrid.kernels.terrain.leaves import LEAF, TARGETS, Leaf, needs_places, sum_leaf
from gravgrid.kernels.terrain.sums import NODES, Points, sum_at_nodes
from gravgrid.kernels.vectors import WIDTH, Quad, add_to, larger, load, part, smaller, store

_LEAF_U = np.tile(np.arange(LEAF) - 3.5, LEAF).astype(np.float32)
_LEAF_V = np.repeat(np.arange(LEAF) - 3.5, LEAF).astype(np.float32)

# The boxes from the tile down to the one in hand.
ANCESTOR = np.dtype(
    [
        *[(name, "i8") for name in ("row", "column", "next_corner", "start", "end", "kept")],
        *[(name, "f8") for name in ("middle", "half")],  # of its range of ζ
        ("expansion", "f8", (MOST_HEIGHT_NODES, NODES)),
    ]
)


class Tile(NamedTuple):
    """Targets at cell centres, in whole smallest boxes."""

    heights: NDArray[np.float32]  # NaN where there is no target
    top: int
    left: int
    lattice: Lattice
    margin: tuple[int, int]  # rows and columns round each leaf that the stencil covers, or zeros
    ranges: NDArray[np.float32]  # (leaf rows, leaf columns, 2): least and greatest height
    totals: NDArray[np.float64]


class Scratch(NamedTuple):
    pool: Pool
    lists: InteractionLists
    leaf: Leaf
    nodes: Points
    ancestors: NDArray[np.void]
    deferred: Ids  # each ancestor's blocks, from its `start` to its `end`
    lifetime: int  # blocks are forgotten on leaving a box this wide


@kernel
def measure_leaves(heights: NDArray[np.float32], ranges: NDArray[np.float32]) -> None:
    for i in range(ranges.shape[0]):
        for j in range(ranges.shape[1]):
            low, high = np.float32(math.inf), np.float32(-math.inf)
            for down in range(LEAF):
                for across in range(LEAF):
                    height = heights[np.uint64(LEAF * i + down), np.uint64(LEAF * j + across)]
                    low, high = smaller(height, low), larger(height, high)
            ranges[i, j, 0], ranges[i, j, 1] = low, high


@step
def _height_range(tile: Tile, row: int, column: int, size: int) -> tuple[float, float]:
    low, high = math.inf, -math.inf
    for i in range(row // LEAF, min((row + size) // LEAF, tile.ranges.shape[0])):
        for j in range(column // LEAF, min((column + size) // LEAF, tile.ranges.shape[1])):
            low, high = smaller(low, tile.ranges[i, j, 0]), larger(high, tile.ranges[i, j, 1])
    return low, high


@inline
def _triple(quad: Quad) -> Triple:
    return part(quad, 0), part(quad, 1), part(quad, 2)


@step
def _box(tile: Tile, row: int, column: int, size: int, low: float, high: float) -> Box:
    top, left = tile.top + row, tile.left + column
    patch = patch_at(tile.lattice, top + 0.5 * size, left + 0.5 * size)
    along = patch.u * (1 / length(patch.u))
    down = patch.v - along * dot(patch.v, along)
    down *= 1 / length(down)
    a, d = _triple(along), _triple(down)
    up = a[1] * d[2] - a[2] * d[1], a[2] * d[0] - a[0] * d[2], a[0] * d[1] - a[1] * d[0]
    half = 0.5 * (size - 1)
    bend = 1.2 * half**2 * (length(patch.uu) + length(patch.uv) + length(patch.vv))
    half_along = half * (length(patch.u) + abs(dot(patch.v, along))) + bend
    halves = half_along, half * dot(patch.v, down) + bend, bend
    rows, columns = tile.margin
    stencil = top - rows, top + size + rows, left - columns, left + size + columns
    covered = stencil if rows else (0, 0, 0, 0)
    return Box(_triple(patch.centre), (a, d, up), halves, low, high, 0.0, covered)


@step
def _visit_leaf(
    source: Source, tile: Tile, row: int, column: int, box: Box, rules: Rules, work: Scratch
) -> None:
    leaf, points = work.leaf, work.leaf.points
    top, left = tile.top + row, tile.left + column
    for target in range(TARGETS):
        height = tile.heights[row + (target >> 3), column + (target & 7)]
        leaf.heights[target] = larger(height, tile.ranges[row // LEAF, column // LEAF, 0])
        points.zeta[target] = leaf.heights[target]
    patch = patch_at(tile.lattice, top + 0.5 * LEAF, left + 0.5 * LEAF)
    for at in range(0, TARGETS, WIDTH):
        u, v = load(_LEAF_U, at), load(_LEAF_V, at)
        store(points.x, at, offsets_on(patch, 0, u, v) + part(patch.centre, 0))
        store(points.y, at, offsets_on(patch, 1, u, v) + part(patch.centre, 1))
        store(points.z, at, offsets_on(patch, 2, u, v) + part(patch.centre, 2))
        store(points.zeta, at, log_height(load(points.zeta, at), rules.curvature))
    if needs_places(work.lists):
        for target in range(TARGETS):
            place = place_at(tile.lattice, top + (target >> 3) + 0.5, left + (target & 7) + 0.5)
            points.x[target], points.y[target], points.z[target] = _triple(place)
            for axis in range(3):
                leaf.places[target, axis] = part(place, axis)
    sum_leaf(source, work.pool, work.lists, box, leaf, leaf.heights.size, np.float64(0), rules)
    for target in range(TARGETS):
        tile.totals[row + (target >> 3), column + (target & 7)] += points.totals[target]


@step
def _expand(tile: Tile, depth: int, size: int, box: Box, rules: Rules, work: Scratch) -> None:
    """Add the blocks that a box takes to its expansion."""
    here, nodes = work.ancestors[depth], work.nodes
    for node in range(NODES):
        row = tile.top + here.row + 0.5 * size * (1 + NODE_V[node])
        column = tile.left + here.column + 0.5 * size * (1 + NODE_U[node])
        nodes.x[node], nodes.y[node], nodes.z[node] = _triple(place_at(tile.lattice, row, column))
    for action in LIGHT, HEAVY, BLUR:
        ids = work.lists.ids[action, : work.lists.counts[action]]
        if ids.size:
            grade = work.lists.grades[action]
            layers = height_nodes(box, work.lists.gaps[action], rules)
            for layer in range(layers):
                nodes.zeta[layer] = here.middle + here.half * HEIGHT_NODES[layers, layer]
            for index in range(layers * NODES):
                nodes.totals[index] = 0.0
            sum_at_nodes(work.pool, ids, nodes, layers, action == BLUR, rules, grade)
            absorb(nodes.totals, layers, here.expansion)


@step
def _interpolate(tile: Tile, depth: int, curvature: float, work: Scratch) -> None:
    here, single = work.ancestors[depth], work.nodes.scratch
    constant = narrow(here.expansion, single)
    for row in range(SMALLEST_BOX):
        at = (here.row + row) * tile.heights.shape[1] + here.column
        height = (log_height(load(tile.heights, at), curvature) - here.middle) * (1 / here.half)
        add_to(tile.totals, at, evaluate_row(single, row, height))
        totals = tile.totals[here.row + row, here.column :]
        for column in range(SMALLEST_BOX):
            totals[column] += constant


@inline
def _enter(
    tile: Tile, depth: int, corner: int, size: int, box: Box, rules: Rules, work: Scratch
) -> None:
    parent, here = work.ancestors[depth - 1], work.ancestors[depth]
    here.middle, here.half = 0.5 * (box.high + box.low), larger(0.5 * (box.high - box.low), 0.25)
    shift, scale = (here.middle - parent.middle) / parent.half, here.half / parent.half
    inherit(parent.expansion, corner, shift, scale, here.expansion)
    _expand(tile, depth, size, box, rules, work)
    if size == SMALLEST_BOX:
        _interpolate(tile, depth, rules.curvature, work)
    deferred = work.lists.ids[DEFER, : work.lists.counts[DEFER]]
    here.next_corner, here.start, here.end = 0, parent.end, parent.end + deferred.size
    if here.end > work.deferred.size:
        work.pool.state[OVERFLOWED] = 1
        return
    for index in range(deferred.size):
        work.deferred[here.start + index] = deferred[index]


@kernel
def descend(source: Source, tile: Tile, rules: Rules, work: Scratch) -> None:
    """Add to the tile's totals all of a source that the stencil does not cover."""
    pool, depth, size = work.pool, 0, 2 * SMALLEST_BOX
    while size < 2 * max(tile.heights.shape[0], tile.heights.shape[1]):
        size *= 2
    root = work.ancestors[0]  # twice the tile's size, and zeroed by the caller
    root.half, root.end = 1.0, plant_roots(source, pool, work.deferred)
    root.kept = pool.state[USED]
    while depth >= 0 and not pool.state[OVERFLOWED]:
        parent = work.ancestors[depth]
        if parent.next_corner == 4:
            if size >= work.lifetime:
                release(pool, parent.kept)
            depth, size = depth - 1, size * 2
            continue
        corner, half = parent.next_corner, size // 2
        parent.next_corner += 1
        row, column = parent.row + (corner >> 1) * half, parent.column + (corner & 1) * half
        low, high = _height_range(tile, row, column, half)
        if low > high:
            continue
        low, high = rounded_zeta(low, rules.curvature), rounded_zeta(high, rules.curvature)
        box, kept = _box(tile, row, column, half, low, high), pool.state[USED]
        candidates = work.deferred[parent.start : parent.end]
        build_lists(source, pool, candidates, box, half == LEAF, rules, work.lists)
        if half == LEAF:
            _visit_leaf(source, tile, row, column, box, rules, work)
        else:
            depth, size = depth + 1, half
            here = work.ancestors[depth]
            here.row, here.column, here.kept = row, column, kept
            _enter(tile, depth, corner, size, box, rules, work)


@kernel
def scale_totals(
    heights: NDArray[np.float32], curvature: float, totals: NDArray[np.float64]
) -> None:
    for i in range(heights.shape[0]):
        for j in range(heights.shape[1]):
            totals[i, j] *= target_scale(log_height(heights[i, j], curvature), curvature)
