"""The measured figures as Markdown."""

from matplotlib.figure import Figure

CONTINENT = 3.4e10  # cells of 30 m in 30 million km²


def _table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)


def _time(seconds):
    for unit, length in ("years", 365.25 * 86_400), ("days", 86_400), ("hours", 3600):
        if seconds >= 2 * length:
            return f"{seconds / length:.0f} {unit}"
    return f"{seconds:.1f} s"


def _rivals(figures):
    rows = [
        [
            name if row is found[0] else "",
            row["method"] + (" (scaled)" if row.get("scaled") else ""),
            _time(row["seconds"]),
            f"{row['gibibytes']:.2f}" if "gibibytes" in row else "",
            f"{row['error']:.2g}",
        ]
        for name, found in figures.items()
        for row in found
    ]
    return f"""## Against the rivals

Whole commands on two cores, from a GeoTIFF to a GeoTIFF, on real DEMs mirrored out to 4096×4096:
`tujunga` is the San Gabriel Mountains at 30 m, and `N45E006` Mont Blanc at 3″ with its voids filled
(both SRTM, NASA). The default tolerance and the FFT script (`benchmarks/linear_fft.py`) are medians
of five alternating runs; other tolerances are single runs. The error is the worst of 500 exactly
computed cells, the roughest included.

Harmonica's prism layer and GMT's `gravprisms` were **timed on 24 cells of a 1024² corner and
scaled**. They are flat and take one cell size for the whole DEM, so their error is against the flat
exact sum over that corner.

{_table(["DEM", "Method, tolerance", "Time", "Memory, GiB", "Worst error, mGal"], rows)}"""


def _pairs(figures):
    names = {
        "engine": "The engine, with its reading, trees and interpolation",
        "plain_loop": "A bare loop over columns, as Numba vectorises it",
        "vector_loop": "A bare loop of the engine's own vector code",
    }
    rows = [[text, f"{figures[key] / 1e9:.1f}"] for key, text in names.items()]
    return f"""## What is left

The engine evaluates {figures["per_cell"]:,.0f} pairs of a point and a column or prism for each cell
of the first DEM. On one core:

{_table(["Loop", "10⁹ pairs per second"], rows)}"""


def _scale(figures):
    sizes, largest, graph = figures["sizes"], figures["largest"], figures["graph"]
    rows = [
        [
            f"{s['size']:,}²",
            _time(s["seconds"]),
            f"{s['microseconds_per_cell']:.2f}",
            f"{s['gibibytes']:.2f}",
        ]
        for s in sizes
    ]
    hours = CONTINENT * sizes[-1]["microseconds_per_cell"] / 3.6e9
    return f"""## Scale

The whole command with two workers, at the full radius, on the first DEM mirrored:

{_table(["Cells", "Time", "µs per cell", "Memory, GiB"], rows)}
On the largest, one worker takes {_time(largest["one_worker_seconds"])}, so two are
{largest["one_worker_seconds"] / sizes[-1]["seconds"]:.2f} times as fast. The worst error at
{largest["points"]} exactly computed cells is {largest["error"]:.2g} mGal. The graph of a lazy
100,000² DEM builds in {_time(graph["seconds"])} and {graph["gibibytes"]:.2f} GiB.

As a **projection**, not a measurement: Africa at 30 m, 3.4×10¹⁰ cells, would take {hours:.1f} hours
on these two cores if it were all so mountainous.
"""


def _stations(figures):
    national = figures["national"]
    surfaces = [
        [r["surface"], r["station_height"], f"{r['rms']:.2f}"] for r in figures["coarsened"]
    ]
    keys = "correction", "mean", "rms", "worst"
    sectors = [[row["method"], *(f"{row[key]:.2f}" for key in keys)] for row in figures["sectors"]]
    return f"""## Stations

{national["stations"]:,} synthetic stations over a 10,000² DEM take {_time(national["seconds"])} and
{national["gibibytes"]:.2f} GiB, whole command: {national["stations"] / national["seconds"]:,.0f}
stations per second, with a worst error of {national["error"]:.2g} mGal at 8 of them. Harmonica, timed
on four stations and part of the DEM and scaled, would take {_time(national["harmonica_seconds"])}.

The first DEM coarsened 3×3, against itself, at 100 stations with a radius of 3 km:

{_table(["Surface", "Station height", "RMS error, mGal"], surfaces)}
The sector methods less the prism result, at 500 cell centres of that DEM, in mGal:

{_table(["Method", "Mean correction", "Mean difference", "RMS", "Worst"], sectors)}"""


