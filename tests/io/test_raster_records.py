"""What opening records, what it refuses outright, and that xarray can save what it returns."""

import json

import netCDF4
import numpy as np
import pytest
import rasterio
import xarray as xr
import zarr
from numpy.testing import assert_array_equal
from pyproj import CRS

from gravgrid import InputError, open_dem, open_grid, write_grid
from gravgrid.errors import MissingCrsError, NotARasterError
from gravgrid.geometry.crs import parse_crs
from gravgrid.geometry.units import height_scale
from gravgrid.io.inputs import as_dems
from gravgrid.io.rasters.reading import open_grids
from rasters import NORTH_UP, ROTATED, heights, save, save_vrt

ODD_CRS = CRS("+proj=tmerc +lon_0=-117.123456789 +k=0.9996 +x_0=500000 +ellps=GRS80")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.tif"


def tagged(path, transform=NORTH_UP, band=None, **tags):
    with rasterio.open(save(path, heights(), transform, band=band), "r+") as file:
        file.update_tags(gravgrid_version="0.1.0", **tags)
    return path


@pytest.mark.parametrize(
    ("file", "options", "unit"),
    [
        ({}, {}, "m"),
        ({"band": {"units": ["feet"]}}, {}, "ft"),
        ({"band": {"units": ["ft"]}}, {"units": "km"}, "km"),
        ({"band": {"units": ["cm"]}}, {}, "0.01 metre"),
        ({"crs": "EPSG:2229+6360"}, {}, "us-ft"),
    ],
)
def test_the_stored_unit_is_recorded(path, file, options, unit):
    dem = open_dem(save(path, heights(), **file), **options)
    assert dem.stored_units == unit
    assert float(dem[0, 0]) == pytest.approx(heights()[0, 0] * height_scale(unit, ""))


@pytest.mark.parametrize(("other", "unit"), [("feet", "ft"), ("km", "m")])
def test_the_stored_unit_of_a_mosaic(tmp_path, other, unit):
    for name, stored in ("a.tif", "ft"), ("b.tif", other):
        save(tmp_path / name, heights(), band={"units": [stored]})
    assert open_dem(tmp_path).stored_units == unit


def test_a_saved_dem_is_no_longer_stored_in_feet(path, tmp_path):
    write_grid(open_dem(save(path, heights()), units="ft"), tmp_path / "b.nc")
    assert open_dem(tmp_path / "b.nc").stored_units == "m"
    assert "stored_units" not in open_grid(tmp_path / "b.nc").attrs


def test_only_what_was_given_is_recorded(path):
    save(path, heights())
    assert set(open_dem(path).attrs) == {"units", "source", "sources", "stored_units"}
    assert set(open_grid(path).attrs) == {"source"}
    void = heights(dtype="int16")[0, 0]
    (dem,) = as_dems(path, crs=32612, units="feet", nodata=void, variable=np.int64(1))
    record = {"dem_crs": "EPSG:32612", "dem_units": "feet", "input_variable": "1"}
    assert dem.attrs.items() >= {**record, "dem_nodata": void}.items()
    assert type(dem.dem_nodata) is float
    assert dem[0, 0].isnull()
    with pytest.raises(InputError, match="`nodata` is 'none'"):
        open_dem(path, nodata="none")


@pytest.mark.parametrize(
    "crs",
    ["local", 32611, CRS("EPSG:32611+5703"), ODD_CRS, ODD_CRS.to_wkt(), ODD_CRS.to_json_dict()],
)
def test_a_given_crs_is_recorded_whole(path, crs):
    save(path, heights())
    for text in open_dem(path, crs=crs).dem_crs, open_grid(path, crs=crs).input_crs:
        assert type(text) is str
        assert parse_crs(text) == parse_crs(crs)


def test_an_earlier_record_is_kept_apart_from_what_is_given(path):
    grid = open_grid(tagged(path, input_crs="EPSG:4326"), variable=1)
    assert (grid.input_crs, grid.encoding["given"]) == ("EPSG:4326", {"input_variable": "1"})
    assert open_grid(path, crs="local").input_crs == "local"


