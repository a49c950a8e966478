"""What neighbouring tasks all need, and only a process's own memory can share."""

from __future__ import annotations

from collections.abc import Callable
from threading import Lock
from typing import Any

from cachetools import LRUCache
from numpy.typing import NDArray

_KEPT: Any = LRUCache(96 * 2**20, getsizeof=lambda array: array.nbytes + 500)
_LOCK = Lock()


def remembered(name: Any, make: Callable[..., NDArray[Any]], *arguments: Any) -> NDArray[Any]:
    """`make(*arguments)`, not to be changed. `name` stands for all else that it rests on."""
    key = name, make.__name__, *arguments
    with _LOCK:
        found: NDArray[Any] | None = _KEPT.get(key)
    if found is None:
        found = make(*arguments)
        with _LOCK:
            _KEPT[key] = found
    return found
