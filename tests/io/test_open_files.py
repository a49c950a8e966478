"""Files behind a lazy array: closing them, noticing their changes, and their tokens."""

import gc
import gzip
import os
import pickle
import shutil
import subprocess
import sys
import tarfile
import zipfile
from pathlib import Path

import numpy as np
import pytest
import rasterio
import xarray as xr
from numpy.testing import assert_array_equal

from gravgrid import InputError, open_dem, open_grid, write_grid
from gravgrid.geometry.grid import Window
from gravgrid.grids.windows import window_reader
from gravgrid.io.previews import open_variables
from gravgrid.io.rasters import handles, netcdf_paths
from gravgrid.io.rasters.reading import open_grids
from rasters import NORTH_UP, heights, save, save_vrt

VALUES = heights(40, 50)
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="lists open files through /proc")


def labelled(values):
    coords = {"lat": np.arange(len(values)) / 4, "lon": np.arange(values.shape[1]) / 4}
    return xr.Dataset({"z": (("lat", "lon"), values)}, coords)


def make(kind, folder, values=VALUES):
    """The name of a raster of this kind. Its files are as long whatever the values."""
    folder.mkdir(exist_ok=True)
    if kind.startswith("NETCDF"):
        labelled(values).to_netcdf(folder / "a.nc", format=kind, engine="netcdf4")
        return folder / "a.nc"
    if kind.startswith("zarr"):
        encoding = {"z": {"chunks": (10, 10), "compressors": None}}
        if kind == "zarr3 sharded":
            encoding["z"]["shards"] = (20, 20)
        options = {"zarr_format": int(kind[4]), "consolidated": False, "encoding": encoding}
        labelled(values).transpose().to_zarr(folder / "a.zarr", **options)
        return folder / "a.zarr"
    if kind.startswith("ENVI"):
        save(folder / "a.bil", values, driver="ENVI")
        whole = [("a.bil", 0, 0, 40, 50)]
        return folder / "a.bil" if kind == "ENVI" else save_vrt(folder / "a.vrt", (40, 50), whole)
    if kind == "subdataset":
        write_grid(open_grid(save(folder / "a.tif", values)).rename("z"), folder / "a.nc")
        return f'NETCDF:"{folder}/a.nc":z'
    return from_geotiff(kind, save(folder / "a.tif", values), values)


def from_geotiff(kind, tif, values):
    folder = tif.parent
    if kind in ("zip", "/vsizip"):
        with zipfile.ZipFile(folder / "a.zip", "w") as archive:
            archive.write(tif, "a.tif")
        return folder / "a.zip" if kind == "zip" else f"/vsizip/{{{folder}/a.zip}}/a.tif"
    if kind == "gz":
        (folder / "a.tif.gz").write_bytes(gzip.compress(tif.read_bytes(), 0))
        return folder / "a.tif.gz"
    if kind == "/vsitar":
        with tarfile.open(folder / "a.tar", "w") as archive:
            archive.add(tif, "a.tif")
        return f"/vsitar/{folder}/a.tar/a.tif"
    if kind == "mosaic":
        a, b, c, d, e, f = NORTH_UP
        save(tif, values[:20])
        return [tif, save(folder / "b.tif", values[20:], (a, b, c, d, e, f + 20 * e))]
    vrt = save_vrt(folder / "a.vrt", (40, 50), [("a.tif", 0, 0, 40, 50)])
    nested = save_vrt(folder / "b.vrt", (40, 50), [("a.vrt", 0, 0, 40, 50)])
    return {"tif": tif, "vrt": vrt, "nested vrt": nested, "vrt://": f"vrt://{tif}?bands=1"}[kind]


KINDS = ["tif", "ENVI", "zip", "gz", "/vsizip", "/vsitar", "mosaic", "vrt", "nested vrt", "vrt://"]
KINDS += ["ENVI in vrt", "subdataset", "NETCDF4", "NETCDF3_CLASSIC", "zarr2", "zarr3"]
KINDS += ["zarr3 sharded"]


def open_in(folder):
    names = (os.path.realpath(link) for link in Path("/proc/self/fd").iterdir())
    return [name for name in names if name.startswith(str(folder))]


def replace_quietly(new, old, rename=False):
    """Put one file's bytes in another, whose time of modification stays."""
    before = old.stat()
    new.replace(old) if rename else shutil.copyfile(new, old)
    os.utime(old, ns=(before.st_atime_ns, before.st_mtime_ns))


@on_linux
@pytest.mark.parametrize("kind", [kind for kind in KINDS if not kind.startswith("zarr")])
def test_close_closes_what_slices_and_copies_opened(tmp_path, kind):
    with open_dem(make(kind, tmp_path), chunks=16) as dem:
        parts = dem[5:], pickle.loads(pickle.dumps(dem))
        assert_array_equal(parts[0], VALUES[5:])
        assert_array_equal(parts[1], VALUES)
        assert open_in(tmp_path)
    assert not open_in(tmp_path)
    assert_array_equal(dem, VALUES)


