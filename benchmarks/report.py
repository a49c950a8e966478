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
            _time(row["user_seconds"]) if "user_seconds" in row else "",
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
of three alternating runs; other tolerances are single runs. The FFT script is told to reuse freed
memory (`MALLOC_MMAP_MAX_=0`), which spares it page faults, and its output is not compressed. The error
is the worst of 200 exactly computed cells, the roughest included.

Harmonica's prism layer and GMT's `gravprisms` were **timed on 24 cells of a 1024² corner and
scaled**. They are flat and take one cell size for the whole DEM, so their error is against the flat
exact sum over that corner.

{_table(["DEM", "Method, tolerance", "Wall", "User CPU", "Memory, GiB", "Worst error, mGal"], rows)}"""


def _jobs(figures):
    rows = [
        [
            row["job"],
            f"{row['wall']:.1f}",
            f"{row['user']:.1f}",
            f"{row['user'] / figures[0]['user']:.1f}",
        ]
        for row in figures
    ]
    return f"""## Common jobs

Microseconds per point on one core with AVX2 alone, in Python, from a DEM in memory to a result in
memory. Each is the least of three alternating runs. The last column compares user CPU times.

{_table(["Job", "Wall", "User CPU", "Times the first"], rows)}"""


def _accuracy(figures):
    rows = [
        [
            f"{row['dem']}, {row['shape'][0]}×{row['shape'][1]} cells",
            *(f"{worst:.2g}" for worst in row["worst"]),
        ]
        for row in figures
    ]
    return f"""## Accuracy at stations

The worst error in mGal, against the exact method, at {figures[0]["stations"]:,} random stations in a window
of each DEM, at each tolerance. They stand a few metres off the ground, or on the sea.

{_table(["DEM", *map(str, figures[0]["tolerances"])], rows)}"""


def _search(figures):
    return f"""## The worst case

`benchmarks/worst_case.py` draws synthetic terrains with cells from 0.5 m to 20 km, with every option
of the sum, as grids and stations, and climbs towards the largest error. In {figures["minutes"]:g} minutes it
tried {figures["jobs"]:,} jobs. It compared all their {figures["points"]:,} points with a run held ten times as tight, and
the {figures["exact_points"]:,} most suspect and random ones with the exact method. {figures["cut_off"]} more jobs took over 30 s with
those checks, and were cut off.

The worst error was **{figures["worst"]:.2f} of the tolerance** ({figures["name"]}).
"""


def _compiling(figures):
    rows = [[name, _time(c["seconds"]), _time(c["user_seconds"])] for name, c in figures.items()]
    return f"""## Compiling

Whole commands on the example data, one after another, from an empty cache:

{_table(["Command", "Wall", "User CPU"], rows)}"""


def _scale(figures):
    sizes, largest, graph = figures["sizes"], figures["largest"], figures["graph"]
    rows = [
        [
            f"{s['size']:,}²",
            _time(s["seconds"]),
            _time(s["user_seconds"]),
            f"{s['microseconds_per_cell']:.2f}",
            f"{s['gibibytes']:.2f}",
        ]
        for s in sizes
    ]
    hours = CONTINENT * sizes[-1]["microseconds_per_cell"] / 3.6e9
    return f"""## Scale

The whole command with two workers, at the full radius, on the first DEM mirrored:

{_table(["Cells", "Wall", "User CPU", "Wall µs per cell", "Memory, GiB"], rows)}
At {sizes[-2]["size"]:,}², one worker takes {_time(figures["one_worker"])}, so two are
{figures["one_worker"] / sizes[-2]["seconds"]:.2f} times as fast. On the largest, the worst error at
{largest["points"]} exactly computed cells is {largest["error"]:.2g} mGal. The graph of a lazy
100,000² DEM builds in {_time(graph["seconds"])} and {graph["gibibytes"]:.2f} GiB.

As a **projection**, not a measurement: Africa at 30 m, 3.4×10¹⁰ cells, would take {hours:.1f} hours
on these two cores if it were all so mountainous.
"""


def _stations(figures):
    national = figures["national"]
    keys = "correction", "mean", "rms", "worst"
    sectors = [[row["method"], *(f"{row[key]:.2f}" for key in keys)] for row in figures["sectors"]]
    return f"""## Stations

{national["stations"]:,} synthetic stations over a 10,000² DEM take {_time(national["seconds"])} ({_time(national["user_seconds"])} of user CPU) and
{national["gibibytes"]:.2f} GiB, whole command: {national["stations"] / national["seconds"]:,.0f}
stations per second, with a worst error of {national["error"]:.2g} mGal at 8 of them. Harmonica, timed
on four stations and part of the DEM and scaled, would take {_time(national["harmonica_seconds"])}.

The sector methods less the prism result, at 500 cell centres of the first DEM, in mGal:

{_table(["Method", "Mean correction", "Mean difference", "RMS", "Worst"], sectors)}"""


def _reduction(figures):
    return f"""## Reduction

