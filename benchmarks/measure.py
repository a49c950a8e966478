"""Time and peak memory of whole commands."""

import os
import statistics
import subprocess
import sys
import time
from typing import NamedTuple


class Cost(NamedTuple):
    seconds: float
    gibibytes: float


def gravgrid_command(*arguments):
    return [sys.executable, "-m", "gravgrid", *map(str, arguments), "--overwrite", "--quiet"]


def cost_of(command):
    started = time.perf_counter()
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        said = process.stderr.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{' '.join(map(str, command))} failed:\n{said}")
    unit = 1 if sys.platform == "darwin" else 1024
    return Cost(time.perf_counter() - started, usage.ru_maxrss * unit / 2**30)


def alternating(commands, rounds):
    """Each named command's median cost, taking turns so that all meet the same machine."""
    costs = [{name: cost_of(command) for name, command in commands.items()} for _ in range(rounds)]
    return {
        name: Cost(*map(statistics.median, zip(*(each[name] for each in costs), strict=True)))
        for name in commands
    }