@pytest.mark.parametrize("bounds", [[1, 2, 3, 4.5], "[1, 2, 3, 4.5]"])
@pytest.mark.parametrize("name", ["b.nc", "b.zarr", "a.tif"])
def test_old_bounds_become_output_bounds(path, tmp_path, name, bounds):
    tagged(path, bounds="[1, 2, 3, 4.5]")
    for made in "b.nc", "b.zarr":
        write_grid(open_dem(path).rename("z"), tmp_path / made)
    with netCDF4.Dataset(tmp_path / "b.nc", "a") as file:
        file.bounds = file["z"].bounds = bounds
    for node in "", "z":
        zarr.open(tmp_path / "b.zarr" / node, mode="r+").attrs["bounds"] = bounds
    for opened in open_grid(tmp_path / name), open_grids(tmp_path / name):
        assert opened.output_bounds == [1, 2, 3, 4.5]
        assert "bounds" not in opened.attrs


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("transform", [NORTH_UP, ROTATED])
@pytest.mark.parametrize("opener", [open_grid, open_grids, open_dem])
def test_xarray_saves_whatever_is_opened(path, tmp_path, opener, transform):
    odd = {"flag": True, "none": None, "dict": {"a": 1}, "mixed": [1, "a"], "nested": [[1], [2]]}
    odd |= {"huge": 10**30, "empty": [], "files": ["a", "b"], "bounds": [1, 2, 3, 4]}
    odd |= {"a/b": 1, "NAME": 2, "CLASS": 3, "#": 4}
    tags = {key: json.dumps(value) for key, value in odd.items()}
    opened = opener(tagged(path, transform, {"descriptions": ["g (m/s2)"]}, **tags))
    opened.to_netcdf(tmp_path / "b.nc")
    opened.to_zarr(tmp_path / "b.zarr")
    for name in "b.nc", "b.zarr":
        copy = xr.load_dataarray(tmp_path / name, decode_coords="all")
        assert_array_equal(copy, heights())
        if opener is not open_dem:
            assert (copy.flag, copy.mixed, copy.long_name) == ("true", '[1, "a"]', "g (m/s2)")


def test_what_is_no_raster_has_its_own_error(tmp_path):
    (tmp_path / "a.csv").write_text("name\nhello\n")
    xr.Dataset({"z": ("x", [1.0])}).to_netcdf(tmp_path / "a.nc")
    for name in "a.csv", "a.nc":
        with pytest.raises(NotARasterError) as caught:
            open_dem(tmp_path / name)
        assert caught.value.location == str(tmp_path / name)


def test_a_netcdf_error_keeps_its_kind_and_both_spellings(tmp_path):
    xr.DataArray(np.ones((2, 2)), {"y": [0, 1], "x": [0, 1]}, name="z").to_netcdf(tmp_path / "x")
    with pytest.raises(MissingCrsError, match=r"^x: the variable z has no CRS.*`crs`") as caught:
        open_grid(tmp_path / "x")
    assert "--crs" in caught.value.for_command_line


def enormous(kind, folder, rows, columns):
    """A few bytes that claim so many cells."""
    if kind == "vrt":
        return save_vrt(folder / "a.vrt", (rows, columns))
    if kind == "mosaic":
        corners = {"a.tif": (0, 0), "b.tif": (columns - 1, 1 - rows)}
        cell = np.ones((1, 1), "f4")
        return [save(folder / n, cell, (1, 0, x + 9, 0, -1, y)) for n, (x, y) in corners.items()]
    if kind == "gmt":
        ends = {"x_range": [0.0, 1], "y_range": [0.0, 1], "dimension": [columns, rows]}
        old = xr.Dataset({"z": ("xysize", [0.0]), **{k: ("side", v) for k, v in ends.items()}})
        old.to_netcdf(folder / "a.nc")
        return folder / "a.nc"
    sizes = {"lat": rows, "lon": columns}
    arrays = {"lat": ["lat"], "lon": ["lon"], "z": ["lat", "lon"]}
    if kind == "zarr":
        group = zarr.open_group(folder / "a.zarr", mode="w")
        for name, dims in arrays.items():
            shape, chunks = [sizes[dim] for dim in dims], [2] * len(dims)
            group.create_array(name, shape=shape, chunks=chunks, dtype="f8", dimension_names=dims)
        return folder / "a.zarr"
    with netCDF4.Dataset(folder / "a.nc", "w") as file:
        for dim, size in sizes.items():
            file.createDimension(dim, size)
        for name, dims in arrays.items():
            file.createVariable(name, "f8", dims, chunksizes=[2] * len(dims))
    return folder / "a.nc"


@pytest.mark.parametrize("shape", [(400_000, 400_000), (2, 2_000_000_000)])
@pytest.mark.parametrize("kind", ["vrt", "mosaic", "gmt", "zarr", "netcdf"])
def test_an_enormous_grid_is_refused_unread(tmp_path, kind, shape):
    with pytest.raises(InputError, match=f"{shape[0]:,} by {shape[1]:,} cells, and the limit"):
        open_dem(enormous(kind, tmp_path, *shape))


@pytest.mark.parametrize("kind", ["vrt", "mosaic"])
def test_a_grid_below_the_limit_opens_without_a_task_for_each_chunk(tmp_path, kind):
    dem = open_dem(enormous(kind, tmp_path, 316_000, 316_000))
    assert dem.shape == (316_000, 316_000)
    assert not dem.data.dask.layers[dem.data.name].is_materialized()
