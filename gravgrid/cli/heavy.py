"""What the commands that sum terrain add to a job: the dry run and the verification."""

from __future__ import annotations

import os
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import click

import gravgrid
from gravgrid.cli import options
from gravgrid.cli.ground import GroundInput
from gravgrid.cli.jobs import Job
from gravgrid.cli.reporting import say

if TYPE_CHECKING:
    from pandas import DataFrame
    from xarray import Dataset

_TEDIOUS = 120  # seconds

heavy_options = options.together(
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
class HeavyJob(Job):
    dry_run: bool = False
    verify: int | None = None

    def begin(
        self, ground: GroundInput | None, table: DataFrame | None = None, layers: int = 1
    ) -> bool:
        """Check and size the job, say what the user should know, and tell whether to go on."""
        if ground is None:
            if self.verify:
                raise gravgrid.InputError(
                    "--verify checks a terrain correction, and none is computed."
                )
            if self.dry_run:
                click.echo("No terrain is summed, so this is quick and needs little memory.")
            return not self.dry_run
        plan = gravgrid.plan_terrain(ground.dems, table, **ground.options)
        workers = self.workers or os.cpu_count() or 1
        duration = f"about {_duration(plan.core_seconds / workers)} on {workers} worker"
        duration += "s" * (workers > 1)
        if self.dry_run:
            memory = plan.shared_bytes + workers * plan.worker_bytes
            click.echo(
                f"Size:     {plan.points:,} {plan.noun} in {plan.tasks:,} "
                f"{'tile' if plan.tasks == 1 else 'tiles'}\n"
                f"Coverage: the DEM spans {plan.coverage[0]:.0%} to {plan.coverage[1]:.0%} "
                "of the disc within the radius\n"
                f"Memory:   about {memory / 2**30:.1f} GiB\n"
                f"Disk:     up to {1 + 9 * layers * plan.points // 2**20:,} MiB while it runs\n"
                f"Time:     {duration}"
            )
            return False
        if plan.coverage[0] < 1:
            say(
                "Warning: the DEM ends inside the radius, and spans as little as "
                f"{plan.coverage[0]:.1%} of the disc. Ground beyond its edge adds nothing."
            )
        if ground.options.get("method") == "exact" or plan.core_seconds / workers > _TEDIOUS:
            self.say(f"This will take {duration}.")
        return True

    def check(self, result: Any, ground: GroundInput) -> dict[str, Any]:
        """Verify a terrain correction if asked to, and return what the output should record."""
        if not self.verify:
            return {}
        found = gravgrid.verify(result, ground.dems, self.verify, **ground.options)
        message = (
            f"Worst error at {found.points} exactly computed points: {found.worst_error:.5f} mGal"
        )
        if found.worst_error > (tolerance := ground.options.get("tolerance", 0.01)):
            say(f"Warning: {message}, which is over the tolerance of {tolerance:g}.")
        else:
            say(f"{message}.")
        return {"verified_points": found.points, "verified_worst_error": found.worst_error}

    def say_recipe(self, record: dict[Any, Any]) -> None:
        heights = (
            "ellipsoidal heights"
            if record["heights"] == "ellipsoidal"
            else "the heights as given (no --geoid)"
        )
        self.say(f"Standard {record['standard']}, curvature {record['curvature']}, on {heights}.")

    def write_reduction(self, result: Dataset, ground: GroundInput) -> None:
        has_terrain = "terrain_correction" in result
        sums_terrain = has_terrain or {"complete_bouguer_anomaly", "isostatic_anomaly"} & set(
            result
        )
        if not self.begin(
            ground if has_terrain or (sums_terrain and not self.verify) else None,
            layers=2 * len(result),
        ):
            return
        self.say_recipe(result.attrs)
        self.write_grid(result)
        if self.verify:
            written = gravgrid.open_grid(self.output, variable="terrain_correction")
            written.attrs = {}  # the record of a whole reduction, in the file's own text
            with self.computing():
                self.check(written, ground)
