"""XYZ text, and the grids of GRAVSOFT and Geosoft."""

import gzip
import pickle
import struct
import zipfile
import zlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from pyproj import CRS

from gravgrid import InputError, open_dem, open_grid, plot_map
from gravgrid.errors import MissingCrsError, NotARasterError
from gravgrid.grids.labels import grid_of
from gravgrid.io.inputs import as_dems
from gravgrid.io.rasters import lattices, texts
from rasters import heights, save

VALUES = heights(9, 12) / 4
VALUES[0, :2] = 0
VALUES[4], VALUES[6:8, 3:5] = np.nan, np.nan
PLACE = (25, 0, 400000, 0, -20, 5600000)


def xyz(path, form="{x} {y} {z}", header="", values=VALUES, place=PLACE, decimal="."):
    rows, columns = np.random.default_rng(0).permutation(np.argwhere(np.isfinite(values))).T
    x, y = place[2] + place[0] * (columns + 0.5), place[5] + place[4] * (rows + 0.5)
    lines = (
        form.format(x=x, y=y, z=z) for x, y, z in zip(x, y, values[rows, columns], strict=True)
    )
    path.write_bytes((header + "\n".join(lines).replace(".", decimal) + "\n").encode())
    return path


@pytest.mark.parametrize(
    ("form", "header", "decimal"),
    [
        ("{x} {y} {z}", "", "."),
        ("  {x:12.2f}\t{y:12.2f}   {z:e}\r", "\ufeff", "."),
        ("{x}, {y}, {z}", '"X","Y","Z"\n', "."),
        ("{x};{y};{z};", "", ","),
        ("{x}\t{y}\t{z}", "Rechtswert\tHochwert\tHöhe\n", ","),
        ("{x} {y} {z}", "", ","),
        ("{z}|{y}|{x}", "elevation|northing|easting\n", "."),
        ("{y} {x} {z}", "# made by hand\n\n# y x z\n", "."),
        ("p,7,{y},{x},{z}", "name,id,POINT_Y,POINT_X,height (m)\n", "."),
    ],
)
def test_xyz_in_any_order_and_style(tmp_path, form, header, decimal):
    dem = open_dem(xyz(tmp_path / "a.txt", form, header, decimal=decimal), crs=25832, chunks=5)
    assert_array_equal(dem, VALUES)
    assert grid_of(dem).transform == PLACE


def test_an_xyz_header_tells_of_degrees_units_depths_and_variables(tmp_path):
    path, place = tmp_path / "a.csv", (1 / 1200, 0, 8, 0, -1 / 1200, 47)
    dem = open_dem(xyz(path, "{y:.5f},{x:.5f},{z}", "lat,lon,elev_ft\n", place=place))
    assert_allclose(dem, VALUES * 0.3048, rtol=1e-6)
    assert grid_of(dem).transform == pytest.approx(place, abs=1e-11)
    assert grid_of(dem).crs.to_epsg() == 4326
    with pytest.raises(InputError, match="depths"):
        open_dem(xyz(path, header="lon lat depth\n", place=place))
    xyz(path, "{x} {y} {z} 979123.456", "x y anomaly gravity\n")
    assert float(open_grid(path, variable="gravity", crs="local").max()) == 979123.456
    with pytest.raises(MissingCrsError):
        open_grid(path, variable="anomaly")


