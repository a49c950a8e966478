"""The page round the maps: its title, and under each map a scale bar and a note."""

from __future__ import annotations

import math
import textwrap
from typing import Any

from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.transforms import offset_copy

from gravgrid.plots.figures import Figure
from gravgrid.plots.frames import Frame
from gravgrid.plots.words import as_typed

_BAR_SHARE = 0.3  # of the map's width, at most
_MARGINS = 0.9, 1.35, 0.8, 0.4  # inches: left, right, bottom and top of a panel
_NOTE_LINE, _TITLE_LINE = 0.135, 0.22  # inches
_LETTERS_PER_INCH, _TITLE_LETTERS_PER_INCH = 16, 9.5
_LONGEST_KEY = 60  # letters on the contours and the voids
_STYLE: dict[str, Any] = {
    "fontsize": 8,
    "color": "0.2",
    "xycoords": "axes fraction",
    "textcoords": "offset points",
}


def _drop(frame: Frame) -> float:
    """Points from the map's foot to below its axis's labels."""
    return 27.0 if frame.is_geographic else 42.0


def draw_scale_bar(axes: Axes, frame: Frame) -> None:
    """True along the middle of the map, from west to east."""
    if not 0 < (width := frame.ground_width()) < math.inf:
        return
    decade = 10.0 ** math.floor(math.log10(_BAR_SHARE * width))
    length = decade * max(
        digit for digit in (1, 2, 5) if digit * decade <= _BAR_SHARE * width * 1.001
    )
    below = offset_copy(axes.transAxes, axes.figure, 0, -_drop(frame), "points")  # type: ignore[arg-type]
    style: dict[str, Any] = {
        "color": "0.1",
        "marker": "|",
        "markersize": 6,
        "solid_capstyle": "butt",
    }
    axes.add_artist(Line2D([0, length / width], [0, 0], transform=below, clip_on=False, **style))
    label = f"{length / 1000:,g} km" if length >= 1000 else f"{length:g} m"
    axes.annotate(label, (length / width, 0), (5, -_drop(frame)), va="center", **_STYLE)


def _wrapped(text: str, letters: float) -> list[str]:
    """Matplotlib's own wrapping reads dollar signs as formulas."""
    lines = (
        textwrap.wrap(line, int(letters)) if len(line) > letters else [line]
        for line in text.split("\n")
    )
    return [part for line in lines for part in line] if text else []


class Page:
    """Panels in the rows and columns that come nearest to a page 1.4 times as wide as high."""

    def __init__(self, count: int, tallness: float, title: str, captions: list[str]) -> None:
        def awkwardness(columns: int) -> float:
            shape = columns / (math.ceil(count / columns) * tallness * 1.4)
            return abs(math.log(shape)) + 0.3 * (-count % columns)

        columns = min(range(1, count + 1), key=awkwardness)
        rows, side = math.ceil(count / columns), 6.0 if count == 1 else 4.8
        width, height = max(side / max(tallness, 1), 1.5), max(side * min(tallness, 1), 1.5)
        # Margins are fixed, since the layout engines misjudge axes of a fixed aspect.
        left, right, bottom, top = _MARGINS
        self._letters = (width + right - 0.2) * _LETTERS_PER_INCH
        key_lines = 1 if self._letters > _LONGEST_KEY else 2
        bottom += _NOTE_LINE * (
            key_lines + max(len(_wrapped(one, self._letters)) for one in captions)
        )
        across, down = left + width + right, bottom + height + (top if count > 1 else 0.2)
        heading = _wrapped(title, columns * across * _TITLE_LETTERS_PER_INCH)
        size = columns * across, rows * down + (0.18 + _TITLE_LINE * len(heading) if title else 0)
        self.figure, self.axes = Figure(figsize=size), list[Axes]()
        for index in range(count):
            x, y = index % columns * across + left, (rows - 1 - index // columns) * down + bottom
            box = x / size[0], y / size[1], width / size[0], height / size[1]
            self.axes.append(self.figure.add_axes(box))
        if title:
            self.figure.suptitle(
                "\n".join(heading), y=1 - 0.18 / size[1], fontsize=13, **as_typed(title)
            )

    def write_note(self, axes: Axes, frame: Frame, sentences: list[str]) -> None:
        if text := "\n".join(line for one in sentences for line in _wrapped(one, self._letters)):
            axes.annotate(
                text, (0, 0), (0, -_drop(frame) - 9), va="top", **_STYLE, **as_typed(text)
            )
