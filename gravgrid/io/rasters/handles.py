"""A bounded pool of open files, each lent to one thread at a time."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

MAX_IDLE = 64


class Handle(NamedTuple):
    """An open file. `lock` guards a library that is not thread-safe, and is held to close it."""

    file: Any
    lock: Any = None

    def close(self) -> None:
        with self.lock or threading.Lock():
            self.file.close()


_lock = threading.Lock()
_idle: list[tuple[object, Handle]] = []  # least recently used first


@contextmanager
def borrowed(owner: object, opener: Callable[[], Handle]) -> Iterator[Any]:
    """One of the owner's idle files, or a newly opened one."""
    with _lock:
        place = next((i for i, (key, _) in enumerate(_idle) if key is owner), None)
        handle = None if place is None else _idle.pop(place)[1]
    handle = handle or opener()
    try:
        yield handle.file
    finally:
        with _lock:
            _idle.append((owner, handle))
            surplus = _idle.pop(0)[1] if len(_idle) > MAX_IDLE else None
        if surplus:
            surplus.close()


def release(owner: object, *, wait: bool = True) -> None:
    """Close the owner's idle files.

    The garbage collector must not `wait`, since it may have interrupted the holder of a lock.
    What it leaves open is pushed out of the pool in time.
    """
    if not _lock.acquire(blocking=wait):
        return
    try:
        owned = [handle for key, handle in _idle if key is owner]
        if not wait and any(handle.lock and handle.lock.locked() for handle in owned):
            return
        _idle[:] = [entry for entry in _idle if entry[0] is not owner]
    finally:
        _lock.release()
    for handle in owned:
        handle.close()
