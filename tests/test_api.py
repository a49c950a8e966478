"""The public names, their reference page and what type checkers see all agree."""

import doctest
import inspect
import re
import subprocess
import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gravgrid
from gravgrid.errors import without_warnings

PAGE = (Path(__file__).parents[1] / "docs/api.md").read_text(encoding="utf-8")
PARTS = PAGE.split("\n## gravgrid.formulas\n")


@pytest.mark.parametrize(
    ("module", "text"),
    [(gravgrid, PARTS[0]), (gravgrid.formulas, PARTS[1])],
    ids=["gravgrid", "formulas"],
)
def test_the_reference_lists_exactly_the_public_names(module, text):
    assert sorted(re.findall(r"^### `(\w+)`$", text, re.MULTILINE)) == sorted(module.__all__)
    assert all(hasattr(module, name) for name in module.__all__)


def test_type_checkers_see_exactly_the_public_names():
    source = Path(gravgrid.__file__).read_text(encoding="utf-8")
    assert sorted(re.findall(r"import (\w+) as \1$", source, re.MULTILINE)) == dir(gravgrid)


PUBLIC = {
    name: getattr(module, name)
    for module in (gravgrid, gravgrid.formulas)
    for name in module.__all__
    if callable(getattr(module, name))
}


@pytest.mark.filterwarnings("ignore::gravgrid.GravgridWarning")
@pytest.mark.parametrize("name", PUBLIC)
def test_the_docstrings_example_runs(name, checkout):
    names = {"gravgrid": gravgrid, "formulas": gravgrid.formulas, "np": np, "pd": pd, "xr": xr}
    example = doctest.DocTestParser().get_doctest(
        inspect.getdoc(PUBLIC[name]), names, name, None, 0
    )
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    failed, tried = runner.run(example)
    assert tried
    assert not failed


@pytest.mark.parametrize("name", [name for name in PUBLIC if inspect.isfunction(PUBLIC[name])])
def test_every_argument_is_spelled_out_and_described(name):
    described = re.findall(r"^([\w, ]+) : ", inspect.getdoc(PUBLIC[name]), re.MULTILINE)
    for parameter in inspect.signature(PUBLIC[name]).parameters.values():
        assert parameter.kind != parameter.VAR_KEYWORD
        assert parameter.name in ", ".join(described).split(", ")


TYPED = """
from typing import assert_type
import gravgrid, pandas, xarray

def use(dem: xarray.DataArray, table: pandas.DataFrame) -> None:
    assert_type(gravgrid.terrain_correction(dem, radius=5e3, progress=True), xarray.DataArray)
    assert_type(gravgrid.terrain_correction("a.tif", stations=table), pandas.DataFrame)
    assert_type(gravgrid.reduce(table, dem=[dem, "b.tif"], crust=2e4), pandas.DataFrame)
    assert_type(gravgrid.reduce(dem, dem), xarray.Dataset)
    assert_type(gravgrid.corrections(dem, standard="usgs1967"), xarray.Dataset)
    assert_type(gravgrid.verify(table, dem, 5), gravgrid.Verification)
    assert_type(gravgrid.plan_terrain(dem), gravgrid.Plan)
    assert_type(gravgrid.estimate_density(table, trend=2).parasnis, gravgrid.DensityEstimate)
    assert_type(gravgrid.separate(dem, 500), xarray.Dataset)
    assert_type(gravgrid.separate(dem, 500, stations=table), pandas.DataFrame)
    gravgrid.plan_terrain(dem, raduis=5)  # type: ignore[call-arg]
    gravgrid.corrections(dem, tolerance="fine")  # type: ignore[arg-type]
"""


def test_type_checkers_know_the_options_and_the_results(tmp_path):
    pytest.importorskip("mypy")
    (tmp_path / "use.py").write_text(TYPED)
    command = [sys.executable, "-m", "mypy", tmp_path / "use.py"]
    done = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


def test_threads_that_silence_a_library_leave_the_filters_as_they_were():
    def work(number):
        with without_warnings():
            time.sleep(0.002 * number)

    before = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(work, range(1, 5)))
    assert warnings.filters == before
