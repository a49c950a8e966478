"""gravgrid compile"""

from __future__ import annotations

import time

import click

from gravgrid.cli import options
from gravgrid.cli.reporting import NOTICES, say


@click.command("compile")
@options.quiet
def command(quiet: bool) -> None:
    """Compile every kernel now, so that no later run has to.

    The code suits this kind of CPU alone. Run the command once on each kind, or in a container's
    build set NUMBA_CPU_NAME and NUMBA_CPU_FEATURES, and keep them set.
    """
    from gravgrid.kernels.compile import cache_folder
    from gravgrid.rehearsal import PARTS, rehearse

    started, folder, NOTICES.is_quiet = time.perf_counter(), cache_folder(), True
    for name in PARTS:
        say(f"Compiling {name}.", quiet=quiet)
        rehearse(name)
    say(f"The kernels are in {folder}, after {time.perf_counter() - started:.0f} s.", quiet=quiet)
