"""What compiling adds to the first runs, from an empty cache."""

import sys
import tempfile
from pathlib import Path

from measure import cost_of, gravgrid_command, with_settings


def costs(examples):
    with tempfile.TemporaryDirectory() as scratch:
        dem, folder = examples / "jacksboro.tif", Path(scratch)
        grid = gravgrid_command("terrain", dem, "-o", folder / "tc.tif")
        table = "--stations", examples / "survey.csv", "-o", folder / "tc.csv"
        commands = {
            "The first grid": grid,
            "The same again": grid,
            "The first stations after that": gravgrid_command("terrain", dem, *table),
            "`gravgrid compile` after those": [sys.executable, "-m", "gravgrid", "compile"],
        }
        empty = {"NUMBA_CACHE_DIR": folder / "cache"}
        return {
            name: cost_of(with_settings(empty, line))._asdict() for name, line in commands.items()
        }
