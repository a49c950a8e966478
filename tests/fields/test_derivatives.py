"""Derived fields against a point mass's closed forms."""

import dask.array
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from pyproj import Geod, Transformer

import gravgrid
from gravgrid.grids.labels import grid_of
from tests.commands import run
from tests.terrains import dem

SHAPE = 161, 181
GRIDS = {
    "local": ((100, 100), None, (0, 0), 0),
    "projected": ((100, 100), "EPSG:32633", (800_000, 7_000_000), 0),
    "south-up": ((100, -100), "EPSG:32633", (800_000, 7_000_000), 0),
    "rotated, not square": ((80, 110), "EPSG:32633", (300_000, 5_000_000), 33),
    "Web Mercator": ((200, 200), "EPSG:3857", (900_000, 8_400_000), 0),
    "60° N": ((0.002, 0.001), "EPSG:4326", (10, 60.08), 0),
    "beside the pole": ((100, 100), "EPSG:3031", (-9000, 1e6), 0),
}


def blank(cell, crs, corner, angle, shape=SHAPE):
    return dem(np.zeros(shape), cell, crs, corner, angle).rename("g").assign_attrs(units="mGal")


def lazy_zeros(side):
    axis = np.arange(float(side))
    zeros = dask.array.zeros((side, side))
    return xr.DataArray(zeros, {"y": axis, "x": axis}, ("y", "x"), attrs={"crs": "local"})


def offsets(array, row, column):
    """Metres north and east of the mass, along each cell's own true axes."""
    grid = grid_of(array)
    x, y = grid.xy(*np.indices(grid.shape) + 0.5)
    if grid.crs is None:
        return y - y[row, column], x - x[row, column]
    x, y = Transformer.from_crs(grid.crs, 4326, always_xy=True).transform(x, y)
    azimuth, _, far = Geod(ellps="WGS84").inv(x, y, x * 0 + x[row, column], y * 0 + y[row, column])
    return -far * np.cos(np.radians(azimuth)), -far * np.sin(np.radians(azimuth))


def closed_forms(x, y, z):
    """For a mass at depth z whose anomaly peaks at 10 mGal."""
    gm, r = 10 * z**2, np.sqrt(x * x + y * y + z * z)
    tensor = 3e4 * gm / r**5
    second = 1e6 * gm * z * (15 * z * z - 9 * r * r) / r**7
    return {
        "g": gm * z / r**3,
        "upward": gm * 1.5 * z / (x * x + y * y + (1.5 * z) ** 2) ** 1.5,
        "vertical": tensor * (z * z - r * r / 3),
        "wxz": -tensor * x * z,
        "wyz": -tensor * y * z,
        "horizontal-gradient": tensor * z * np.hypot(x, y),
        "total-gradient": tensor * np.hypot(z * np.hypot(x, y), z * z - r * r / 3),
        "wdelta": tensor * (y * y - x * x),
        "wxy": tensor * x * y,
        "curvature": tensor * (x * x + y * y),
        "rosenbach": second,
        "elkins": second,
    }


def misfit(found, true):
    return np.nanmax(abs(found.values - true)) / abs(true).max()


def buried(name="local"):
    empty = blank(*GRIDS[name])
    x, y = offsets(empty, 78, 95)
    true = closed_forms(x, y, 1000)
    return empty.copy(data=true.pop("g")), true, x, y


@pytest.mark.parametrize("name", GRIDS)
def test_fields_match_a_point_mass(name):
    grid, true, x, y = buried(name)
    for field, values in true.items():
        found = gravgrid.derive(grid, field, height=500 if field == "upward" else None)
        # Elkins's weights smooth: they lose about 5.6 (d / depth)² of the peak.
        assert misfit(found, values) < (0.08 if field == "elkins" else 0.004), field
    near, away = (np.hypot(x, y) > 300) & (np.hypot(x, y) < 2500), np.degrees(np.arctan2(y, x))
    for field, angle, turn in ("gradient-azimuth", away + 180, 360), ("lambda", away, 180):
        found = gravgrid.derive(grid, field).values
        assert found.min() >= 0
        assert found.max() < turn
        assert abs((found - angle + turn / 2) % turn - turn / 2)[near].max() < 0.2


@pytest.mark.parametrize("row", [40, 260])
def test_cells_that_narrow_over_twelve_degrees(row):
    empty = blank((0.08, 0.04), "EPSG:4326", (170, 66), 0, (300, 120))
    true = closed_forms(*offsets(empty, row, 60), 20_000)
    grid = empty.copy(data=true["g"])
    for field in "vertical", "wyz", "wdelta", "wxy":
        assert misfit(gravgrid.derive(grid, field), true[field]) < 0.01, field


@pytest.mark.parametrize(
    ("field", "weights"), [("elkins", (64, -8, -16, -40, 60)), ("rosenbach", (96, -72, -32, 8, 24))]
)
@pytest.mark.parametrize("step", [1, 2])
def test_rings_are_the_published_stencils(field, weights, step):
    values = np.random.default_rng(0).normal(size=(21, 21))
    squares = ((np.indices(values.shape) - 10) ** 2).sum(axis=0)
    means = [values[squares == n * step**2].mean() for n in (0, 1, 2, 5)]
    grid = blank(500, None, (0, 0), 0, values.shape).copy(data=values)
    found = gravgrid.derive(grid, field, distance=None if step == 1 else 1000)
    assert found[10, 10] == pytest.approx(np.dot(weights[:4], means) / weights[4] / (step / 2) ** 2)
    assert found.units == "mGal/km2"


