import json
import shutil
import subprocess

import dask.array as da
import numpy as np
import pytest
import rasterio
import rioxarray
import xarray as xr
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from pyproj import CRS

from gravgrid import InputError, __version__, open_grid, write_grid
from gravgrid.geometry.grid import Grid, Transform
from gravgrid.grids.labels import grid_of, label
from gravgrid.io.output import tiff
from gravgrid.io.output.files import check_output
from rasters import NORTH_UP, ROTATED, SOUTH_UP, heights

SUFFIXES = [".tif", ".nc", ".zarr"]
PLACES = [(NORTH_UP, 32611), ((0.01, 0, 10.0, 0, -0.02, 47.0), 4326)]


def result(values, transform=NORTH_UP, crs=32611, **attrs):
    return label(values, Grid(values.shape, Transform(*transform), crs and CRS(crs)), "tc", attrs)


def read(path):
    if path.suffix == ".tif":
        return rioxarray.open_rasterio(path, band_as_variable=True).rename(band_1="tc").load()
    return xr.load_dataset(path, **({"consolidated": True} if path.suffix == ".zarr" else {}))


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize(("transform", "crs"), [*PLACES, (SOUTH_UP, 32611), (NORTH_UP, None)])
def test_xarray_reads_it_back(tmp_path, suffix, transform, crs):
    grid = result(heights(), transform, crs, units="mGal", radius=5.0)
    write_grid(grid, tmp_path / f"a{suffix}")
    back = read(tmp_path / f"a{suffix}")
    xr.testing.assert_allclose(back.tc.drop_vars("spatial_ref"), grid.drop_vars("spatial_ref"))
    assert grid_of(back.tc).crs == grid_of(grid).crs
    assert back.tc.rio.crs.to_epsg() == crs
    expected = {"units": "mGal", "radius": 5.0, "gravgrid_version": __version__}
    assert expected.items() <= (back.attrs | back.tc.attrs).items()


@pytest.mark.parametrize("suffix", SUFFIXES)
@settings(max_examples=6, phases=[Phase.generate])
@given(st.integers(1, 1300), st.integers(2, 1300), st.sampled_from([100, 256, 512, 2048]))
def test_any_shape_keeps_every_bit_of_both_precisions(
    tmp_path_factory, suffix, rows, columns, size
):
    single = np.random.default_rng(0).random((rows, columns), np.float32)
    single[:256, :256] = np.nan
    double = 980_000 + single.astype(float) / 3
    data = xr.Dataset({"tc": result(single), "band_2": result(double)}).chunk(size)
    path, seen = tmp_path_factory.mktemp("out") / f"a{suffix}", []
    write_grid(data, path, finish=lambda values: seen.append(values.to_numpy()) or {})
    back = read(path)
    assert_array_equal(seen[0], single)
    assert_array_equal(back.tc.squeeze(), single.squeeze())
    assert_array_equal(back.band_2.squeeze(), double.squeeze())
    assert back.tc.dtype == ("float64" if suffix == ".tif" else "float32")


