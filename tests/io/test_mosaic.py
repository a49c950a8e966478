import os
import pickle
import warnings

import numpy as np
import pytest
import rasterio
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from gravgrid import GravgridWarning, InputError, open_dem, terrain_correction
from gravgrid.geometry import tiling
from gravgrid.geometry.grid import Grid, Transform, Window
from gravgrid.grids.labels import grid_of
from gravgrid.grids.windows import window_reader
from gravgrid.io.inputs import as_dems
from gravgrid.io.rasters import handles
from rasters import NORTH_UP, ROTATED, heights, save, save_vrt

VALUES = heights(40, 50)
QUARTERS = [(0, 21, 0, 30), (0, 21, 25, 50), (20, 40, 0, 26), (20, 40, 25, 50)]


def tile(path, edges, values=VALUES, transform=NORTH_UP, **options):
    top, bottom, left, right = edges
    a, b, c, d, e, f = transform
    moved = (a, b, c + a * left + b * top, d, e, f + d * left + e * top)
    return save(path, values[top:bottom, left:right], moved, **options)


def cut(folder, parts=QUARTERS, **options):
    return [tile(folder / f"t{i}.tif", edges, **options) for i, edges in enumerate(parts)]


@pytest.mark.parametrize("transform", [NORTH_UP, ROTATED])
def test_tiles_in_any_order_are_the_single_file(tmp_path, transform):
    paths = cut(tmp_path, transform=transform)
    dems = [open_dem(given) for given in (paths, paths[::-1], tmp_path, [tmp_path, paths[2]])]
    assert len({dem.data.name for dem in dems}) == 1
    assert_array_equal(pickle.loads(pickle.dumps(dems[1])).values, VALUES, strict=True)
    assert grid_of(dems[1]) == grid_of(open_dem(save(tmp_path / "all.tif", VALUES, transform)))
    assert dems[1].encoding["files"] == paths
    assert dems[1].attrs["sources"] == [path.name for path in paths]


def test_tiles_give_the_same_correction(tmp_path):
    tiled, whole = open_dem(cut(tmp_path)), open_dem(save(tmp_path / "all.tif", VALUES))
    assert_array_equal(*(terrain_correction(dem, radius=400) for dem in (tiled, whole)))


def test_mixed_storage_voids_and_missing_tiles(tmp_path):
    holed, expected = VALUES.astype("int16"), VALUES.copy()
    holed[:5, 24:30] = -9999
    expected[:5, 24], expected[21:, 26:] = np.nan, np.nan
    tile(tmp_path / "a.tif", QUARTERS[0], holed, nodata=-9999)
    tile(tmp_path / "b.tif", QUARTERS[1], VALUES / 0.3048, band={"units": ["ft"]})
    south_up = open_dem(tile(tmp_path / ".c.tif", QUARTERS[2]))[::-1]
    south_up.to_netcdf(tmp_path / "c.nc")
    with warnings.catch_warnings(action="error", category=GravgridWarning):
        assert_allclose(open_dem(tmp_path, chunks=7), expected, rtol=1e-6)


def test_the_first_name_wins_a_disagreement(tmp_path):
    paths = [save(tmp_path / "b.tif", VALUES + 5), save(tmp_path / "a.tif", VALUES)]
    with pytest.warns(GravgridWarning, match="b.tif differs"):
        assert_array_equal(open_dem(paths), VALUES)


@pytest.mark.parametrize(("west", "east"), [(179, -180), (359, 0), (-1, 0)])
def test_tiles_join_across_a_seam_of_longitude(tmp_path, west, east):
    for name, x, values in (("w.tif", west, VALUES[:, :11]), ("e.tif", east, VALUES[:, 10:21])):
        save(tmp_path / name, values, (0.1, 0, x - 0.05, 0, -0.1, 10), "EPSG:4326")
    (dem,) = as_dems(tmp_path)
    assert_array_equal(dem, VALUES[:, :21])
    assert_allclose(dem.x, west + np.arange(21) / 10, atol=1e-9)


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        ({"crs": "EPSG:32612"}, "CRS"),
        ({"transform": (60, *NORTH_UP[1:])}, "cell size"),
        ({"transform": (30, 0, NORTH_UP[2] + 15, *NORTH_UP[3:])}, "alignment"),
    ],
)
def test_other_lattices_are_other_dems(tmp_path, other, cause):
    save(tmp_path / "a.tif", VALUES)
    save(tmp_path / "b.tif", VALUES, **other)
    with pytest.raises(InputError, match=f"a.tif and b.tif differ in {cause}"):
        open_dem(tmp_path)
    assert len(as_dems(tmp_path)) == 2


