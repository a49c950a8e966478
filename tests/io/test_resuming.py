import os
import shutil
import signal
import subprocess
import sys
import threading

import dask
import dask.array as da
import numpy as np
import pytest
from pyproj import CRS

from gravgrid import GravgridWarning, InputError, open_dem, terrain_correction, write_grid
from gravgrid.geometry.grid import Grid, Transform
from gravgrid.grids.labels import label
from gravgrid.io.output import tiff, writing
from gravgrid.lineage import made_from
from rasters import NORTH_UP, heights, save
from terrains import fractal

# A real run, which stops after saving two chunks so that it can be killed at a known point.
STALLING = """
import sys, gravgrid
from gravgrid.io.output.workspace import Workspace
save, saved = Workspace.save, []
def stalling(self, index, chunk):
    if len(saved) == 2:
        print("stalled", flush=True)
        sys.stdin.read()
    saved.append(index)
    return save(self, index, chunk)
Workspace.save = stalling
result = gravgrid.terrain_correction(gravgrid.open_dem(sys.argv[1]), radius=2000)
gravgrid.write_grid(result, sys.argv[2], workers=1)
"""
calls, limit = [], [np.inf]


def counted(block):
    if len(calls) >= limit[0]:
        raise KeyboardInterrupt
    calls.append(threading.get_ident())
    return block


def lazy(stop_after=np.inf):
    calls.clear()
    limit[0] = stop_after
    values = da.from_array(heights(512, 768), 256)
    values = values.map_blocks(counted, name="counted", meta=np.empty((0, 0), "f4"))
    return label(values, Grid(values.shape, Transform(*NORTH_UP), None), "tc")


def contents(path):
    return [file.read_bytes() for file in [path, *sorted(path.rglob("*"))] if file.is_file()]


