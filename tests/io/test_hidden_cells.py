"""A hidden cell is a void, however it is hidden, and a real zero is not."""

import json
import pickle
import warnings

import numpy as np
import pytest
import rasterio
import rasterio.shutil
import xarray as xr
import zarr
from numpy.testing import assert_allclose, assert_array_equal
from rasterio.enums import ColorInterp, Resampling
from rasterio.vrt import WarpedVRT

from gravgrid import GravgridWarning, InputError, open_dem, open_grid
from rasters import heights, save, save_vrt

PLACE = (0.5, 0, 400000, 0, -0.5, 3800000)  # that of save_vrt
VALUES = heights(20, 30)
VALUES[2:4, 2:4] = 0
SHOWN = np.ones(VALUES.shape, bool)
SHOWN[8:14, 10:20] = False
EXPECTED = np.where(SHOWN, VALUES, np.nan)
WAYS = ["alpha", "faint alpha", "alpha and nodata", "bands", "mask", "mask and nodata", "nodata"]


def hide(path, way, dtype="float32", values=VALUES):
    stored, shown = np.where(SHOWN, values, -99 if way == "nodata" else 0), SHOWN.copy()
    if "and nodata" in way:
        stored[8, 10:20], shown[8] = -99, True
    alpha = shown * (0.2 if way == "faint alpha" else 255)
    bands = [stored, *[stored] * (way == "bands"), *[alpha] * ("alpha" in way or way == "bands")]
    kinds = [ColorInterp.gray, *[ColorInterp.undefined] * (len(bands) - 2), ColorInterp.alpha]
    options = {"nodata": -99} if "nodata" in way else {}
    save(path, np.stack(bands).astype(dtype), PLACE, **options)
    with rasterio.open(path, "r+") as file:
        file.colorinterp = kinds[: len(bands)]
        if "mask" in way:
            file.write_mask(shown)
    return path


def over(path, *names):
    return save_vrt(path, VALUES.shape, [(name, 0, 0, *VALUES.shape) for name in names])


def warp(source, **options):
    with rasterio.open(source) as file, WarpedVRT(file, **options) as warped:
        rasterio.shutil.copy(warped, source.with_name("warp.vrt"), driver="VRT")
    return source.with_name("warp.vrt")


def copied(source):
    rasterio.shutil.copy(source, source.with_name("copy.vrt"), driver="VRT")
    return source.with_name("copy.vrt")


