"""Computing the chunks that a work folder lacks, all in one graph."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any
from uuid import uuid4

import dask.array as da
import numpy as np
from dask.callbacks import Callback
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import Task, TaskRef

from gravgrid.grids.packing import Packing
from gravgrid.io.output.chunks import Array, Header, Index, pack
from gravgrid.io.output.layout import Format
from gravgrid.io.output.summary import summarise
from gravgrid.io.output.workspace import Workspace
from gravgrid.io.scheduling import Scheduler


def store(
    arrays: Sequence[Any],
    encode: Callable[..., bytes],
    missing: Sequence[Index],
    work: Workspace,
    scheduler: Scheduler,
    report: Callable[[Header], object],
) -> dict[Index, Header]:
    """Compute, encode and save chunks of all variables together, so that shared tasks run once."""
    name, headers = f"write-{uuid4().hex}", dict[Index, Header]()
    tasks: dict[Any, Task] = {}
    for index in missing:
        key, blocks = (name, *index), [TaskRef((array.name, *index)) for array in arrays]
        job = partial(encode, index) if scheduler.client else partial(_save, work, index, encode)
        tasks[key] = Task(key, job, *blocks)
    keys = list(tasks)
    graph = da.optimize(HighLevelGraph.from_collections(name, tasks, arrays), keys)

    def receive(key: Any, chunk: bytes) -> None:
        headers[key[1:]] = work.save(key[1:], chunk)
        report(headers[key[1:]])

    def notice(key: Any, result: Any, *_: Any) -> None:
        if key in tasks:
            report(result)

    if scheduler.client:
        from gravgrid.io.output.cluster import collect

        collect(scheduler.client, graph, keys, receive)
        return headers
    with Callback(posttask=notice):
        return dict(zip(missing, scheduler.get(graph, keys), strict=True))


def encode_chunk(form: Format, packings: Sequence[Packing], index: Index, *blocks: Array) -> bytes:
    layers = list(map(_unpacked, blocks, packings, form.dtypes))
    return pack([summarise(values) for values in layers], form.encode(layers, index))


def _save(work: Workspace, index: Index, encode: Callable[..., bytes], *blocks: Array) -> Header:
    return work.save(index, encode(index, *blocks))


def _unpacked(block: Array, packing: Packing, dtype: np.dtype[Any]) -> Array:
    """Values of `dtype`, with NaN for every kind of void."""
    values = np.asarray(block)
    if (packing.scale, packing.offset) != (1, 0):
        values = values.astype(np.float64) * packing.scale + packing.offset
    values = np.ascontiguousarray(values, dtype)
    void = np.isinf(values)
    if packing.nodata or np.ma.is_masked(block):
        void |= np.isnan(Packing(packing.nodata).unpack(block))
    return np.where(void, dtype.type(np.nan), values) if void.any() else values
