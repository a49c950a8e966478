"""What gravgrid raises and warns with, in the words of Python or of the command line."""

from __future__ import annotations

import pickle
import re
import sys
import threading
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

# A message keeps both spellings of an option until it is shown, as it may cross a cluster first.
_BOTH = re.compile("\x02(?P<flag>[^\x1f]*)\x1f(?P<argument>[^\x03]*)\x03")
_ALIASES: ContextVar[Mapping[str, str]] = ContextVar("aliases")
_PACKAGE = str(Path(__file__).parent)
_FILTERS = threading.RLock()


class _Message(Exception):
    def __init__(self, text: object = "", *more: object) -> None:
        self.text = str(text)  # with both spellings, for quoting in another message
        super().__init__(_BOTH.sub(r"\g<argument>", self.text), *more)

    @property
    def for_command_line(self) -> str:
        return _BOTH.sub(r"\g<flag>", self.text)


class InputError(_Message, ValueError):
    """Input that cannot be used. The message names the cause and the fix.

    Examples
    --------
    >>> gravgrid.terrain_correction("data/jacksboro.tif", density=2.67)
    Traceback (most recent call last):
    gravgrid.errors.InputError: `density` is 2.67, which looks like g/cm³. Give kg/m³: 2670.
    """


class GravgridWarning(_Message, UserWarning):
    """Something about the input that changes what a result means.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(action="error", category=gravgrid.GravgridWarning):
    ...     gravgrid.terrain_correction("data/jacksboro.tif")
    Traceback (most recent call last):
    gravgrid.errors.GravgridWarning: The DEM ends inside the radius...
    """


class MissingCrsError(InputError):
    """A grid that does not say where it lies."""


class NotARasterError(InputError):
    """A file that no reader of grids understands."""

    def __init__(self, text: object = "", location: str = "") -> None:
        super().__init__(text)
        self.location = location


def either(flag: str, argument: str) -> str:
    """Part of a message: the first on the command line, the second in Python."""
    return f"\x02{flag}\x1f{argument}\x03"


def listing(names: Iterable[object], limit: int = 8, count: int | None = None) -> str:
    """Such as "A, B and 40 more". With the `count` of all, the first `limit` names will do."""
    spelled = list(map(str, names))
    more = (len(spelled) if count is None else count) - limit
    return ", ".join(spelled[:limit]) + f" and {more} more" * (more > 0)


def option(name: str, value: object = None) -> str:
    """An option in a message: `--dem-units ft` on the command line, `dem_units="ft"` in Python."""
    name = _ALIASES.get({}).get(name, name)
    flag = name.replace("_", "-")
    if value is None:
        return either(f"--{flag}", f"`{name}`")
    if isinstance(value, bool):
        return either(f"--{flag}" if value else f"--no-{flag}", f"{name}={value}")
    if isinstance(value, str):
        quoted = f'"{value}"'
        return either(f"--{flag} {quoted if ' ' in value else value}", f"{name}={quoted}")
    number = f"{value:g}"
    # After a space, a negative number would look like another flag.
    return either(f"--{flag}{'=' if number[0] == '-' else ' '}{number}", f"{name}={number}")


@contextmanager
def options_called(**aliases: str) -> Iterator[None]:
    """Let shared code name its options as this caller does, such as `crs` for `dem_crs`."""
    outer = _ALIASES.get({})
    token = _ALIASES.set({**outer, **{old: outer.get(new, new) for old, new in aliases.items()}})
    try:
        yield
    finally:
        _ALIASES.reset(token)


def option_for(file: str, name: str, value: object) -> str:
    """An option whose value is for one DEM among several."""
    name = _ALIASES.get({}).get(name, name)
    value = f"{value:g}" if (is_number := isinstance(value, float)) else value
    spelled = f'"{value}"' if isinstance(value, str) and not is_number else value
    return either(f"--{name.replace('_', '-')} {file}={value}", f'{name}={{"{file}": {spelled}}}')


@contextmanager
def without_warnings(category: type[Warning] = Warning) -> Iterator[None]:
    """Silence a library, in one thread at a time.

    Python's filters belong to the process. Threads that swap them at once can leave each other's
    in place for good, and so hide our own warnings.
    """
    with _FILTERS, warnings.catch_warnings(action="ignore", category=category):
        yield


def warn(text: str) -> None:
    """Warn at the user's own line, or from inside a task, on a cluster too."""
    warning = GravgridWarning(text)
    if distributed := sys.modules.get("distributed"):
        # What distributed.warn sends to the client, without its echo in the worker's log.
        event = {"message": pickle.dumps(warning), "category": pickle.dumps(GravgridWarning)}
        with suppress(ValueError, AttributeError):  # not on a worker, or still being imported
            distributed.get_worker().log_event("warn", event)
            return
    frame, depth = sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, depth = frame.f_back, depth + 1
    warnings.warn(warning, stacklevel=depth)
