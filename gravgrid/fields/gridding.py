"""From a table of scattered stations to a smooth grid."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import dask
import numpy as np
from scipy.spatial import Delaunay, QhullError
from threadpoolctl import threadpool_limits

from gravgrid.checks import check_bounds, check_range
from gravgrid.errors import InputError, option, warn
from gravgrid.fields.lattice import lattice
from gravgrid.fields.patches import Patches, Style
from gravgrid.fields.records import record, reduction_of
from gravgrid.fields.units import units_of
from gravgrid.geometry.crs import horizontal_crs
from gravgrid.geometry.georeference import Georeference, transformer
from gravgrid.geometry.grid import Floats, Window
from gravgrid.grids.labels import label
from gravgrid.io.inputs import TableLike, as_table
from gravgrid.io.scheduling import computing
from gravgrid.io.waiting import interruptibly
from gravgrid.lineage import files_of, made_from
from gravgrid.tables import headers
from gravgrid.tables.cells import record_of
from gravgrid.tables.stations import StationTable

if TYPE_CHECKING:
    from pyproj import CRS
    from xarray import DataArray

_TILE = 512
_SAME_PLACE = 0.01  # metres
_BLOCK = 0.5  # cells; the grid cannot show what differs within this


def grid(
    table: TableLike,
    column: str,
    spacing: float,
    *,
    max_distance: float | None = None,
    bounds: Sequence[float] | Floats | None = None,
    crs: Any = None,
    grid_crs: Any = None,
    units: str | None = None,
    columns: headers.ColumnMap = None,
    encoding: str | None = None,
    progress: bool = False,
) -> DataArray:
    """Interpolate one column of a table of stations to a smooth grid, held in memory.

    Parameters
    ----------
    table : pandas.DataFrame or path
        Stations with longitude and latitude, or x and y.
    column : str
        The values, whose name the result keeps.
    spacing : float
        The side of a cell, in metres whatever the CRS.
    max_distance : float, optional
        Cells more metres than this from every station are NaN. The default follows from the
        distances between the stations.
    bounds : four floats, optional
        West, south, east and north, in the grid's CRS. Stations outside still count.
    crs : optional
        That of x and y: anything pyproj takes, or "local" for plain metres.
    grid_crs : optional
        That of the result; by default the stations' own.
    units : str, optional
        Those of the values, where the column's name does not tell.
    columns : mapping or str, optional
        The table's own names for canonical columns, such as ``{"x": "east"}``.
    encoding : str, optional
        Of a table's file in a legacy code page, such as "cp1250".
    progress : bool, default False
        Whether to draw a bar while computing.

    Returns
    -------
    xarray.DataArray
        The grid. Its attrs hold the parameters and `cross_validation_rms`.

    Raises
    ------
    InputError
        If the grid would have over 50 million cells, or the stations span hardly one.

    Examples
    --------
    >>> gravity = gravgrid.grid("data/survey.csv", "gravity", 1000, grid_crs="EPSG:32616")
    >>> gravity.name, gravity.attrs["units"], gravity.attrs["stations"]
    ('gravity', 'mGal', 1600)
    >>> float(gravity.x[1] - gravity.x[0])
    1000.0
    """
    column, spacing = str(column), check_range("spacing", spacing, 1e-6, 1e6, "m")
    if max_distance is not None:
        max_distance = check_range("max_distance", max_distance, spacing / 2, 2e7, "m")
    edges = None if bounds is None else check_bounds("bounds", bounds)
    reader = StationTable(as_table(table, columns, encoding), columns)
    column = reader.choices.of(column).column if column.isdecimal() else column
    x, y, values, system = _stations(reader, column, crs, grid_crs)
    georef = Georeference.of(lattice(x, y, system, spacing, edges))
    points, duplicates = _thinned(reader, georef, x, y, values, spacing)
    indices, values = points[:, :2], points[:, 2]
    plane = _Plane.through(indices, values)
    places = georef.places(*indices.T)
    patches = Patches(indices, places, values - plane.at(*indices.T), georef.grid.window, spacing)
    # BLAS threads only contend over such small matrices, and stall if a core is taken.
    with threadpool_limits(1, user_api="blas"), computing(progress=progress):
        style, errors = patches.cross_validate()
        if max_distance is None:
            max_distance = max(_usual_gap(patches), 2 * spacing)
        surface = _Surface(georef, plane, patches, style, georef.chord(max_distance)).compute()
    if np.isnan(surface).all():
        raise InputError(
            f"No station of {reader.source} is within {max_distance:.0f} m of a cell. "
            f"Give {option('bounds')} in the grid's CRS, or a wider {option('max_distance')}."
        )
    attrs = reduction_of(column, record_of(reader.table)) | record(
        units=units or units_of(reader, column),
        source=reader.table.attrs.get("source", "table"),
        column=column,
        spacing=spacing,
        max_distance=max_distance,
        output_bounds=edges and list(edges),
        station_crs=None if crs is None else str(crs),
        grid_crs=grid_crs,
        input_columns=",".join(map("=".join, reader.mapping.items())) or None,
        input_encoding=encoding,
        method="multiquadric patches",
        kernel_width=float(style.width),
        smoothing=float(style.smoothing),
        stations=len(x),
        duplicates=duplicates,
        cross_validation_rms=_held_out_rms(errors, len(values)),
        cross_validation_points=len(errors),
    )
    return made_from(label(surface, georef.grid, column, attrs), files_of(reader.table))


def _held_out_rms(errors: Floats, count: int) -> float:
    """The plane saw every station, so its three terms flatter a small survey."""
    return float(np.sqrt(np.mean(errors**2)) * count / (count - 3)) if count > 3 else float("nan")


class _Plane(NamedTuple):
    """The trend, in cell indices."""

    centre: Floats
    level: float
    slopes: Floats

    @classmethod
    def through(cls, indices: Floats, values: Floats) -> _Plane:
        centre, level = indices.mean(axis=0), float(values.mean())
        offsets, rest = indices - centre, values - level
        slopes, *_ = np.linalg.lstsq(offsets, rest, rcond=1e-6)
        if np.std(rest - offsets @ slopes) > 1e-6 * np.std(rest):
            # The wiggles of a profile say nothing of the slope across it, unless the fit is exact.
            slopes, *_ = np.linalg.lstsq(offsets, rest, rcond=0.1)
        return cls(centre, level, np.asarray(slopes, np.float64))

    def at(self, rows: Floats, columns: Floats) -> Floats:
        (row, column), (down, across) = self.centre, self.slopes
        return np.asarray(self.level + down * (rows - row) + across * (columns - column))


class _Surface(NamedTuple):
    georef: Georeference
    plane: _Plane
    patches: Patches
    style: Style
    max_distance: float

    def tile(self, window: Window) -> Floats:
        rows, columns = np.mgrid[window.slices] + 0.5
        places = self.georef.places(rows, columns)
        rest = self.patches.blend(window, places, self.style, self.max_distance)
        return self.plane.at(rows, columns) + rest

    def compute(self) -> Floats:
        windows = list(self.georef.grid.window.tiles(_TILE))
        # Not pure, whatever dask's setting: a tile's number does not say which surface it is of.
        task = dask.delayed(lambda number: self.tile(windows[number]), name="grid", pure=False)
        tiles = dask.base.compute(*map(task, range(len(windows))))
        values = np.empty(self.georef.grid.shape)
        for window, tile in zip(windows, tiles, strict=True):
            values[window.slices] = tile
        return values


def _stations(
    reader: StationTable, column: str, crs: Any, grid_crs: Any
) -> tuple[Floats, Floats, Floats, CRS | None]:
    """x, y and the value of every complete row, in the grid's CRS, and that CRS."""
    names = reader.position_names(crs)
    if names[0] == "x" and crs is None:
        raise InputError(
            f"{reader.source} has x and y. Give their CRS with {option('crs')}: "
            "a code such as EPSG:32611, or 'local' for plain metres."
        )
    values, (x, y, own) = reader.numbers(column), reader.positions(crs)
    is_whole = reader.complete(*names, column)
    if not is_whole.any():
        raise InputError(f"{reader.source} has no row with a position and {column}. Check both.")
    system = own if grid_crs is None else _parse_grid_crs(grid_crs)
    if (own is None) != (system is None):
        raise InputError(
            f"{reader.source} cannot be placed in {option('grid_crs')}, as just one of the two is "
            f"in local metres. Give both a CRS, or leave out {option('grid_crs')}."
        )
    if own and system:
        x, y = transformer(own, system).transform(x, y)
        angles = transformer(system, system.geodetic_crs).transform(x, y)
        if (is_lost := is_whole & ~np.isfinite(angles).all(axis=0)).any():
            raise InputError(
                f"{reader.source}, {reader.name_rows(is_lost)}: outside {system.name}. "
                f"Check {option('crs')} and {option('grid_crs')}."
            )
    return x[is_whole], y[is_whole], values[is_whole], system


