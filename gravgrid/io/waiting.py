"""Letting Ctrl-C through while one long compiled call runs."""

from collections.abc import Callable
from concurrent.futures import Future, wait
from threading import Thread
from typing import TypeVar

Result = TypeVar("Result")


def interruptibly(call: Callable[[], Result]) -> Result:
    """Wait for a call that releases the GIL and holds no file. Ctrl-C abandons it."""
    future: Future[Result] = Future()

    def work() -> None:
        try:
            future.set_result(call())
        except Exception as error:
            future.set_exception(error)

    Thread(target=work, daemon=True).start()  # Python would wait for a pool's thread at exit
    while not future.done():
        wait([future], timeout=0.2)  # on Windows, a wait without an end ignores Ctrl-C
    return future.result()
