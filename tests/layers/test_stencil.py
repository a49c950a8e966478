"""The tables by offset that sum the cells round a layer's own grid."""

import harmonica
import numpy as np
import pytest

import gravgrid
import terrains
from gravgrid.options.fields import FIELDS
from gravgrid.terrain.fast.stencil import layers
from oracles import exact_layer_cells

pytestmark = pytest.mark.filterwarnings("ignore::gravgrid.GravgridWarning")
TEN = list(FIELDS)[:10]
ALLOWED = np.array([[1]] * 4 + [[10]] * 6)
CELLS = np.array([[0, 13, 24, 47, 30, 9], [0, 21, 18, 7, 40, 35]])


@pytest.fixture(autouse=True)
def _is_used(monkeypatch):
    summed, fields = [], layers.stencil_fields
    monkeypatch.setattr(
        layers, "stencil_fields", lambda *a: summed.append(fields(*a)) or summed[-1]
    )
    yield
    assert len(summed) >= 2
    assert all(one is not None for one in summed)


@pytest.mark.parametrize(("base", "height"), [(0, 900), (300, 150.0)])
def test_long_cells_voids_and_densities_match_harmonica(base, height):
    heights = terrains.fractal(48, 500, smoothness=1.5) + 200
    heights[20:23, 25:31], density = np.nan, np.full(heights.shape, 2670.0)
    density[10:16, 20:24] = 1900
    dem = terrains.dem(heights, (20, 35))
    options = {"base": base, "height": height, "density": dem.copy(data=density), "earth": "flat"}
    found = gravgrid.forward(dem, field=TEN, **options).to_dataarray().values[:, *CELLS]
    (x, y), is_known = np.meshgrid(dem.x, dem.y), np.isfinite(heights)
    a, b = float(dem.x[1] - dem.x[0]) / 2, float(dem.y[0] - dem.y[1]) / 2
    ends = np.minimum(dem.values, base), np.maximum(dem.values, base)
    prisms = np.stack([x - a, x + a, y - b, y + b, *ends], -1)[is_known]
    places, signed = (x[*CELLS], y[*CELLS], [height] * 6), density * np.sign(heights - base)
    expected = [
        harmonica.prism_gravity(places, prisms, signed[is_known], name, parallel=False)
        for name in TEN
    ]
    assert (abs(found - expected) <= 0.01 * ALLOWED).all()


@pytest.mark.parametrize(
    ("place", "options"),
    [
        (((0.0006, 0.0003), "EPSG:4326", (10, 72)), {"clearance": 20}),
        (((25, 30), "EPSG:3035", (6e6, 5e6), 140), {"clearance": 5, "smooth_base": 500}),
        (((38.1, 38.4),), {"clearance": 26, "tolerance": 0.001}),
    ],
)
def test_cells_of_any_shape_on_a_curved_earth_match_the_exact_sum(place, options):
    dem = terrains.dem(terrains.fractal(48, 400, smoothness=1.5) + 600, *place)
    found = gravgrid.forward(dem, field=TEN, **options).to_dataarray().values[:, *CELLS]
    exact = exact_layer_cells(dem, *CELLS, field=TEN, **options)
    assert (abs(found - exact) <= options.get("tolerance", 0.01) * ALLOWED).all()


def test_a_tensor_a_metre_above_high_ground_keeps_its_digits():
    dem = terrains.dem(terrains.fractal(48, 15) + 3000, 1.0)
    options = {"field": TEN[4:], "clearance": 1, "base": 2900, "tolerance": 0.002}
    found = gravgrid.forward(dem, **options).to_dataarray().values[:, *CELLS]
    assert found == pytest.approx(exact_layer_cells(dem, *CELLS, **options), abs=0.02)