@settings(max_examples=6)
@given(st.floats(-3, 3), st.floats(-3, 3), st.floats(0, 360), st.floats(0, 0.8))
def test_a_plane_comes_through_voids_and_edges(north, east, angle, share):
    empty = blank((80, 110), None, (0, 0), angle, (24, 31))
    x, y = offsets(empty, 0, 0)
    void = np.random.default_rng(0).random(x.shape) < share
    grid = empty.copy(data=np.where(void, np.nan, -150 + (north * x + east * y) / 1000))
    np.testing.assert_allclose(gravgrid.derive(grid, "upward", height=900), grid)
    for field, true in {
        "wxz": 10 * north,
        "wyz": 10 * east,
        "dz": 0,
        "elkins": 0,
        "curvature": 0,
    }.items():
        found = gravgrid.derive(grid, field)
        np.testing.assert_allclose(found, np.where(void, np.nan, true), atol=1e-6)


def test_voids_do_not_spoil_their_neighbours():
    grid, true, *_ = buried()
    grid[60:70, 100:115] = grid[:30, :50] = grid[80, 92] = np.nan
    for field in "vertical", "wxz", "curvature":
        found = gravgrid.derive(grid, field)
        assert (found.isnull() == grid.isnull()).all()
        assert misfit(found, true[field]) < 0.01, field


def test_lazy_input_stays_lazy_and_keeps_its_name():
    grid = buried()[0]
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed")):
        first, again, other = (gravgrid.derive(grid.chunk(50), "up", height=h) for h in (5, 5, 6))
    assert first.data.name == again.data.name != other.data.name
    xr.testing.assert_identical(first.compute(), gravgrid.derive(grid, "upward", height=5))


def test_units_are_converted_or_named():
    grid, true, *_ = buried()
    found = gravgrid.derive((grid * 1000).assign_attrs(units="µGal"), "W_zz")
    assert found.units == "Eotvos"
    assert misfit(found, true["vertical"]) < 0.004
    with pytest.warns(gravgrid.GravgridWarning, match="no unit of gravity"):
        assert gravgrid.derive(grid.assign_attrs(units="nT"), "dz").units == "nT/km"


@pytest.mark.parametrize(
    ("field", "options", "message"),
    [
        ("tint", {}, "Choose one of"),
        ("upward", {}, "needs `height`"),
        ("upward", {"height": -5}, "upward"),
        ("wxz", {"height": 5}, "does not apply"),
        ("elkins", {"distance": 0.5}, "metres on this grid"),
    ],
)
def test_bad_options_are_named(field, options, message):
    with pytest.raises(gravgrid.InputError, match=message):
        gravgrid.derive(blank(*GRIDS["local"]), field, **options)


def test_unusable_grids_are_refused():
    small = blank(1.0, "EPSG:4326", (0, 90.5), 0, (20, 20))
    huge = lazy_zeros(6000)
    void = blank(*GRIDS["local"]).where(False)
    for grid, message in (small, "polar"), (huge, "at most 25,000,000"), (void, "void everywhere"):
        with pytest.raises(gravgrid.InputError, match=message):
            gravgrid.derive(grid, "vertical")


@pytest.mark.parametrize("suffix", [".nc", ".tif"])
def test_command_writes_each_field(tmp_path, suffix):
    grid, true, *_ = buried("projected")
    source, output = tmp_path / "g.nc", tmp_path / f"out{suffix}"
    gravgrid.write_grid(grid, source)
    fields = "--field", "Horizontal_Gradient", "--field", "continuation"
    run("derive", source, *fields, "--height", 500, "-o", output)
    for name, units in ("horizontal_gradient", "Eotvos"), ("upward", "mGal"):
        found = gravgrid.open_grid(output, variable=name)
        assert found.units == units
        assert misfit(found, true[name.replace("_", "-")]) < 0.004
    refusal = run(
        "derive", source, "--field", "dz", "--height", 1, "-o", tmp_path / "x.nc", fails=True
    )
    assert "does not apply" in refusal


def test_the_tilt_is_90_degrees_over_a_mass_and_0_at_its_depth_times_root_2():
    grid, true, x, y = buried()
    expected = np.degrees(np.arctan2(true["vertical"], true["horizontal-gradient"]))
    found = gravgrid.derive(grid, "tilt")
    assert abs(found - expected).values[np.hypot(x, y) < 2500].max() < 0.5
    assert (found.units, round(float(found.max()))) == ("degree", 90)


@pytest.mark.parametrize("outline", ["edge", "corner", "ragged"])
def test_a_mass_that_the_outline_cuts_is_completed(outline):
    grid, true, x, y = buried()
    at = {"edge": np.s_[:, :96], "corner": np.s_[76:, 92:], "ragged": np.s_[:, :]}[outline]
    grid = grid.where(y + 0.5 * x < 300 * np.sin(x / 400)) if outline == "ragged" else grid
    for field in "vertical", "wxz", "wdelta":
        assert misfit(gravgrid.derive(grid[at], field), true[field][at]) < 0.02, field
