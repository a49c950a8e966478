"""Labelled contours, generalised until they can be read."""

from __future__ import annotations

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.path import Path
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator
from scipy.ndimage import gaussian_filter

from gravgrid.errors import InputError, option
from gravgrid.geometry.grid import Floats
from gravgrid.plots.rasters import Raster
from gravgrid.plots.scales import Scale

_MOST_LEVELS = 200
_MOST_INK = 55  # the length of all lines at the default interval, in sides of the map
_SPECK, _LABELLED = 0.02, 0.14  # a line's extent, as a share of the map's
_MOST_LABELS = 30


def draw_contours(axes: Axes, raster: Raster, unit: float, scale: Scale, step: float | None) -> str:
    """Returns the words for a note on what was drawn, which are none if nothing was."""
    usual = float(
        np.diff(MaxNLocator(10, steps=[1, 2, 5, 10]).tick_values(scale.low, scale.high))[0]
    )
    levels = _levels(raster.values, scale, step or usual, is_given=step is not None)
    if min(raster.grid.shape) < 2 or not levels.size:
        return ""
    values = _legible(raster.values, usual)
    rows, columns = np.indices(values.shape) + 0.5
    x, y = (unit * along for along in raster.grid.xy(rows, columns))
    inks = ["0.85" if is_dark else "0.1" for is_dark in scale.is_dark(levels)]
    lines = axes.contour(
        x, y, values, levels, colors=inks, linewidths=0.45, linestyles="solid", alpha=0.75
    )
    size = np.array([np.ptp(x), np.ptp(y)])
    pieces = [_pieces(path, size) for path in lines.get_paths()]
    lines.set_paths([Path.make_compound_path(*(line for _, line in level)) for level in pieces])
    ranked = sorted((piece for level in pieces for piece in level), key=lambda piece: -piece[0])
    long = [line for share, line in ranked if share > _LABELLED] or [line for _, line in ranked[:5]]
    if spots := _label_spots(long[:_MOST_LABELS], np.array([x.min(), y.min()]), size):
        labels = axes.clabel(
            lines, manual=spots, fontsize=7, colors="0.1", fmt=_number, inline_spacing=2
        )
        for label in labels:
            label.set(alpha=1, path_effects=[withStroke(linewidth=1.6, foreground="w", alpha=0.75)])
    kind = "Contours" if values is raster.values else "Smoothed contours"
    return f"{kind} every {_number(step or usual)}" if ranked else ""


def _number(value: float) -> str:
    return f"{value:.10g}".replace("-", "\N{MINUS SIGN}")


def _levels(values: Floats, scale: Scale, step: float, is_given: bool) -> Floats:
    """Multiples of the step, as far past the scale as its own span: outliers get no more."""
    span = scale.high - scale.low
    low = max(float(np.nanmin(values)), scale.low - span)
    high = min(float(np.nanmax(values)), scale.high + span)
    if is_given and high - low > _MOST_LEVELS * step:
        raise InputError(
            f"{option('contours', step)} makes over {_MOST_LEVELS} levels from {low:.6g} to "
            f"{high:.6g}. Give a larger step, or 0 for none."
        )
    return step * np.arange(math.floor(low / step) + 1, math.ceil(high / step), dtype=float)


def _legible(values: Floats, step: float) -> Floats:
    """The values themselves if their contours are sparse enough, or else a blurred copy."""
    known, side = np.isfinite(values), max(values.shape)
    smooth, sigma = values, max(side / 600, 0.5)
    while (
        _crossings(smooth, step) > _MOST_INK * side * math.sqrt(known.mean()) and sigma < side / 40
    ):
        total, weight = (gaussian_filter(v, sigma) for v in (np.nan_to_num(values), 1.0 * known))
        smooth = np.divide(total, weight, out=np.full(values.shape, np.nan), where=known)
        sigma *= 1.6
    return smooth


def _crossings(values: Floats, step: float) -> int:
    bands = np.floor(values / step)
    return sum(int((np.abs(np.diff(bands, axis=axis)) > 0).sum()) for axis in (0, 1))


def _pieces(path: Path, size: Floats) -> list[tuple[float, Path]]:
    """The separate lines of one level, each after its extent, less the specks."""
    if path.codes is None or not len(path):
        return []
    codes = np.asarray(path.codes)
    starts = np.flatnonzero(codes == Path.MOVETO)[1:]
    parts = zip(np.split(np.asarray(path.vertices), starts), np.split(codes, starts), strict=True)
    lines = [(float((np.ptp(xy, axis=0) / size).max()), Path(xy, kinds)) for xy, kinds in parts]
    return [(share, line) for share, line in lines if share > _SPECK]


def _label_spots(lines: list[Path], corner: Floats, size: Floats) -> list[tuple[float, float]]:
    """On each line, the point farthest from the edges and from other labels, if there is room."""
    taken: list[Floats] = []
    for line in lines:
        points = (np.asarray(line.vertices) - corner) / size
        edge = 2 * np.minimum(points, 1 - points).min(axis=1)
        room = np.min([edge, *(np.hypot(*(points - spot).T) for spot in taken)], axis=0)
        if room.max() > 0.07:
            taken.append(points[room.argmax()])
    return [tuple(corner + spot * size) for spot in taken]
