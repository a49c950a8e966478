"""What a grid knows of itself, and how later steps respect it."""

import numpy as np
import pandas as pd
import pytest

import gravgrid
from gravgrid import GravgridWarning
from tests.commands import run
from tests.fields.test_derivatives import misfit
from tests.fields.test_levelling import survey

STEPS = {
    "derive": lambda grid, ground, **more: gravgrid.derive(grid, "upward", height=9, **more),
    "level": lambda grid, ground, **more: gravgrid.level(grid, ground, 1000, **more),
    "separate": lambda grid, ground, **more: gravgrid.separate(grid, 200, **more).residual,
}


@pytest.mark.parametrize("step", STEPS)
def test_a_grid_without_a_unit_draws_a_warning_unless_one_is_given(step):
    grid, ground, _ = survey(cell=(9, 9), heights=np.zeros((20, 20)))
    del grid.attrs["units"]
    with pytest.warns(GravgridWarning, match="states no unit.*`units`"):
        assert STEPS[step](grid, ground).units == "mGal"
    assert STEPS[step](grid, ground, units="gu").units == "gu"
    assert "units" not in grid.attrs


def test_the_flag_gives_the_unit_and_the_file_keeps_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    grid, _, _ = survey()
    gravgrid.write_grid((10 * grid).assign_attrs(units=""), "bare.tif")
    assert "Warning" not in run(
        "derive", "bare.tif", "--field", "up", "--height", 0, "--units", "gu", "-o", "up.tif"
    )
    expected = gravgrid.derive(grid, "thg").values
    assert misfit(gravgrid.derive("up.tif", "thg"), expected) < 1e-4


@pytest.mark.parametrize("suffix", [".tif", ".nc"])
def test_a_levelled_grid_goes_on_from_its_own_level(tmp_path, suffix):
    grid, ground, field = survey()
    gravgrid.write_grid(gravgrid.level(grid, ground, 1000), path := tmp_path / f"level{suffix}")
    assert misfit(gravgrid.level(path, ground, 1000), field(1000)) < 0.01
    raised = gravgrid.derive(path, "upward", height=100)
    assert gravgrid.separate(raised, 300).residual.attrs["level_height"] == 1100
    assert misfit(gravgrid.level(raised, ground, 1300), field(1300)) < 0.015
    with pytest.warns(GravgridWarning, match="already moved up"):
        gravgrid.level(raised, ground, 1000).compute()


def test_a_grid_that_release_0_1_levelled_is_known_by_its_height():
    grid, ground, field = survey()
    old = grid.copy(data=field(1000)).assign_attrs(height=1000.0, gravgrid_version="0.1.0")
    assert misfit(gravgrid.level(old, ground, 1000), field(1000)) < 1e-6


def test_stations_on_the_ground_are_not_mixed_with_a_levelled_grid():
    grid, ground, _ = survey()
    levelled = gravgrid.level(grid, ground, 1000)
    table = pd.DataFrame({"x": grid.x[50:51], "y": grid.y[45:46], "g": grid[45, 50:51]})
    with pytest.warns(GravgridWarning, match="lies above the ground"):
        found = gravgrid.separate(levelled, 500, stations=table)
    assert found.residual[0] == pytest.approx(gravgrid.separate(levelled, 500).residual[45, 50])


@pytest.mark.parametrize(
    ("attrs", "told"), [({"units": "uGal"}, "is in uGal"), ({"density": 2000}, "density 2000")]
)
def test_nor_with_a_grid_of_another_unit_or_density(attrs, told):
    grid = survey()[0].rename(name := "simple_bouguer_anomaly").assign_attrs(attrs)
    table = pd.DataFrame({"x": grid.x[50:51], "y": grid.y[45:46], name: 99.0})
    table.attrs["density"] = 2670.0
    with pytest.warns(GravgridWarning, match=told):
        found = gravgrid.separate(grid, 500, stations=table)
    assert found.residual[0] == pytest.approx(float(gravgrid.separate(grid, 500).residual[45, 50]))
    bar = gravgrid.plot_map(found, crs="EPSG:32633").axes[0].collections[0].colorbar
    assert bar.ax.get_ylabel() == f"Residual ({grid.units.replace('u', 'µ')})"
