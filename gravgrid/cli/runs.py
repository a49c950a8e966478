"""What every command does round its work: checks, workers, reading, writing and the summary."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import click

import gravgrid
from gravgrid.cli.reporting import say

if TYPE_CHECKING:
    from pandas import DataFrame
    from xarray import DataArray, Dataset

_READING = ("dem_crs", "dem_units", "dem_nodata", "crs", "variable", "encoding")


def _how_read() -> dict[Any, Any]:
    """The options that described the inputs, for results whose inputs a command opened."""
    given = click.get_current_context().params
    return {
        name if name.startswith("dem_") else f"input_{name}": given[name]
        for name in _READING
        if given.get(name) not in (None, ())
    }


@dataclass(frozen=True)
class Run:
    output: Path
    workers: int | None = None
    scheduler: str | None = None
    overwrite: bool = False
    quiet: bool = False
    compress: str | None = None
    sheet: str | None = None
    started: float = field(default_factory=time.perf_counter)

    @classmethod
    def take(cls, values: dict[str, Any]) -> Self:
        """Take its options out of a command's values."""
        return cls(**{f.name: values.pop(f.name) for f in fields(cls) if f.name in values})

    @property
    def shows_progress(self) -> bool:
        """A bar redraws itself, which would litter a log."""
        return not self.quiet and sys.stderr.isatty()

    def say(self, message: str) -> None:
        say(message, quiet=self.quiet)

    def check_output(self, inputs: Iterable[Any], *suffixes: str) -> None:
        from gravgrid.io.output.files import GRID_SUFFIXES, check_output
        from gravgrid.io.output.writing import check_compress

        check_output(self.output, inputs, self.overwrite, suffixes or GRID_SUFFIXES)
        if self.compress and self.output.suffix.lower() not in GRID_SUFFIXES:
            raise gravgrid.InputError(f"--compress is for grids, and {self.output} is none.")
        check_compress(self.output, self.compress)

    def write_grid(
        self,
        data: DataArray | Dataset,
        finish: Callable[[Any], dict[str, Any]] | None = None,
        finish_variable: str | list[str] | None = None,
    ) -> None:
        from gravgrid.io.output.writing import write_grid

        summary = write_grid(
            data.assign_attrs(_how_read() | data.attrs),
            self.output,
            overwrite=self.overwrite,
            workers=self.workers,
            scheduler=self.scheduler,
            progress=self.shows_progress,
            finish=finish,
            finish_variable=finish_variable,
            compress=self.compress,
        )
        first = next(iter(data.data_vars.values())) if hasattr(data, "data_vars") else data
        seconds = time.perf_counter() - self.started
        resumed = f" ({summary.resumed:,} from an earlier run)" if summary.resumed else ""
        self.say(
            f"Wrote {self.output}: {first.name} from {summary.min:.6g} to {summary.max:.6g} "
            f"{first.attrs.get('units', '')}, {summary.cells:,} cells{resumed} in {seconds:.1f} s, "
            f"{(summary.cells - summary.resumed) / seconds:,.0f} cells/s."
        )

    def read_table(self, path: Path, columns: Any, encoding: str | None) -> DataFrame:
        """Also says which columns were recognised."""
        from gravgrid.tables.stations import StationTable

        table = gravgrid.read_table(path, columns=columns, encoding=encoding, sheet=self.sheet)
        chosen = StationTable(table).describe() or "none known by name"
        self.say(f"Read {len(table):,} rows of {table.attrs['source']}. Columns: {chosen}.")
        return table

    def check_table_output(self, inputs: Iterable[Any]) -> None:
        from gravgrid.io.tables import TABLE_SUFFIXES

        self.check_output(inputs, *TABLE_SUFFIXES)

    @contextmanager
    def computing(self) -> Iterator[None]:
        from gravgrid.io.scheduling import computing

        with computing(self.workers, self.scheduler, self.shows_progress):
            yield

    def write_table(self, table: DataFrame, column: str) -> None:
        from gravgrid.fields.units import recorded_units

        table.attrs.update({k: v for k, v in _how_read().items() if table.attrs.get(k) is None})
        gravgrid.write_table(table, self.output, overwrite=self.overwrite)
        values, seconds = table[column], time.perf_counter() - self.started
        units = recorded_units(column, table.attrs) or "mGal"
        self.say(
            f"Wrote {self.output}: {column} from {values.min():.8g} to {values.max():.8g} {units}, "
            f"{values.count():,} of {len(table):,} stations in {seconds:.1f} s."
        )
