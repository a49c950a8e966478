import shutil
import subprocess
import sys
import threading

import dask
import dask.array as da
import numpy as np
import pytest

from gravgrid import GravgridWarning, InputError, open_dem, terrain_correction, write_grid
from gravgrid.geometry.grid import Grid, Transform
from gravgrid.grids.labels import label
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
