"""gravgrid survey"""

from __future__ import annotations

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

import gravgrid
from gravgrid.cli import options
from gravgrid.cli.runs import Run
from gravgrid.errors import InputError

_LOOPS_SHOWN = 20


def _bases(texts: tuple[str, ...]) -> dict[str, Any]:
    bases: dict[str, Any] = {}
    for text in texts:
        name, _, numbers = text.rpartition("=")
        try:
            gravity, *error = map(float, re.split(r"\+/?-|±", numbers if name else "", maxsplit=1))
        except ValueError:
            raise InputError(
                f"--base is {text!r}. Write it as NAME=980123.456, or NAME=980123.456+-0.01."
            ) from None
        value = (gravity, *error) if error else gravity
        if bases.setdefault(name, value) != value:
            raise InputError(f"--base gives {name} two values. Keep one.")
    return bases


def _number_or_word(text: str) -> float | str:
    with suppress(ValueError):
        return float(text)
    return text.lower()


def _for_meters(
    name: str, word: str, convert: Callable[[str], Any], text: str
) -> options.Decorator:
    def parse(context: Any, option: Any, texts: tuple[str, ...]) -> dict[str, Any] | None:
        pairs = [
            ["", one] if Path(one).is_file() else ["", *one.split("=", 1)][-2:] for one in texts
        ]
        if len(values := {meter: convert(value) for meter, value in pairs}) < len(pairs):
            raise click.BadParameter("Give each meter one value, as METER=VALUE.")
        return values or None

    return click.option(
        f"--{name}", multiple=True, metavar=f"[METER=]{word}", callback=parse, help=text
    )


@click.command("survey")
@click.argument("sources", metavar="TABLE...", type=options.GRID, nargs=-1, required=True)
@options.output
@click.option(
    "--base",
    "bases",
    multiple=True,
    metavar="NAME=MGAL[+-ERROR]",
    help="A station of known gravity; repeat it for more.",
)
@click.option("--positions", type=options.GRID, metavar="TABLE", help="Join these by station.")
@_for_meters("calibration", "TABLE", Path, "Converts counter readings to mGal.")
@_for_meters("scale", "FACTOR|solve", _number_or_word, "Multiplies the readings.")
@click.option("--tare", multiple=True, metavar="[METER=]TIME", help="When the readings jumped.")
@click.option(
    "--tide/--no-tide",
    default=True,
    help="--no-tide if a plain table holds it already. A meter's own file says so itself.",
)
@click.option("--drift-degree", default=1, show_default=True, help="Of each loop's drift in time.")
@click.option(
    "--max-gap", default=6.0, show_default=True, help="Hours without a reading that end a loop."
)
@click.option(
    "--setup-gap", default=30.0, show_default=True, help="Minutes without one that end a setup."
)
@click.option(
    "--timezone", metavar="ZONE", help="Of times that state none: UTC, Europe/Budapest, +02:00."
)
@_for_meters("clock", "HOURS", _number_or_word, "Added to the times, if the clock was wrong.")
@click.option(
    "--date-order",
    type=click.Choice(["day-first", "month-first"]),
    help="For dates such as 03/04/2024.",
)
@click.option("--setups", type=options.GRID, metavar="TABLE", help="Also write each setup's terms.")
@click.option("--plot", type=options.GRID, metavar="PNG|PDF", help="Also draw the drift.")
@options.crs
@options.columns
@click.option("--positions-columns", metavar="NAME=OWN,...", help="The same for --positions.")
@options.encoding
@options.sheet
@options.overwrite
@options.quiet
def command(
    sources: tuple[Path, ...], bases: tuple[str, ...], setups: Path, plot: Path, **values: Any
) -> None:
    """Turn gravimeter readings into observed gravity: tide, drift and network adjustment.

    A TABLE is a CG-5, CG-6 or Burris file, or has the columns station, time and reading.
    """
    from gravgrid.io.inputs import split_sheet
    from gravgrid.io.output.pictures import PICTURE_SUFFIXES, write_picture

    run, held = Run.take(values), _bases(bases)
    named = [*sources, values["positions"], *(values["calibration"] or {}).values()]
    inputs = [split_sheet(path)[0] for path in named if path]
    run.check_table_output(inputs)
    if setups:
        if setups.resolve() == run.output.resolve():
            raise InputError("--setups names the same file as -o. Give each its own.")
        replace(run, output=setups).check_table_output(inputs)
    if plot:
        replace(run, output=plot).check_output(inputs, *PICTURE_SUFFIXES)
    tables = [
        f"{path}:{run.sheet}" if run.sheet and path.suffix.lower() == ".xlsx" else path
        for path in sources
    ]
    if run.sheet and tables == list(sources):
        raise InputError("--sheet picks from an .xlsx workbook, and there is none. Leave it out.")
    result = gravgrid.adjust_survey(tables, held, **values)
    _say_what_was_found(run, result.attrs)
    run.write_table(result, "gravity")
    if setups:
        gravgrid.write_table(gravgrid.survey_setups(result), setups, overwrite=run.overwrite)
    if plot:
        write_picture(gravgrid.plot_drift(result), plot, run.overwrite)


def _say_what_was_found(run: Run, record: dict[Any, Any]) -> None:
    for table in filter(None, [*record["inputs"], record["positions"]]):
        kind = f", from a {table['instrument']}" if table["instrument"] else ""
        off = f" ({table['switched_off']:,} switched off)" if table["switched_off"] else ""
        read = f"Read {table['rows']:,} rows{off} of {table['source']}{kind}."
        run.say(f"{read} Columns: {table['chosen']}.")
    for loop in (loops := record["loops"])[:_LOOPS_SHOWN]:
        drift = f"{loop['drift']:+.4f} ± {loop['drift_error']:.4f} mGal/h"
        run.say(f"Drift {drift} over {loop['setups']} setups in {loop['loop']}.")
    if len(loops) > _LOOPS_SHOWN:
        run.say(f"{len(loops) - _LOOPS_SHOWN:,} more loops are in {run.output}.json.")
    for tare in record["tares"]:
        run.say(
            f"Tare {tare['tare']:+.4f} ± {tare['tare_error']:.4f} mGal before {tare['before']}."
        )
    for one in record["scales"]:
        error = f" ± {one['scale_error']:.6f}" if one["scale_error"] else ""
        run.say(f"Scale {one['scale']:.6f}{error} for {one['meter'] or 'the meter'}.")
    run.say(f"The standard error of one setup is {record['reading_error']:.4f} mGal.")
    if record["rough_positions"]:
        run.say("The positions are the meter's own. Give surveyed ones with --positions.")
