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
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(time.perf_counter() - started, used.ru_utime, used.ru_maxrss)
"""


# Numba's code as it would be on a CPU without AVX-512.
AVX2_ALONE = {
    "NUMBA_CPU_NAME": "haswell",
    "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma,+bmi,+bmi2,+popcnt,+sse4.2,+lzcnt,+f16c,+cx16",
}
# Without these, half of a NumPy script's time can go on faulting freed memory in again.
REUSED_MEMORY = {"MALLOC_MMAP_MAX_": "0", "MALLOC_TRIM_THRESHOLD_": str(1 << 36)}


class Cost(NamedTuple):
    seconds: float
    user_seconds: float
    gibibytes: float


def gravgrid_command(*arguments):
    return [sys.executable, "-m", "gravgrid", *map(str, arguments), "--overwrite", "--quiet"]


def with_settings(settings, command):
    return ["env", *(f"{name}={value}" for name, value in settings.items()), *command]


def cost_of(command):
    done = subprocess.run(
        [sys.executable, "-c", _LAUNCHER, *command], capture_output=True, text=True
    )
    if done.returncode:
        raise RuntimeError(f"{' '.join(map(str, command))} failed:\n{done.stderr}")
    seconds, user_seconds, peak = map(float, done.stdout.split())
    return Cost(seconds, user_seconds, peak / 2 ** (30 if sys.platform == "darwin" else 20))


def compile_kernels(has_avx512):
    for settings in [{}, AVX2_ALONE] if has_avx512 else [{}]:
        cost_of(with_settings(settings, [sys.executable, "-m", "gravgrid", "compile"]))


def alternating(commands, rounds):
    """Each named command's median cost, taking turns so that all meet the same machine."""
    costs = [{name: cost_of(command) for name, command in commands.items()} for _ in range(rounds)]
    return {
        name: Cost(*map(statistics.median, zip(*(each[name] for each in costs), strict=True)))
        for name in commands
    }
