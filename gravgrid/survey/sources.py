"""The tables of one survey: files or sheets of readings, and perhaps one of positions."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gravgrid.errors import InputError, option
from gravgrid.io.inputs import as_table, is_path
from gravgrid.io.tables.reading import read_sheets
from gravgrid.lineage import files_of
from gravgrid.tables.choices import Choices, strings
from gravgrid.tables.headers import ColumnMap, parse_columns
from gravgrid.tables.stations import StationTable

Flags = NDArray[np.bool_]


class Sources(NamedTuple):
    readings: list[StationTable]  # without the rows that are switched off
    switched_off: list[list[str]]  # the stations of those rows, for each table
    tares: list[Flags]  # which of the other rows come first after one
    positions: StationTable | None
    files: list[Path]

    def name_rows(self, rows: pd.DataFrame) -> Iterator[str]:
        """Of readings, which have a `table` and a `row`."""
        for table, row in zip(rows["table"], rows["row"], strict=True):
            own = self.readings[table]
            yield (f"{own.source}, " if len(self.readings) > 1 else "") + own.name_row(row)


def _frames(source: Any, hints: ColumnMap, encoding: str | None) -> list[pd.DataFrame]:
    return read_sheets(source, hints, encoding) if is_path(source) else [as_table(source)]


def _suited(frame: pd.DataFrame, mapping: dict[str, str], takes_numbers: bool) -> StationTable:
    """With the part of a mapping that is meant for it. An instrument's columns need no numbers."""
    own = Choices(frame)
    takes_numbers = takes_numbers and not own.instrument
    suits = {
        n: c for n, c in mapping.items() if own.holds(c) and (takes_numbers or not c[:1].isdigit())
    }
    return StationTable(frame, suits)


def _first_with_positions(tables: list[StationTable]) -> StationTable | None:
    placed = [
        one for one in tables if one.has("station") and (one.has_positions or one.has("height"))
    ]
    return min(placed, key=lambda one: one.has("reading"), default=None)


def _given_positions(
    sheets: list[pd.DataFrame], mapping: dict[str, str], own_columns: ColumnMap
) -> StationTable:
    """Without columns of its own, it takes what suits it of the readings' `mapping`."""
    own = parse_columns(own_columns or mapping)
    tables = [_suited(sheet, own, bool(own_columns)) for sheet in sheets]
    placed = _first_with_positions(tables)
    if own_columns:  # refuses a column that is not there
        StationTable((placed or tables[0]).table, own_columns)
    if placed is None:
        raise InputError(
            f"{tables[0].choices.lacking('stations with positions')} "
            f"Name them with {option('positions_columns', 'station=NAME,x=NAME,y=NAME')}."
        )
    return placed


def _tares(table: StationTable) -> Flags:
    """Yes, or a guess at its size, on the first reading after one."""
    if not table.has("tare"):
        return np.zeros(len(table.table), bool)
    cells = table.text("tare")
    sizes = pd.to_numeric(cells, errors="coerce")
    words = np.where(np.isnan(sizes), cells, np.where(sizes != 0, "1", "0"))
    return np.asarray(table.truths("tare", words) == 1)


def carried(tares: Flags, is_kept: Flags, table: StationTable) -> Flags:
    """A tare on a row that is left out passes to its meter's next."""
    tares, meters = tares.copy(), table.text("meter") if table.has("meter") else 0 * tares
    for row in np.flatnonzero(tares & ~is_kept):
        tares[row + np.flatnonzero((is_kept & (meters == meters[row]))[row:])[:1]] = True
    return tares & is_kept


def _switched_on(table: StationTable, bases: list[str]) -> tuple[StationTable, list[str], Flags]:
    first = strings(table.table.iloc[:, 0])
    is_off = np.array([cell.startswith("#") for cell in first], bool)
    is_off &= not (is_off.all() or any(name.startswith("#") for name in bases))  # they are names
    if table.has("active"):
        is_off |= table.truths("active") == 0
    if not is_off.any():
        return table, [], _tares(table)
    if is_off.all():
        raise InputError(f"Every reading of {table.source} is switched off. Leave the table out.")
    names = [name.lstrip("# ") for name in table.text("station")[is_off]]
    return table.of_rows(~is_off), names, carried(_tares(table), ~is_off, table)[~is_off]


def gather(
    given: Any,
    positions: Any,
    columns: ColumnMap,
    positions_columns: ColumnMap,
    encoding: str | None,
    bases: list[str],
) -> Sources:
    """Of a workbook, every sheet of readings counts, and another may hold their positions."""
    sources = list(given) if isinstance(given, list | tuple) else [given]
    if not sources:
        raise InputError("There is no table of readings. Give at least one.")
    mapping = parse_columns(columns)
    files = [_frames(source, mapping, encoding) for source in sources]
    frames = [frame for file in files for frame in file]
    readings, others = list[StationTable](), list[StationTable]()
    for file in files:
        tables = [_suited(frame, mapping, True) for frame in file]
        readings += [one for one in tables if one.has("reading")] or tables[:1]
        others += [one for one in tables if one not in readings]
    placed = None
    if positions is not None:
        frames += (sheets := _frames(positions, positions_columns or mapping, encoding))
        placed = _given_positions(sheets, mapping, positions_columns)
    elif not any(one.has_positions for one in readings):
        placed = _first_with_positions(others)
    # What suits no table is pressed on the readings, which refuse a column that is not there.
    used = {name for one in (*readings, *filter(None, [placed])) for name in one.mapping}
    if unused := {name: own for name, own in mapping.items() if name not in used}:
        readings = [StationTable(one.table, one.mapping | unused) for one in readings]
    kept, off, tares = zip(*(_switched_on(one, bases) for one in readings), strict=True)
    return Sources(list(kept), list(off), list(tares), placed, files_of(*frames))
