"""Every kind of output under the rules of Windows, which are imitated, and beside another run."""

import errno
import os
import sys
from pathlib import Path

import pandas as pd
import pytest
from matplotlib.figure import Figure
from pyproj import CRS

from commands import run
from gravgrid import InputError, write_grid, write_table
from gravgrid.geometry.grid import Grid, Transform
from gravgrid.grids.labels import label
from gravgrid.io.output import publishing, writing
from gravgrid.io.output.files import check_output
from gravgrid.io.output.pictures import write_picture
from gravgrid.io.output.workspace import workspace
from rasters import NORTH_UP, heights, save

NAMES = ["a.tif", "a.nc", "a.zarr", "a.csv", "a.xlsx", "a.png"]
SIDECARS = ["a.tif.aux.xml", "a.csv.json"]


def write(path, version):
    if path.suffix in (".csv", ".xlsx"):
        table = pd.DataFrame({"x": [version], "y": 1})
        return write_table(table, path, overwrite=True)
    if path.suffix == ".png":
        return write_picture(Figure((version, 1)), path, True)
    crs = CRS(f"+proj=eqearth +ellps=WGS84 +lon_0={version}")  # a GeoTIFF needs a sidecar for it
    grid = label(heights() + version, Grid((6, 8), Transform(*NORTH_UP), crs))
    return write_grid(grid, path, overwrite=True)


def outputs(folder):
    files = [path for path in folder.rglob("*") if ".gravgrid-work" not in str(path)]
    return {path: path.read_bytes() for path in files if path.is_file()}


def hold_open(patch, held):
    for name in ("rename", "replace"):

        def move(source, target, real=getattr(os, name)):  # noqa: B008
            if held in (Path(source), Path(target)):
                raise PermissionError(errno.EACCES, "Access is denied", str(source))
            real(source, target)

        patch.setattr(os, name, move)


def output_of(held):
    return held.with_name(".".join(held.name.split(".")[:2]))


@pytest.mark.parametrize("name", NAMES + SIDECARS)
def test_an_open_output_is_found_before_the_work(tmp_path, monkeypatch, name):
    path = output_of(tmp_path / name)
    write(path, 1)
    hold_open(monkeypatch, tmp_path / name)
    with pytest.raises(InputError, match=f"{name} cannot be replaced: it is open"):
        check_output(path, overwrite=True, suffixes=[path.suffix])


@pytest.mark.parametrize("name", NAMES + SIDECARS)
def test_an_output_opened_during_the_work_loses_nothing(tmp_path, monkeypatch, name):
    path, publish = output_of(tmp_path / name), publishing.publish
    write(path, 1)
    Path(f"{path}.ovr").write_text("old")
    before = outputs(tmp_path)
    with monkeypatch.context() as patch:

        def open_and_publish(*arguments):
            hold_open(patch, tmp_path / name)
            publish(*arguments)

        for module in (publishing, writing):
            patch.setattr(module, "publish", open_and_publish)
        with pytest.raises(InputError, match=f"{name} cannot be replaced: it is open"):
            write(path, 2)
    assert outputs(tmp_path) == before
    summary = write(path, 2)
    assert summary is None or summary.resumed == 48
    assert outputs(tmp_path) != before
    assert not list(tmp_path.glob("*work"))


@pytest.mark.parametrize("step", range(3))
def test_ctrl_c_after_any_rename_leaves_a_table_with_its_own_record(tmp_path, monkeypatch, step):
    path, real, moves, versions = tmp_path / "a.csv", os.replace, [], []
    for version in (2, 1):
        write(path, version)
        versions.append(outputs(tmp_path))

    def replace(source, target):
        real(source, target)
        if source != target:
            moves.append(target)
            if len(moves) > step:
                raise KeyboardInterrupt

    monkeypatch.setattr(os, "replace", replace)
    with pytest.raises(KeyboardInterrupt):
        write(path, 2)
    assert outputs(tmp_path) == versions[moves[-1] != path]


def test_a_table_that_appears_meanwhile_keeps_its_record(tmp_path):
    def lose_the_race():
        with publishing.working_copy(tmp_path / "a.csv", overwrite=False) as draft:
            for file in (draft, tmp_path / "a.csv"):
                file.write_text(file.name)
                Path(f"{file}.json").write_text(file.name)

    with pytest.raises(InputError, match="exists"):
        lose_the_race()
    assert [file.read_text() for file in tmp_path.iterdir()] == ["a.csv", "a.csv"]


@pytest.mark.parametrize("name", NAMES)
def test_one_run_at_a_time(tmp_path, name):
    with workspace(tmp_path / name), pytest.raises(InputError, match="Another run"):
        write(tmp_path / name, 1)
    assert not list(tmp_path.iterdir())


@pytest.mark.skipif(sys.platform == "win32", reason="imitates a network drive of Linux")
def test_a_file_system_without_locks(tmp_path, monkeypatch):
    def flock(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr("fcntl.flock", flock)
    write(tmp_path / "a.csv", 1)
    assert (tmp_path / "a.csv").read_text() == "x,y\n1,1\n"


def test_a_folder_that_denies_writing_is_tried_once(tmp_path, monkeypatch):
    tries = []

    def denied(path, *_, **__):
        tries.append(path)
        raise PermissionError(errno.EACCES, "Permission denied")

    with monkeypatch.context() as patch:
        patch.setattr(os, "open", denied)
        with pytest.raises(InputError, match="not writable"):
            check_output(tmp_path / "a.tif")
    assert len(tries) == 1


@pytest.mark.filterwarnings("ignore::gravgrid.GravgridWarning")
def test_a_picture_never_replaces_what_it_shows(tmp_path):
    source = save(tmp_path / "dem.png", heights(dtype="uint16"), driver="PNG")
    assert "also an input" in run("map", source, "-o", source, "--overwrite", fails=True)
