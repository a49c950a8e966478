"""Moving chunks between a cluster's workers and the one process that sees the output's disk."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any
from uuid import uuid4

from distributed import Queue, as_completed

from gravgrid.io.output.chunks import Index

_BATCH = 8  # chunks fetched, and so held here, at once
_ANSWER_SECONDS = 600


def collect(client: Any, graph: Any, keys: Sequence[Any], take: Callable[[Any, Any], None]) -> None:
    """Compute all keys together; pass each with its result to `take`, then free it."""
    futures = client.get(graph, list(keys), sync=False)
    try:
        for finished in as_completed(futures, loop=client.loop).batches():
            for start in range(0, len(finished), _BATCH):
                batch = finished[start : start + _BATCH]
                for future, result in zip(batch, client.gather(batch), strict=True):
                    take(future.key, result)
                    future.release()
    finally:
        for future in futures:
            future.release()


@contextmanager
def serving(client: Any, load: Callable[[Index], bytes]) -> Iterator[Callable[[Index], bytes]]:
    """A picklable stand-in for `load`, with which tasks ask this process for a chunk."""
    name = f"gravgrid-{uuid4().hex}"
    requests: Any = Queue(name, client)

    def serve() -> None:
        while (request := requests.get()) is not None:
            reply_to, row, column = request
            try:
                answer: bytes | str = load((row, column))
            except OSError as error:
                answer = str(error)
            Queue(reply_to, client).put(answer)

    server = threading.Thread(target=serve, daemon=True)
    server.start()
    try:
        yield partial(_ask, name)
    finally:
        requests.put(None)
        server.join()
        requests.close()


def _ask(name: str, index: Index) -> bytes:
    reply: Any = Queue(f"{name}-{uuid4().hex}")
    Queue(name).put((reply.name, *index))
    answer = reply.get(timeout=_ANSWER_SECONDS)
    reply.close()
    if isinstance(answer, str):
        raise OSError(answer)
    return bytes(answer)
