import os
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import rasterio.shutil
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from gravgrid import InputError, open_dem, open_grid
from gravgrid.geometry.grid import Window
from gravgrid.grids.labels import grid_of
from gravgrid.grids.windows import window_reader
from gravgrid.io.rasters.reading import open_grids
from rasters import NORTH_UP, heights, save

CLASSIC = ["NETCDF3_CLASSIC", "NETCDF3_64BIT", "NETCDF3_64BIT_DATA"]
FORMATS = [*CLASSIC, "NETCDF4", 2, 3]


def dataset(values=None, **attrs):
    values = heights(60, 80) if values is None else values
    coords = {"lat": 40 + np.arange(60) / 4, "lon": 190 + np.arange(80) / 4}
    return xr.Dataset({"z": (("lat", "lon"), values, attrs)}, coords)


def store(data, folder, form="NETCDF4", **options):
    if form in (2, 3):
        data.to_zarr(folder / "g.zarr", mode="w", zarr_format=form, consolidated=False, **options)
        return folder / "g.zarr"
    data.to_netcdf(folder / "g.nc", format=form, engine="netcdf4", **options)
    return folder / "g.nc"


@pytest.mark.parametrize("form", FORMATS)
def test_packed_transposed_kilometres_from_many_threads(tmp_path, form):
    expected = heights(60, 80)
    expected[3, 4] = np.nan
    data = dataset(expected / 1000, units="km").transpose().expand_dims("time")
    packing = {"dtype": "int16", "scale_factor": 0.001, "add_offset": 1.0, "_FillValue": -99}
    expected[expected == 901] = np.nan
    dem = open_dem(store(data, tmp_path, form, encoding={"z": packing}), chunks=16)
    assert grid_of(dem).transform == (0.25, 0, 189.875, 0, 0.25, 39.875)
    assert_allclose(pickle.loads(pickle.dumps(dem)), expected, rtol=1e-6)
    reader = pickle.loads(pickle.dumps(window_reader(dem)))
    windows = list(Window(0, 60, 0, 80).tiles(13))
    with ThreadPoolExecutor(8) as pool:
        for window, values in zip(windows, pool.map(reader.read, windows), strict=True):
            assert_allclose(values, expected[window.slices], rtol=1e-6)


@pytest.mark.parametrize("form", ["NETCDF4", 2])
def test_the_name_follows_the_content(tmp_path, form):
    path = store(dataset(), tmp_path, form)
    first = open_dem(path)
    assert open_dem(path).data.name == first.data.name
    os.utime(path / "z" / "0.0" if form == 2 else path, (0, 0))
    assert open_dem(path).data.name != first.data.name
    with pytest.raises(InputError, match="has changed"):
        first.compute()


@pytest.mark.parametrize("records", [[], ["lat"]])
@pytest.mark.parametrize("form", [*CLASSIC, "NETCDF4"])
def test_a_few_lost_bytes_are_noticed(tmp_path, form, records):
    path = store(dataset(), tmp_path, form, unlimited_dims=records)
    assert_array_equal(open_dem(path), heights(60, 80))
    for size in (path.stat().st_size - 4, 40):
        os.truncate(path, size)
        with pytest.raises(InputError, match=r"g\.nc is truncated"):
            open_dem(path)


@pytest.mark.parametrize(("offset", "east", "north"), [(0, 70, 50), (1, 80, 60)])
def test_the_old_gmt_format(tmp_path, offset, east, north):
    ranges = {"x_range": [0.0, east], "y_range": [0.0, north], "dimension": np.int32([8, 6])}
    old = xr.Dataset({key: ("side", ends) for key, ends in ranges.items()})
    old["z"] = "xysize", heights().ravel(), {"node_offset": offset}
    dem = open_dem(store(old, tmp_path, CLASSIC[0]), crs="local")
    assert_array_equal(dem[::-1], heights())
    assert grid_of(dem).transform == (10, 0, 5 * offset - 5, 0, 10, 5 * offset - 5)


