"""Saving a figure, whole or not at all."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from gravgrid.errors import without_warnings
from gravgrid.io.output.files import check_output
from gravgrid.io.output.publishing import working_copy

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PICTURE_SUFFIXES = (".png", ".pdf", ".svg")


def write_picture(figure: Figure, path: Path, overwrite: bool, dpi: int = 150) -> None:
    path = check_output(path, (), overwrite, PICTURE_SUFFIXES)
    # The map has already named any letter that no font has.
    with working_copy(path, overwrite) as draft, without_warnings(UserWarning):
        figure.savefig(draft, dpi=dpi)
