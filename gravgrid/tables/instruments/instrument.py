"""What is known of one kind of gravimeter's files."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from gravgrid.errors import InputError

Row = tuple[int, list[str]]  # its line and its cells
Dump = tuple[list[str], list[Row]]  # the names of the columns, and the rows


class Instrument(NamedTuple):
    """A table is known by its columns, so it stays so after a spreadsheet or pandas has had it."""

    name: str
    read: Callable[[Sequence[str], str], Dump | None]  # from lines and a name; None if another's
    signature: tuple[str, ...]  # columns that no other table has together
    meanings: Mapping[str, str]  # its column for a canonical name
    others: tuple[str, ...]  # its columns that mean nothing canonical, whatever their names
    zone: str = ""  # of its clock
    usual_zone: str = ""  # which an option overrides
    tide_flag: Callable[[str], str] = str  # from a cell of `tide_applied` to yes or no
    scatter: tuple[str, str] | None = None  # the columns of a reading's deviation, and its seconds
    gps: tuple[str, str, str] | None = None  # a second longitude, latitude and height


def damaged(source: str, line: int, count: int, wanted: str, instrument: str) -> InputError:
    return InputError(
        f"{source}, line {line} has {count} fields, but a {instrument} reading has {wanted}. "
        "Mend it, or switch it off with a leading #."
    )