def test_far_places_are_dems_apart(tmp_path):
    cut(tmp_path)
    save(tmp_path / "a.tif", VALUES, (0.01, 0, -118, 0, -0.01, 34), "EPSG:4326")
    a, _, c, _, e, f = NORTH_UP
    save(tmp_path / "far.tif", VALUES, (a, 0, c + 2000 * a, 0, e, f + 2000 * e))
    names = sorted(dem.attrs["source"] for dem in as_dems(tmp_path))
    assert names == ["a.tif", "far.tif", "t0.tif and 3 more"]


def test_a_folder_skips_sidecars_and_results_but_not_damage(tmp_path):
    tile(tmp_path / "a.bil", (0, 20, 0, 50), driver="EHdr")
    last = tile(tmp_path / "b.tif", (20, 40, 0, 50))
    for name in ("README", "notes.txt", "._b.tif", "b.tif.md5"):
        (tmp_path / name).write_text("hello")
    with warnings.catch_warnings(action="error", category=GravgridWarning):
        assert_array_equal(open_dem(tmp_path), VALUES)
    result = save(tmp_path / "0.tif", VALUES * 0, band={"units": ["mGal"]})
    with rasterio.open(result, "r+") as file:
        file.update_tags(gravgrid_version="1")
    with pytest.warns(GravgridWarning, match="0.tif is a result"):
        assert_array_equal(open_dem(tmp_path, units="m"), VALUES)
    result.unlink()
    (tmp_path / "more").mkdir()
    save(tmp_path / "more" / "c.tif", VALUES)
    with pytest.warns(GravgridWarning, match="more/"):
        open_dem(tmp_path)
    os.truncate(last, 3)
    with pytest.warns(GravgridWarning), pytest.raises(InputError, match=r"b\.tif.*damaged"):
        open_dem(tmp_path)


def test_reads_open_only_what_they_touch_and_few_stay_open(tmp_path, monkeypatch):
    dem = open_dem(cut(tmp_path, Window(0, 40, 0, 50).tiles(5)), chunks=16)
    opened, real = [], rasterio.open
    monkeypatch.setattr(rasterio, "open", lambda name: opened.append(real(name)) or opened[-1])
    assert_array_equal(window_reader(dem).read(Window(0, 5, 4, 6)), VALUES[:5, 4:6])
    assert len(opened) == 2
    assert_array_equal(dem, VALUES)
    assert sum(not file.closed for file in opened) <= handles.MAX_IDLE < len(opened)


def test_a_vrt_has_voids_between_its_sources(tmp_path):
    paths, expected = cut(tmp_path, QUARTERS[:3]), VALUES.copy()
    expected[21:, 26:] = np.nan
    sources = [
        (path.name, top, left, bottom - top, right - left)
        for path, (top, bottom, left, right) in zip(paths, QUARTERS, strict=False)
    ]
    save_vrt(tmp_path / "all.vrt", (40, 50), sources)
    dem = open_dem(tmp_path / "all.vrt", chunks=5)
    assert_array_equal(dem, expected)
    assert set(paths) < set(dem.encoding["files"])
    paths[0].unlink()
    with pytest.raises(InputError, match=r"needs t0\.tif"):
        open_dem(tmp_path / "all.vrt")


@given(st.lists(st.tuples(*[st.integers(-500, 500), st.integers(1, 90)] * 2), min_size=1))
def test_crops_of_a_grid_go_back_to_their_places(parts):
    windows = [Window(top, top + rows, left, left + columns) for top, rows, left, columns in parts]
    crops = [Grid((1, 1), Transform(*ROTATED), None).crop(window) for window in windows]
    top, left = min(w.top for w in windows), min(w.left for w in windows)
    assert len(tiling.lattices(crops)) == 1
    assert [p.window.shifted(top, left) for p in tiling.arrange(crops)[1]] == windows
    assert sorted(i for group in tiling.clusters(crops) for i in group) == list(range(len(crops)))


def test_the_pyrenees_have_no_seam(shared):
    paths = [shared / "data" / f"N4{i}E001.hgt.zip" for i in (1, 2)]
    dem, (south, north) = open_dem(paths), (open_dem(path).values for path in paths)
    assert_array_equal(dem, np.vstack([north[:-1], np.fmax(north[-1:], south[:1]), south[1:]]))
    assert_allclose(dem.y, 43 - np.arange(2401) / 1200, rtol=0, atol=1e-9)