def _parse_grid_crs(crs: Any) -> CRS | None:
    system = horizontal_crs(crs, "grid_crs")
    return None if system.is_engineering else system


def _thinned(
    reader: StationTable, georef: Georeference, x: Floats, y: Floats, values: Floats, spacing: float
) -> tuple[Floats, int]:
    """The mean row, column and value in each half cell, and how many stations were repeats."""
    points = np.column_stack([*georef.indices(x, y, None), values])
    distinct = _means(points, _SAME_PLACE / spacing)
    if duplicates := len(points) - len(distinct):
        message = (
            f"{reader.source} has {duplicates:,} duplicate station{'s' * (duplicates > 1)}: "
            "values at the same place are averaged."
        )
        warn(message)
    if len(distinct) < 3:
        raise InputError(f"{reader.source} has values at fewer than 3 places. Give more stations.")
    blocks = _means(distinct, _BLOCK)
    if len(blocks) < 3 or np.ptp(blocks[:, :2], axis=0).max() < 1:
        raise InputError(
            f"The stations of {reader.source} span hardly one cell of {spacing:g} m. "
            f"Give a finer {option('spacing')}, or check {option('crs')}: "
            "are x and y in degrees or kilometres?"
        )
    return blocks, duplicates


def _means(points: Floats, side: float) -> Floats:
    # Blocks are centred on round positions, which rounding errors then cannot split.
    keys = np.round(points[:, 0] / side) + 1j * np.round(points[:, 1] / side)
    _, block, counts = np.unique(keys, return_inverse=True, return_counts=True)
    return np.column_stack([np.bincount(block, each) / counts for each in points.T])


def _usual_gap(patches: Patches) -> float:
    """Twice the width of the survey's wider meshes, or of the gaps round its lonelier stations."""
    lonely = np.quantile(patches.gaps, 0.99, method="lower")
    try:
        corners = patches.places[interruptibly(lambda: Delaunay(patches.indices).simplices)]
    except QhullError:  # a straight line has no triangles
        return float(2 * lonely)
    # The middle side is the distance between lines, where stations follow lines.
    sides = np.median(np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=-1), axis=1)
    return float(2 * max(lonely, np.quantile(sides, 0.9, method="lower")))