@on_linux
@pytest.mark.parametrize("kind", ["tif", "NETCDF4"])
@pytest.mark.parametrize(
    "opener",
    [
        open_grid,
        open_grids,
        lambda path: open_grids(path).isel(x=slice(3)),
        lambda path: open_variables(path, [], None, 10),
    ],
)
def test_other_grids_close_too(tmp_path, kind, opener):
    with opener(make(kind, tmp_path)) as opened:
        opened.compute()
        assert open_in(tmp_path)
    assert not open_in(tmp_path)


@on_linux
@pytest.mark.parametrize("kind", ["tif", "mosaic", "NETCDF4"])
def test_files_close_with_the_last_array_or_all_at_once(tmp_path, kind):
    part = open_dem(make(kind, tmp_path))[3:]
    part.compute()
    handles.release()
    assert not open_in(tmp_path)
    part.compute()
    assert open_in(tmp_path)
    del part
    gc.collect()
    assert not open_in(tmp_path)


@pytest.mark.skipif(sys.platform == "win32", reason="an open file cannot be replaced there")
@pytest.mark.parametrize("rename", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_one_changed_cell_is_noticed_whatever_the_size_and_time(tmp_path, kind, rename):
    changed = VALUES.copy()
    changed[33, 22] += 1
    location, old, new = make(kind, tmp_path / "a"), tmp_path / "a", tmp_path / "b"
    make(kind, new, changed)
    dem = open_dem(location, chunks=16)
    assert_array_equal(dem, VALUES)
    for file in [file for file in new.rglob("*") if file.is_file() and file.suffix != ".hdr"]:
        if file.read_bytes() != (old / file.relative_to(new)).read_bytes():
            replace_quietly(file, old / file.relative_to(new), rename)
    again = open_dem(location, chunks=16)
    assert again.data.name != dem.data.name
    assert_array_equal(again, changed)
    with pytest.raises(InputError, match="has changed"):
        dem[33, 22].compute()


@pytest.mark.parametrize("kind", ["ENVI", "ENVI in vrt"])
def test_a_changed_header_is_noticed(tmp_path, kind):
    dem, header = open_dem(make(kind, tmp_path)), tmp_path / "a.hdr"
    dem.compute()
    header.write_text(header.read_text().replace("byte order = 0", "byte order = 1"))
    with pytest.raises(InputError, match=r"has changed .*a\.hdr"):
        dem.compute()


@pytest.mark.parametrize("kind", ["tif", "vrt"])
def test_a_changed_mask_is_noticed(tmp_path, kind):
    location = make(kind, tmp_path)
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=False), rasterio.open(tmp_path / "a.tif", "r+") as f:
        f.write_mask(VALUES > 500)
    dem = open_dem(location)
    (tmp_path / "a.tif.msk").unlink()
    assert open_dem(location).data.name != dem.data.name
    with pytest.raises(InputError, match="has changed"):
        dem.compute()


def test_a_viewers_statistics_are_no_change_but_its_nodata_is(tmp_path):
    dem, notes = open_dem(path := make("tif", tmp_path)), tmp_path / "a.tif.aux.xml"
    band = '<PAMDataset><PAMRasterBand band="1">{}</PAMRasterBand></PAMDataset>'
    notes.write_text(band.format('<Metadata><MDI key="STATISTICS_MEAN">5</MDI></Metadata>'))
    assert_array_equal(dem, VALUES)
    assert open_dem(path).data.name == dem.data.name
    notes.write_text(band.format("<NoDataValue>100</NoDataValue>"))
    with pytest.raises(InputError, match="has changed"):
        dem.compute()


def test_zarr_chunks_that_go_or_come_and_its_attributes_are_noticed(tmp_path):
    path = make("zarr2", tmp_path)
    chunk, attrs = path / "z" / "2.1", path / "z" / ".zattrs"
    for change in (
        lambda: chunk.rename(tmp_path / "chunk"),
        lambda: (tmp_path / "chunk").rename(chunk),
        lambda: attrs.write_text(attrs.read_text().replace("{", '{"scale_factor": 2,')),
    ):
        dem = open_dem(path)
        change()
        with pytest.raises(InputError, match="has changed"):
            dem.compute()


def test_a_change_during_a_read_is_noticed(tmp_path, monkeypatch):
    dem, real = open_dem(path := make("tif", tmp_path)), rasterio.open
    monkeypatch.setattr(rasterio, "open", lambda name: os.utime(path, (0, 0)) or real(name))
    with pytest.raises(InputError, match="has changed"):
        dem.compute()


