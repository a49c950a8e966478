import os
import zipfile
from pathlib import Path

import numpy as np
import pytest
import rasterio
import rioxarray
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from gravgrid import GravgridWarning, InputError, open_dem
from gravgrid.grids.labels import grid_of
from rasters import NORTH_UP, ROTATED, SOUTH_UP, heights, save


@pytest.fixture
def path(tmp_path):
    return tmp_path / "dem.tif"


def netcdf(path, x_attrs=None, variables=("z",), **options):
    coords = {"lat": ("lat", 40 + np.arange(60) / 4, {"units": "degrees_north"})}
    coords["lon"] = ("lon", 190 + np.arange(80) / 4, {"units": "degrees_east", **(x_attrs or {})})
    if x_attrs:
        coords["lat"][2].update(x_attrs)
    layers = {name: (("lat", "lon"), heights(60, 80) + i) for i, name in enumerate(variables)}
    xr.Dataset(layers, coords).to_netcdf(path, **options)
    return path


@pytest.mark.parametrize("transform", [NORTH_UP, SOUTH_UP, ROTATED])
def test_values_and_place_are_kept(path, transform):
    dem = open_dem(save(path, heights(dtype="int16"), transform), chunks={"y": 4, "x": 5})
    assert dem.chunks == ((4, 2), (5, 3))
    assert dem.attrs == {
        "units": "m",
        "stored_units": "m",
        "source": "dem.tif",
        "sources": ["dem.tif"],
    }
    assert dem.encoding["files"] == [path]
    assert_array_equal(dem.values, heights(), strict=True)
    assert_array_equal(dem[::-2, 1::3], heights()[::-2, 1::3])
    assert_array_equal(dem[2], heights()[2])
    assert grid_of(dem).transform == transform
    assert grid_of(dem).crs.to_epsg() == 32611


@pytest.mark.parametrize(
    ("dtype", "nodata"),
    [("int16", 32767), ("uint16", 0), ("int32", -(2**31)), ("float32", -3.4e38), ("f8", -1e308)],
)
def test_nodata_is_found_before_scaling(path, dtype, nodata):
    values, band = np.array([[nodata, 10]], dtype), {"scales": [0.1], "offsets": [5]}
    assert_array_equal(open_dem(save(path, values, nodata=nodata, band=band)), [[np.nan, 6]])


def test_masks_and_alpha_bands_make_voids(tmp_path):
    values = heights(dtype="uint16")
    valid = values > 1000
    with rasterio.open(save(tmp_path / "mask.tif", values), "r+") as file:
        file.write_mask(valid)
    save(tmp_path / "alpha.tif", np.stack([values, valid * np.uint16(65535)]), alpha="yes")
    for name in ("mask.tif", "alpha.tif"):
        assert_array_equal(open_dem(tmp_path / name), np.where(valid, values, np.nan))


@pytest.mark.parametrize(
    ("file", "options", "metres"),
    [
        ({"band": {"units": ["ft"]}}, {}, 0.3048),
        ({"band": {"units": ["km"]}}, {}, 1000),
        ({"band": {"units": ["ft"]}}, {"units": "m"}, 1),
        ({"crs": "EPSG:2229+6360"}, {}, 1200 / 3937),
        ({"crs": "EPSG:2229+5703"}, {}, 1),
        ({}, {"crs": "EPSG:32611+8228"}, 0.3048),
    ],
)
def test_heights_become_metres(path, file, options, metres):
    dem = open_dem(save(path, heights(), **file), **options)
    assert_allclose(dem, heights() * metres, rtol=2e-7)
    assert not grid_of(dem).crs.is_compound


def test_a_map_in_feet_questions_bare_heights(path):
    with pytest.warns(GravgridWarning, match='units="m"'):
        open_dem(save(path, heights(), crs="EPSG:2229"))


def test_local_metres_on_request(path):
    grid = grid_of(open_dem(save(path, heights(), crs=None), crs="local"))
    assert (grid.crs, grid.transform) == (None, NORTH_UP)


def test_bands_by_name_or_number(path):
    save(path, np.stack([heights(), heights() + 1]), band={"descriptions": ["bed", "ice"]})
    for variable in ("ice", "2", 2):
        assert_array_equal(open_dem(path, variable=variable), heights() + 1)
    for variable in (None, "rock"):
        with pytest.raises(InputError, match="`variable`: bed, ice"):
            open_dem(path, variable=variable)


def test_netcdf_variables(tmp_path):
    path = netcdf(tmp_path / "two.nc", variables=("bed", "ice"))
    dem = open_dem(path, variable="ice")
    assert grid_of(dem).is_geographic
    assert (dem.y[0], dem.x[0]) == (40, 190)
    assert_array_equal(dem, heights(60, 80) + 1)
    with pytest.raises(InputError, match="bed, ice"):
        open_dem(path)


def test_a_stale_netcdf_range_is_not_believed(tmp_path):
    dem = open_dem(netcdf(tmp_path / "cut.nc", {"actual_range": [0.0, 80.0]}))
    assert grid_of(dem).transform == (0.25, 0, 189.875, 0, 0.25, 39.875)