FORMS = {
    "file": lambda path: path,
    "copy": copied,
    "source": lambda path: over(path.with_name("a.vrt"), path.name),
    "nested": lambda path: over(path.with_name("b.vrt"), FORMS["source"](path).name),
    "name": lambda path: f"vrt://{path}?bands=1",
    "name of a mosaic": lambda path: f"vrt://{FORMS['nested'](path)}?bands=1",
    "warp": warp,
    "warped mosaic": lambda path: warp(FORMS["nested"](path)),
    "mosaic of a warp": lambda path: over(path.with_name("c.vrt"), warp(path).name),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("way", WAYS)
def test_hidden_cells_are_voids(tmp_path, way, form):
    path = hide(tmp_path / "a.tif", way, "int16" if way == "alpha" else "float32")
    dem = open_dem(FORMS[form](path), variable=1, chunks=11)
    assert_array_equal(pickle.loads(pickle.dumps(dem.data)), EXPECTED)


@pytest.mark.parametrize("way", WAYS)
def test_a_lower_source_shows_through_hidden_cells(tmp_path, way):
    save(tmp_path / "low.tif", VALUES + 1, PLACE)
    path = over(tmp_path / "a.vrt", "low.tif", hide(tmp_path / "top.tif", way).name)
    assert_array_equal(open_dem(path), np.where(SHOWN, VALUES, VALUES + 1))


@pytest.mark.parametrize("options", [{}, {"nodata": -5}, {"add_alpha": True}])
def test_a_warp_has_voids_outside_its_source_and_in_its_gaps(tmp_path, options):
    save(tmp_path / "a.tif", np.full((20, 30), 700, "int16"), PLACE)
    mosaic = save_vrt(tmp_path / "a.vrt", (20, 90), [("a.tif", 0, x, 20, 30) for x in (0, 60)])
    dem = open_dem(warp(mosaic, crs="EPSG:32613", resampling=Resampling.cubic, **options)).values
    assert_allclose(dem[np.isfinite(dem)], 700, rtol=1e-6)
    assert np.isfinite(dem).sum() == pytest.approx(1200, rel=0.05)


@pytest.mark.parametrize("way", WAYS)
def test_resampling_blends_in_no_hidden_cell(tmp_path, way):
    path = hide(tmp_path / "a.tif", way, values=700)
    dem = open_dem(f"vrt://{path}?bands=1&outsize=21,13&r=bilinear").values
    assert_allclose(dem[np.isfinite(dem)], 700, rtol=1e-6)
    assert 5 < np.isnan(dem).sum() < 50


def test_a_large_mosaic_opens_only_some_of_its_files(tmp_path, monkeypatch):
    tile = save(tmp_path / "0.tif", np.array([[0, -99]], "int16"), PLACE, nodata=-99).read_bytes()
    for row in range(300):
        (tmp_path / f"{row}.tif").write_bytes(tile)
    path = save_vrt(tmp_path / "a.vrt", (300, 3), [(f"{i}.tif", i, 0, 1, 2) for i in range(300)])
    opened, real = [], rasterio.open
    monkeypatch.setattr(rasterio, "open", lambda name: opened.append(name) or real(name))
    assert_array_equal(open_dem(path), [[0, np.nan, np.nan]] * 300)
    assert len(opened) < 100


@pytest.mark.parametrize("way", WAYS)
def test_a_source_may_name_a_further_nodata_value(tmp_path, way):
    path = over(tmp_path / "a.vrt", hide(tmp_path / "a.tif", way).name)
    text = path.read_text().replace("Simple", "Complex")
    rules = f"<NODATA>{VALUES[0, 0]}</NODATA><ScaleRatio>2</ScaleRatio><SrcRect"
    path.write_text(text.replace("<SrcRect", rules))
    assert_array_equal(open_dem(path), np.where(VALUES[0, 0] == VALUES, np.nan, 2 * EXPECTED))


@pytest.mark.parametrize("form", ["nested", "warped mosaic"])
def test_damage_deep_in_a_vrt_is_named(tmp_path, form):
    path = FORMS[form](tile := hide(tmp_path / "a.tif", "alpha"))
    tile.write_bytes(tile.read_bytes()[:100])
    with pytest.raises(InputError, match=r"damaged.*a\.tif") as caught:
        open_dem(path).load()
    assert "<" not in str(caught.value)


@pytest.mark.parametrize("nested", [False, True])
def test_a_tile_index_has_voids_between_its_tiles(tmp_path, nested):
    with rasterio.Env() as env:
        if "GTI" not in env.drivers():
            pytest.skip("needs GDAL 3.9")
    features = []
    for left in 0, 20:
        x, y = 400000 + left / 2, 3800000
        values = VALUES[:, left : left + 10].astype("int16")
        tile = save(tmp_path / f"{left}.tif", values, (0.5, 0, x, 0, -0.5, y))
        ring = [[x, y], [x + 5, y], [x + 5, y - 10], [x, y - 10], [x, y]]
        shape = {"type": "Polygon", "coordinates": [ring]}
        features += [{"type": "Feature", "properties": {"location": str(tile)}, "geometry": shape}]
    crs = {"type": "name", "properties": {"name": "EPSG:32611"}}
    index = tmp_path / "index.geojson"
    index.write_text(json.dumps({"type": "FeatureCollection", "crs": crs, "features": features}))
    path = tmp_path / "a.gti"
    path.write_text(
        f"<GDALTileIndexDataset><IndexDataset>{index}</IndexDataset></GDALTileIndexDataset>"
    )
    expected = VALUES.copy()
    expected[:, 10:20] = np.nan
    assert_array_equal(open_dem(over(tmp_path / "a.vrt", "a.gti") if nested else path), expected)


def store(path, values, fill):
    coords = {"lat": np.arange(20.0), "lon": np.arange(30.0)}
    encoding = {"z": {"chunks": (2, 10), "fill_value": fill, "_FillValue": None}}
    array = xr.DataArray(values, coords, name="z")
    array.to_zarr(path, zarr_format=3, encoding=encoding, consolidated=False)
    assert_array_equal(zarr.open_array(path / "z").fill_value, fill)
    return path


@pytest.mark.parametrize(("dtype", "fill"), [("i2", -9999), ("f4", -9999), ("f4", np.nan)])
def test_the_fill_value_of_zarr_3_is_a_void(tmp_path, dtype, fill):
    path = store(tmp_path / "a.zarr", np.where(SHOWN, VALUES, fill).astype(dtype), fill)
    assert_array_equal(open_dem(path), EXPECTED)
    assert_array_equal(open_grid(path), EXPECTED)


def test_a_fill_value_of_zero_is_a_height_and_missing_chunks_draw_a_warning(tmp_path):
    sparse = store(tmp_path / "b.zarr", (VALUES * SHOWN).astype("i2"), 0)
    with warnings.catch_warnings(action="error", category=GravgridWarning):
        assert_array_equal(open_dem(store(tmp_path / "a.zarr", VALUES.astype("i2"), 0)), VALUES)
        assert open_dem(sparse, nodata=0).isnull().sum() == 64
    with pytest.warns(GravgridWarning, match="lacks some chunks.*nodata=0"):
        assert_array_equal(open_dem(sparse), VALUES * SHOWN)