@pytest.mark.parametrize("kind", ["mosaic", "vrt", "nested vrt", "zarr"])
def test_a_read_looks_only_at_the_files_that_it_needs(tmp_path, monkeypatch, kind):
    a, b, c, d, e, f = NORTH_UP
    tiles = [(f"t{row}.tif", row, 0, 1, 50) for row in range(40)]
    paths = [
        save(tmp_path / name, VALUES[row : row + 1], (a, b, c, d, e, f + row * e))
        for name, row, *_ in tiles
    ]
    encoding = {"z": {"chunks": (1, 50)}}
    labelled(VALUES).to_zarr(tmp_path / "a.zarr", zarr_format=2, encoding=encoding)
    locations = {"mosaic": paths, "zarr": tmp_path / "a.zarr"}
    locations["vrt"] = save_vrt(tmp_path / "a.vrt", (40, 50), tiles)
    locations["nested vrt"] = save_vrt(tmp_path / "b.vrt", (40, 50), [("a.vrt", 0, 0, 40, 50)])
    reader, seen, stat = window_reader(open_dem(locations[kind])), set(), os.stat
    monkeypatch.setattr(os, "stat", lambda at, **k: seen.add(Path(at).name) or stat(at, **k))
    assert_array_equal(reader.read(Window(20, 21, 0, 50)), VALUES[20:21])
    rows = {row for row in range(40) if {f"t{row}.tif", f"{row}.0"} & seen}
    assert {20} <= rows <= set(range(17, 24))


def test_tokens_are_the_same_in_another_process(tmp_path):
    locations = [make(kind, tmp_path / str(number)) for number, kind in enumerate(KINDS)]
    script = "import gravgrid, pickle, sys\nfor at in pickle.load(sys.stdin.buffer):"
    script += " print(gravgrid.open_dem(at).data.name)"
    names = subprocess.check_output([sys.executable, "-c", script], input=pickle.dumps(locations))
    assert names.decode().split() == [open_dem(at).data.name for at in locations]


def test_different_readings_have_different_tokens(tmp_path):
    path = save(tmp_path / "a.tif", np.stack([heights(64, 64)] * 2))
    with rasterio.open(path, "r+") as file:
        file.build_overviews([2, 4])
    arrays = [open_variables(path, ["1"], None, pixels)["value"] for pixels in (None, 32, 16)]
    arrays += [open_grid(f"vrt://{path}?bands=1&scale=0,1,0,{top}") for top in (2, 3)]
    arrays += [open_dem(path, variable=1, **o) for o in ({"units": "ft"}, {"nodata": 100})]
    arrays += [open_grid(path, variable=2)]
    assert [array.shape[0] for array in arrays[:3]] == [64, 32, 16]
    assert len({window_reader(array).token for array in arrays}) == len(arrays)


def test_what_is_not_on_a_disk_never_shares_a_token():
    first, second = (open_dem(save("/vsimem/a.tif", VALUES + rise)) for rise in (0, 1))
    assert first.data.name != second.data.name


def test_a_relative_name_is_not_followed_into_another_folder(tmp_path, monkeypatch):
    make("tif", tmp_path / "a"), make("tif", tmp_path / "b", VALUES + 1)
    monkeypatch.chdir(tmp_path / "a")
    dem = open_dem("vrt://a.tif?bands=1")
    monkeypatch.chdir(tmp_path / "b")
    assert open_dem("vrt://a.tif?bands=1").data.name != dem.data.name
    with pytest.raises(InputError, match="has changed"):
        dem.compute()


def test_netcdf_is_read_under_an_ascii_name_on_windows(tmp_path, monkeypatch):
    path, names, real = make("NETCDF4", tmp_path / "Höhen"), [], xr.open_dataset
    monkeypatch.setattr(netcdf_paths, "_ON_WINDOWS", True)
    monkeypatch.setattr(xr, "open_dataset", lambda name, **k: names.append(name) or real(name, **k))
    with open_dem(path, chunks=8) as dem:
        assert_array_equal(dem, VALUES)
    assert {(name.isascii(), Path(name).exists()) for name in names} == {(True, False)}


@pytest.mark.skipif(sys.platform == "win32", reason="needs symbolic links")
def test_the_sources_of_a_linked_vrt_are_watched(tmp_path):
    (tmp_path / "link.vrt").symlink_to(make("vrt", tmp_path / "a"))
    dem = open_dem(tmp_path / "link.vrt")
    assert_array_equal(dem, VALUES)
    os.utime(tmp_path / "a" / "a.tif", (0, 0))
    with pytest.raises(InputError, match=r"has changed .*a\.tif"):
        dem.compute()


def test_a_vrt_that_includes_itself_is_refused(tmp_path):
    with pytest.raises(InputError, match="damaged"):
        open_dem(save_vrt(tmp_path / "a.vrt", (4, 4), [("./a.vrt", 0, 0, 4, 4)]))


def test_a_replaced_gzip_file_opens_as_it_is_now(tmp_path):
    arrays = []
    for values in heights(900, 900), heights(1000, 900) * 2:
        packed = gzip.compress(save(tmp_path / "a.tif", values).read_bytes(), 1)
        (tmp_path / "a.tif.gz").write_bytes(packed)
        arrays.append(open_dem(tmp_path / "a.tif.gz"))
        assert_array_equal(arrays[-1], values)
        arrays[-1].close()
