"""The yardstick itself, against closed forms, Harmonica and another program's sums."""

import harmonica
import numpy as np
import pandas as pd
import pytest
from scipy.special import ellipk

import gravgrid
import terrains
from oracles import exact_cells, in_tiles

STRENGTH = 6.6743e-11 * 2670 * 1e5
REFERENCES = {
    "tujunga": "tujunga.tif",
    "mont-blanc": "N45E006.hgt",
    "everest": "everest.tif",
    "grand-canyon": "grandcanyon.tif",
    "gabilan": "gabilan.bil",
}


@pytest.mark.parametrize("method", ["fast", "exact"])
def test_level_ground_gives_zero(method):
    dem = terrains.dem(np.full((20, 30), 812.3), 90.0, "EPSG:32632", (5e5, 5e6))
    assert abs(gravgrid.terrain_correction(dem, method=method)).max() < 1e-6


@pytest.mark.parametrize("cell", [(30, 30), (20, 50)])
def test_flat_earth_matches_harmonicas_prisms(cell):
    dem = terrains.dem(terrains.fractal(64, 1500, smoothness=1.2), cell)
    x, y = np.meshgrid(dem.x, dem.y)
    heights, (width, depth) = dem.values.astype(float), np.array(cell) / 2
    cells = [(0, 0), (31, 17), np.unravel_index(heights.argmax(), heights.shape)]
    for cell_index in cells:
        own = heights[cell_index]
        sides = x - width, x + width, y - depth, y + depth
        prisms = np.stack([*sides, np.minimum(heights, own), np.maximum(heights, own)], -1)
        density = np.where(heights > own, -2670.0, 2670.0)
        point = x[cell_index], y[cell_index], own
        expected = harmonica.prism_gravity(
            point, prisms.reshape(-1, 6), density.ravel(), "g_z", parallel=False
        )
        found = exact_cells(dem, [cell_index[0]], [cell_index[1]], earth="flat")
        assert found.item() == pytest.approx(float(expected), abs=1e-4)


def test_sea_level_ground_from_1000_m_is_slab_plus_bullard_b():
    heights = np.zeros((341, 341))
    heights[170, 170] = 1000
    dem = terrains.dem(heights, 1000.0)
    own = harmonica.prism_gravity((0, 0, 1000), [-500, 500, -500, 500, 0, 1000], 2670, "g_z")
    assert exact_cells(dem, [170], [170]).item() + float(own) == pytest.approx(113.0805, abs=0.005)


def test_plane_and_cone_match_their_closed_forms():
    # One-metre steps stand in for the smooth surfaces, which costs a few microgal.
    rows, columns = np.indices((801, 801)) - 400
    angle, options = np.radians(30), {"earth": "flat", "radius": 400}
    plane = exact_cells(terrains.dem(columns * np.tan(angle), 1.0), [400], [400], **options)
    shape = 2 * np.pi - 4 * np.cos(angle) * ellipk(np.sin(angle) ** 2)
    assert plane == pytest.approx(STRENGTH * 400 * shape, abs=0.004)
    heights = -np.hypot(rows, columns) * np.tan(angle)
    cone = exact_cells(terrains.dem(heights, 1.0), [400], [400], **options)
    assert cone == pytest.approx(2 * np.pi * STRENGTH * 400 * (1 - np.cos(angle)), abs=0.008)


def _reference_cases(shared, name):
    table = pd.read_csv(shared / "reference" / f"cells-{name}.csv")
    dem = gravgrid.open_dem(shared / "data" / REFERENCES[name])
    for column in table.columns[3:]:
        options = {"earth": "flat" if column == "flat" else "sphere"}
        if "radius" in column:
            options["radius"] = float(column.rpartition("_")[2])
        yield dem, table.row.to_numpy(), table.col.to_numpy(), options, table[column].to_numpy()


@pytest.mark.parametrize("name", REFERENCES)
def test_exact_meets_the_reference_cells(shared, name):
    for dem, rows, columns, options, expected in _reference_cases(shared, name):
        found = exact_cells(dem, rows[::2], columns[::2], **options)
        assert found == pytest.approx(expected[::2], abs=0.0005)


@pytest.mark.parametrize("tolerance", [0.01, 0.001])
@pytest.mark.parametrize("name", REFERENCES)
def test_fast_meets_the_reference_cells(shared, name, tolerance):
    for dem, rows, columns, options, expected in _reference_cases(shared, name):
        # Small tiles round some of the cells, since whole grids at 0.001 mGal take long.
        lazy = in_tiles(dem, 32, tolerance=tolerance, **options)
        found = lazy.vindex[rows[::5], columns[::5]].compute()
        assert found == pytest.approx(expected[::5], abs=tolerance)


@pytest.mark.parametrize("surface", ["prisms", "bilinear"])
@pytest.mark.parametrize(("minutes", "north"), [(1, 22), (5, 22), (5, -60), (10, 70)])
def test_cutting_cells_changes_nothing(minutes, north, surface):
    """Ships over a level floor, from centimetres to kilometres off the cells' edges and corners."""
    side, offsets = minutes / 60, np.array([1e-7, -1e-5, 5e-5, -1e-3, 0.3 * minutes / 60])
    east, up = (at.ravel() for at in np.meshgrid(offsets, [2e-6, 0.4 * side]))
    table = pd.DataFrame({"lon": 20 + 4 * side + east, "lat": north - 4 * side + up, "height": 0})

    def correction(cut):
        floor = terrains.dem(np.full((8 * cut,) * 2, -5000), side / cut, "EPSG:4326", (20, north))
        with pytest.warns(gravgrid.GravgridWarning, match="ends inside"):
            found = gravgrid.terrain_correction(
                floor, table, sea=True, surface=surface, method="exact"
            )
        return found.terrain_correction.to_numpy()

    assert correction(1) == pytest.approx(correction(8), abs=0.001)


@pytest.mark.filterwarnings("ignore:Within a degree of a pole", "ignore:Heights that disagree")
def test_wedges_round_a_pole_add_up_to_the_cap():
    dem = terrains.dem(np.zeros((6, 180)), (2, 0.5), "+proj=longlat +R=6371000", (-180, 90))
    table = pd.DataFrame({"lon": 10, "lat": [90, 89.97], "height": 1000})
    options = {"method": "exact", "station_height": "measured", "surface": "prisms"}
    found = gravgrid.terrain_correction(dem, table, **options).terrain_correction
    assert found.to_numpy() == pytest.approx(113.0805, abs=0.005)  # slab plus Bullard B


def test_tapered_cells_near_a_pole_pull_as_their_quarters_do():
    heights, table = np.zeros((24, 80)), pd.DataFrame({"lon": [4.05], "lat": 84.55, "height": 8000})
    whole, cut = (
        gravgrid.terrain_correction(
            terrains.dem(np.kron(heights, np.ones((n, n))), 0.1 / n, "EPSG:4326", (0, 85)),
            table,
            radius=400_000,
            method="exact",
            surface="prisms",
            station_height="measured",
        ).terrain_correction.item()
        for n in (1, 4)
    )
    assert whole == pytest.approx(cut, abs=3e-4)