Free air and exact Bullard B with the geocentric radius, over {figures["cells"]:,} cells in memory,
take {_time(figures["seconds"])} on two cores. Plain NumPy takes {_time(figures["numpy_seconds"])},
{figures["numpy_seconds"] / figures["seconds"]:.1f} times as long, and differs by
{figures["difference"]:.0e} mGal.
"""


def _flagged(rows):
    """A table of jobs without and with a flag."""
    costs = [
        [
            row["job"],
            f"`{row['flag']}`",
            *(
                f"{row['plain'][name]:.{digits}f} → {row['flagged'][name]:.{digits}f}"
                for name, digits in (("seconds", 1), ("user_seconds", 1), ("gibibytes", 2))
            ),
        ]
        for row in rows
    ]
    return _table(["Job", "Flag", "Wall (s)", "User CPU (s)", "Memory (GiB)"], costs)


def _uncertainty(figures):
    names, real = ["prisms", "bilinear", "sharpened"], figures["oetztal"]
    surfaces = [
        [f"{row['dem']} at {row['cell']} m", *("{:.3f} ({:+.3f})".format(*row[n]) for n in names)]
        for row in figures["surfaces"]
    ]
    return f"""## The DEM's own errors

Each DEM averaged to coarser cells, against itself, at 100 stations with a radius of 3 km: the RMS
error and its mean, in mGal. Prisms are at the measured heights, and the others are warped.

{_table(["DEM", *names], surfaces)}
At {real["stations"]} stations in the Ötztal, SRTM with `--dem-error 8.5 --dem-error-length 90` is within twice
its stated error of a survey's DEM at **{real["within_two"]:.0%}** of them.

Whole `terrain` commands on two workers, without and with a flag, in alternating runs:

{_flagged(figures["costs"])}"""


def _layers(figures):
    costs, search = figures["costs"], figures["search"]
    rows = [
        [
            row["job"],
            _time(row["seconds"]),
            _time(row["user_seconds"]),
            f"{row['user_seconds'] / costs[0]['user_seconds']:.1f}",
            ", ".join(f"`{name}` {error:.1g}" for name, error in row.get("errors", {}).items()),
            _time(row["harmonica"]) if "harmonica" in row else "",
        ]
        for row in costs
    ]
    header = ["Job", "Wall", "User CPU", "Times `terrain`", "Worst error", "Harmonica's CPU"]
    return f"""## Layers

Medians of three alternating runs, on the first DEM mirrored to 2048². Errors are in each field's unit, at six random
cells, against the exact method. Harmonica's prisms are scaled from two points.

{_table(header, rows)}
In {search["minutes"]:g} minutes, `benchmarks/worst_case.py --layers` tried {search["jobs"]:,} hard jobs with {search["points"]:,} points.
The worst error was **{search["worst"]:.2f} of the allowed one** ({search["name"]}).
"""


def _world(figures):
    errors = [
        [f"`{name}`", *(f"{e:.1f}" for e in pair)] for name, pair in figures["built_in"].items()
    ]
    return f"""## The whole Earth

Whole commands on two workers, without and with a flag, in alternating runs.

{_flagged(figures["costs"])}
The built-in world relief against ETOPO1 at 10′, at 2,000 random places on land, in mGal:

{_table(["Term", "RMS", "Worst"], errors)}"""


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


def _edges(found):
    rows = [
        [
            row["result"],
            *(", ".join(f"{share:.0%}" for share in row[key]) for key in ("edge", "ragged")),
        ]
        for row in found
    ]
    return f"""## Edges

The Bushveld's Bouguer anomalies on cells of 2 km are cut to a rectangle, or to a ragged outline, 80 or
110 km inside the survey. Each figure is the RMS change that this makes at 1, 5 and 15 cells from the
cut, as a share of the result's own standard deviation. For `upward` and `level`, the result is the
change on rising by 4 km.

{_table(["Result", "From a grid's edge", "From a ragged outline"], rows)}"""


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
    "jobs": _jobs,
    "accuracy": _accuracy,
    "search": _search,
    "compiling": _compiling,
    "scale": _scale,
    "stations": _stations,
    "uncertainty": _uncertainty,
    "layers": _layers,
    "reduction": _reduction,
    "world": _world,
    "gridding": _gridding,
    "separation": _separation,
    "edges": _edges,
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
        axes.set(title=name, xlabel="Wall time (s)", ylabel="Worst error (mGal)")
        axes.legend(fontsize=8)
    figure.savefig(path, dpi=110)


def _measured_on(machine):
    versions = ", ".join(f"{name} {number}" for name, number in machine["versions"].items())
    width = "with" if machine["avx512"] else "without"
    return (
        f"*{machine['cores']} cores of {machine['cpu']}, {width} AVX-512 ({machine['system']}). "
        f"{versions}.*\n"
    )


def write_page(figures, path):
    parts = []
    for name, describe in SECTIONS.items():
        if figures.get(name):
            text = describe(figures[name])
            if name == "rivals":
                (path.parent / "images").mkdir(exist_ok=True)
                _plot(figures[name], path.parent / "images/rivals.png")
                text += "\n![Time against error](images/rivals.png)\n"
            parts.append(text)
    head = f"""# Benchmarks

```sh
pip install ".[benchmarks]"
python benchmarks/run.py --json figures.json --page docs/benchmarks.md
```

That writes this page, and the figures as JSON. To print only some sections, name them, such
as `rivals`. `--data` is the folder of the real DEMs and stations; without it, the example DEM or your own
`--dem` is mirrored. The kernels are compiled beforehand, except under [Compiling](#compiling).

On a shared machine, times can differ by a third from run to run, so compare the figures within a
section. All come from one run, on:

{_measured_on(figures["machine"])}"""
    path.write_text("\n".join([head, *parts]), encoding="utf-8")
