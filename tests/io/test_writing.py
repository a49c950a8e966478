import json
import os
import shutil
import subprocess

import dask
import dask.array as da
import numpy as np
import pytest
import rasterio
import rioxarray
import xarray as xr
from numpy.testing import assert_array_equal
from pyproj import CRS

from gravgrid import InputError, __version__, open_dem, write_grid
from gravgrid.geometry.grid import Grid, Transform
from gravgrid.grids.labels import grid_of, label
from gravgrid.io.output.files import check_output
from rasters import NORTH_UP, ROTATED, SOUTH_UP, heights, save

UTM = CRS(32611)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "out.tif"


def result(values, transform=NORTH_UP, crs=UTM, **attrs):
    return label(values, Grid(values.shape, Transform(*transform), crs), "tc", attrs)


@pytest.mark.parametrize("transform", [NORTH_UP, SOUTH_UP, ROTATED, (1, 0, 0, 0, -1, 0)])
@pytest.mark.parametrize("crs", [UTM, None, CRS("+proj=eqearth +ellps=WGS84")])
def test_round_trip(path, transform, crs):
    grid = result(heights(), transform, crs)
    write_grid(grid, path)
    assert_array_equal(open_dem(path), heights())
    assert grid_of(open_dem(path)) == grid_of(grid)


@pytest.mark.parametrize("chunks", [256, (100, 333), -1])
def test_values_and_statistics_for_any_chunking(path, chunks):
    values = heights(600, 700)
    values[:300, :300] = np.nan
    summary = write_grid(result(da.from_array(values, chunks)), path, workers=2)
    valid = values[~np.isnan(values)].astype(float)
    expected = valid.min(), valid.max(), valid.mean(), valid.std()
    assert summary == pytest.approx((values.size, valid.size, *expected, 0))
    with rasterio.open(path) as file:
        assert_array_equal(file.read(1), values)
        assert float(file.tags(1)["STATISTICS_MAXIMUM"]) == valid.max()
    assert list(path.parent.iterdir()) == [path]


def test_a_grid_of_voids(path):
    assert write_grid(result(heights() * np.nan), path)[:2] == (48, 0)


def test_description_and_provenance(path):
    write_grid(result(heights(), units="mGal", radius=np.float32(5), inputs=["a.tif"]), path)
    with rasterio.open(path) as file:
        assert (file.descriptions, file.units, file.dtypes) == (("tc",), ("mGal",), ("float32",))
        assert np.isnan(file.nodata)
        expected = {"radius": "5.0", "inputs": '["a.tif"]', "gravgrid_version": __version__}
        assert expected.items() <= file.tags().items()


def test_storage_attributes_of_an_input_do_not_leak(path, tmp_path):
    source = save(tmp_path / "a.tif", np.int16([[4, -1]]), nodata=-1, band={"scales": [0.5]})
    write_grid(rioxarray.open_rasterio(source).assign_attrs(AREA_OR_POINT="Point"), path)
    with rasterio.open(path) as file:
        assert_array_equal(file.read(1), [[2, np.nan]])
        assert file.tags() == {"AREA_OR_POINT": "Area", "gravgrid_version": __version__}


def test_bands_and_chunks_share_their_upstream_tasks(path):
    calls = []

    def upstream():
        calls.append(1)
        return heights(600, 600)

    values = da.from_delayed(dask.delayed(upstream)(), (600, 600), "float32").rechunk(256)
    write_grid(xr.Dataset({"a": result(values, units="m"), "b": result(values + 1)}), path)
    assert calls == [1]
    assert_array_equal(open_dem(path, variable="b"), heights(600, 600) + 1)


def test_finish_sees_the_values_before_the_file_appears(path):
    def finish(values):
        return {"peak": float(values.max()), "visible": path.exists(), "unit": values.units}

    write_grid(result(heights(), units="mGal"), path, finish=finish)
    with rasterio.open(path) as file:
        expected = {"peak": str(heights().max()), "visible": "false", "unit": "mGal"}
        assert expected.items() <= file.tags().items()