@pytest.mark.parametrize("suffix", [".tif", ".nc", ".zarr"])
def test_only_missing_and_damaged_chunks_are_computed(tmp_path, suffix):
    path, whole = tmp_path / f"a{suffix}", tmp_path / f"b{suffix}"
    with pytest.raises(KeyboardInterrupt):
        write_grid(lazy(stop_after=5), path, workers=1)
    assert not path.exists()
    short, zeroed, *good = tmp_path.glob("*/chunks/*")
    short.write_bytes(short.read_bytes()[:-1])
    zeroed.write_bytes(bytes(zeroed.stat().st_size))
    summary = write_grid(lazy(), path)
    assert (len(calls), summary.resumed) == (6 - len(good), len(good) * 256**2)
    assert good
    assert write_grid(lazy(), whole) == summary._replace(resumed=0)
    assert contents(path) == contents(whole)
    assert sorted(tmp_path.iterdir()) == [path, whole]


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
@pytest.mark.parametrize("suffix", [".tif", ".nc"])
@pytest.mark.parametrize(("room", "resumed"), [(1000, 0), (300_000, 512 * 768)])
def test_a_full_disk(tmp_path, suffix, room, resumed):
    import resource

    path, limits = tmp_path / f"a{suffix}", resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
    try:
        with pytest.raises(OSError, match=rf"disk has room.*a\{suffix}"):
            write_grid(lazy(), path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert not path.exists()
    assert bool(list(tmp_path.iterdir())) == bool(resumed)
    assert write_grid(lazy(), path).resumed == resumed


def test_a_killed_run_resumes_unless_something_changed(tmp_path):
    dem, path = save(tmp_path / "dem.tif", fractal(512, 900).astype("f4")), tmp_path / "a.tif"

    def write(name, **options):
        result = terrain_correction(open_dem(dem), radius=2000, **options)
        return write_grid(result, tmp_path / name)

    write("whole.tif")
    command = [sys.executable, "-c", STALLING, dem, path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as run:
        try:
            assert run.stdout.readline().strip() == b"stalled"
            with pytest.raises(InputError, match="Another run"):
                write("a.tif", density=2000)
        finally:
            run.kill()
    for copy in ("option", "input"):
        shutil.copytree(f"{path}.gravgrid-work", tmp_path / f"{copy}.tif.gravgrid-work")
    assert not path.exists()
    assert write("a.tif").resumed == 2 * 256**2
    assert contents(path) == contents(tmp_path / "whole.tif")
    with pytest.warns(GravgridWarning, match="discarded"):
        assert write("option.tif", density=2000).resumed == 0
    save(dem, fractal(512, 800).astype("f4"))
    with pytest.warns(GravgridWarning, match="discarded"):
        assert write("input.tif").resumed == 0
    assert not list(tmp_path.glob("*work"))


def fail(*_):
    raise InputError("Refused.")


def leave_unfinished(grid, path):
    with pytest.raises(InputError, match="Refused"):
        write_grid(grid, path, finish=fail)


@pytest.mark.parametrize("step", [None, (tiff, "write"), (writing, "publish")])
def test_an_error_at_the_end_keeps_every_chunk(tmp_path, monkeypatch, step):
    with monkeypatch.context() as patch:
        if step:
            patch.setattr(*step, fail)
        with pytest.raises(InputError, match="Refused"):
            write_grid(lazy(), tmp_path / "a.tif", finish=None if step else fail)
    assert write_grid(lazy(stop_after=0), tmp_path / "a.tif").resumed == 512 * 768
    assert [path.name for path in tmp_path.iterdir()] == ["a.tif"]


@pytest.mark.parametrize("change", ["compress", "place", "crs"])
def test_the_key_covers_the_compression_and_the_grid(tmp_path, change):
    def grid(is_changed):
        west = 60 * (is_changed and change == "place")
        crs = CRS(f"+proj=merc +lat_ts={46 * (is_changed and change == 'crs')}")
        return label(lazy().data, Grid((512, 768), Transform(30, 0, west, 0, -30, 0), crs))

    leave_unfinished(grid(False), tmp_path / "a.tif")
    compress = "deflate" if change == "compress" else None
    with pytest.warns(GravgridWarning, match="discarded"):
        assert write_grid(grid(True), tmp_path / "a.tif", compress=compress).resumed == 0


def from_file(source, task):
    """A grid whose name says nothing of the state of its file."""
    source.write_text("old")
    grid = lazy()
    blocks = grid.data.map_blocks(task, name=str(source), meta=np.empty((0, 0), "f4"))
    return made_from(grid.copy(data=blocks), [source])


@pytest.mark.parametrize("is_noticed_by_the_reader", [False, True])
def test_chunks_of_an_input_that_changed_meanwhile_are_dropped(tmp_path, is_noticed_by_the_reader):
    source = tmp_path / "dem"

    def changing(block):
        if len(list(tmp_path.glob("*/chunks/*"))) == 2:
            source.write_text("newer")
            if is_noticed_by_the_reader:
                fail()
        return block

    with pytest.raises(InputError, match="dem has changed"):
        write_grid(from_file(source, changing), tmp_path / "a.tif", workers=1)
    assert list(tmp_path.iterdir()) == [source]


def test_an_input_that_changes_between_runs_or_is_out_of_reach(tmp_path):
    source, path = tmp_path / "dem", tmp_path / "a.tif"
    grid = from_file(source, np.negative)
    leave_unfinished(grid, path)
    source.write_text("newer")
    with pytest.warns(GravgridWarning, match="discarded"):
        leave_unfinished(grid, path)
    source.unlink()
    assert write_grid(grid, path).resumed == 512 * 768


def test_a_viewers_statistics_change_no_input(tmp_path):
    dem, path = save(tmp_path / "dem.tif", heights()), tmp_path / "a.tif"

    def note(band):
        text = f'<PAMDataset><PAMRasterBand band="1">{band}</PAMRasterBand></PAMDataset>'
        (tmp_path / "dem.tif.aux.xml").write_text(text)

    def viewing(block):
        note('<Metadata><MDI key="STATISTICS_MEAN">5.25</MDI></Metadata>')
        return block

    leave_unfinished(open_dem(dem), path)
    note("")
    assert write_grid(open_dem(dem), path).resumed == heights().size
    grid = open_dem(dem)
    viewed = grid.data.map_blocks(viewing, meta=np.empty((0, 0), "f4"))
    write_grid(grid.copy(data=viewed), tmp_path / "b.tif")
    leave_unfinished(open_dem(dem), tmp_path / "c.tif")
    note("<NoDataValue>100</NoDataValue>")
    with pytest.warns(GravgridWarning, match="discarded"):
        assert write_grid(open_dem(dem), tmp_path / "c.tif").resumed == 0


@pytest.mark.skipif(sys.platform == "win32", reason="sends itself a signal")
def test_ctrl_c_abandons_a_task_whose_chunk_goes_nowhere(tmp_path):
    path, go_on, stuck = tmp_path / "a.tif", threading.Event(), []

    def stalling(block):
        stuck.append(threading.current_thread())
        os.kill(os.getpid(), signal.SIGINT)
        go_on.wait(60)
        return block

    def finish(_):
        assert stuck[0].is_alive()
        go_on.set()
        stuck[0].join()
        return {}

    grid = lazy()
    stalled = grid.copy(data=grid.data.map_blocks(stalling, meta=np.empty((0, 0), "f4")))
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            write_grid(stalled, path, workers=1)
    finally:
        signal.signal(signal.SIGINT, handler)
    assert not list(tmp_path.iterdir())
    write_grid(-grid, path, finish=finish)
    np.testing.assert_array_equal(open_dem(path), -heights(512, 768))


def test_dasks_configuration_is_honoured(tmp_path):
    with dask.config.set(scheduler="synchronous"):
        write_grid(lazy(), tmp_path / "a.tif")
    assert set(calls) == {threading.get_ident()}
    with dask.config.set(num_workers=1):
        write_grid(lazy(), tmp_path / "b.tif")
    assert len(set(calls)) == 1


def test_threads_do_not_import_distributed(tmp_path):
    dem = save(tmp_path / "dem.tif", heights())
    code = "import sys, gravgrid as g; g.write_grid(g.open_dem(sys.argv[1]), sys.argv[2]);"
    code += "print('distributed' in sys.modules)"
    command = [sys.executable, "-c", code, dem, tmp_path / "a.tif"]
    assert subprocess.check_output(command).strip() == b"False"
