"""Time, memory and worst error of gravgrid beside the linear FFT method and prism sums."""

import sys
from pathlib import Path

import numpy as np

import gravgrid
import peers
from gravgrid.grids.windows import window_reader
from gravgrid.options.terrain import TerrainOptions
from gravgrid.terrain.job import GridJob
from gravgrid.terrain.verification import exact_cells, sample_exactly
from measure import AVX2_ALONE, REUSED_MEMORY, alternating, cost_of, gravgrid_command, with_settings

TOLERANCES = 0.1, 0.01, 0.001
FFT_SCRIPT = Path(__file__).with_name("linear_fft.py")


def _error(path, sample):
    values = gravgrid.open_grid(path).values
    return float(abs(values[sample.rows, sample.columns] - sample.exact).max())


def _sampled_peers(dem, count=24):
    """On cells of one corner, and scaled. Both are flat, so they are held to the flat exact sum."""
    part = dem[:1024, :1024].compute()
    rows, columns = np.random.default_rng(0).integers(0, part.shape, (count, 2)).T
    flat = exact_cells(GridJob(part, TerrainOptions(earth="flat")).model, rows, columns)
    for name, peer in ("Harmonica", peers.harmonica_prisms), ("GMT gravprisms", peers.gmt_prisms):
        if found := peer(part, rows, columns):
            seconds, error = found[1] * dem.size**2 / part.size, np.abs(found[0] - flat).max()
            yield {"method": name, "seconds": seconds, "error": error, "scaled": True}


def compare(dem_path, folder, has_avx512=False, rounds=3, points=200):
    outputs = {key: folder / f"tc-{key}.tif" for key in (*TOLERANCES, "fft")}
    commands = {
        key: gravgrid_command(
            "terrain", dem_path, "-o", outputs[key], "--tolerance", key, "--workers", 2
        )
        for key in TOLERANCES
    }
    fft = [sys.executable, FFT_SCRIPT, dem_path, "-o", outputs["fft"]]
    commands["fft"] = with_settings(REUSED_MEMORY, fft)
    if has_avx512:
        outputs["avx2"] = folder / "tc-avx2.tif"
        narrow = gravgrid_command("terrain", dem_path, "-o", outputs["avx2"], "--workers", 2)
        commands["avx2"] = with_settings(AVX2_ALONE, narrow)
    costs = alternating({k: commands[k] for k in (0.01, "fft", "avx2") if k in commands}, rounds)
    costs |= {key: cost_of(command) for key, command in commands.items() if key not in costs}
    dem = gravgrid.open_dem(dem_path)
    found = window_reader(gravgrid.open_grid(outputs[0.01]))
    sample = sample_exactly(GridJob(dem, TerrainOptions()).targets, found, points)
    names = {key: {"method": f"gravgrid, {key:g}", "tolerance": key} for key in TOLERANCES}
    names["fft"] = {"method": "linear FFT"}
    names["avx2"] = {"method": "gravgrid, 0.01, AVX2 alone"}
    rows = [
        {**names[key], **costs[key]._asdict(), "error": _error(path, sample)}
        for key, path in outputs.items()
    ]
    return [*rows, *_sampled_peers(dem)]
