"""The fast method keeps its tolerance at the worst cell."""

import dask
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gravgrid
import terrains
from gravgrid.terrain import paging
from gravgrid.terrain.fast import pyramid, trees
from oracles import error_at_suspects, exact_cells, in_tiles, worst_error

SMALL, LARGE = terrains.hard_cases(40), terrains.hard_cases(160)


@pytest.mark.parametrize("name", SMALL)
def test_every_cell_of_a_small_hard_terrain(name):
    dem, options = SMALL[name]
    assert worst_error(dem, **options) <= 0.01


@pytest.mark.parametrize("name", LARGE)
def test_worst_cells_of_a_larger_hard_terrain(name):
    dem, options = LARGE[name]
    fast, tight = (
        gravgrid.terrain_correction(dem, tolerance=tolerance, **options).values
        for tolerance in (0.01, 0.001)
    )
    fast_error, tight_error = error_at_suspects(dem, fast, tight, 6, **options)
    assert fast_error <= 0.01
    assert tight_error <= 0.001


@settings(max_examples=15)
@given(
    seed=st.integers(0, 10**6),
    relief=st.floats(1, 3000),
    smoothness=st.floats(0.5, 2.5),
    cell=st.tuples(st.floats(5, 200), st.floats(5, 200)),
    shape=st.tuples(st.integers(1, 36), st.integers(1, 36)),
    radius=st.floats(20, 20_000),
    tolerance=st.sampled_from([0.001, 0.01, 0.1, 1.0]),
)
def test_random_terrains(seed, relief, smoothness, cell, shape, radius, tolerance):
    heights = terrains.fractal(64, relief, seed, smoothness)[: shape[0], : shape[1]]
    dem = terrains.dem(heights, cell, "EPSG:32633", (3e5, 6e6))
    assert worst_error(dem, radius=radius, tolerance=tolerance) <= tolerance


@settings(max_examples=4)
@given(size=st.integers(17, 150), chunks=st.tuples(st.integers(9, 150), st.integers(9, 150)))
def test_any_chunking_stays_within_the_tolerance(size, chunks):
    dem = terrains.dem(terrains.fractal(150, 1200))
    tight = gravgrid.terrain_correction(dem, tolerance=0.001).values
    lazy = in_tiles(dem.chunk(dict(zip("yx", chunks, strict=True))), size)
    assert abs(lazy.compute() - tight).max() <= 0.009


def test_workers_do_not_change_a_bit():
    lazy = gravgrid.terrain_correction(terrains.dem(terrains.fractal(600, 1500)).chunk(200))
    alone, together = (lazy.compute(num_workers=count) for count in (1, 4))
    assert np.array_equal(alone, together)


def test_building_a_lazy_result_computes_nothing():
    def refuse(*args, **kwargs):
        raise AssertionError("computed")

    dem = terrains.dem(np.zeros((64, 64))).chunk(16)
    dem.data = dem.data.map_blocks(refuse, meta=dem.data._meta)
    with dask.config.set(scheduler=refuse):
        assert gravgrid.terrain_correction(dem).chunks


def test_rings_add_up_and_density_scales():
    dem = terrains.dem(terrains.fractal(96, 900))
    whole = gravgrid.terrain_correction(dem, tolerance=0.001)
    inner = gravgrid.terrain_correction(dem, radius=600, tolerance=0.001)
    outer = gravgrid.terrain_correction(dem, inner_radius=600, density=1335, tolerance=0.001)
    assert abs(inner + 2 * outer - whole).max() <= 0.004


def test_a_global_grid_wraps_and_counts_its_repeated_column_once():
    heights = terrains.fractal(1440, 4000)[:40]
    repeated = np.hstack([heights, heights[:, :1]])
    found = [
        gravgrid.terrain_correction(terrains.dem(values, 0.25, "EPSG:4326", (west, 5))[16:24])
        for values, west in [(repeated, -180), (np.roll(heights, 720, axis=1), 0)]
    ]
    assert abs(found[0].values[:, :-1] - np.roll(found[1].values, 720, axis=1)).max() <= 0.01


def test_gentle_ground_in_a_narrow_tile_keeps_its_near_cells():
    dem = terrains.dem(terrains.fractal(300, 20, smoothness=2.2)[:, :280], 1.0)
    fast = gravgrid.terrain_correction(dem, tolerance=0.1).values
    rows, columns = np.arange(0, 300, 7), np.arange(43) % 24 + 256
    assert fast[rows, columns] == pytest.approx(exact_cells(dem, rows, columns), abs=0.1)


def test_pages_and_streaming_give_the_same_answer(monkeypatch):
    dem = terrains.dem(terrains.fractal(512, 500), 10.0)
    expected = gravgrid.terrain_correction(dem, tolerance=0.001).values
    monkeypatch.setattr(pyramid, "CELLS_AT_ONCE", 20_000)
    monkeypatch.setattr(paging, "CELLS_AT_ONCE", 20_000)
    monkeypatch.setattr(paging, "_LEVEL_REACH", 4)
    lazy = gravgrid.terrain_correction(dem.chunk(128))
    assert any("pyramid-7" in key[0] for key in lazy.data.dask)
    assert abs(lazy.values - expected).max() <= 0.009


def test_a_full_pool_is_enlarged(monkeypatch):
    dem = terrains.dem(terrains.fractal(128, 900))
    expected, make = gravgrid.terrain_correction(dem), trees.new_pool
    monkeypatch.setattr(trees, "new_pool", lambda capacity: make(max(capacity // 1000, 16)))
    assert np.array_equal(gravgrid.terrain_correction(dem), expected)


def test_verify_finds_a_planted_error():
    dem = terrains.dem(terrains.spike(48, 300))
    result = gravgrid.terrain_correction(dem, radius=900)
    assert gravgrid.verify(result, dem, 8).worst_error <= 0.01
    result[27, 16] += 0.5
    with pytest.warns(gravgrid.GravgridWarning, match="over the tolerance of 0.01"):
        found = gravgrid.verify(result[10:, 5:], dem, 8)
    assert (found.points, found.row, found.column) == (8, 17, 11)
    assert found.worst_error == pytest.approx(0.5, abs=0.01)
