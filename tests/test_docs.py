"""The tutorial's commands run, and find the synthetic campaign's bodies."""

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
        assert "Warning" not in run(*command), command
    residual = gravgrid.open_grid("separated.nc", variable="residual").compute()
    for at, place in (
        (residual.argmax(...), (-84.308, 36.635)),
        (residual.argmin(...), (-84.179, 36.536)),
    ):
        assert (float(residual[at].x), float(residual[at].y)) == pytest.approx(place, abs=0.005)
    assert 1.5 < residual.max() < 2.5
    pictures = {picture.name for picture in checkout.glob("*.png")}
    assert pictures == {"drift.png", "density.png", "residual.png", "gradient.png"}


def test_the_survey_page(checkout):
    (command,) = commands_of("docs/survey.md")
    assert "Warning" not in run(*command)
    found = gravgrid.read_table("gravity.csv", numeric=True).gravity - 979_750
    assert found.to_numpy() == pytest.approx([0, -21.42, -48.77, -35.06, 6.31], abs=0.01)


def test_every_link_leads_somewhere_and_the_readme_leads_to_every_page():
    pages, reached = [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")], set()
    for page in pages:
        for name, anchor in re.findall(r"]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
            target = (page.parent / name).resolve() if name else page
            assert target.exists(), f"{page.name}: {name}"
            reached |= {target} if page == pages[0] else set()
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
                slugs = [re.sub(r"[^\w -]", "", one.lower()).replace(" ", "-") for one in headings]
                assert anchor in slugs, f"{page.name}: {name}#{anchor}"
    assert reached >= set(pages[1:])
