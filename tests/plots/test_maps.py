"""What a map shows, read back from the figure and from its pixels."""

import gzip
import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text
from pyproj import Transformer

import gravgrid
from gravgrid import GravgridWarning, InputError, plot_map
from gravgrid.grids.labels import grid_of
from gravgrid.io.previews import open_variables
from gravgrid.lineage import files_of
from gravgrid.plots import rasters
from gravgrid.plots.inputs import open_for_map
from tests.commands import run
from tests.terrains import dem, fractal

ROWS, COLUMNS = np.indices((40, 40), dtype=float)
TABLE = pd.DataFrame(
    {"lon": [179.5, -179.5, 179.9], "lat": [-17, -16, -16.5], "free_air_anomaly": [1.0, 2, 4]}
)


def field(values, name="regional", cell=1000.0, **place):
    return dem(values, cell, **place).rename(name).assign_attrs(units="mGal")


def colours_at(figure, *places):
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())[::-1, :, :3] / 255
    return [pixels[int(y), int(x)] for x, y in figure.axes[0].transData.transform(places)]


@pytest.mark.parametrize(("angle", "flip"), [(0, 1), (0, -1), (30, 1)])
def test_cells_are_drawn_in_their_places_and_voids_are_blank(angle, flip):
    values = np.where((ROWS > 30) & (COLUMNS > 30), np.nan, ROWS + 2 * COLUMNS)
    grid = field(values, angle=angle)
    cells = [(5, 5), (5, 30), (30, 8), (35, 35)]
    places = [np.array(grid_of(grid).xy(i + 0.5, j + 0.5)) / 1000 for i, j in cells]
    figure = plot_map(grid[::flip], contours=0)
    axes = figure.axes[0]
    expected = [axes.images[0].to_rgba(values[cell])[:3] for cell in cells[:3]] + [(1, 1, 1)]
    np.testing.assert_allclose(colours_at(figure, *places), expected, atol=0.01)
    assert (axes.get_aspect(), axes.yaxis_inverted(), axes.get_xlabel()) == (
        1,
        False,
        "Easting (km)",
    )


def test_panels_have_the_scale_that_suits_their_names():
    values = COLUMNS - 10
    values[0, 0] = 1e6
    names = "regional", "residual", "gradient_azimuth", "curvature_direction"
    figure = plot_map(xr.Dataset({name: field(values + 10 * ("_" in name)) for name in names}))
    assert [(axes.images[0].cmap.name, axes.images[0].get_clim()) for axes in figure.axes] == [
        ("viridis", (-10, 29)),
        ("RdBu_r", (-29, 29)),
        ("twilight", (0, 360)),
        ("twilight", (0, 180)),
    ]
    assert figure.axes[1].images[0].colorbar.ax.get_ylabel() == "Residual (mGal)"


def test_options_override_the_scale():
    grid = field(COLUMNS - 10, "residual")
    assert plot_map(grid, centred=False).axes[0].images[0].get_clim() == (-10, 29)
    image = plot_map(grid, limits=(-2, 8)).axes[0].images[0]
    assert (image.get_clim(), image.norm(0)) == ((-2, 8), 0.5)


def test_degrees_across_the_antimeridian():
    grid = field(ROWS, cell=0.1, crs="EPSG:4326", corner=(178, 62))
    stations = pd.DataFrame({"lon": [-179.0], "lat": [60.0]})
    axes = plot_map(grid, contours=0, stations=stations).axes[0]
    assert axes.get_aspect() == pytest.approx(2)
    assert {"179°E", "180°", "179°W"} <= {label.get_text() for label in axes.get_xticklabels()}
    np.testing.assert_allclose(axes.collections[0].get_offsets(), [[181, 60]])


def test_contours_lie_at_their_values_and_rough_ones_say_they_are_smoothed():
    axes = plot_map(field(COLUMNS + 0.5), contours=10, scale_bar=False).axes[0]
    assert [text.get_text() for text in axes.texts][-1] == "Contours every 10 mGal"
    assert {text.get_text(): round(text.get_position()[0]) for text in axes.texts[:-1]} == {
        str(level): level for level in (10, 20, 30)
    }
    rough = plot_map(field(fractal(200, 100, smoothness=0.8))).axes[0]
    assert rough.texts[-1].get_text().startswith("Smoothed contours")


