"""How the commands that sum terrain run a job: the dry run, the verification and the output."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from gravgrid.cli import options
from gravgrid.cli.reporting import say
from gravgrid.cli.runs import Run
from gravgrid.errors import InputError

if TYPE_CHECKING:
    from gravgrid.options.terrain import TerrainOptions
    from gravgrid.reduction.grids import GridReduction
    from gravgrid.reduction.job import Reduction
    from gravgrid.terrain.job import GridJob, TerrainJob
    from gravgrid.terrain.planning import Plan

_TEDIOUS = 120  # seconds
_BYTES_PER_VALUE = 9  # float32 in its chunk and again in the output, with the overviews
_SUMMARISED = (
    "global_isostatic_anomaly",
    "isostatic_anomaly",
    "global_bouguer_anomaly",
    "complete_bouguer_anomaly",
    "simple_bouguer_anomaly",
)

dem = click.option(
    "--dem", "dems", multiple=True, metavar="DEM", help="Repeat it for tiles or nests."
)
output = click.option(
    "-o",
    "--output",
    type=options.GRID,
    help="The file to write; its suffix picks the format.  [required, but for --dry-run]",
)
running = options.together(
    options.compress,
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


@dataclass(frozen=True)
class TerrainRun(Run):
    dry_run: bool = False
    verify: int | None = None

    def __post_init__(self) -> None:
        if not (self.output or self.dry_run):
            raise click.UsageError("Missing option '-o' / '--output'.")

    def on_either(
        self,
        job_of: Callable[..., Any],
        dems: Any,
        stations: Path | None,
        chosen: TerrainOptions,
    ) -> None:
        if stations is None:
            self.on_grid(job_of(dems, None, chosen))
        else:
            self.on_table(
                job_of(dems, self.read_table(stations, chosen.columns, chosen.encoding), chosen)
            )

    def on_grid(self, job: GridJob | GridReduction) -> None:
        from gravgrid.io.output.files import check_format

        if self.output:
            self.check_output(job.files)
            check_format(self.output, job.grid)
        if self._begins(job):
            finish = (lambda values: self._verified(job, values)) if self.verify else None
            result = job.run()
            self._say_standard(result.attrs)
            checked = result.attrs.get("field", "terrain_correction")
            self.write_grid(result, finish, checked if finish else None)

    def on_table(self, job: TerrainJob | Reduction) -> None:
        if self.output:
            self.check_table_output(job.files)
        if self._begins(job):
            with self.computing():
                result = job.run()
                result.attrs.update(self._verified(job, result) if self.verify else {})
            self._say_misfits(result.attrs)
            self._say_standard(result.attrs)
            names = _SUMMARISED if "standard" in result.attrs else ("terrain_correction",)
            names = result.attrs.get("field", names)
            self.write_table(result, next(name for name in names if name in result))

    def _begins(self, job: TerrainJob | Reduction) -> bool:
        from gravgrid.io.scheduling import thread_count
        from gravgrid.terrain.ground_report import described

        if self.verify and not job.can_verify:
            raise InputError(
                "--verify checks a terrain correction from a DEM, and none is written."
            )
        plan, workers = job.plan(), thread_count(self.workers)
        if self.dry_run:
            click.echo(_described(plan, workers, job.result_count))
            for number, entry in enumerate(job.ground()):
                click.echo(f"{'' if number else 'Ground:':10}{described(entry)}")
        elif plan and (job.options.method == "exact" or plan.core_seconds / workers > _TEDIOUS):
            self.say(f"This will take {_duration(plan, workers)}.")
        return not self.dry_run

    def _verified(self, job: TerrainJob | Reduction, result: Any) -> dict[str, Any]:
        """What the output should record of it."""
        points, error, *_ = job.verify(result, self.verify or 0)
        unit = "mGal, m²/s² or tens of Eötvös" if any(job.options.sensitivity) else "mGal"
        say(f"Worst error at {points} exactly computed points: {error:.5f} {unit}.")
        return {"verified_points": points, "verified_worst_error": error}

    def _say_misfits(self, record: dict[Any, Any]) -> None:
        from gravgrid.terrain.uncertainty.misfit import MISFIT, described

        for entry in record.get(MISFIT, ()):
            self.say(described(entry))

    def _say_standard(self, record: dict[Any, Any]) -> None:
        if "standard" in record:
            heights = (
                "ellipsoidal heights" if "geoid" in record else "the heights as given (no --geoid)"
            )
            self.say(
                f"Standard {record['standard']}, curvature {record['curvature']}, on {heights}."
            )


def _described(plan: Plan | None, workers: int, results: int) -> str:
    if plan is None:
        return "No terrain is summed, so this is quick and needs little memory."
    memory = plan.shared_bytes + workers * plan.worker_bytes
    disk = 1 + _BYTES_PER_VALUE * results * plan.points // 2**20
    return (
        f"Size:     {plan.points:,} {plan.noun} in {plan.tasks:,} tile{'s' * (plan.tasks != 1)}\n"
        f"Coverage: the DEM spans {plan.coverage[0]:.0%} to {plan.coverage[1]:.0%} "
        "of the disc within the radius\n"
        f"Memory:   about {memory / 2**30:.1f} GiB\n"
        f"Disk:     up to {disk:,} MiB while it runs\n"
        f"Time:     {_duration(plan, workers)}"
    )


def _duration(plan: Plan, workers: int) -> str:
    seconds, on = plan.core_seconds / workers, f"on {workers} worker{'s' * (workers > 1)}"
    for unit, length in ("days", 86_400), ("hours", 3600), ("minutes", 60):
        if seconds >= 2 * length:
            return f"about {seconds / length:,.0f} {unit} {on}"
    return f"about {max(seconds, 1):.0f} s {on}"
