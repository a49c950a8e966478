"""Maps of grids and tables."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Colormap, Normalize, TwoSlopeNorm
from matplotlib.transforms import Affine2D
from pandas import DataFrame

from gravgrid.checks import as_number
from gravgrid.errors import InputError, option
from gravgrid.geometry.crs import horizontal_crs
from gravgrid.geometry.grid import Floats, Grid
from gravgrid.grids.labels import grid_of
from gravgrid.io.inputs import GridLike, TableLike, as_table
from gravgrid.io.scheduling import computing
from gravgrid.plots import points, shading
from gravgrid.plots.contours import draw_contours
from gravgrid.plots.figures import Figure
from gravgrid.plots.inputs import as_map_data, as_relief
from gravgrid.plots.pages import Page, draw_scale_bar
from gravgrid.plots.panels import Panel, panels_of
from gravgrid.plots.rasters import Raster
from gravgrid.plots.scales import Scale, checked_colours, choose_scale, period_of
from gravgrid.plots.words import as_typed, title_of
from gravgrid.tables.headers import ColumnMap
from gravgrid.tables.stations import StationTable

if TYPE_CHECKING:
    from xarray import Dataset

_SHADE_PIXELS = 900


def plot_map(
    data: GridLike | Dataset | TableLike,
    *,
    variable: str | int | Sequence[str | int] | None = None,
    title: str | None = None,
    limits: Sequence[float] | Floats | None = None,
    centred: bool | None = None,
    contours: float | None = None,
    hillshade: GridLike | None = None,
    stations: TableLike | None = None,
    crs: Any = None,
    stations_crs: Any = None,
    dem_crs: Any = None,
    columns: ColumnMap = None,
    encoding: str | None = None,
    cmap: str | Colormap | None = None,
    scale_bar: bool = True,
    progress: bool = False,
) -> Figure:
    """Draw a grid, or a table as coloured points, with one panel for each variable.

    Parameters
    ----------
    data : xarray.DataArray, xarray.Dataset, pandas.DataFrame or path
        A grid of any size, which is read at reduced resolution, or a table.
    variable : str or sequence of str, optional
        What to draw; a file's bands may go by number. By default all of a grid's variables, or
        a table's final anomaly.
    title : str, optional
        Goes above all the panels.
    limits : two floats, optional
        The ends of the colour scale; by default the 1st and 99th percentiles.
    centred : bool, optional
        Whether the scale diverges from zero; by default where zero has a meaning.
    contours : float, optional
        The interval, or 0 for none; by default a round one.
    hillshade : xarray.DataArray or path, optional
        A DEM in any CRS.
    stations : pandas.DataFrame or path, optional
        A table whose positions are marked.
    crs : optional
        Of a table's x and y, or in place of a grid's own.
    stations_crs : optional
        Of the x and y of `stations`; by default the map's.
    dem_crs : optional
        Overrides the CRS of `hillshade`.
    columns : mapping or str, optional
        The table's own names for canonical columns, such as ``{"x": "east"}``.
    encoding : str, optional
        Of a table's file in a legacy code page, such as "cp1250".
    cmap : str or matplotlib.colors.Colormap, optional
        By default one that suits the variable.
    scale_bar : bool, default True
        Whether to draw one.
    progress : bool, default False
        Whether to draw a bar while computing.

    Returns
    -------
    matplotlib.figure.Figure
        One that pyplot does not manage, whose `axes` are the panels. Save it with `savefig`.
        It shows in a notebook.

    Raises
    ------
    InputError
        If there is nothing to draw, or an option or input cannot be used.

    Examples
    --------
    >>> figure = gravgrid.plot_map("data/survey.csv", hillshade="data/jacksboro.tif")
    >>> len(figure.axes)
    1
    >>> figure.savefig("survey.png")
    """
    colours = checked_colours(cmap)
    ends, step = _checked_limits(limits, centred), _checked_step(contours)
    if stations_crs is not None:
        horizontal_crs(stations_crs, "stations_crs")
    names = [] if variable is None else list(dict.fromkeys(map(str, np.ravel(variable))))
    opened, picked = as_map_data(data, names, crs, columns, encoding, stations is None)
    drawn = StationTable(opened, columns) if isinstance(opened, DataFrame) else opened
    relief = None if hillshade is None else as_relief(hillshade, dem_crs)
    marked = None
    if stations is not None:
        marked = StationTable(as_table(stations, columns, encoding), columns)
    with computing(progress=progress):
        panels = panels_of(drawn, picked, crs, None if relief is None else grid_of(relief).crs)
        veils = {
            frame: shading.veil(relief, frame.lattice(_SHADE_PIXELS))
            for frame in {panel.frame for panel in panels}
            if relief is not None
        }
    page = Page(len(panels), panels[0].frame.tallness, title or "", [one.caption for one in panels])
    for axes, panel in zip(page.axes, panels, strict=True):
        scale = choose_scale(panel.name, panel.values, centred, ends, colours)
        _colour_bar(axes, _paint(axes, panel, scale), panel, scale)
        if veils:
            _shade(axes, panel, veils[panel.frame])
        if marked is not None:
            _mark(axes, *points.marks(marked, stations_crs, panel.frame))
        panel.frame.dress(axes)
        if len(panels) > 1:
            axes.set_title(title_of(panel.name), fontsize=11, **as_typed(panel.name))
        if scale_bar:
            draw_scale_bar(axes, panel.frame)
        key = ". ".join(filter(None, [_contour(axes, panel, scale, step), _voids(panel, scale)]))
        page.write_note(axes, panel.frame, [key, panel.caption])
    return page.figure


def _checked_limits(limits: Any, centred: bool | None) -> tuple[float, float] | None:
    if limits is None:
        return None
    try:
        low, high = map(float, limits)
    except (TypeError, ValueError):
        low = high = math.nan
    if not -math.inf < low < high < math.inf:
        raise InputError(f"{option('limits')} is {limits}. Give two numbers, the lower first.")
    if centred and not low < 0 < high:
        raise InputError(
            f"{option('centred', True)} needs {option('limits')} on either side of zero. "
            "Change or drop one."
        )
    return low, high


def _checked_step(contours: Any) -> float | None:
    step = as_number(contours)
    if contours is not None and (step is None or not 0 <= step < math.inf):
        raise InputError(
            f"{option('contours')} is {contours}. Give one positive interval, or 0 for none."
        )
    return step


def _paint(axes: Axes, panel: Panel, scale: Scale) -> ScalarMappable:
    norm = Normalize(scale.low, scale.high)
    if scale.is_centred and scale.low != -scale.high:
        norm = TwoSlopeNorm(0, scale.low, scale.high)
    style: dict[str, Any] = {"cmap": scale.colours, "norm": norm}
    if not isinstance(panel.where, Grid):
        size = float(np.clip(40_000 / panel.values.size, 1, 45))
        style |= {"edgecolors": "0.25", "linewidths": 0.25 * (size > 8), "rasterized": True}
        return axes.scatter(*panel.where, size, panel.values, zorder=2, **style)
    axes.set_facecolor(scale.void()[1])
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
    label = title_of(panel.name) + (f" ({panel.units})" if panel.units else "")
    bar.set_label(label, **as_typed(label))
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


def _mark(axes: Axes, x: Floats, y: Floats) -> None:
    size = float(np.clip(5000 / max(x.size, 1), 1, 14))
    axes.scatter(x, y, size, "k", edgecolors="w", lw=size**0.5 / 7, zorder=2.5, rasterized=True)


def _contour(axes: Axes, panel: Panel, scale: Scale, step: float | None) -> str:
    # Where a direction wraps round, every contour would crowd along the seam.
    if step == 0 or not isinstance(panel.where, Grid) or period_of(panel.name):
        return ""
    note = draw_contours(axes, Raster(panel.values, panel.where), panel.frame.unit, scale, step)
    return note and f"{note} {panel.units}".strip().replace(" °", "°")


def _voids(panel: Panel, scale: Scale) -> str:
    has_some = isinstance(panel.where, Grid) and np.isnan(panel.values).any()
    return f"No data in {scale.void()[0]}" if has_some else ""