def test_hill_shade_from_another_crs_is_lit_from_the_north_west():
    grid = field(0 * ROWS, crs="EPSG:32632", corner=(480_000, 5_020_000))
    lon, lat = Transformer.from_crs(32632, 4326, always_xy=True).transform(500_000, 5_000_000)
    cone = -np.hypot(ROWS - 19.5, COLUMNS - 19.5)
    hill = dem(cone, 0.02, "EPSG:4326", (lon - 0.4, lat + 0.4))
    lit, dark = colours_at(plot_map(grid, hillshade=hill), (495, 5005), (505, 4995))
    assert lit.sum() > dark.sum() + 0.5
    with pytest.raises(InputError, match="outside the map"):
        plot_map(grid, hillshade=dem(cone, 0.02, "EPSG:4326", (20, 20)))


def test_a_reduced_grid_keeps_its_place(monkeypatch):
    monkeypatch.setattr(rasters, "PIXELS", 10)
    monkeypatch.setattr(rasters, "_PIECE", 7)
    values, grid = rasters.reduced(field(COLUMNS + 0.5 + 100 * (ROWS + 0.5)).chunk(13))
    x, y = grid.xy(*np.indices((10, 10)) + 0.5)
    np.testing.assert_allclose(values, (x - 100 * y) / 1000)


def test_overviews_keep_names_units_and_place(tmp_path):
    grid = field(np.indices((600, 800))[1] + 0.5, crs="EPSG:32632", cell=10.0)
    gravgrid.write_grid(xr.Dataset({"regional": grid, "residual": grid}), tmp_path / "a.tif")
    coarse = open_variables(tmp_path / "a.tif", ["2"], None, pixels=100)["residual"]
    assert (coarse.shape, coarse.units, coarse.source) == ((150, 200), "mGal", "a.tif")
    np.testing.assert_allclose(coarse[0], coarse.x / 10)


def test_tables_are_points_even_of_one_row():
    axes = plot_map(TABLE).axes[0]
    np.testing.assert_allclose(axes.collections[0].get_offsets()[:, 0], [179.5, 180.5, 179.9])
    assert np.ptp(axes.get_xlim()) < 2
    assert axes.collections[0].colorbar.ax.get_ylabel() == "Free-air anomaly (mGal)"
    assert plot_map(TABLE[:1]).axes[0].collections[0].get_clim() == (0, 2)


def test_an_anomaly_spelled_in_words_comes_before_gravity():
    table = TABLE.rename(columns={"free_air_anomaly": "Free-Air Anomaly (mGal)"})
    dots = plot_map(table.assign(gravity=979_000.0)).axes[0].collections[0]
    assert (dots.get_clim(), dots.colorbar.ax.get_ylabel()) == ((1, 4), "Free-air anomaly (mGal)")


def test_void_variables():
    void = field(ROWS * np.nan)
    with pytest.raises(InputError, match="only voids"):
        plot_map(void)
    with pytest.warns(GravgridWarning, match="left out"):
        assert len(plot_map(xr.Dataset({"a": void, "b": field(0 * ROWS)})).axes) == 1


@pytest.mark.parametrize(
    "bad",
    [
        {"limits": (2, 1)},
        {"limits": 3},
        {"contours": [1, 2]},
        {"stations_crs": "no"},
        {"contours": -1},
        {"contours": 1e-4},
        {"variable": "other"},
    ],
)
def test_bad_options_are_named(bad):
    with pytest.raises(InputError, match=f"(?<!-){next(iter(bad))}[`=]"):
        plot_map(field(ROWS), **bad)


def test_command(tmp_path):
    table, grid = tmp_path / "t.csv.gz", tmp_path / "g.nc"
    table.write_bytes(gzip.compress(TABLE.to_csv(index=False).encode()))
    assert "Drawing free_air_anomaly" in run("map", table, "-o", tmp_path / "t.png")
    assert "--overwrite" in run("map", table, "-o", tmp_path / "t.png", fails=True)
    gravgrid.write_grid(field(fractal(200, 50)), grid)
    run("map", grid, "-o", tmp_path / "g.pdf", "--limits", -5, 40, "--title", "$1 or $2^")
    assert (tmp_path / "g.pdf").stat().st_size < 500_000


