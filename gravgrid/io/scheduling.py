"""Choosing where dask computes: on a cluster, or on so many threads."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any, NamedTuple

import dask
import dask.threaded
from dask.base import get_scheduler
from dask.system import CPU_COUNT

from gravgrid.checks import check_whole
from gravgrid.errors import GravgridWarning, InputError
from gravgrid.io.memory import WorkersMemoryError
from gravgrid.io.rasters.handles import release

_CONNECT_SECONDS, _MOST_THREADS = 5, 4096


class Scheduler(NamedTuple):
    """A dask `get`, the threads for this process, and the distributed Client if one is used."""

    get: Callable[..., Any]
    threads: int
    client: Any = None


@contextmanager
def computing(
    workers: int | None = None, scheduler: str | None = None, progress: bool = False
) -> Iterator[Scheduler]:
    """Run every dask computation in the block on one scheduler, and show each warning once.

    That is the cluster at the address `scheduler`, else the active Client or dask's configured
    scheduler, else `workers` threads. A cluster keeps its own number of workers.
    With `progress`, each computation draws a bar.
    """
    threads = thread_count(workers)
    with ExitStack() as stack:
        stack.callback(release)  # Windows lets nobody replace a file that is open
        stack.enter_context(_each_warning_once())
        get = (
            _ambient(threads) if scheduler is None else stack.enter_context(_connect(scheduler)).get
        )
        stack.enter_context(dask.config.set(scheduler=get, num_workers=threads))
        if progress:
            from tqdm.dask import TqdmCallback

            stack.enter_context(TqdmCallback(leave=False, unit=" tasks"))
        owner = getattr(get, "__self__", None)
        yield Scheduler(get, threads, owner if hasattr(owner, "scheduler_info") else None)


def thread_count(workers: int | None = None) -> int:
    """By default dask's setting, or the cores that affinity and quotas leave to this process."""
    if workers is not None:
        return check_whole("workers", workers, 1, _MOST_THREADS)
    return int(dask.config.get("num_workers", None) or CPU_COUNT)


def on_threads(threads: int) -> Callable[..., Any]:
    return partial(_threaded_get, threads)


@contextmanager
def thread_pool(threads: int) -> Iterator[ThreadPoolExecutor]:
    """Threads whose running tasks are awaited after an error, but abandoned after Ctrl-C."""
    pool, wait = ThreadPoolExecutor(threads), True
    try:
        yield pool
    except KeyboardInterrupt:
        wait = False  # nothing can stop a task that is in compiled code
        raise
    except MemoryError as error:
        if threads == 1:
            raise
        raise WorkersMemoryError(threads) from error
    finally:
        pool.shutdown(wait, cancel_futures=True)


def _threaded_get(threads: int, graph: Any, keys: Any, **options: Any) -> Any:
    with thread_pool(threads) as pool:
        return dask.threaded.get(graph, keys, **{**options, "pool": pool})


def _ambient(threads: int) -> Callable[..., Any]:
    configured = dask.config.get("scheduler", None)
    # Asking dask would import distributed, which is slow; until it is imported there is no Client.
    if configured in ("threads", "threading") or not (configured or "distributed" in sys.modules):
        return on_threads(threads)
    get: Callable[..., Any] | None = get_scheduler()
    if isinstance(get, partial) and get.func is _threaded_get:
        get = None  # an enclosing block's choice, perhaps of another number of threads
    return get or on_threads(threads)


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("A cluster needs dask.distributed. Install gravgrid[cluster].") from None
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError):
        raise InputError(
            f"No dask scheduler answers at {address}. Check that it is running, and give "
            "its address as tcp://HOST:PORT."
        ) from None


@contextmanager
def _each_warning_once() -> Iterator[None]:
    """Every task that meets a flaw reports it, and Python's own memory of warnings is short."""
    show, seen = warnings.showwarning, dict[str, object]()

    def show_new(message: Warning | str, category: type[Warning], *rest: Any, **named: Any) -> None:
        mark = object()
        if not issubclass(category, GravgridWarning) or seen.setdefault(str(message), mark) is mark:
            show(message, category, *rest, **named)

    warnings.showwarning = show_new
    try:
        yield
    finally:
        warnings.showwarning = show
