"""Windows is mocked: its short names and junctions are symbolic links here."""

import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import netCDF4
import pytest

from gravgrid import InputError
from gravgrid.io.rasters import netcdf_paths
from gravgrid.io.rasters.netcdf_paths import ascii_path

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="the mocks need symbolic links")


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    (folder := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(netcdf_paths, "_ON_WINDOWS", True)
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    return folder


@pytest.fixture(params=["short name", "junction", "symbolic link", "copy"])
def folder(request, tmp_path, scratch, monkeypatch):
    """A folder with an umlaut, on a Windows that offers one way round it."""
    (folder := tmp_path / "Höhen").mkdir()

    def shorten(path):
        return Path(str(path).replace("Höhen", "HHEN~1"))

    def refuse(*_):
        raise OSError("A required privilege is not held by the client")

    if request.param == "short name":
        shorten(folder).symlink_to(folder)
        monkeypatch.setattr(netcdf_paths, "_short_name", shorten)
    elif request.param == "junction":
        monkeypatch.setattr(netcdf_paths, "_join", lambda link, to: not link.symlink_to(to))
    elif request.param == "copy":
        monkeypatch.setattr(Path, "symlink_to", refuse)
    return folder


@pytest.mark.parametrize("name", ["a.nc", "重力.nc"])
def test_a_file_is_created_changed_and_read_under_an_ascii_name(folder, scratch, name):
    for mode, title in ("w", "first"), ("a", "second"):
        with ascii_path(folder / name) as alias, netCDF4.Dataset(alias, mode) as file:
            assert alias.isascii()
            file.title = title
    written = (folder / name).stat().st_ctime_ns
    with ascii_path(folder / name) as alias, netCDF4.Dataset(alias) as file:
        assert file.title == "second"
    assert (folder / name).stat().st_ctime_ns == written
    assert [path.name for path in folder.iterdir()] == [name]
    assert not list(scratch.iterdir())


def test_threads_do_not_share_a_name(folder):
    def write(number):
        with ascii_path(folder / f"é{number}.nc") as alias:
            Path(alias).write_text(str(number))

    with ThreadPoolExecutor(8) as pool:
        list(pool.map(write, range(32)))
    assert [int((folder / f"é{n}.nc").read_text()) for n in range(32)] == list(range(32))


def test_an_error_leaves_the_folder_whole_and_no_scratch(folder, scratch):
    (folder / "a.nc").write_text("kept")
    with pytest.raises(KeyError), ascii_path(folder / "a.nc"):
        raise KeyError
    assert (folder / "a.nc").read_text() == "kept"
    assert not list(scratch.iterdir())


def test_a_temporary_folder_that_is_not_ascii_is_passed_over(tmp_path, scratch, monkeypatch):
    (home := tmp_path / "Jörg").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(home))
    with pytest.raises(InputError, match="set TMP"), ascii_path(home / "a.nc"):
        pass
    monkeypatch.setenv("PUBLIC", str(scratch))
    with ascii_path(home / "a.nc") as alias:
        assert Path(alias).is_relative_to(scratch)


def test_elsewhere_the_name_is_the_path(tmp_path):
    with ascii_path(tmp_path / "é.nc") as alias:
        assert alias == str(tmp_path / "é.nc")
