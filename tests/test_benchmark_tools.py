import runpy
from pathlib import Path

import numpy as np
import pytest
import rasterio

from rasters import NORTH_UP, heights, save

BENCHMARKS = Path(__file__).parents[1] / "benchmarks"


@pytest.mark.parametrize("radius", [95.0, 1e5])
def test_the_fft_rival_equals_its_direct_sum(radius):
    correction = runpy.run_path(BENCHMARKS / "linear_fft.py")["linear_correction"]
    dem = heights(9, 14, "float64")
    dem[2, 3] = np.nan
    rows, columns = np.indices(dem.shape).reshape(2, -1, 1)
    distance = np.hypot(20 * (rows - rows.T), 30 * (columns - columns.T))
    distance[(distance == 0) | (distance > radius)] = np.inf
    total = np.nansum((dem.reshape(-1, 1) - dem.ravel()) ** 2 / distance**3, axis=1)
    expected = 6.6743e-11 * 2670 * 600 / 2 * 1e5 * total.reshape(dem.shape) + 0 * dem
    np.testing.assert_allclose(correction(dem, (20, 30), radius, 2670, 1), expected, rtol=1e-9)


def test_mirrored_dems_are_filled_and_reused(tmp_path):
    mirrored = runpy.run_path(BENCHMARKS / "dems.py")["mirrored"]
    dem = heights(dtype="int16")
    dem[2, 3] = -32768
    source = save(tmp_path / "a.tif", dem, nodata=-32768)
    path = mirrored(source, 300, tmp_path / "made")
    with rasterio.open(path) as file:
        values = file.read(1)
        assert (file.transform[:6], file.crs.to_epsg()) == (NORTH_UP, 32611)
    assert 100 <= values[2, 3] < 2000
    dem[2, 3] = values[2, 3]
    np.testing.assert_array_equal(values, np.pad(dem, ((0, 294), (0, 292)), "symmetric"))
    source.unlink()
    assert mirrored(source, 300, tmp_path / "made") == path