def test_a_zipped_raster(path):
    with zipfile.ZipFile(path.with_suffix(".zip"), "w") as archive:
        archive.write(save(path, heights()), "dem.tif")
    assert_array_equal(open_dem(path.with_suffix(".zip")), heights())


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda path: None, "does not exist"),
        (Path.touch, "not a raster"),
        (Path.mkdir, "folder"),
        (lambda path: path.write_text("hello"), "not a raster"),
        (lambda path: save(path, heights(), crs=None), "`crs`"),
        (lambda path: save(path, heights(), transform=None), "no geotransform"),
        (lambda path: save(path, heights(), crs="EPSG:4326"), "no latitude"),
        (lambda path: save(path, heights(), crs="EPSG:32611+5715"), "depths"),
        (lambda path: save(path, heights(), band={"units": ["mGal"]}), 'units="m"'),
        (lambda path: save(path, heights(dtype="complex64")), "complex"),
    ],
)
def test_bad_files_are_named_in_one_line(path, make, message):
    make(path)
    with pytest.raises(InputError, match=message) as caught:
        open_dem(path)
    assert "dem.tif" in str(caught.value)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize("share", [0.3, 0.9])
@pytest.mark.parametrize("driver", ["GTiff", "COG", "ENVI", "EHdr", "AAIGrid", "netCDF"])
def test_truncated_files_are_refused_on_opening(tmp_path, capfd, driver, share):
    path = tmp_path / "dem.bil"
    if driver == "netCDF":
        netcdf(path, format="NETCDF3_CLASSIC")
    else:
        save(path, heights(200, 300), driver=driver)
    assert open_dem(path).notnull().all()
    os.truncate(path, int(path.stat().st_size * share))
    with pytest.raises(InputError, match=r"dem\.bil.*truncated"):
        open_dem(path)
    assert capfd.readouterr().err == ""


@pytest.mark.skipif(rasterio.__version__ == "1.4.3", reason="an Intel Mac's GDAL misses this")
def test_damage_in_the_middle_is_named_when_read(path, capfd):
    save(path, heights(600, 600), tiled=True, compress="deflate")
    with path.open("r+b") as file:
        file.seek(path.stat().st_size // 3)
        file.write(bytes(5000))
    dem = open_dem(path, chunks=256)
    with pytest.raises(InputError, match=r"dem\.tif is truncated or damaged"):
        dem.compute()
    assert capfd.readouterr().err == ""


def test_the_name_follows_the_file_and_the_options(path):
    first = open_dem(save(path, heights()), chunks=3)
    assert open_dem(path, chunks=3).data.name == first.data.name
    assert open_dem(path, chunks=3, units="ft").data.name != first.data.name
    os.utime(path, (0, 0))
    assert open_dem(path, chunks=3).data.name != first.data.name
    with pytest.raises(InputError, match="has changed"):
        first.compute()


def test_other_libraries_can_save_a_dem(path, tmp_path):
    dem = open_dem(save(path, heights()))
    dem.to_netcdf(tmp_path / "copy.nc")
    dem.rio.to_raster(tmp_path / "copy.tif")
    for copy in (
        xr.load_dataarray(tmp_path / "copy.nc", decode_coords="all"),
        rioxarray.open_rasterio(tmp_path / "copy.tif")[0],
        open_dem(tmp_path / "copy.nc"),
    ):
        assert_array_equal(copy, heights())
        assert grid_of(copy).transform == pytest.approx(NORTH_UP)
        assert grid_of(copy).crs.to_epsg() == 32611


def test_the_example_dem():
    dem = open_dem(Path(__file__).parents[2] / "data" / "jacksboro.tif").compute()
    assert (dem.shape, dem.min(), dem.max()) == ((344, 403), 236, 1076)
    assert dem.y[[0, -1]].values == pytest.approx([36.7325, 36.446667])


@pytest.mark.parametrize(
    ("name", "crs", "voids"),
    [
        ("N45E006.hgt", None, 32902),
        ("N42E001.hgt.zip", None, None),
        ("gabilan.bil", None, None),
        ("grandcanyon.tif", None, None),
        ("carrizo.tif", "local", None),
    ],
)
def test_real_files_match_rasterio(shared, name, crs, voids):
    dem = open_dem(shared / "data" / name, crs=crs)
    with rasterio.open(shared / "data" / name) as file:
        assert_array_equal(dem, file.read(1, masked=True).astype("float32").filled(np.nan))
        assert grid_of(dem).transform == file.transform[:6]
    assert voids is None or dem.isnull().sum() == voids


def test_packed_kilometres(shared):
    path = shared / "data" / "hawaii.nc"
    assert_allclose(open_dem(path), xr.load_dataset(path).z * 1000, atol=0.01)


def test_an_overview_opens_through_a_vrt_name(path):
    values = heights(3, 4)
    save(path, values.repeat(2, axis=0).repeat(2, axis=1))
    with rasterio.open(path, "r+") as file:
        file.build_overviews([2])
    assert_array_equal(open_dem(f"vrt://{path}?ovr=0"), values)
