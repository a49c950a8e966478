import os
import signal
import socket

import dask
import numpy as np
import pandas as pd
import pytest

import gravgrid
from gravgrid import GravgridWarning, InputError, open_dem, terrain_correction, write_grid
from gravgrid.io import scheduling
from gravgrid.io.output.workspace import Workspace
from rasters import heights, save
from terrains import dem, fractal

distributed = pytest.importorskip("distributed")


def local_cluster(**options):
    with dask.config.set({"distributed.worker.multiprocessing-method": "spawn"}):
        return distributed.LocalCluster(
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
            threads_per_worker=1,
            **options,
        )


def test_a_cluster_that_loses_a_worker_gives_the_threaded_bits(tmp_path, monkeypatch):
    values = fractal(768, 900).astype("f4")
    values[::100, ::100] = np.nan
    source = open_dem(save(tmp_path / "dem.tif", values))
    result = terrain_correction(source, radius=2000)

    def finish(finished):
        return {"worst": gravgrid.verify(finished, source, 4).worst_error}

    write_grid(result, tmp_path / "threads.tif", finish=finish)
    keep, killed = Workspace.save, []
    with local_cluster(n_workers=2) as cluster:

        def save_and_kill(self, index, chunk):
            if not killed:
                killed.append(cluster.workers[0].pid)
                os.kill(killed[0], getattr(signal, "SIGKILL", signal.SIGTERM))
            return keep(self, index, chunk)

        monkeypatch.setattr(Workspace, "save", save_and_kill)
        address = cluster.scheduler_address
        with pytest.warns(GravgridWarning, match="voids") as caught:
            write_grid(result, tmp_path / "cluster.tif", scheduler=address, finish=finish)
        assert killed[0] not in [worker.pid for worker in cluster.workers.values()]
    assert sum(warning.category is GravgridWarning for warning in caught) == 1
    assert (tmp_path / "cluster.tif").read_bytes() == (tmp_path / "threads.tif").read_bytes()


def test_the_active_client_computes_and_never_touches_the_work_folder(tmp_path, monkeypatch):
    def process_id(block):
        return np.full_like(block, os.getpid())

    def refuse(block):
        raise InputError("Unusable.")

    def finish(values):
        return {"peak": float(values.max())}

    grid, loaded, load = dem(heights(300, 600)).chunk(256), [], Workspace.load
    monkeypatch.setattr(Workspace, "load", lambda *args: loaded.append(1) or load(*args))
    with local_cluster(n_workers=1) as cluster, distributed.Client(cluster):
        ids = grid.copy(data=grid.data.map_blocks(process_id))
        summary = write_grid(ids, tmp_path / "a.tif", finish=finish)
        assert summary.min == summary.max == cluster.workers[0].pid
        assert len(loaded) == 6  # each chunk that `finish` read was served by this process
        with pytest.raises(InputError, match="Unusable"):
            write_grid(grid.copy(data=grid.data.map_blocks(refuse, dtype="f4")), tmp_path / "b.tif")
    assert [file.name for file in tmp_path.iterdir()] == ["a.tif"]


def test_an_unreachable_scheduler(tmp_path, monkeypatch):
    monkeypatch.setattr(scheduling, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        with pytest.raises(InputError, match="No dask scheduler"):
            write_grid(dem(heights()), tmp_path / "a.tif", scheduler=address)
    assert not list(tmp_path.iterdir())


@pytest.mark.filterwarnings("ignore::gravgrid.GravgridWarning")
def test_stations_reductions_filters_and_persisted_dems_on_a_cluster(tmp_path):
    source = open_dem(save(tmp_path / "dem.tif", fractal(64, 900).astype("f4")))
    table = pd.DataFrame(
        {"x": source.x[5::9], "y": source.y[5::9], "height": 400, "gravity": 979e3}
    )

    def results(ground):
        anomalies = gravgrid.reduce(table, ground, sea=True).complete_bouguer_anomaly
        terms = gravgrid.corrections(ground).compute()
        return anomalies, terms.to_array(), gravgrid.separate(ground, 200).residual.compute()

    expected = results(source)
    with local_cluster(n_workers=2) as cluster, distributed.Client(cluster):
        for ground in source, source.chunk(40).persist():
            for found, wanted in zip(results(ground), expected, strict=True):
                assert np.array_equal(found, wanted, equal_nan=True)
