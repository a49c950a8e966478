"""What a layer is made of, what is refused, and the command."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import ndimage

import gravgrid
import terrains
from commands import run
from gravgrid import GravgridWarning, InputError, formulas
from gravgrid.layers.job import layer_job
from gravgrid.options.layer import LayerOptions

pytestmark = pytest.mark.filterwarnings("ignore::gravgrid.GravgridWarning")
PLACE = "EPSG:32611", (400_000, 4_000_000)
HILLS = terrains.dem(terrains.fractal(32, 600) + 300, 60.0, *PLACE)
ALOFT = pd.DataFrame({"x": [400_700.0, 401_310], "y": [3_999_100.0, 3_998_700], "height": 1200.0})
MEASURED = {"station_height": "measured", "field": ["g_z", "g_n"]}


def aloft(dem=HILLS, **options):
    return gravgrid.forward(dem, ALOFT, **MEASURED | options)[["g_z", "g_n"]].to_numpy()


def smooth_base(dem, width):
    model = layer_job(dem, None, LayerOptions(smooth_base=width)).model
    return model.materials.base(model.nest[0], model.nest[0].heights.extent)


@pytest.mark.parametrize("sigma", [1.5, 20, 70])
def test_the_smooth_base_is_a_gaussian_that_gives_voids_and_edges_no_weight(sigma):
    heights = terrains.fractal(600, 3000)[:300]
    heights[100:130, 500:560] = np.nan
    sums, counts = (
        ndimage.gaussian_filter(one, (sigma, 2 * sigma), mode="constant", truncate=6)
        for one in (np.nan_to_num(heights), np.isfinite(heights) * 1.0)
    )
    found, is_known = (
        smooth_base(terrains.dem(heights, (15, 30)), sigma * 30 * 2.35482),
        np.isfinite(heights),
    )
    assert abs(found[is_known] - sums[is_known] / counts[is_known]).max() < 1.5


def test_the_smooth_base_of_a_nest_takes_in_the_coarser_dem():
    whole = terrains.dem(terrains.fractal(240, 1500), 30.0, *PLACE)
    nest = [whole[100:140, 100:140], whole.coarsen(x=4, y=4).mean()]
    assert abs(smooth_base(nest, 2500) - smooth_base(whole, 2500)[100:140, 100:140]).max() < 1


def test_layers_add_up_and_a_density_grid_may_change_its_sign():
    middle = HILLS * 0.5
    assert aloft(base=middle) + aloft(middle) == pytest.approx(aloft(), abs=0.02)
    assert aloft(middle, base=HILLS, density=-2670) == pytest.approx(aloft(base=middle), abs=0.02)
    is_west = HILLS.x < 400_900
    parts = (
        aloft(density=(HILLS * 0 + one).where(side, 0))
        for one, side in ((300, is_west), (-200, ~is_west))
    )
    both = aloft(density=(HILLS * 0 + 300).where(is_west, -200))
    assert both == pytest.approx(sum(parts), abs=0.02)
    assert abs(both - aloft(density=300)).max() > 1


def test_a_residual_sea_floor_is_rock_in_place_of_water():
    floor = HILLS.copy(data=HILLS.values - 3000)
    expected = aloft(floor, smooth_base=800, density=2670 - 1030)
    assert aloft(floor, smooth_base=800, sea=True) == pytest.approx(expected, abs=0.01)


def test_a_tables_own_columns_stay():
    table = ALOFT.assign(terrain_correction=1.0, terrain_correction_error=0.1)
    assert gravgrid.forward(HILLS, table, **MEASURED)[table.columns].equals(table)


def test_a_nest_is_one_layer():
    coarse = terrains.dem(terrains.fractal(16, 600) + 300, 120.0, *PLACE)
    fine = terrains.dem(coarse.values.repeat(2, 0).repeat(2, 1), 60.0, *PLACE)
    whole = aloft(fine, surface="prisms")
    assert aloft([fine[6:21, 5:20], coarse], surface="prisms") == pytest.approx(whole, abs=0.02)


def test_the_harmonic_correction_continues_a_plates_outside_field():
    """Outside a plate its pull is constant, so that must hold at the foot of a negative one."""
    floor = terrains.dem(np.full((60, 60), 100.0), 5000.0)
    table = pd.DataFrame({"x": 151_000.0, "y": -149_000.0, "height": [300.0, 250, 150, 101]})
    options = {"base": 200, "earth": "flat", "station_height": "measured"}
    found = gravgrid.forward(floor, table, field="g_z,g_zz,potential", harmonic=True, **options)
    assert found.g_z.to_numpy() == pytest.approx(-formulas.bouguer_slab(100.0), abs=0.02)
    assert abs(found.g_zz).max() < 1
    slopes = np.diff(found.potential) / np.diff(found.height)
    assert slopes * -1e5 == pytest.approx(found.g_z[0], abs=0.1)


def test_derives_names_give_derives_values():
    dem = terrains.dem(terrains.cone(64, 4) * (terrains.cone(64, 1) > 20), 50.0)
    dem = dem.copy(data=ndimage.gaussian_filter(np.roll(dem.values, 3, 0), (2, 4)))
    names = ["wxz", "wyz", "vertical", "wdelta", "wxy", "horizontal-gradient", "curvature"]
    found = gravgrid.forward(dem, field=["g_z", *names], height=300)
    for name in names:
        derived = gravgrid.derive(found.g_z, name, crs="local")
        assert abs(derived - found[name])[16:48, 16:48].max() < 0.05 * abs(found[name]).max(), name


def test_a_tensor_on_a_surface_is_refused_and_points_underground_are_counted():
    on_wall = pd.DataFrame(
        {"x": [400_600.1], "y": 3_999_370.0, "height": HILLS.values[10, 9:11].mean()}
    )
    by_a_gap = {"station_height": "measured", "base": (HILLS * 0).where(HILLS.x < 400_600)}
    for stations, options in (
        (on_wall.assign(height=100), by_a_gap),
        (None, {"clearance": 0.4}),
        (None, {"height": float(HILLS.max()) + 0.2}),
        (None, {"height": 2000, "base": 2000.3}),
        (ALOFT, {}),
        (on_wall, {"station_height": "measured", "surface": "prisms"}),
    ):
        with pytest.raises(InputError, match=r"needs 0\.5 m of clearance"):
            gravgrid.forward(HILLS, stations, field="g_zz", **options)
    with pytest.warns(
        GravgridWarning, match=f"^{int((HILLS > 700).sum())} points .* below the ground"
    ):
        gravgrid.forward(HILLS, height=700)
    with pytest.warns(GravgridWarning, match="void at"):
        found = gravgrid.forward(HILLS, field="g_z,g_zz", clearance=5, base=float(HILLS[3, 3]) + 5)
    assert np.isnan(found.g_zz[3, 3])
    assert np.isfinite(found.g_z).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"field": "gz"}, "Choose one of"),
        ({"base": 0, "smooth_base": 900}, "not both"),
        ({"density": -0.4}, "g/cm³"),
        ({"density": HILLS / 1000}, "g/cm³"),
        ({"base": HILLS * 50}, "depths are negative"),
        ({"base": HILLS.where(HILLS.x > 400_500, -9999)}, "nodata"),
        ({"clearance": 80}, "their own heights"),
        ({"method": "hammer"}, "Choose one of"),
    ],
)
def test_what_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        aloft(**options)


def test_the_command_writes_and_verifies_each_field_in_order(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    gravgrid.write_grid(HILLS, "dem.tif")
    flags = "dem.tif", "--field", "xi", "--field", "g_zz,potential", "--verify", 4
    assert "1,024 cells" in run("forward", *flags, "--clearance", 50, "--dry-run")
    run("forward", *flags, "--clearance", 50, "-o", "out.nc")
    grids = xr.load_dataset("out.nc")
    assert [name for name in grids if grids[name].ndim] == ["xi", "g_zz", "potential"]
    assert (grids.xi.units, grids.xi.sign) == ("arcsec", "-g_n / normal gravity")
    assert 0 < grids.attrs["verified_worst_error"] < 0.01
    ALOFT.to_csv("in.csv", index=False)
    said = run(
        "forward", *flags, "--stations", "in.csv", "--station-height", "measured", "-o", "o.csv"
    )
    assert "arcsec" in said
    assert "down" in json.loads(Path("o.csv.json").read_text())["fields"]["g_zz"]["axes"]
    with pytest.raises(InputError, match="fields of a layer"):
        gravgrid.verify(grids.xi, "dem.tif")


def test_a_geoid_moves_a_base_whether_that_is_a_number_or_a_grid():
    geoid = terrains.dem(np.full((180, 360), -30.0), 1.0, "EPSG:4326", (-180, 90))
    for base in 200, HILLS * 0 + 200:
        assert aloft(base=base, geoid=geoid) == pytest.approx(aloft(base=200), abs=0.02)


def test_other_grids_must_lie_on_the_dem_and_be_in_metres():
    far = terrains.dem(np.full((9, 9), 2000.0), 60.0, PLACE[0], (600_000, 4_000_000))
    for name in "base", "density":
        with pytest.raises(InputError, match="wholly outside"):
            aloft(**{name: far})
    bare = (HILLS / 2).copy().drop_attrs(deep=False)
    for name in "base", "water_surface":
        with pytest.warns(GravgridWarning, match="states no unit and is taken as metres"):
            aloft(dem_units="ft", **{name: bare})