def _reduction(figures):
    return f"""## Reduction

Free air and exact Bullard B with the geocentric radius, over {figures["cells"]:,} cells in memory,
take {_time(figures["seconds"])} on two cores. Plain NumPy takes {_time(figures["numpy_seconds"])},
{figures["numpy_seconds"] / figures["seconds"]:.1f} times as long, and differs by
{figures["difference"]:.0e} mGal.
"""


def _gridding(figures):
    speed, real = figures["speed"], figures["bushveld"]
    text = f"""## Gridding

{speed["stations"]:,} synthetic stations go to {speed["cells"]:,} cells in {_time(speed["seconds"])} and
{speed["gibibytes"]:.2f} GiB, whole command.
"""
    return text + (
        f"""
On the Bushveld complete Bouguer anomalies (NOAA NCEI), with every tenth station held out at each of
the ten offsets, the RMS error is {real["rms"]:.2f} mGal, against {real["gmt_rms"]:.2f} for
`gmt surface -T0.25`. At the worst offset the ratio is {real["worst_ratio"]:.2f}.
"""
        if real
        else ""
    )


def _separation(figures):
    rival, file = figures["scipy"], figures["file"]
    return f"""## Separation

On {rival["size"]}² cells in memory, the rings take {_time(rival["seconds"])} of one core. The same
readings through `scipy.ndimage.map_coordinates`, timed on {rival["scipy_scaled_from_rows"]} rows and
scaled, take {rival["speedup"]:.0f} times as long, and differ by {rival["largest_difference"]:.0e}.
A {file["size"]:,}² file separates in {_time(file["seconds"])} and {file["gibibytes"]:.2f} GiB.
"""


def _survey(figures):
    rows = [
        [
            r["ties"],
            f"{r['loops']:,}",
            _time(r["seconds"]),
            f"{r['gibibytes']:.2f}",
            f"{r['rms_error']:.4f}",
        ]
        for r in figures
    ]
    return f"""## Network adjustment

100,000 synthetic readings with 0.008 mGal of noise, whole command:

{_table(["Ties", "Loops", "Time", "Memory, GiB", "RMS error, mGal"], rows)}"""


SECTIONS = {
    "rivals": _rivals,
    "pairs": _pairs,
    "scale": _scale,
    "stations": _stations,
    "reduction": _reduction,
    "gridding": _gridding,
    "separation": _separation,
    "survey": _survey,
}


def _plot(rivals, path):
    figure = Figure(figsize=(5 * len(rivals), 4), layout="constrained")
    for axes, (name, rows) in zip(
        figure.subplots(1, len(rivals), squeeze=False)[0], rivals.items(), strict=True
    ):
        own = [row for row in rows if "tolerance" in row]
        axes.loglog(
            [r["seconds"] for r in own],
            [r["error"] for r in own],
            "o-",
            label="gravgrid, by tolerance",
        )
        for row in own:
            axes.annotate(f"  {row['tolerance']:g}", (row["seconds"], row["error"]), fontsize=8)
        for row in rows[len(own) :]:
            label = row["method"] + (" (scaled)" if row.get("scaled") else "")
            axes.loglog(row["seconds"], row["error"], "s", label=label)
        axes.set(title=name, xlabel="Time (s)", ylabel="Worst error (mGal)")
        axes.legend(fontsize=8)
    figure.savefig(path, dpi=110)


def write_page(figures, path):
    machine = figures["machine"]
    versions = ", ".join(f"{name} {number}" for name, number in machine["versions"].items())
    parts = {
        name: describe(figures[name]) for name, describe in SECTIONS.items() if name in figures
    }
    if "rivals" in figures:
        (path.parent / "images").mkdir(exist_ok=True)
        _plot(figures["rivals"], path.parent / "images/rivals.png")
        parts["rivals"] += "\n![Time against error](images/rivals.png)\n"
    head = f"""# Benchmarks

```sh
pip install ".[benchmarks]"
python benchmarks/run.py --json figures.json --page docs/benchmarks.md
```

That writes this page, and the figures as JSON with versions and hardware. Name sections, such as
`rivals`, to run only those. `--data` is the folder of the real DEMs and stations; without it, the
example DEM or your own `--dem` is mirrored. The kernels are already compiled in every timing.

Measured on {machine["cores"]} cores of a {machine["cpu"]} CPU {"with" if machine["avx512"] else "without"}
AVX-512 ({machine["system"]}), with {versions}.
"""
    path.write_text("\n".join([head, *parts.values()]), encoding="utf-8")
