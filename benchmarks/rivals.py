"""Time, memory and worst error of gravgrid beside the linear FFT method and prism sums."""

import sys
from pathlib import Path

import numpy as np

import gravgrid
import peers
from gravgrid.terrain.model.assembly import Model
from gravgrid.terrain.verification import exact_cells, sample_exactly
from measure import alternating, cost_of, gravgrid_command

FFT_SCRIPT = Path(__file__).with_name("linear_fft.py")


def _error(path, sample):
    values = gravgrid.open_grid(path).values
    return float(abs(values[sample.rows, sample.columns] - sample.exact).max())


def _sampled_peers(dem, sample):
    """Both peers are flat, so they are held to the flat exact sum."""
    rows, columns = sample.rows[:3], sample.columns[:3]
    flat = exact_cells(Model(dem, earth="flat"), rows, columns)
    for name, peer in ("Harmonica", peers.harmonica_prisms), ("GMT gravprisms", peers.gmt_prisms):
        if found := peer(dem.compute(), rows, columns):
            error = float(np.abs(found[0] - flat).max())
            yield {"method": name, "seconds": found[1] * dem.size, "error": error, "scaled": True}


def compare(dem_path, folder, tolerances=(0.01,), rounds=3, points=500, with_peers=True):
    outputs = {f"gravgrid {t:g}": folder / f"tc-{t:g}.tif" for t in tolerances}
    commands = {
        name: gravgrid_command("terrain", dem_path, "-o", path, "--tolerance", t, "--workers", 2)
        for (name, path), t in zip(outputs.items(), tolerances, strict=True)
    }
    outputs["linear FFT"] = folder / "tc-fft.tif"
    commands["linear FFT"] = [sys.executable, FFT_SCRIPT, dem_path, "-o", outputs["linear FFT"]]
    first = next(iter(outputs))
    cost_of(commands[first])  # fills the compile cache
    costs = alternating(commands, rounds)
    dem = gravgrid.open_dem(dem_path)
    sample = sample_exactly(gravgrid.open_grid(outputs[first]), Model(dem), points)
    rows = [
        {"method": name, **costs[name]._asdict(), "error": _error(path, sample)}
        for name, path in outputs.items()
    ]
    return [*rows, *(_sampled_peers(dem, sample) if with_peers else ())]
