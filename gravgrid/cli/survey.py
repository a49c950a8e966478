"""gravgrid survey"""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

import gravgrid
from gravgrid.cli import options
from gravgrid.cli.runs import Run

_LOOPS_SHOWN = 20


def _bases(texts: tuple[str, ...]) -> dict[str, float]:
    bases: dict[str, float] = {}
    for text in texts:
        name, _, number = text.rpartition("=")
        try:
            value = float(number if name else "")
        except ValueError:
            raise gravgrid.InputError(f"--base is {text!r}. Write it as NAME=980123.456.") from None
        if bases.setdefault(name, value) != value:
            raise gravgrid.InputError(f"--base gives {name} two values. Keep one.")
    return bases


@click.command("survey")
@click.argument("source", metavar="TABLE", type=options.GRID)
@options.output
@click.option(
    "--base",
    "bases",
    multiple=True,
    metavar="NAME=MGAL",
    help="A station of known gravity; repeat it for more.",
)
@click.option(
    "--tide/--no-tide", default=True, help="--no-tide if the instrument has corrected for it."
)
@click.option("--drift-degree", default=1, show_default=True, help="Of each loop's drift in time.")
@click.option(
    "--max-gap", default=6.0, show_default=True, help="Hours without a reading that end a loop."
)
@click.option(
    "--timezone", metavar="ZONE", help="Of times with no offset: UTC, Europe/Budapest, +02:00."
)
@options.optional("date_order", ["day-first", "month-first"], "For dates such as 03/04/2024.")
@options.crs
@options.columns
@options.encoding
@options.overwrite
@options.quiet
def command(
    source: Path, bases: tuple[str, ...], columns: str | None, encoding: str | None, **values: Any
) -> None:
    """Turn gravimeter readings into observed gravity: tide, drift and network adjustment."""
    run, held = Run.take(values), _bases(bases)
    run.check_table_output([source])
    result = gravgrid.adjust_survey(run.read_table(source, columns, encoding), held, **values)
    loops = result.attrs["loops"]
    for loop in loops[:_LOOPS_SHOWN]:
        drift = f"{loop['drift']:+.4f} ± {loop['drift_error']:.4f} mGal/h"
        run.say(f"Drift {drift} over {loop['readings']} readings in {loop['loop']}.")
    if len(loops) > _LOOPS_SHOWN:
        run.say(f"{len(loops) - _LOOPS_SHOWN:,} more loops are in {run.output}.json.")
    run.say(f"The standard error of one reading is {result.attrs['reading_error']:.4f} mGal.")
    run.write_table(result, "gravity")
