"""The tutorial's commands run, and find the synthetic survey's ball."""

import re
import shlex
from pathlib import Path

import pytest

import gravgrid
from commands import run

ROOT = Path(__file__).parents[1]


def commands_of(page):
    blocks = re.findall(r"```sh\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)
    lines = "".join(blocks).replace("\\\n", " ").splitlines()
    return [shlex.split(line)[1:] for line in lines if line.startswith("gravgrid ")]


def test_the_tutorial(checkout):
    for command in commands_of("docs/tutorial.md"):
        run(*command)
    residual = gravgrid.open_grid("separated.nc", variable="residual").compute()
    peak = residual[residual.argmax(...)]
    assert (float(peak.x), float(peak.y)) == pytest.approx((-84.27, 36.58), abs=0.01)
    assert 1 < peak < 3
    pictures = {picture.name for picture in checkout.glob("*.png")}
    assert pictures == {"terrain.png", "density.png", "residual.png"}


def test_the_survey_page(checkout):
    (command,) = commands_of("docs/survey.md")
    assert "Warning" not in run(*command)
    found = gravgrid.read_table("gravity.csv", numeric=True).gravity - 979_750
    assert found.to_numpy() == pytest.approx([0, -21.42, -48.77, -35.06, 6.31], abs=0.01)
