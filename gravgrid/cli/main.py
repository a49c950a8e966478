"""The `gravgrid` command."""

from __future__ import annotations

import ctypes
import gc
import os
from contextlib import suppress
from importlib import import_module
from typing import Any

import click

from gravgrid._version import __version__
from gravgrid.cli.console import spell_out_missing_characters
from gravgrid.cli.interrupts import ending_on_signals
from gravgrid.cli.reporting import plain_messages

# Each is `command` in the module of that name. The summaries are here so that --help loads none.
_COMMANDS = {
    "terrain": "Compute terrain corrections from a DEM.",
    "corrections": "Compute every correction at every cell of a DEM.",
    "reduce": "Reduce observed gravity to Bouguer anomalies.",
    "forward": "Compute the potential, pull or gradients of a layer.",
    "survey": "Turn gravimeter readings into observed gravity.",
    "density": "Estimate the density of the topography.",
    "grid": "Interpolate scattered stations to a smooth grid.",
    "separate": "Split a grid into regional and residual.",
    "derive": "Differentiate a gravity grid, or continue it upward.",
    "level": "Move anomalies from the ground to one level.",
    "map": "Draw a grid or a table of stations as a map.",
    "compile": "Compile every kernel now, for a container or a cluster.",
}


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        command: click.Command = import_module(f"gravgrid.cli.{cmd_name}").command
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(_COMMANDS.items()))

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with plain_messages():
                return super().invoke(ctx)
        except click.UsageError as error:
            # Without a context, click prints the message alone and not the usage above it.
            see = f"See '{(error.ctx or ctx).command_path} --help'."
            raise click.UsageError(f"{' '.join(error.format_message().split())}\n{see}") from None


@click.group(cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="gravgrid")
def cli() -> None:
    """Gravity from field readings to anomaly maps, with terrain corrections from DEMs."""


def _reuse_freed_memory() -> None:
    """By default glibc returns each tile's arrays to the system, and faults them in again."""
    with suppress(OSError, AttributeError, TypeError):
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(-3, 32 << 20)  # M_MMAP_THRESHOLD, at its maximum
        mallopt(-1, 128 << 20)  # M_TRIM_THRESHOLD
        mallopt(-2, 64 << 20)  # M_TOP_PAD


def main() -> None:
    """Run the command line, with the settings that only a whole process may choose."""
    # Dask is the only source of parallelism; idle BLAS threads would spin beside it.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    spell_out_missing_characters()
    # The libraries hold many objects and little garbage: spare the scans on import and on exit.
    gc.set_threshold(50_000)
    _reuse_freed_memory()
    try:
        with ending_on_signals():
            cli(prog_name="gravgrid")
    finally:
        gc.freeze()