@pytest.mark.parametrize("error", [InputError, KeyboardInterrupt])
@pytest.mark.parametrize("stage", ["compute", "finish"])
def test_a_failure_leaves_the_old_file_alone(path, error, stage):
    def fail(_):
        raise error

    path.write_text("old")
    values = da.ones((600, 600), chunks=256)
    if stage == "compute":
        values = values.map_blocks(fail, meta=np.empty((0, 0)))
    with pytest.raises(error):
        write_grid(result(values), path, overwrite=True, finish=fail)
    assert path.read_text() == "old"
    is_resumable = stage == "finish"
    assert len(list(path.parent.iterdir())) == 1 + is_resumable


@pytest.mark.parametrize("name", ["a.tif", "a.nc", "a.zarr"])
def test_finish_is_given_the_chosen_variable(tmp_path, name):
    second = result(heights().astype(float) / 3, units="mGal", note="own")
    data = xr.Dataset({"a": result(heights()), "b": second}, attrs={"note": "all", "radius": 5})
    seen = []

    def finish(values):
        seen.append(values.compute())
        return {}

    summary = write_grid(data, tmp_path / name, finish=finish, finish_variable="b")
    assert_array_equal(seen[0], second)
    assert (seen[0].name, seen[0].attrs) == ("b", {"units": "mGal", "note": "own", "radius": 5})
    assert summary.max == heights().max()
    with pytest.raises(InputError, match=r"`finish_variable` is 'c'.*a, b"):
        write_grid(data, tmp_path / "c.tif", finish=finish, finish_variable="c")


def test_a_file_is_converted_with_all_its_variables(path, tmp_path):
    write_grid(xr.Dataset({"a": result(heights()), "b": result(-heights(), units="E")}), path)
    write_grid(path, tmp_path / "out.nc")
    back = xr.load_dataset(tmp_path / "out.nc")
    assert_array_equal([back.a, back.b], [heights(), -heights()])
    assert back.b.units == "E"


@pytest.mark.parametrize(
    "derive", [lambda dem: dem, lambda dem: 2 * dem[1:] + 1, lambda dem: (-dem).to_dataset()]
)
def test_no_file_behind_a_grid_is_replaced(tmp_path, derive):
    source = save(tmp_path / "dem.tif", heights())
    for data in (derive(open_dem(source)), source):
        with pytest.raises(InputError, match="also an input"):
            write_grid(data, source, overwrite=True)


def test_overwriting_drops_stale_sidecars(path):
    path.write_text("old")
    path.with_name("out.tif.aux.xml").write_text("<PAMDataset/>")
    with pytest.raises(InputError, match="overwrite=True"):
        write_grid(result(heights()), path)
    write_grid(result(heights()), path, overwrite=True)
    assert list(path.parent.iterdir()) == [path]


def test_progress_goes_to_stderr_on_request(path, capsys):
    write_grid(result(heights()), path)
    assert capsys.readouterr() == ("", "")
    write_grid(result(heights()), path, overwrite=True, progress=True)
    assert "cells" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "message"), [("a.png", r"\.tif"), ("no/a.tif", "does not exist"), ("d.tif", "folder")]
)
def test_unusable_outputs(tmp_path, name, message):
    (tmp_path / "d.tif").mkdir()
    with pytest.raises(InputError, match=message):
        check_output(tmp_path / name, [], True)


@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_an_input_is_never_an_output(path, tmp_path, link):
    source = save(tmp_path / "dem.tif", heights())
    link(source, path)
    for output, used in ((source, source), (path, source), (source, path)):
        with pytest.raises(InputError, match="also an input"):
            check_output(output, [used], True)


@pytest.mark.skipif(not shutil.which("gdalinfo"), reason="needs GDAL's command-line tools")
def test_the_systems_gdal_reads_it(path):
    write_grid(result(heights(), units="mGal"), path)
    info = json.loads(subprocess.check_output(["gdalinfo", "-json", "-mm", path]))
    band = info["bands"][0]
    assert (band["unit"], band["maximum"]) == ("mGal", heights().max())
    assert band["computedMax"] == heights().max()
    assert "32611" in info["coordinateSystem"]["wkt"]
