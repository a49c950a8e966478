"""Columns evaluated per second by the engine, against loops that do nothing else."""

import time
from unittest import mock

import numba
import numpy as np

import gravgrid
from gravgrid.kernels.compile import kernel
from gravgrid.kernels.terrain.blocks import PAIRS
from gravgrid.kernels.terrain.column import ROUGH, pull
from gravgrid.kernels.terrain.leaves import LEAF
from gravgrid.kernels.vectors import WIDTH, load, splat, total
from gravgrid.terrain.fast import sources, tiles


@numba.njit(fastmath=True, error_model="numpy")
def _plain_loop(x, y, tops, masses, repeats):
    result = np.float32(0)
    for repeat in range(repeats):
        at = np.float32(repeat)
        for index in range(x.size):
            chord2, rise = (x[index] + at) ** 2 + (y[index] + at) ** 2, tops[index] - at
            one = np.float32(1)
            result += masses[index] * (one / np.sqrt(chord2) - one / np.sqrt(chord2 + rise * rise))
    return result


@kernel
def _vector_loop(x, y, tops, masses, repeats):
    result = splat(0.0)
    for repeat in range(repeats):
        for index in range(0, x.size, WIDTH):
            dx, dy = load(x, index) + repeat, load(y, index) + repeat
            each = pull(dx * dx + dy * dy, load(tops, index), repeat, 1.57e-7, ROUGH, 0.0)
            result += load(masses, index) * each
    return total(result)


def _rate(loop, repeats=1_000_000):
    columns = np.random.default_rng(0).uniform(100, 900, (4, 1024)).astype(np.float32)
    loop(*columns, 1)
    started = time.perf_counter()
    loop(*columns, repeats)
    return 1024 * repeats / (time.perf_counter() - started)


def rates(dem_path):
    """On one core. The engine's time includes its reading, its trees and its interpolation."""
    dem, states, in_stencils = gravgrid.open_dem(dem_path), [], []
    new_pool, apply_stencil = sources.new_pool, tiles.apply_stencil

    def watched_pool(capacity):
        pool, lists = new_pool(capacity)
        states.append(pool.state)
        return pool, lists

    def watched_stencil(stencil, cells, heights, *rest):
        in_stencils.append(heights.size * np.prod(2 * np.array(stencil.margin) + LEAF))
        apply_stencil(stencil, cells, heights, *rest)

    gravgrid.terrain_correction(dem[:64, :64]).compute()
    with (
        mock.patch.object(sources, "new_pool", watched_pool),
        mock.patch.object(tiles, "apply_stencil", watched_stencil),
    ):
        started = time.perf_counter()
        gravgrid.terrain_correction(dem).compute(scheduler="synchronous")
        seconds = time.perf_counter() - started
    count = float(sum(state[PAIRS] for state in states) + sum(in_stencils))
    loops = {"plain_loop": _rate(_plain_loop), "vector_loop": _rate(_vector_loop)}
    return {"per_cell": count / dem.size, "engine": count / seconds, **loops}