@given(
    st.sampled_from([(3, 6), (3, 5), (1, 6), (1, 5), (1.5, 5), (1, 4), (30, 4)]),
    st.integers(-200_000, 200_000),
    st.integers(200, 40_000),
)
def test_rounded_coordinates_give_their_lattice(printed, start, size):
    step, lines = printed[0] / 3600, np.delete(np.arange(size), np.s_[50 : size // 2])
    first = start % round(170 / step) * step / 2
    coordinates = (first + step * lines).round(printed[1])
    axis = lattices.fitted(coordinates)
    assert_array_equal(axis.indices(coordinates), lines)
    assert axis.size == size
    assert axis.step == pytest.approx(step, rel=1e-12)
    assert axis.first == pytest.approx(first, abs=10.0 ** -printed[1] / 2)


def test_a_line_may_be_printed_in_two_ways_but_not_be_uneven():
    lines = 400000 + 25.0 * np.arange(30)
    assert lattices.fitted(np.union1d(lines, lines[::3] + 1e-7)) == pytest.approx((400000, 25, 30))
    assert lattices.fitted(lines + 0.031 * np.arange(30) ** 2) is None


def test_points_may_repeat_only_if_they_agree(tmp_path):
    text = (path := xyz(tmp_path / "a.xyz")).read_text()
    path.write_text(text * 2)
    assert_array_equal(open_dem(path, crs=25832), VALUES)
    path.write_text(text + "400012.5 5599990 3\n")
    with pytest.raises(InputError, match=r"different values at one point \(400012.5, 5599990\)"):
        open_dem(path, crs=25832)
    path.write_text(text * 20 + "the end\n")
    with pytest.raises(InputError, match="has a line that is not x, y and a value"):
        open_dem(path, crs=25832)


@pytest.mark.parametrize(("count", "digits"), [(3, 0), (40, 0), (2000, 0), (2000, 3)])
def test_scattered_points_are_no_raster(tmp_path, count, digits):
    points = np.random.default_rng(0).uniform(0, 1000, (count, 3)).round(digits)
    np.savetxt(path := tmp_path / "a.csv", points, delimiter=",")
    with pytest.raises(NotARasterError, match="scattered"):
        open_dem(path)
    with pytest.raises(InputError, match="If it holds stations"):
        as_dems(path)


def test_text_is_parsed_by_each_process_and_watched(tmp_path):
    values = heights(100, 100)
    path = xyz(tmp_path / "a.xyz", values=values)
    dem = open_dem(path, crs=25832)
    assert open_dem(path, crs=25832).data.name == dem.data.name
    task = pickle.dumps(dem.data)
    assert len(task) < values.nbytes / 4
    texts._cache.clear()
    assert_array_equal(pickle.loads(task), values)
    xyz(path, values=values[::-1])
    with pytest.raises(InputError, match="has changed"):
        dem.compute()
    assert_array_equal(open_dem(path, crs=25832), values[::-1])


@pytest.mark.parametrize("limit", ["MOST_TEXT_BYTES", "MOST_TEXT_CELLS"])
def test_too_much_text_is_refused(tmp_path, monkeypatch, limit):
    monkeypatch.setattr(texts, limit, 100)
    for path in xyz(tmp_path / "a.xyz"), gravsoft(tmp_path / "b"):
        with pytest.raises(InputError, match="too large for a grid in text"):
            open_dem(path, crs=4326)


def test_xyz_that_gdal_wrote_keeps_its_crs(tmp_path):
    path = save(tmp_path / "a.xyz", heights(), PLACE, driver="XYZ")
    (tmp_path / "a.xyz.aux.xml").write_text("<PAMDataset><SRS>EPSG:32611</SRS></PAMDataset>")
    assert_array_equal(dem := open_dem(path), heights())
    assert grid_of(dem).crs.to_epsg() == 32611


def gravsoft(path, label="46.0 46.8 7.0 7.916667\n 0.1 0.083333", each=5):
    words = [f"{value:.2f}" for value in np.nan_to_num(VALUES, nan=9999).ravel()]
    lines = (" ".join(words[at : at + each]) for at in range(0, len(words), each))
    path.write_text("\n".join(["", label, *lines]).replace("9999.00", "9999.99", 1))
    return path


@pytest.mark.parametrize(
    ("label", "code", "place"),
    [
        ("46 46.8 7 9.2 0.1 0.2", 4326, (0.2, 0, 6.9, 0, -0.1, 46.85)),
        ("-1 7 350 353.666667\n1 0.333", 4326, (1 / 3, 0, 350 - 1 / 6, 0, -1, 7.5)),
        ("5599830 5599990 400012.5 400287.5 20 25\n1 32", 32632, PLACE),
        ("5599830 5599990 400012.5 400287.5 20 25\n2 33", 23033, PLACE),
    ],
)
@pytest.mark.parametrize("each", [5, 6])
def test_gravsoft(tmp_path, label, code, place, each):
    dem = open_dem(gravsoft(tmp_path / "dtm", label, each))
    assert_array_equal(dem, VALUES)
    assert grid_of(dem).transform == pytest.approx(place, abs=1e-6)
    assert grid_of(dem).crs.to_epsg() == code


def test_only_another_grid_may_follow_one_of_gravsoft(tmp_path):
    text = (path := gravsoft(tmp_path / "a.gri")).read_text()
    path.write_text(text + "\n46 47 7 8 1 1\n1 2\n3 4\n")
    assert_array_equal(open_dem(path), VALUES)
    path.write_text(text + "\n9 8 7 6 5 4 3\n")
    with pytest.raises(InputError, match="115 values, where its GRAVSOFT label needs 108"):
        open_dem(path)


def test_gravsoft_on_an_unnamed_datum_asks_for_its_crs(tmp_path):
    with pytest.raises(MissingCrsError):
        open_dem(gravsoft(tmp_path / "a.gri", "5599830 5599990 400012.5 400287.5 20 25\n4 32"))


DUMMIES = {"u1": 255, "i1": -127, "u2": 65535, "i2": -32767, "u4": 4294967295}
DUMMIES |= {"i4": -2147483647, "f4": -1e32, "f8": -1e32}
SMALL = np.round(VALUES / 5) / 4 + 100


def geosoft(path, kind="f4", sense=1, packed=False, rotation=0, x=400012.5, sign=None):
    stored = np.nan_to_num((SMALL[::-1].astype("f8") - 100) * 4, nan=DUMMIES[kind])
    stored = (stored if sense == 1 else stored.T).astype(f"<{kind}")
    size, sign = stored.itemsize + 1024 * packed, sign or "uif".index(kind[0])
    numbers = *stored.shape[::-1], sense, *(25, 20)[::sense], x, 5599830, rotation, 100, 4
    body = stored.tobytes()
    if packed:
        parts = (stored[at : at + 4].tobytes() for at in range(0, len(stored), 4))
        blocks = [bytes(16) + zlib.compress(part) for part in parts]
        count, sizes = len(blocks), list(map(len, blocks))
        starts = 528 + 12 * count + np.cumsum([0, *sizes[:-1]])
        body = struct.pack(f"<4i{count}q{count}i", 0, 2, count, 4, *starts, *sizes)
        body += b"".join(blocks)
    path.write_bytes(struct.pack("<5i7d", size, sign, *numbers).ljust(512, b"\0") + body)
    return path


def assert_as_harmonica_reads(path):
    theirs = pytest.importorskip("harmonica").load_oasis_montaj_grid(path)
    grid = open_grid(path, crs="local", chunks=5)
    assert_allclose(grid, theirs, rtol=1e-7)
    x, y = grid_of(grid).xy(*np.indices(grid.shape) + 0.5)
    assert_allclose(x, theirs.easting.broadcast_like(theirs), atol=1e-7, rtol=0)
    assert_allclose(y, theirs.northing.broadcast_like(theirs), atol=1e-7, rtol=0)


@pytest.mark.parametrize("kind", DUMMIES)
@pytest.mark.parametrize(
    ("sense", "packed", "rotation"), [(1, 0, 0), (-1, 0, 30), (1, 1, -70), (-1, 1, 0)]
)
def test_geosoft(tmp_path, kind, sense, packed, rotation):
    path = geosoft(tmp_path / "a.grd", kind, sense, packed, rotation)
    assert_array_equal(open_dem(path, crs=25832, chunks=5), SMALL[::-1])
    assert_as_harmonica_reads(path)


def test_geosoft_takes_its_crs_from_its_sidecar_and_refuses_colours(tmp_path):
    path = geosoft(tmp_path / "a.grd")
    (tmp_path / "a.grd.xml").write_text(
        '<geosoft><lineage><projection wellknown_epsg="4326"/></lineage><georeference>\n'
        '<projection type="PROJECTED" wellknown_epsg="25832"/></georeference></geosoft>'
    )
    assert grid_of(open_grid(path)).crs.to_epsg() == 25832
    assert plot_map(path).axes
    with pytest.raises(InputError, match="colours"):
        open_grid(geosoft(path, sign=3))


@pytest.mark.parametrize("name", ["float", "short", "compress", "order", "rotate"])
def test_geosoft_samples(shared, name):
    assert_as_harmonica_reads(shared / "data" / "formats" / f"om_{name}.grd")


def test_gravsoft_samples(shared):
    folder = shared / "data" / "formats"
    dem = open_dem(folder / "nmdtm")
    assert dem.shape == (420, 360)
    assert open_grid(folder / "nmdtm30").shape == (21, 18)
    _, lat, lon, height, _ = np.loadtxt(folder / "nmfa").T
    rows, columns = grid_of(dem).index(lon, lat)
    assert np.median(np.abs(dem.values[rows.astype(int), columns.astype(int)] - height)) < 20
    with pytest.raises(NotARasterError, match="scattered"):
        open_dem(folder / "nmfa")


@pytest.mark.parametrize("driver", ["GSBG", "GS7BG", "GSAG", "AAIGrid", "ZMap"])
def test_other_formats_of_the_same_suffix_still_open(tmp_path, driver):
    path = save(tmp_path / "a.grd", heights(), (25, 0, 4e5, 0, -25, 56e5), driver=driver)
    assert_array_equal(open_dem(path, crs=32611), heights())


@pytest.mark.parametrize("write", [gravsoft, geosoft, lambda path: geosoft(path, packed=True)])
def test_a_short_grid_is_damaged(tmp_path, write):
    path = write(tmp_path / "a.grd")
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(InputError, match=r"a\.grd is truncated or damaged"):
        open_dem(path, crs=4326)


@pytest.mark.parametrize(("write", "name"), [(xyz, "a.txt"), (gravsoft, "a"), (geosoft, "a.grd")])
def test_packed_files(tmp_path, write, name):
    path, crs = write(tmp_path / name), "local"
    expected = open_dem(path, crs=crs)
    (packed := tmp_path / f"{name}.gz").write_bytes(gzip.compress(path.read_bytes()))
    assert_array_equal(open_dem(packed, crs=crs, chunks=4), expected)
    with zipfile.ZipFile(tmp_path / "b.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write(path, f"in/{name}")
        archive.writestr("in/a.prj", CRS(25832).to_wkt("WKT1_ESRI"))
        archive.writestr("licence.txt", "free")
    assert_array_equal(dem := open_dem(tmp_path / "b.zip", chunks=4), expected)
    assert grid_of(dem).crs.to_epsg() == 25832
    packed.write_bytes(packed.read_bytes()[:-30])
    with pytest.raises(InputError, match="damaged"):
        open_dem(packed, crs=crs)


@pytest.mark.parametrize("suffix", [".xyz", ".txt", ".csv", ".dat"])
def test_a_folder_of_tiles_in_text(tmp_path, suffix):
    step = 1 / 1200
    for left in 0, 12:
        place = step, 0, 8 + left * step, 0, -step, 47
        xyz(tmp_path / f"{left}{suffix}", "{x:.5f} {y:.5f} {z}", place=place)
    np.savetxt(tmp_path / "stations.txt", np.random.default_rng(0).random((30, 3)))
    assert_array_equal(open_dem(tmp_path, crs=4326), np.tile(VALUES, 2))


def test_a_folder_of_geosoft_or_gravsoft_tiles(tmp_path):
    for folder in "ab":
        (tmp_path / folder).mkdir()
    for left in 0, 12:
        geosoft(tmp_path / "a" / f"{left}.grd", x=400012.5 + 25 * left)
        gravsoft(tmp_path / "b" / f"dtm{left}", f"0 8 {left} {left + 11} 1 1")
    assert_array_equal(open_dem(tmp_path / "a", crs=25832).sortby("y"), np.tile(SMALL[::-1], 2))
    assert_array_equal(open_dem(tmp_path / "b"), np.tile(VALUES, 2))
