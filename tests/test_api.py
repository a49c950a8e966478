"""The public names, their reference page and what type checkers see all agree."""

import re
from pathlib import Path

import pytest

import gravgrid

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
