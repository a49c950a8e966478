"""A bounded pool of open files, each lent to one thread at a time."""

from __future__ import annotations

import threading
from collections.abc import Callable, Container, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

MAX_IDLE = 64


class Handle(NamedTuple):
    """An open file. `lock` guards a library that is not thread-safe, and is held to close it."""

    file: Any
    closer: Callable[[], None]
    lock: Any = None

    def close(self) -> None:
        with self.lock or threading.Lock():
            self.closer()


class _Idle(NamedTuple):
    location: str
    version: str
    handle: Handle


_lock = threading.Lock()
_idle: list[_Idle] = []  # least recently used first


@contextmanager
def borrowed(location: str, version: str, opener: Callable[[], Handle]) -> Iterator[Any]:
    """An idle file that was opened in this version, or a newly opened one."""
    with _lock:
        place = next((i for i, idle in enumerate(_idle) if idle[:2] == (location, version)), None)
        handle = None if place is None else _idle.pop(place).handle
    handle = handle or opener()
    try:
        yield handle.file
    finally:
        with _lock:
            _idle.append(_Idle(location, version, handle))
            surplus = _idle.pop(0).handle if len(_idle) > MAX_IDLE else None
        if surplus:
            surplus.close()


def release(locations: Container[str] | None = None, *, wait: bool = True) -> None:
    """Close the idle files at these locations, or all. A later read opens its file again.

    The garbage collector must not `wait`, since it may have interrupted the holder of a lock.
    What it leaves open is pushed out of the pool in time.
    """
    if not _lock.acquire(blocking=wait):
        return
    try:
        leaving = [idle for idle in _idle if locations is None or idle.location in locations]
        if not wait and any(idle.handle.lock and idle.handle.lock.locked() for idle in leaving):
            return
        _idle[:] = [idle for idle in _idle if not any(idle is other for other in leaving)]
    finally:
        _lock.release()
    for idle in leaving:
        idle.handle.close()
