"""Levelling against the closed form of buried masses."""

import dask
import numpy as np
import pytest

import gravgrid
from gravgrid import GravgridWarning, InputError
from tests.commands import run
from tests.fields.test_derivatives import blank, lazy_zeros, misfit, offsets
from tests.terrains import dem, fractal

HILLS = fractal(96, 900, smoothness=2.2)
UTM = (60, 60), "EPSG:32633", (800_000, 7_000_000), 0


def survey(depth=700, place=UTM, cell=(45, 50), heights=HILLS):
    """Anomalies on the ground, the ground, and the true field as a function of height."""
    empty = blank(*place, heights.shape)
    x, y = offsets(empty, *cell)

    def field(height):
        z = height - heights[cell] + depth
        return 1e7 * z / (x * x + y * y + z * z) ** 1.5

    return empty.copy(data=field(heights)), dem(heights, *place), field


@pytest.mark.parametrize(
    ("depth", "place", "cell"),
    [
        (350, UTM, (45, 50)),
        (3000, UTM, (45, 50)),
        (500, UTM, (40, 94)),
        (700, ((50, -70), *UTM[1:3], 33), (45, 50)),
        (700, ((0.001, 0.0006), "EPSG:4326", (10, 60), 0), (45, 50)),
    ],
    ids=["shallow", "deep", "at the edge", "rotated, south-up", "60° N"],
)
def test_a_buried_mass_is_recovered(depth, place, cell):
    grid, ground, field = survey(depth, place, cell)
    found = gravgrid.level(grid, ground, 1000)
    assert misfit(found, field(1000)) < 0.01 < misfit(grid, field(1000))
    assert (found.name, found.units, found.height) == ("g", "mGal", 1000)


def test_a_mass_under_real_relief(shared):
    heights = gravgrid.open_dem(shared / "data" / "tujunga.tif").values[::3, ::3].astype(float)
    grid, ground, field = survey(600, (90, None, (0, 0), 0), (60, 250), heights)
    assert misfit(gravgrid.level(grid, ground, 2400), field(2400)) < 0.01


def test_a_regional_and_voids_survive():
    grid, ground, field = survey()
    regional = -120 + np.add.outer(0.1 * np.arange(96), -0.2 * np.arange(96))
    grid = grid.copy(data=grid.values + regional)
    grid[20:28, 30:40] = ground[70:73, 60:62] = np.nan
    with pytest.warns(GravgridWarning, match="no height for 6 cells"):
        found = gravgrid.level(grid, ground, 1000)
    assert (found.isnull() == (grid.isnull() | ground.isnull())).all()
    assert misfit(found - regional, field(1000)) < 0.01


def test_a_level_that_cuts_the_relief():
    grid, ground, field = survey(1500)
    with pytest.warns(GravgridWarning, match="downward continuation"):
        assert misfit(gravgrid.level(grid, ground, 450), field(450)) < 0.02


@pytest.mark.filterwarnings("ignore:The level")
@pytest.mark.parametrize(("height", "gain"), [(1000, 0.3), (300, 3.5)])
def test_noise_does_not_blow_up(height, gain):
    grid, ground, field = survey(1500)
    noise = np.random.default_rng(7).normal(0, 0.1, grid.shape)  # not the hills' seed
    errors = gravgrid.level(grid + noise, ground, height).values - field(height)
    assert np.sqrt(np.mean(errors**2)) < gain * 0.1


def test_cliffs_draw_a_warning():
    grid, ground, _ = survey(heights=HILLS[:48, :52])
    ground[20, 20] += 1000
    with pytest.warns(GravgridWarning, match="fits the ground poorly"):
        gravgrid.level(grid, ground, 2500)


def test_bad_input_is_refused():
    grid, ground, _ = survey()
    for arguments, message in [
        ((grid, dem(HILLS, 60, "EPSG:32633", (3e5, 5e6)), 1000), "covers no cell"),
        ((grid, ground.where(ground > 100, -32768), 1000), "`dem_nodata`"),
        ((grid, ground, np.nan), "`height`"),
        ((lazy_zeros(3000), ground, 1000), "at most 4,200,000"),
    ]:
        with pytest.raises(InputError, match=message):
            gravgrid.level(*arguments)


def test_lazy_input_stays_lazy():
    grid, ground, _ = survey()
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed")):
        names = [gravgrid.level(grid.chunk(40), ground.chunk(), h).data.name for h in (1, 1, 2)]
    assert names[0] == names[1] != names[2]


def test_command_samples_a_dem_of_other_cells(tmp_path):
    grid, ground, field = survey()
    gravgrid.write_grid(grid[::2, ::2], tmp_path / "g.nc")
    gravgrid.write_grid(ground, tmp_path / "dem.tif")
    options = "--dem", tmp_path / "dem.tif", "--height", 1000, "-o", tmp_path / "level.nc"
    run("level", tmp_path / "g.nc", *options)
    found = gravgrid.open_grid(tmp_path / "level.nc", variable="g")
    assert misfit(found, field(1000)[::2, ::2]) < 0.01


def test_a_mass_that_a_ragged_outline_cuts_is_completed():
    grid, ground, field = survey(500)
    rows, columns = np.indices(grid.shape)
    grid = grid.where(columns < 52 + 3 * np.sin(rows / 4))
    assert misfit(gravgrid.level(grid, ground, 1000), field(1000)) < 0.01
