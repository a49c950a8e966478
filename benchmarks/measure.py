"""Time and peak memory of whole commands."""

import statistics
import subprocess
import sys
from typing import NamedTuple

# A child's peak memory starts from its parent's, so the parent must be small.
_LAUNCHER = """
import resource, subprocess, sys, time
started = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(time.perf_counter() - started, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


class Cost(NamedTuple):
    seconds: float
    gibibytes: float


def gravgrid_command(*arguments):
    return [sys.executable, "-m", "gravgrid", *map(str, arguments), "--overwrite", "--quiet"]


def cost_of(command):
    done = subprocess.run(
        [sys.executable, "-c", _LAUNCHER, *command], capture_output=True, text=True
    )
    if done.returncode:
        raise RuntimeError(f"{' '.join(map(str, command))} failed:\n{done.stderr}")
    seconds, peak = map(float, done.stdout.split())
    return Cost(seconds, peak / 2 ** (30 if sys.platform == "darwin" else 20))


def alternating(commands, rounds):
    """Each named command's median cost, taking turns so that all meet the same machine."""
    costs = [{name: cost_of(command) for name, command in commands.items()} for _ in range(rounds)]
    return {
        name: Cost(*map(statistics.median, zip(*(each[name] for each in costs), strict=True)))
        for name in commands
    }