def test_a_cut_zarr_chunk_is_refused(tmp_path):
    path = store(dataset(), tmp_path, 2)
    os.truncate(path / "z" / "0.0", 100)
    with pytest.raises(InputError, match=r"g\.zarr is truncated"):
        open_dem(path)


@pytest.mark.parametrize(
    ("stored", "attrs", "expected"),
    [
        (np.float32(9.969209968386869e36), {}, np.nan),
        (np.int16(-500), {"valid_range": np.int16([0, 9000])}, np.nan),
        (np.int16(-7), {"missing_value": -7}, np.nan),
        (np.int8(-56), {"_Unsigned": "true"}, 200),
    ],
)
def test_cf_ways_to_store_a_cell(tmp_path, stored, attrs, expected):
    values = np.full((60, 80), 5, stored.dtype)
    values[0, 0] = stored
    path = store(dataset(values, **attrs), tmp_path, encoding={"z": {"_FillValue": None}})
    assert_array_equal(open_dem(path)[0, :2], [expected, 5])


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (dataset(positive="down"), "depths"),
        (dataset().rename(lat="y", lon="x"), "`crs`"),
        (dataset().isel(lon=[0, 1, 5]), "evenly"),
        (dataset().expand_dims(time=2), "one layer"),
    ],
)
def test_unclear_grids_are_named(tmp_path, data, message):
    with pytest.raises(InputError, match=rf"g\.nc.*{message}"):
        open_dem(store(data, tmp_path))


@pytest.mark.parametrize(("driver", "name"), [("netCDF", "g.nc"), ("Zarr", "g.zarr")])
def test_what_gdal_writes(tmp_path, driver, name):
    rasterio.shutil.copy(save(tmp_path / "g.tif", heights()), tmp_path / name, driver=driver)
    dem = open_dem(tmp_path / name).sortby("y", ascending=False)
    assert_array_equal(dem, heights())
    assert grid_of(dem).transform == pytest.approx(NORTH_UP, abs=1e-6)
    assert grid_of(dem).crs.to_epsg() == 32611


@pytest.mark.parametrize("form", ["tif", "NETCDF4", 2])
def test_other_grids_keep_name_units_and_precision(tmp_path, form):
    values = 980_000 + heights(60, 80).astype(float) / 1e5
    if form == "tif":
        band = {"descriptions": ["g", "z"], "units": ["mGal", "m"]}
        path = save(tmp_path / "g.tif", np.stack([values, -values]), band=band)
    else:
        data = dataset(-values, units="m").assign(g=dataset(values, units="mGal").z)
        path = store(data, tmp_path, form)
    grid = open_grid(path, variable="g")
    assert (grid.name, grid.attrs) == (
        "g",
        {"units": "mGal", "source": path.name, "input_variable": "g"},
    )
    assert_array_equal(grid.values, values, strict=True)
    read = window_reader(grid, dtype=np.float64).read(Window(-1, 60, 0, 80))
    assert_array_equal(read[1:], values, strict=True)
    both = open_grids(path)
    assert_array_equal(both.z, -values)
    assert (both.z.units, grid_of(both.g)) == ("m", grid_of(grid))


def test_other_grids_ask_for_their_own_option(tmp_path):
    with pytest.raises(InputError, match="with `crs`"):
        open_grid(save(tmp_path / "g.tif", heights(), crs=None))


@pytest.mark.parametrize(
    ("name", "crs", "metres"),
    [
        ("hawaii.nc", None, 1000),
        ("azores.nc", 4326, 1),
        ("bushveld_topography.nc", None, 1),
        ("southern-africa-topography.nc", None, 1),
        ("earth-geoid-10arcmin.nc", None, 1),
    ],
)
def test_real_files_match_xarray(shared, name, crs, metres):
    path = shared / "data" / name
    dem, expected = open_dem(path, crs=crs), xr.load_dataarray(path)
    assert_allclose(dem, expected * metres, rtol=1e-6)
    for ours, theirs in zip(dem.dims, expected.dims, strict=True):
        assert_allclose(dem[ours], expected[theirs], rtol=0, atol=1e-9)
    assert grid_of(dem).is_geographic
