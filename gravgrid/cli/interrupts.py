"""Ending a command at once on Ctrl-C or SIGTERM.

Python raises KeyboardInterrupt only between the main thread's bytecodes. Compiled code delays it,
and Numba's compiler can swallow it. So a thread of its own tidies up and ends the process.
"""

from __future__ import annotations

import os
import signal
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from gravgrid.io.output.ending import end_all

INTERRUPTED = 130  # what shells report for Ctrl-C
_TIDYING_SECONDS = 3  # whatever is left after that, the next run clears away
_STDERR, _FINISHED = 2, b"\0"


@contextmanager
def ending_on_signals() -> Iterator[None]:
    """For the main thread of a process that ends with the block."""
    # A shell has its background jobs ignore Ctrl-C.
    wanted = (signal.SIGINT, signal.SIGTERM)
    numbers = [number for number in wanted if signal.getsignal(number) != signal.SIG_IGN]
    reader, writer = socket.socketpair()  # Windows cannot wake through a pipe
    writer.setblocking(False)
    watcher = threading.Thread(target=_watch, args=(reader, numbers), daemon=True)
    with reader, writer:
        watcher.start()
        signal.set_wakeup_fd(writer.fileno(), warn_on_full_buffer=False)
        for number in numbers:
            # On Windows, a library's event loop takes the wake-up descriptor for itself.
            signal.signal(number, lambda received, _: writer.send(bytes([received])))
        try:
            yield
        finally:
            for number in numbers:
                signal.signal(number, lambda *_: None)  # the command has ended already
            signal.set_wakeup_fd(-1)
            writer.send(_FINISHED)
            watcher.join()


def _watch(reader: socket.socket, numbers: list[signal.Signals]) -> None:
    while (received := reader.recv(1)) != _FINISHED:
        if received[0] in numbers:
            try:
                _last_words()
                tidying = threading.Thread(target=end_all, daemon=True)
                tidying.start()
                tidying.join(_TIDYING_SECONDS)
            finally:
                os._exit(INTERRUPTED)


def _last_words() -> None:
    """The other threads are about to lose their files, and need not be heard on that."""
    with suppress(OSError):
        stderr = os.dup(_STDERR)
        os.dup2(os.open(os.devnull, os.O_WRONLY), _STDERR)
        # A terminal's line holds the progress bar.
        os.write(stderr, b"\nInterrupted.\n" if os.isatty(stderr) else b"Interrupted.\n")
