import pickle
from concurrent.futures import ThreadPoolExecutor

import dask
import numpy as np
import pytest
import rioxarray
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from gravgrid import InputError, open_dem
from gravgrid.geometry.grid import Window
from gravgrid.grids.windows import window_reader
from rasters import heights, save

WHOLE = Window(0, 6, 0, 8)


@pytest.fixture(params=["numpy", "dask", "file", "rioxarray"])
def array(request, tmp_path):
    path = save(tmp_path / "a.tif", heights())
    if request.param == "rioxarray":
        return rioxarray.open_rasterio(path)
    dem = open_dem(path)
    return {"numpy": dem.compute(), "dask": dem.chunk(3), "file": dem}[request.param]


@pytest.mark.parametrize(
    "window", [WHOLE, Window(1, 3, 2, 7), Window(-2, 9, -1, 4), Window(7, 9, -5, -1)]
)
def test_windows_are_padded_with_nan(array, window):
    values = pickle.loads(pickle.dumps(window_reader(array))).read(window)
    padded = np.pad(heights(), 10, constant_values=np.nan)
    assert_array_equal(values, padded[window.shifted(10, 10).slices], strict=True)


def test_windows_are_fresh(array):
    reader = window_reader(array)
    reader.read(WHOLE)[:] = 0
    assert_array_equal(reader.read(WHOLE), heights())


def test_changes_are_read_and_change_the_token(array):
    token = window_reader(array).token
    assert window_reader(array).token == token
    changed = array.copy(data=array.data + 1)
    assert_array_equal(window_reader(changed).read(WHOLE), heights() + 1)
    assert window_reader(changed).token != token


def test_a_reader_passes_through_dask_whole(array):
    task = dask.delayed(lambda reader: reader.read(WHOLE))(window_reader(array))
    assert_array_equal(task.compute(), heights())


def test_an_untouched_file_is_read_without_dask_from_many_threads(tmp_path, monkeypatch):
    values = heights(300, 300)
    dem = open_dem(save(tmp_path / "a.tif", values, compress="deflate"))
    monkeypatch.delattr("dask.base.DaskMethodsMixin.compute")
    windows = list(Window(0, 300, 0, 300).tiles(37))
    with ThreadPoolExecutor(4) as pool:
        for window, read in zip(windows, pool.map(window_reader(dem).read, windows), strict=True):
            assert_array_equal(read, values[window.slices])


def test_undecoded_arrays_are_decoded(tmp_path):
    band = {"scales": [0.5], "offsets": [10], "units": ["ft"]}
    path = save(tmp_path / "a.tif", np.int16([[100, -9999]]), nodata=-9999, band=band)
    array, window = rioxarray.open_rasterio(path), Window(0, 1, 0, 2)
    assert_allclose(window_reader(array).read(window), [[60, np.nan]])
    assert_allclose(window_reader(array, heights=True).read(window), [[60 * 0.3048, np.nan]])


def test_infinities_and_rounded_nodata_are_void():
    values = np.float32([[np.inf, -np.inf, np.finfo("float32").min, -9999.9, 1]])
    array = xr.DataArray(values, attrs={"nodata": -3.40282e38, "missing_value": -9999.9})
    assert_array_equal(window_reader(array).read(Window(0, 1, 0, 5)), [[np.nan] * 4 + [1]])


@pytest.mark.parametrize(
    ("attrs", "metres"),
    [
        ({"units": "km"}, 1000),
        ({"units": "us-ft"}, 1200 / 3937),
        ({"units": "US survey foot"}, 1200 / 3937),
        ({"units": "Meters above sea level"}, 1),
        ({"crs": "EPSG:32611+8228"}, 0.3048),
    ],
)
def test_heights_are_converted(attrs, metres):
    reader = window_reader(xr.DataArray(heights(), attrs=attrs), heights=True)
    assert_allclose(reader.read(WHOLE), heights() * metres, rtol=2e-7)


def test_other_quantities_are_not_heights():
    with pytest.raises(InputError, match="mGal"):
        window_reader(xr.DataArray(heights(), attrs={"units": "mGal"}), heights=True)
