"""The hot loops are vector code, and right on machines with narrower vectors."""

import os
import platform
import re
import subprocess
import sys

import pytest

SCRIPT = """
import numpy as np
from gravgrid.kernels.terrain.column import *
from gravgrid.kernels.compile import kernel
from gravgrid.kernels.exact.closed_forms import column
from gravgrid.kernels.vectors import *

@kernel
def compare(chords, tops, grade, fast, exact):
    k = 1 / 6371000
    rise = log_height(load(tops, 0), k) - log_height(1500.0, k)
    store(fast, 0, pull(load(chords, 0), rise, k, grade, 0.0) * (1 + 1500 * k))
    for lane in range(16):
        exact[lane] = column(chords[lane], 1500.0, tops[lane], k)

@kernel
def shuffle(records, ids, fields, fours):
    rows = transpose(records, ids, 0)
    for field in range(16):
        store(fields, 16 * field, rows[field])
    store(fours, 0, quartets(records, ids, 2, 5))
    return bits((rows[0] > 100.0) & first_lanes(13))

chords, tops = np.float32(np.geomspace(200, 5000, 16) ** 2), np.float32(np.linspace(1700, 0, 16))
for grade, allowed in (FULL, 1e-6), (REFINED, 2e-5):
    fast, exact = np.empty(16, "f4"), np.empty(16)
    compare(chords, tops, grade, fast, exact)
    assert (abs(fast - exact) * np.sqrt(chords)).max() < allowed

table, ids = np.arange(400, dtype="f4").reshape(20, 20), np.arange(16, dtype="i4") * 7 % 20
fields, fours = np.empty((16, 16), "f4"), np.empty((4, 4), "f4")
found = shuffle(table.view([("values", "f4", 20)]).ravel(), ids, fields, fours)
assert np.array_equal(fields, table[ids, :16].T) and np.array_equal(fours, table[ids[2:6], 5:9])
assert found == sum(1 << lane for lane in range(13) if ids[lane] > 5)
print(compare.inspect_asm(compare.signatures[0]))
"""


@pytest.mark.skipif(platform.machine() != "x86_64", reason="reads x86 assembly")
@pytest.mark.parametrize(
    ("features", "instruction"),
    [
        (None, r"sqrt\w*ps"),
        ("+avx,+avx2,+fma", r"vrsqrtps\s+%ymm"),
        ("+sse2", r"sqrtps\s+%xmm"),
    ],
)
def test_the_column_is_vector_code_and_matches_the_radial_integral(features, instruction):
    from llvmlite.binding import get_host_cpu_features

    if features and not all(get_host_cpu_features()[name[1:]] for name in features.split(",")):
        pytest.skip("this CPU cannot run that code")
    target = {"NUMBA_CPU_NAME": "x86-64", "NUMBA_CPU_FEATURES": features} if features else {}
    command = [sys.executable, "-c", SCRIPT]
    done = subprocess.run(command, env=os.environ | target, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert re.search(instruction, done.stdout)