def test_a_path_is_drawn_from_overviews_unless_it_holds_directions(tmp_path):
    for name, columns in ("regional", 1050), ("azimuth", 4200):
        gravgrid.write_grid(field(np.ones((8, 4200)), name), path := tmp_path / f"{name}.tif")
        opened = open_for_map(path, [], None)
        assert (opened[name].shape[1], files_of(opened)) == (columns, [path])


@pytest.mark.parametrize("block", [(1, 1), (188, 188), (1, 62_500), (62_500, 1)])
def test_a_piece_is_whole_blocks_and_small_whatever_the_grids_shape(block):
    shape = rasters._piece_shape(*block)
    assert not np.mod(shape, block).any()
    assert 1e6 < np.prod(shape) < 2e6


def test_a_long_read_is_announced(monkeypatch):
    monkeypatch.setattr(rasters, "_MANY_CELLS", 1000)
    with pytest.warns(GravgridWarning, match="1,600 cells to read"):
        plot_map(field(ROWS))


def words_on(figure):
    return "\n".join(text.get_text() for text in figure.findobj(Text))


@pytest.mark.parametrize("cmap", [None, "Greys", "turbo", "coolwarm"])
def test_a_void_has_a_colour_that_no_value_has(cmap):
    grid = field(np.where(ROWS > 30, np.nan, COLUMNS - 20), "residual")
    figure = plot_map(grid, cmap=cmap, contours=0)
    places = np.transpose(grid_of(grid).xy([35.5] + [9.5] * 40, [9.5, *COLUMNS[0] + 0.5])) / 1000
    void, *values = colours_at(figure, *places)
    assert np.linalg.norm(values - void, axis=1).min() > 0.15
    assert figure.axes[0].images[0].cmap.name == (cmap or "RdBu_r")
    assert "No data in" in words_on(figure)


def test_an_unknown_colour_map_gets_suggestions():
    with pytest.raises(InputError, match="like viridis"):
        plot_map(field(ROWS), cmap="viridas")


def test_the_scale_bar_is_true_on_the_ground():
    """Web Mercator doubles lengths at 60°."""
    axes = plot_map(field(ROWS, crs="EPSG:3857", corner=(0, 8_420_000)), contours=0).axes[0]
    assert axes.texts[0].get_text() == "5 km"
    assert axes.lines[0].get_xdata()[1] == pytest.approx(5 / 20, rel=0.01)


@pytest.mark.parametrize(
    ("name", "offset", "is_centred"),
    [("free_air_anomaly", -9, True), ("free_air_anomaly", 50, False), ("tilt", 9, True),
     ("isostatic_anomaly", -9, True), ("complete_bouguer_anomaly", -9, False)],
)  # fmt: skip
def test_a_scale_is_centred_where_zero_has_a_meaning(name, offset, is_centred):
    low, high = plot_map(field(COLUMNS + offset, name)).axes[0].images[0].get_clim()
    assert (low == -high) == is_centred


def test_the_caption_follows_an_anomaly_from_its_reduction(checkout):
    table = gravgrid.reduce("data/survey.csv", density=2450, standard="usgs1967", terrain=False)[
        :200
    ]
    gravgrid.write_table(table, "a.csv")
    gravgrid.write_grid(gravgrid.grid("a.csv", "simple_bouguer_anomaly", 1000), "a.tif")
    residual = gravgrid.separate("a.tif", 1000).residual
    words = " ".join(words_on(plot_map(gravgrid.derive(residual, ["vertical", "elkins"]))).split())
    for part in (
        "(Eötvös)",
        "(mGal/km²)",
        "Simple Bouguer anomaly. Density 2450 kg/m³. Standard usgs1967",
    ):
        assert part in words
    words = words_on(plot_map("a.csv", variable="free_air_anomaly"))
    assert "usgs1967" in words
    assert "Density" not in words


def test_a_users_text_is_drawn_as_typed_and_the_figure_shows_in_a_notebook():
    title, name = r"Cost $5 or $\nonsense_6$", "dg_z $x^$"
    figure = plot_map(xr.Dataset({name: field(ROWS), "pH": field(ROWS)}), title=title)
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert {title, name, "pH", "pH (mGal)"} <= set(words_on(figure).split("\n"))


def test_a_thin_map_in_degrees_has_one_latitude_and_can_be_pickled():
    figure = plot_map(field(np.tile(ROWS[:3], 20), cell=0.01, crs="EPSG:4326", corner=(10, 50)))
    assert len(pickle.loads(pickle.dumps(figure)).axes[0].get_yticks()) == 1
