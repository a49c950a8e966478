"""What commands tell the user. All of it goes to stderr."""

from __future__ import annotations

import logging
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click

from gravgrid.cli.interrupts import INTERRUPTED
from gravgrid.errors import GravgridWarning, InputError
from gravgrid.io.memory import advice_on


def say(message: str, *, quiet: bool = False) -> None:
    """Print a line without tearing a progress bar."""
    if not quiet:
        from tqdm import tqdm

        tqdm.write(message, file=sys.stderr)


@contextmanager
def plain_messages() -> Iterator[None]:
    """Show what a user can act on without a traceback. Only bugs keep theirs."""
    try:
        with _plain_warnings(), _plain_notices():
            yield
    except InputError as error:
        raise click.ClickException(error.for_command_line) from None
    except BrokenPipeError:
        raise  # click ends quietly on these
    except OSError as error:
        named = error.filename and error.strerror
        message = f"{error.filename}: {error.strerror}." if named else str(error)
        raise click.ClickException(message) from None
    except MemoryError as error:
        raise click.ClickException(advice_on(error).for_command_line) from None
    except KeyboardInterrupt:
        say("Interrupted.")
        raise click.exceptions.Exit(INTERRUPTED) from None


class _Notices(logging.Handler):
    is_quiet = False

    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage(), quiet=self.is_quiet)


NOTICES = _Notices()


@contextmanager
def _plain_notices() -> Iterator[None]:
    log = logging.getLogger("gravgrid")
    log.addHandler(NOTICES)
    try:
        yield
    finally:
        log.removeHandler(NOTICES)


@contextmanager
def _plain_warnings() -> Iterator[None]:
    """Print each of gravgrid's warnings once, without a file and line."""
    show_other = warnings.showwarning
    seen: set[str] = set()

    def show(message: Warning | str, category: type[Warning], *rest: Any, **named: Any) -> None:
        if not isinstance(message, GravgridWarning):
            show_other(message, category, *rest, **named)
        elif str(message) not in seen:
            seen.add(str(message))
            say(f"Warning: {message.for_command_line}")

    with warnings.catch_warnings(action="always", category=GravgridWarning):
        warnings.showwarning = show
        yield
