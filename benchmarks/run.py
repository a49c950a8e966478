"""Measure gravgrid, print the figures, and write them as JSON or as the benchmarks page.

    python benchmarks/run.py rivals
    python benchmarks/run.py --json figures.json --page docs/benchmarks.md

With no sections named it runs them all, which takes about an hour and 6 GB of disk on two cores.
"""

import argparse
import json
import os
import platform
import re
import sys
import tempfile
from importlib.metadata import version
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
sys.path.append(str(ROOT / "tests"))  # for the synthetic surveys

import accuracy  # noqa: E402
import dems  # noqa: E402
import edges  # noqa: E402
import first_run  # noqa: E402
import gridding  # noqa: E402
import jobs  # noqa: E402
import layers  # noqa: E402
import reduction  # noqa: E402
import report  # noqa: E402
import rivals  # noqa: E402
import scale  # noqa: E402
import separation  # noqa: E402
import stations  # noqa: E402
import survey  # noqa: E402
import uncertainty  # noqa: E402
import world  # noqa: E402
import worst_case  # noqa: E402
from measure import compile_kernels  # noqa: E402

PACKAGES = "gravgrid", "numba", "numpy", "scipy", "dask", "xarray", "rasterio", "harmonica"


def cpu_model():
    listing = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", listing.read_text()) if listing.exists() else None
    return found[1] if found else platform.processor()


def machine():
    from llvmlite.binding import get_host_cpu_features, get_host_cpu_name

    return {
        "cpu": f"{cpu_model()} ({get_host_cpu_name()})".strip(),
        "avx512": bool(get_host_cpu_features().get("avx512f")),
        "cores": os.cpu_count(),
        "system": f"{platform.system()} {platform.machine()}",
        "versions": {
            "Python": platform.python_version(),
            **{name: version(name) for name in PACKAGES},
        },
    }


def sections(sources, data, folder, largest, minutes):
    """Each section's measurement, by name. The first DEM serves where one is enough."""
    source, squares = sources[0], lambda: [dems.mirrored(each, 4096, folder) for each in sources]
    sizes = [size for size in (1000, 2048, 4096, 10_000) if size < largest] + [largest]
    wide = machine()["avx512"]
    return {
        "rivals": lambda: {dem.stem: rivals.compare(dem, folder, wide) for dem in squares()},
        "jobs": lambda: jobs.costs(data, folder, wide) if data.is_dir() else None,
        "accuracy": lambda: list(accuracy.at_stations(data)) if data.is_dir() else None,
        "search": lambda: (
            worst_case.summary(worst_case.search(60 * minutes)) | {"minutes": minutes}
        ),
        "compiling": lambda: first_run.costs(ROOT / "data"),
        "scale": lambda: {
            "sizes": list(scale.by_size(source, folder, sizes)),
            "largest": scale.largest(source, folder, largest),
            "one_worker": scale.one_worker(source, folder, sizes[-2]),
            "graph": scale.huge_graph(),
        },
        "stations": lambda: {
            "national": stations.national(source, folder),
            "sectors": list(stations.sectors(source)),
        },
        "uncertainty": lambda: (
            {
                "surfaces": list(uncertainty.surfaces(data)),
                "oetztal": uncertainty.against_a_better_dem(data),
                "costs": list(uncertainty.costs(source, folder)),
            }
            if data.is_dir()
            else None
        ),
        "layers": lambda: {
            "costs": list(layers.costs(source, folder)),
            "search": worst_case.summary(worst_case.search(60 * minutes, layers=True))
            | {"minutes": minutes},
        },
        "reduction": reduction.compare,
        "world": lambda: (
            {
                "costs": list(world.costs(source, data, folder)),
                "built_in": world.built_in_against(data / "earth-topography-10arcmin.nc"),
            }
            if data.is_dir()
            else None
        ),
        "gridding": lambda: {
            "speed": gridding.speed(folder),
            "bushveld": gridding.accuracy(data, folder) if data.is_dir() else None,
        },
        "separation": lambda: {
            "scipy": separation.against_scipy(source, folder),
            "file": separation.large_file(source, folder, largest),
        },
        "edges": lambda: list(edges.errors(data)) if data.is_dir() else None,
        "survey": lambda: list(survey.large_networks(folder)),
    }


def arguments():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("sections", nargs="*", help=", ".join(report.SECTIONS))
    parser.add_argument(
        "--data", type=Path, default=ROOT.parent / "shared/data", help="the real data"
    )
    parser.add_argument("--dem", type=Path, action="append", help="mirror this DEM instead")
    parser.add_argument("--largest", type=int, default=20_000, help="cells along the largest DEM")
    parser.add_argument("--minutes", type=float, default=10, help="of search for the worst case")
    parser.add_argument("--folder", type=Path, help="keep the large DEMs here between runs")
    parser.add_argument("--json", type=Path, help="write the figures here")
    parser.add_argument("--page", type=Path, help="write them as Markdown, with a plot")
    given = parser.parse_args()
    if unknown := set(given.sections) - set(report.SECTIONS):
        parser.error(f"no such section: {', '.join(unknown)}")
    if given.page and given.sections:
        parser.error("the page comes from one run of every section")
    return given


def main():
    given = arguments()
    real = [given.data / name for name in ("tujunga.tif", "N45E006.hgt")]
    sources = given.dem or (real if given.data.is_dir() else [ROOT / "data/jacksboro.tif"])
    figures = {"machine": machine()}
    with tempfile.TemporaryDirectory() as scratch:
        folder = given.folder or Path(scratch)
        measures = sections(sources, given.data, folder, given.largest, given.minutes)
        compile_kernels(machine()["avx512"])
        for name in given.sections or measures:
            figures[name] = json.loads(json.dumps(measures[name](), default=float))
            print(report.SECTIONS[name](figures[name]) if figures[name] else "", flush=True)
            if given.json:
                given.json.write_text(json.dumps(figures, indent=1))
    if given.page:
        report.write_page(figures, given.page)


if __name__ == "__main__":
    main()
