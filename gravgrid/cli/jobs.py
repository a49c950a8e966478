"""Running a heavy command: the dry run, the workers, the check and the closing summary."""

from __future__ import annotations

import os
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import gravgrid
from gravgrid.cli import options
from gravgrid.cli.reporting import say

if TYPE_CHECKING:
    from pandas import DataFrame
    from xarray import DataArray, Dataset

    from gravgrid.terrain.planning import Plan
    from gravgrid.terrain.verification import Verification

_TEDIOUS = 120  # seconds

job_options = options.together(
    options.workers,
    options.scheduler,
    click.option("--dry-run", is_flag=True, help="Describe the job, and stop."),
    click.option(
        "--verify",
        type=click.IntRange(min=1),
        metavar="N",
        help="Afterwards, recompute N points exactly and report the worst error.",
    ),
    options.overwrite,
    options.quiet,
)


def _duration(seconds: float) -> str:
    for unit, length in ("days", 86_400), ("hours", 3600), ("minutes", 60):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{max(seconds, 1):.0f} s"


@dataclass(frozen=True)
class Job:
    output: Path
    workers: int | None = None
    scheduler: str | None = None
    dry_run: bool = False
    verify: int | None = None
    overwrite: bool = False
    quiet: bool = False
    started: float = field(default_factory=time.perf_counter)

    @classmethod
    def take(cls, values: dict[str, Any]) -> Job:
        """Take its options out of a command's values."""
        return cls(**{f.name: values.pop(f.name) for f in fields(cls) if f.name in values})

    def say(self, message: str) -> None:
        say(message, quiet=self.quiet)

    def check_output(self, inputs: Iterable[Any], *suffixes: str) -> None:
        from gravgrid.io.output import GRID_SUFFIXES, check_output

        check_output(self.output, inputs, self.overwrite or self.dry_run, suffixes or GRID_SUFFIXES)

    def announce(self, plan: Plan, method: str | None, bytes_per_point: int = 4) -> None:
        """Describe the job if this is a dry run, and otherwise warn of a long one."""
        workers = self.workers or os.cpu_count() or 1
        duration = f"{_duration(plan.core_seconds / workers)} on {workers} workers"
        if self.dry_run:
            memory = plan.shared_bytes + workers * plan.worker_bytes
            click.echo(
                f"Size:     {plan.points:,} {plan.noun} in {plan.tasks:,} tiles\n"
                f"Coverage: the DEM spans {plan.coverage[0]:.0%} to {plan.coverage[1]:.0%} "
                "of the disc within the radius\n"
                f"Memory:   about {memory / 2**30:.1f} GiB\n"
                f"Disk:     up to {2.5 * bytes_per_point * plan.points / 2**20:,.0f} MiB "
                "while it runs\n"
                f"Time:     about {duration}"
            )
        elif method == "exact" or plan.core_seconds / workers > _TEDIOUS:
            self.say(f"This will take about {duration}.")

    def record(self, found: Verification, options: dict[str, Any]) -> dict[str, Any]:
        """Report a verification, and return what the output should record of it."""
        message = (
            f"Worst error at {found.points} exactly computed points: {found.worst_error:.5f} mGal"
        )
        if found.worst_error > (tolerance := options.get("tolerance", 0.01)):
            say(f"Warning: {message}, which is over the tolerance of {tolerance:g}.")
        else:
            say(f"{message}.")
        return {"verified_points": found.points, "verified_worst_error": found.worst_error}

    def write_grid(
        self, data: DataArray | Dataset, finish: Callable[[DataArray], dict[str, Any]] | None = None
    ) -> None:
        from gravgrid.io.writing import write_grid

        summary = write_grid(
            data,
            self.output,
            overwrite=self.overwrite,
            workers=self.workers,
            scheduler=self.scheduler,
            progress=not self.quiet,
            finish=finish if self.verify else None,
        )
        first = next(iter(data.data_vars.values())) if hasattr(data, "data_vars") else data
        seconds = time.perf_counter() - self.started
        resumed = f" ({summary.resumed:,} from an earlier run)" if summary.resumed else ""
        self.say(
            f"Wrote {self.output}: {first.name} from {summary.min:.6g} to {summary.max:.6g} "
            f"{first.attrs.get('units', '')}, {summary.cells:,} cells{resumed} in {seconds:.1f} s, "
            f"{(summary.cells - summary.resumed) / seconds:,.0f} cells/s."
        )

    def read_table(self, path: Path, columns: str | None, encoding: str | None) -> DataFrame:
        """Also says which columns were recognised."""
        from gravgrid.geometry.stations import Columns

        table = gravgrid.read_table(path, columns=columns, encoding=encoding)
        self.say(f"Read {len(table):,} rows of {path.name}. Columns: {Columns(table).describe()}.")
        return table

    def check_table_output(self, inputs: Iterable[Any]) -> None:
        from gravgrid.io.tables import TABLE_SUFFIXES

        self.check_output(inputs, *TABLE_SUFFIXES)

    @contextmanager
    def computing(self) -> Iterator[None]:
        """Run dask on the chosen workers, with a progress bar if they are threads."""
        from tqdm.dask import TqdmCallback

        from gravgrid.io.scheduling import computing

        bar = TqdmCallback(leave=False, disable=self.quiet, unit=" tasks", delay=0.5)
        with computing(self.workers, self.scheduler), bar:
            yield

    def write_table(self, table: DataFrame, column: str) -> None:
        gravgrid.write_table(table, self.output, overwrite=self.overwrite)
        values, seconds = table[column], time.perf_counter() - self.started
        self.say(
            f"Wrote {self.output}: {column} from {values.min():.8g} to {values.max():.8g} mGal, "
            f"{values.count():,} of {len(table):,} stations in {seconds:.1f} s."
        )


def warn_of_edge(plan: Plan) -> None:
    if plan.coverage[0] < 1:
        say(
            f"Warning: the DEM ends inside the radius, and spans as little as "
            f"{plan.coverage[0]:.1%} of the disc. Ground beyond its edge adds nothing."
        )
