"""What must be seen to if the process ends without unwinding. This loads no library."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

# Held over the renames that put a chunk or an output in place, so that none is left half done.
renaming = threading.RLock()
_pending: list[Callable[[], None]] = []


@contextmanager
def at_the_end(action: Callable[[], None]) -> Iterator[None]:
    """Call `action` when the block ends, or the process does. It may be called twice."""
    _pending.append(action)
    try:
        yield
    finally:
        try:
            action()
        finally:
            _pending.remove(action)


def end_all() -> None:
    """Tidy up for a process that is about to exit. No other thread publishes after this."""
    renaming.acquire()
    for action in _pending[::-1]:
        action()
