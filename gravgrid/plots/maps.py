"""Maps of grids and tables."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize, TwoSlopeNorm
from matplotlib.figure import Figure
from matplotlib.transforms import Affine2D

from gravgrid.errors import InputError
from gravgrid.geometry.grid import Grid
from gravgrid.grids.labels import grid_of
from gravgrid.plots import points, shading
from gravgrid.plots.contours import draw_contours
from gravgrid.plots.panels import Panel, panels_of
from gravgrid.plots.rasters import Raster
from gravgrid.plots.scales import Scale, caption, choose_scale, period_of

if TYPE_CHECKING:
    from pandas import DataFrame
    from xarray import DataArray, Dataset

_SHADE_PIXELS = 900
_MARGINS, _TITLE = (0.9, 1.35, 0.7, 0.4), 0.4  # inches: left, right, bottom and top of a panel


def plot_map(
    data: DataArray | Dataset | DataFrame,
    *,
    variable: str | Sequence[str] | None = None,
    title: str | None = None,
    limits: tuple[float, float] | None = None,
    centred: bool | None = None,
    contours: float | None = None,
    hillshade: DataArray | None = None,
    stations: DataFrame | None = None,
    crs: Any = None,
    stations_crs: Any = None,
) -> Figure:
    """Draw a grid, or a table as coloured points, with one panel for each variable.

    Args:
        data: A grid of any size, which is read at reduced resolution, or a table.
        variable: One name or several. By default a Dataset's all, or a table's final anomaly.
        title: Goes above all the panels.
        limits: The ends of the colour scale; by default the 1st and 99th percentiles.
        centred: Whether the scale diverges from zero; by default for residuals and derivatives.
        contours: The interval, or 0 for none; by default a round one.
        hillshade: A DEM in any CRS.
        stations: A table whose positions are marked.
        crs: Of a table's x and y, or in place of a grid's own.
        stations_crs: Of the x and y of `stations`; by default the map's.

    Returns:
        A figure that pyplot does not manage. Save it with `savefig`.

    Raises:
        InputError: If there is nothing to draw, or an option or input cannot be used.
    """
    _check(limits, centred, contours)
    names = [variable] if isinstance(variable, str) else list(dict.fromkeys(variable or ()))
    panels = panels_of(data, names, crs, None if hillshade is None else grid_of(hillshade).crs)
    figure, all_axes = _page(len(panels), panels[0].frame.tallness, bool(title))
    veils = {
        frame: shading.veil(hillshade, frame.lattice(_SHADE_PIXELS))
        for frame in {panel.frame for panel in panels}
        if hillshade is not None
    }
    for axes, panel in zip(all_axes, panels, strict=True):
        scale = choose_scale(panel.name, panel.values, centred, limits)
        _colour_bar(axes, _paint(axes, panel, scale), panel, scale)
        if veils:
            _shade(axes, panel, veils[panel.frame])
        if stations is not None:
            x, y = points.marks(stations, stations_crs, panel.frame)
            size = float(np.clip(5000 / max(x.size, 1), 1, 14))
            axes.scatter(
                x, y, size, "k", edgecolors="w", lw=size**0.5 / 7, zorder=2.5, rasterized=True
            )
        panel.frame.dress(axes)
        if len(panels) > 1:
            axes.set_title(caption(panel.name), fontsize=11, parse_math=False)
        _contour(axes, panel, scale, contours)
    if title:
        figure.suptitle(
            title, y=1 - 0.18 / figure.get_figheight(), fontsize=13, parse_math=False, wrap=True
        )
    return figure


def _check(limits: tuple[float, float] | None, centred: bool | None, step: float | None) -> None:
    if limits is not None:
        if not (len(limits) == 2 and -math.inf < limits[0] < limits[1] < math.inf):
            raise InputError(f"--limits is {tuple(limits)}. Give two numbers, the lower first.")
        if centred and not limits[0] < 0 < limits[1]:
            raise InputError("--centred needs --limits on either side of zero. Change or drop one.")
    if step is not None and not 0 <= step < math.inf:
        raise InputError(f"--contours is {step:g}. Give a positive interval, or 0 for none.")


def _page(count: int, tallness: float, has_title: bool) -> tuple[Figure, list[Axes]]:
    """Panels in the rows and columns that come nearest to a page 1.4 times as wide as high."""
    columns = min(
        range(1, count + 1),
        key=lambda n: (
            abs(math.log(n / (math.ceil(count / n) * tallness * 1.4))) + 0.3 * (-count % n)
        ),
    )
    rows, side = math.ceil(count / columns), 6.0 if count == 1 else 4.8
    width, height = max(side / max(tallness, 1), 1.5), max(side * min(tallness, 1), 1.5)
    # Margins are fixed, since the layout engines misjudge axes of a fixed aspect.
    left, right, bottom, top = _MARGINS
    across, down = left + width + right, bottom + height + (top if count > 1 else 0.2)
    page = columns * across, rows * down + (_TITLE if has_title else 0)
    figure, all_axes = Figure(figsize=page), []
    for index in range(count):
        x, y = index % columns * across + left, (rows - 1 - index // columns) * down + bottom
        all_axes.append(
            figure.add_axes((x / page[0], y / page[1], width / page[0], height / page[1]))
        )
    return figure, all_axes


def _paint(axes: Axes, panel: Panel, scale: Scale) -> ScalarMappable:
    norm = Normalize(scale.low, scale.high)
    if scale.is_centred and scale.low != -scale.high:
        norm = TwoSlopeNorm(0, scale.low, scale.high)
    style: dict[str, Any] = {"cmap": scale.colours, "norm": norm}
    if not isinstance(panel.where, Grid):
        size = float(np.clip(40_000 / panel.values.size, 1, 45))
        style |= {"edgecolors": "0.25", "linewidths": 0.25 * (size > 8), "rasterized": True}
        return axes.scatter(*panel.where, size, panel.values, zorder=2, **style)
    a, b, c, d, e, f = panel.where.transform
    rows, columns = panel.where.shape
    style["transform"] = (
        Affine2D.from_values(a, d, b, e, c, f).scale(panel.frame.unit) + axes.transData
    )
    # Colours are blended, not values, since the mean of two directions may be neither.
    style["interpolation_stage"] = "rgba"
    return axes.imshow(panel.values, origin="lower", extent=(0, columns, 0, rows), **style)


def _colour_bar(axes: Axes, painted: ScalarMappable, panel: Panel, scale: Scale) -> None:
    """An inset, so that it is as high as the map whatever the aspect."""
    tallness = panel.frame.tallness
    across, height = max(tallness, 1), max(0.3 / tallness, 1)
    inset = axes.inset_axes((1 + 0.03 * across, (1 - height) / 2, 0.035 * across, height))
    bar = axes.figure.colorbar(painted, cax=inset, extend=scale.extend)
    bar.set_label(caption(panel.name, panel.units), parse_math=False)
    inset.set_yscale("linear")
    inset.ticklabel_format(axis="y", useOffset=False, scilimits=(-4, 7))
    inset.tick_params(labelsize=9)
    if scale.is_cyclic:
        bar.set_ticks(np.linspace(scale.low, scale.high, 5).tolist())


def _shade(axes: Axes, panel: Panel, veil: np.typing.NDArray[Any]) -> None:
    if isinstance(panel.where, Grid):
        lattice = panel.frame.lattice(_SHADE_PIXELS)
        under = shading.resampled(Raster(panel.values, panel.where), lattice, bilinear=False)
        veil = veil * np.isfinite(under)[..., None]
    else:
        axes.set_facecolor("0.88")
    axes.imshow(veil, origin="upper", extent=panel.frame.extent, zorder=1)


def _contour(axes: Axes, panel: Panel, scale: Scale, step: float | None) -> None:
    # Where a direction wraps round, every contour would crowd along the seam.
    if step == 0 or not isinstance(panel.where, Grid) or period_of(panel.name):
        return
    if note := draw_contours(
        axes, Raster(panel.values, panel.where), panel.frame.unit, scale, step
    ):
        axes.annotate(
            f"{note} {panel.units}".strip(),
            (1, 0),
            (0, -20 if panel.frame.is_geographic else -34),
            xycoords="axes fraction",
            textcoords="offset points",
            ha="right",
            va="top",
            fontsize=8,
            color="0.3",
            parse_math=False,
        )
