"""What agencies ship and users hand over: zips, folders of products, and files of other kinds."""

import gzip
import io
import sqlite3
import tarfile
import zipfile
from contextlib import closing

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from gravgrid import GravgridWarning, InputError, open_dem
from gravgrid.io.rasters import netcdf
from rasters import heights, save

VALUES = heights()


def tile(path, left=0, values=VALUES, **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    return save(path, values, (30, 0, 4e5 + 30 * left, 0, -30, 38e5), **options)


def zipped(folder):
    with zipfile.ZipFile(folder.with_suffix(".zip"), "w", zipfile.ZIP_DEFLATED) as archive:
        for path in folder.rglob("*"):
            archive.write(path, path.relative_to(folder.parent))
            archive.writestr(f"__MACOSX/{folder.name}/._{path.name}", "x")
    return folder.with_suffix(".zip")


@pytest.mark.parametrize(
    ("name", "driver"), [("a.tif", "GTiff"), ("a.asc", "AAIGrid"), ("a.bil", "EHdr"), ("a", "ENVI")]
)
def test_a_zip_of_one_raster_and_its_sidecars(tmp_path, name, driver):
    folder = tile(tmp_path / "in" / name, driver=driver).parent
    tile(folder / "a_browse.tif")
    for other in "Metadata.xml", "LICENCE", "notes.txt", "preview.png", "index.shp":
        (folder / other).write_text("hello")
    assert_array_equal(open_dem(zipped(folder)), VALUES)


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_64BIT"])
def test_packed_netcdf(tmp_path, monkeypatch, form):
    (path := tmp_path / "in" / "a.nc").parent.mkdir()
    dem = open_dem(tile(tmp_path / "a.tif"))
    dem.drop_attrs(deep=False).to_netcdf(path, format=form)
    (tmp_path / "a.nc.gz").write_bytes(gzip.compress(path.read_bytes()))
    for packed in zipped(path.parent), tmp_path / "a.nc.gz":
        assert_array_equal(open_dem(packed, crs=32611, chunks=3), VALUES)
        with monkeypatch.context() as patch:
            patch.setattr(netcdf, "MOST_PACKED_BYTES", 100)
            with pytest.raises(InputError, match="Unpack it first"):
                open_dem(packed)


def test_a_zip_of_several_rasters_or_none_or_cut_short(tmp_path):
    tiles = [tile(tmp_path / "in" / name) for name in ("a.tif", "b.tif")]
    with pytest.raises(InputError, match=r"holds 2 files.*a\.tif.*Unzip it"):
        open_dem(path := zipped(tmp_path / "in"))
    assert_array_equal(open_dem(f"/vsizip/{path}/in/b.tif"), VALUES)
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(InputError, match="truncated"):
        open_dem(path)
    for one in tiles:
        one.rename(one.with_suffix(".shp"))
    with pytest.raises(InputError, match=r"holds no raster, but .*a\.shp"):
        open_dem(zipped(tmp_path / "in"))


def tar():
    with tarfile.open(fileobj=(content := io.BytesIO()), mode="w") as archive:
        archive.addfile(tarfile.TarInfo("a.tif"))
    return content.getvalue()


NOISE = np.random.default_rng(0).bytes(900) + b"\0"
REFUSED = {
    "empty.tif": (b"", "is empty"),
    "page.tif": (b"\n<!DOCTYPE html><html>Log in</html>", "web page"),
    "page.zip": (b'<?xml version="1.0"?>\n<Error><Code>NoSuchKey</Code></Error>', "server's error"),
    "pointer.nc": (b"version https://git-lfs.github.com/spec/v1\nsize 9\n", "git lfs pull"),
    "a.laz": (b"LASF" + NOISE, "point cloud"),
    "a.shp": (b"\0\0\x27\x0a" + NOISE, "shapefile"),
    "a.pdf": (b"%PDF-1.4\n" + NOISE, "PDF document"),
    "a.tar": (tar(), "tar archive"),
    "a.tar.gz": (gzip.compress(tar()), "tar archive"),
    "a.7z": (b"7z\xbc\xaf\x27\x1c" + NOISE, "7z archive"),
    "a.rar": (b"Rar!\x1a\x07" + NOISE, "RAR archive"),
    "a.hdf": (b"\x0e\x03\x13\x01" + NOISE, "HDF4"),
    "a.ecw": (b"e\x02" + NOISE, "ECW"),
    "a.sid": (b"msid" + NOISE, "MrSID"),
    "alps.hgt": (NOISE, "N45E006.hgt"),
    "a.hdr": (b"NROWS 3\nNCOLS 4\n", "header or sidecar"),
    "a.tfw": (b"30\n0\n0\n-30\n400000\n3800000\n", "header or sidecar"),
    "a.bil": (NOISE, "Put a.hdr beside it"),
    "a.what": (NOISE, "any format"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_a_whole_file_is_refused_for_what_it_is(tmp_path, capfd, name):
    content, reason = REFUSED[name]
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=reason) as caught:
        open_dem(tmp_path / name)
    assert name in str(caught.value)
    assert "damaged" not in str(caught.value)
    assert capfd.readouterr().err == ""


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
def test_a_picture_and_a_vector_geopackage(tmp_path):
    with pytest.raises(InputError, match="a picture"):
        open_dem(save(tmp_path / "a.png", np.ones((3, 4, 4), "u1"), None, None, driver="PNG"))
    path = tile(tmp_path / "a.gpkg", driver="GPKG")
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("UPDATE gpkg_contents SET data_type = 'features'")
    with pytest.raises(InputError, match="GeoPackage or database that holds no raster"):
        open_dem(path)


def test_short_files_are_damaged(tmp_path):
    (tmp_path / "N45E006.hgt").write_bytes(NOISE)
    for path in tile(tmp_path / "a.tif"), tile(tmp_path / "a.gpkg", driver="GPKG"):
        path.write_bytes(path.read_bytes()[:60])
    for name in "N45E006.hgt", "a.tif", "a.gpkg":
        with pytest.raises(InputError, match="truncated or damaged"):
            open_dem(tmp_path / name)


COPERNICUS = "Copernicus_DSM_10_N45_00_E00{0}_00"


@pytest.mark.parametrize(
    ("stem", "dem", "layers"),
    [
        (COPERNICUS, "{0}/DEM/{0}_DEM", ["{0}/AUXFILES/{0}_WBM.tif", "{0}/PREVIEW/{0}_DEM_QL.tif"]),
        (COPERNICUS, "{0}/{0}_DEM", ["{0}/AUXFILES/{0}_HEM.tif"]),
        ("TDM1_DEM__30_N45E00{0}", "{0}_DEM", ["{0}_AM2.tif", "{0}_WAM.tif"]),
        ("ASTGTMV003_N45E00{0}", "{0}_dem", ["{0}_num.tif"]),
        ("ALPSMLC30_N045E00{0}", "{0}_DSM", ["{0}_MSK.tif", "{0}_STK.tif"]),
        ("n45e00{0}", "{0}", ["{0}.num", "{0}.swb", "{0}.SRTMGL1.num.zip"]),
        ("18_3{0}_10m_v4.1", "{0}/{0}_dem", ["{0}/{0}_count.tif", "{0}/{0}_browse.tif"]),
        ("tile{0}", "{0}", ["{0}_count.tif"]),
    ],
)
def test_a_product_gives_its_heights_alone(tmp_path, stem, dem, layers):
    for left in 0, 8:
        tile(tmp_path / f"{dem.format(stem.format(left))}.tif", left)
        masks = [tile(tmp_path / one.format(stem.format(left)), left, VALUES * 0) for one in layers]
    with pytest.warns(GravgridWarning, match="as masks") as caught:
        found = open_dem(tmp_path).load()
    assert len([one for one in caught if one.category is GravgridWarning]) == 1
    assert_array_equal(found, np.tile(VALUES, 2))
    assert len(found.sources) == 2
    assert_array_equal(open_dem(masks[0]), VALUES * 0)


def test_a_name_that_only_ends_like_a_layer_is_a_tile(tmp_path):
    tile(tmp_path / "spain_mad.tif")
    tile(tmp_path / "spain_tol.tif", 8)
    assert open_dem(tmp_path).shape == (6, 16)


def test_a_folder_of_masks_alone_says_so(tmp_path):
    tile(tmp_path / "ASTGTMV003_N45E006_num.tif")
    with pytest.raises(InputError, match="no raster but masks"):
        open_dem(tmp_path)