@pytest.mark.parametrize(("chunks", "classic_bytes"), [(256, 2**31), (1024, 0)])
def test_overviews_are_means_in_tiff_and_bigtiff(tmp_path, monkeypatch, chunks, classic_bytes):
    monkeypatch.setattr(tiff, "_CLASSIC_BYTES", classic_bytes)
    values, path = heights(304, 4400), tmp_path / "a.tif"
    values[::4, 100:2000:4] = np.nan
    write_grid(result(da.from_array(values, chunks)), path)
    assert path.read_bytes()[2] == (42 if classic_bytes else 43)
    with rasterio.open(path) as file:
        assert file.tags(ns="IMAGE_STRUCTURE")["LAYOUT"] == "COG"
        assert file.overviews(1) == [4, 16]
        assert_array_equal(file.read(1), values)
    for level in range(2):
        values = np.nanmean(values.reshape(len(values) // 4, 4, -1, 4), axis=(1, 3))
        with rasterio.open(path, overview_level=level) as file:
            assert_allclose(file.read(1), values, rtol=1e-6)


def stretched_means(values, shape):
    """Means over equal parts of the whole extent, from the integral of the cells."""

    def sums(cells, count):
        integral = np.insert(cells.cumsum(axis=0), 0, 0, axis=0)
        edges, knots = np.linspace(0, len(cells), count + 1), np.arange(len(integral))
        return np.diff([np.interp(edges, knots, column) for column in integral.T])

    known = np.nan_to_num(values.astype(float)), 1.0 * ~np.isnan(values)
    total, area = (sums(sums(part, shape[0]), shape[1]) for part in known)
    return total / np.where(area > 1e-7, area, np.nan)


@pytest.mark.parametrize(
    ("shape", "chunks"),
    [((61, 2049), 1024), ((4103, 7), 256), ((1, 515), 256), ((1030, 1027), 512)],
)
def test_overviews_lie_where_gdal_puts_them(tmp_path, shape, chunks):
    values, path = heights(*shape), tmp_path / "a.tif"
    values[:40, 250:290] = np.nan
    write_grid(xr.Dataset({"a": result(-values), "b": result(values)}).chunk(chunks), path)
    for level in range(1 + (max(shape) > 2048)):
        with rasterio.open(path, overview_level=level) as file:
            values = stretched_means(values, file.shape)
            assert_allclose(file.read(), [-values, values], rtol=2e-6)


@pytest.mark.parametrize(
    ("suffix", "compress", "expected"),
    [
        (".tif", None, "zstd"),
        (".tif", "zstd", "zstd"),
        (".tif", "deflate", "deflate"),
        (".nc", None, False),
        (".nc", "deflate", True),
        (".zarr", None, "blosc"),
        (".zarr", "deflate", "zlib"),
    ],
)
def test_compression(tmp_path, suffix, compress, expected):
    path, values = tmp_path / f"a{suffix}", heights(30, 600)
    write_grid(result(values), path, compress=compress, finish=lambda v: {"top": float(v.max())})
    back = read(path)
    assert_array_equal(back.tc, values)
    assert (back.attrs | back.tc.attrs)["top"] == values.max()
    if suffix == ".tif":
        with rasterio.open(path, overview_level=0) as file:
            assert file.read(1).mean() == pytest.approx(values.mean())
        with rasterio.open(path) as file:
            assert file.compression.name == expected
    elif suffix == ".nc":
        assert back.tc.encoding["zlib"] == expected
    else:
        assert json.loads((path / "tc/.zarray").read_bytes())["compressor"]["id"] == expected


@pytest.mark.parametrize(
    ("name", "compress", "fix"), [("a.tif", "lzw", "zstd, deflate"), ("a.nc", "zstd", '="deflate"')]
)
def test_a_compression_that_there_is_not(tmp_path, name, compress, fix):
    with pytest.raises(InputError, match=fix):
        write_grid(result(heights()), tmp_path / name, compress=compress)


@pytest.mark.filterwarnings("error:Variable.*referenced", "ignore:Consolidated metadata")
@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("names", ["a", "ab"])
def test_xarray_converts_any_output_to_any_other(tmp_path, suffix, names):
    attrs = {"bounds": [1.0, 2.0, 3.0, 4.0], "cell_measures": "area: gone", "dtype": "bool"}
    attrs |= {"stored_units": "ft", "columns": {"x": "E"}, "empty": {}, "sea": True, "a/b": None}
    attrs |= {"NAME": "n", "units": "kg/m³", "source": "h\udcf6he.tif"}
    grids = {name: result(heights(), **attrs) for name in names}
    path = tmp_path / f"a{suffix}"
    write_grid(xr.Dataset(grids, attrs=attrs), path)
    kept = open_grid(path, variable="a").attrs
    assert str(kept["output_bounds"]) == "[1.0, 2.0, 3.0, 4.0]"
    assert not {"bounds", "stored_units"} & kept.keys()
    if suffix == ".tif":
        data = rioxarray.open_rasterio(path).load().to_dataset(name="a")
    else:
        data = xr.load_dataset(path, decode_coords="all")
    data.to_netcdf(tmp_path / "b.nc")
    data.to_zarr(tmp_path / "b.zarr", zarr_format=2 if suffix == ".zarr" else None)
    for name in ("b.nc", "b.zarr"):
        back = xr.load_dataset(tmp_path / name, decode_coords="all")
        assert_array_equal(back.a.values.reshape(-1, 6, 8)[0], heights())
        assert back.a.rio.crs.to_epsg() == 32611


@pytest.mark.skipif(not shutil.which("gdalinfo"), reason="needs GDAL's command-line tools")
@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize(("transform", "crs"), PLACES)
@pytest.mark.parametrize("compress", [None, "deflate"])
def test_gdalinfo(tmp_path, suffix, transform, crs, compress):
    path, values = tmp_path / f"a{suffix}", heights(30, 600)
    write_grid(result(values, transform, crs), path, compress=compress)
    run = subprocess.run(["gdalinfo", "-json", "-mm", path], capture_output=True, check=True)
    info = json.loads(run.stdout)
    assert not run.stderr
    assert CRS(info["coordinateSystem"]["wkt"]).to_epsg() == crs
    assert info["coordinateSystem"]["dataAxisToSRSAxisMapping"] == (
        [2, 1] if crs == 4326 else [1, 2]
    )
    assert info["size"] == [600, 30]
    assert_allclose(info["geoTransform"], rasterio.Affine(*transform).to_gdal(), rtol=1e-9)
    band = info["bands"][0]
    assert (band["computedMin"], band["computedMax"]) == (values.min(), values.max())
    assert suffix != ".tif" or info["metadata"]["IMAGE_STRUCTURE"]["LAYOUT"] == "COG"


@pytest.mark.skipif(not shutil.which("gmt"), reason="needs GMT")
@pytest.mark.parametrize(("transform", "crs"), [*PLACES, (SOUTH_UP, None)])
@pytest.mark.parametrize("compress", [None, "deflate"])
def test_gmt(tmp_path, transform, crs, compress):
    grid = result(heights(), transform, crs)
    write_grid(grid, tmp_path / "a.nc", compress=compress)
    x, y = grid_of(grid).xy([0, 6], [0, 8])
    info = subprocess.check_output(["gmt", "grdinfo", "-Cn", "a.nc"], cwd=tmp_path).split()
    expected = [*sorted(x), *sorted(y), heights().min(), heights().max()]
    assert_allclose(np.array(info[:6], float), expected, rtol=1e-9)
    rows = subprocess.check_output(["gmt", "grd2xyz", "-Z", "a.nc"], cwd=tmp_path).split()
    assert_array_equal(np.array(rows, float), grid.sortby("y", ascending=False).values.ravel())


@pytest.mark.parametrize("name", ["a.nc", "a.zarr"])
def test_what_a_format_cannot_hold_is_refused(tmp_path, name):
    with pytest.raises(InputError, match=r"rotated.*\.tif"):
        write_grid(result(heights(), ROTATED), tmp_path / name)
    with pytest.raises(InputError, match="Rename"):
        write_grid(result(heights()).rename("mGal/m"), tmp_path / name)
    assert not list(tmp_path.iterdir())


def test_only_a_store_is_replaced_by_a_store(tmp_path):
    store, folder = tmp_path / "a.zarr", tmp_path / "notes.zarr"
    write_grid(result(heights()).rename("old"), store)
    write_grid(result(heights()), store, overwrite=True)
    assert not (store / "old").exists()
    folder.mkdir()
    with pytest.raises(InputError, match="not a Zarr store"):
        write_grid(result(heights()), folder, overwrite=True)
    for output, source in [(store, store), (store / "b.tif", store), (store, store / "tc")]:
        with pytest.raises(InputError, match="input"):
            check_output(output, [source], True)


def test_other_kinds_of_output(tmp_path):
    assert check_output(tmp_path / "a.csv", suffixes=[".csv"]) == tmp_path / "a.csv"
    with pytest.raises(InputError, match=r"\.csv"):
        check_output(tmp_path / "a.tif", suffixes=[".csv"])
