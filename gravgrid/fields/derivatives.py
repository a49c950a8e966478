"""Derivatives and upward continuation of gravity on one level: x north, y east, z down."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, NamedTuple, overload

import numpy as np
from xarray import DataArray, Dataset

from gravgrid.checks import check_choice, check_range
from gravgrid.errors import InputError, option, warn
from gravgrid.fields.frames import Frames
from gravgrid.fields.inputs import as_field, with_units
from gravgrid.fields.records import Surface, inherited, name_of, record
from gravgrid.fields.spectra import Spectrum, as_one_task, check_size
from gravgrid.fields.units import mgals_per
from gravgrid.geometry.grid import Floats, Grid
from gravgrid.grids.labels import grid_of, label_like, source_of
from gravgrid.grids.windows import Reader, window_reader
from gravgrid.io.inputs import GridLike
from gravgrid.lineage import files_of, made_from
from gravgrid.options.fields import EOTVOS

MOST_CELLS = 25_000_000


def _upward(spectrum: Spectrum, height: float) -> Floats:
    rest = spectrum.filtered(lambda u, v: np.exp(-height * np.hypot(u, v)))
    return rest + spectrum.plane.on(rest.shape)


def _rings(weights: tuple[float, ...], spectrum: Spectrum, distance: float) -> Floats:
    """The weighted centre and means of 4, 4 and 8 points at d, d√2 and d√5, over d².

    Reading them through the transform is exact between cells too, where bilinear readings
    would add a curvature of their own.
    """

    def response(u: Floats, v: Floats) -> Floats:
        p, q = np.cos(distance * u), np.cos(distance * v)
        a, b, c = (p + q) / 2, p * q, (p + q) * (p * q - 0.5)
        return np.asarray(weights[0] + weights[1] * a + weights[2] * b + weights[3] * c)

    return spectrum.filtered(response) / distance**2


def _gradient(spectrum: Spectrum) -> tuple[Floats, Floats]:
    """Wxz and Wyz."""
    return _turned(spectrum.slope(0), spectrum.slope(1), spectrum.frames.north())


def _curvature(spectrum: Spectrum) -> tuple[Floats, Floats]:
    """−WΔ and 2Wxy, a vector at twice the direction λ. The potential's transform is g/|k|."""
    first = spectrum.filtered(lambda u, v: (v * v - u * u) / np.hypot(u, v).clip(1e-30))
    second = spectrum.filtered(lambda u, v: -2 * u * v / np.hypot(u, v).clip(1e-30))
    return _turned(first, second, 2 * spectrum.frames.north())


def _turned(u: Floats, v: Floats, angle: Floats) -> tuple[Floats, Floats]:
    cosine, sine = np.cos(angle), np.sin(angle)
    return u * cosine + v * sine, v * cosine - u * sine


def _azimuth(north: Floats, east: Floats) -> Floats:
    # Adding a turn first keeps a tiny negative angle from rounding up to 360.
    return np.asarray((np.degrees(np.arctan2(east, north)) + 360) % 360)


def _with_vertical(combine: Callable[[Floats, Floats], Floats], spectrum: Spectrum) -> Floats:
    return combine(spectrum.filtered(np.hypot), np.hypot(spectrum.slope(0), spectrum.slope(1)))


class _Field(NamedTuple):
    title: str
    order: int | None  # of the derivative of gravity; None for an angle
    compute: Callable[..., Floats]
    option: str | None = None


_ELKINS = partial(_rings, (64 / 60, -8 / 60, -16 / 60, -40 / 60))
_ROSENBACH = partial(_rings, (96 / 24, -72 / 24, -32 / 24, 8 / 24))
_FIELDS = {
    "elkins": _Field("second vertical derivative (Elkins)", 2, _ELKINS, "distance"),
    "rosenbach": _Field("second vertical derivative (Rosenbach)", 2, _ROSENBACH, "distance"),
    "vertical": _Field("vertical gradient Wzz, z down", 1, lambda s: s.filtered(np.hypot)),
    "upward": _Field("upward continuation", 0, _upward, "height"),
    "wxz": _Field("northward gradient Wxz", 1, lambda s: _gradient(s)[0]),
    "wyz": _Field("eastward gradient Wyz", 1, lambda s: _gradient(s)[1]),
    "horizontal-gradient": _Field("horizontal gradient", 1, lambda s: np.hypot(*_gradient(s))),
    "gradient-azimuth": _Field("azimuth of the gradient", None, lambda s: _azimuth(*_gradient(s))),
    "total-gradient": _Field("total gradient", 1, partial(_with_vertical, np.hypot)),
    "tilt": _Field("tilt angle", None, lambda s: np.degrees(_with_vertical(np.arctan2, s))),
    "wdelta": _Field("Wyy - Wxx", 1, lambda s: -_curvature(s)[0]),
    "wxy": _Field("Wxy", 1, lambda s: _curvature(s)[1] / 2),
    "curvature": _Field("differential curvature", 1, lambda s: np.hypot(*_curvature(s))),
    "curvature-direction": _Field(
        "direction of curvature", None, lambda s: _azimuth(*_curvature(s)) / 2
    ),
}
_SYNONYMS = {
    "rosenbach": "wzzz gzz dzz dz2 svd 2vd second-vertical second-vertical-derivative",
    "vertical": "wzz dz fvd 1vd vertical-derivative vertical-gradient first-vertical "
    "first-vertical-derivative",
    "upward": "up continuation upward-continuation",
    "wxz": "wzx north-gradient",
    "wyz": "wzy east-gradient",
    "horizontal-gradient": "horizontal gradient hg thg thd total-horizontal-gradient",
    "gradient-azimuth": "azimuth gradient-direction horizontal-gradient-azimuth",
    "total-gradient": "tg tga total-gradient-amplitude analytic-signal",
    "tilt": "tilt-angle tilt-derivative tdr",
    "wdelta": "wδ delta",
    "wxy": "wyx",
    "curvature": "differential-curvature",
    "curvature-direction": "curvature-azimuth lambda",
}


def _field_named(name: str) -> str:
    """The field that a name means, whatever its case and separators."""
    squeezed = re.sub(r"[-_\s]", "", str(name).lower())
    for field in _FIELDS:
        if squeezed in f"{field} {_SYNONYMS.get(field, '')}".replace("-", "").split():
            return field
    return check_choice("field", name, _FIELDS)


@overload
def derive(
    grid: GridLike,
    field: str,
    *,
    height: float | None = ...,
    distance: float | None = ...,
    variable: str | int | None = ...,
    crs: Any = ...,
    units: str | None = ...,
    progress: bool = ...,
) -> DataArray: ...
@overload
def derive(
    grid: GridLike,
    field: list[str] | tuple[str, ...],
    *,
    height: float | None = ...,
    distance: float | None = ...,
    variable: str | int | None = ...,
    crs: Any = ...,
    units: str | None = ...,
    progress: bool = ...,
) -> Dataset: ...
def derive(
    grid: GridLike,
    field: str | list[str] | tuple[str, ...],
    *,
    height: float | None = None,
    distance: float | None = None,
    variable: str | int | None = None,
    crs: Any = None,
    units: str | None = None,
    progress: bool = False,
) -> DataArray | Dataset:
    """A derivative or the upward continuation of gravity on one level; x north, y east, z down.

    Parameters
    ----------
    grid : xarray.DataArray or path
        Gravity. Voids stay void.
    field : str or list of str
        "upward" (in the grid's unit); "vertical", "wxz", "wyz", "horizontal-gradient",
        "total-gradient", "wdelta", "wxy" or "curvature" (Eötvös); "elkins" or "rosenbach"
        (mGal/km²); "gradient-azimuth" or "curvature-direction" (degrees clockwise from true
        north); "tilt" (degrees, positive over an excess of mass).
    height : float, optional
        For "upward": by how many metres.
    distance : float, optional
        For "elkins" and "rosenbach": the inner ring's radius in metres; by default the longer
        side of the middle cell.
    variable : str or int, optional
        The name, or number from 1, of the band or variable, if the file has several.
    crs : optional
        Overrides the grid's own: anything pyproj takes, or "local" for plain metres.
    units : str, optional
        Overrides the grid's own. One that has none is taken as mGal, with a warning.
    progress : bool, default False
        Whether to draw a bar while computing. For a lazy result, give it to `write_grid`.

    Returns
    -------
    xarray.DataArray or xarray.Dataset
        The field, or a Dataset for a list of them. Lazy if the grid is lazy or a path.

    Raises
    ------
    InputError
        If an option suits none of the fields, or the grid has over 25 million cells.

    Examples
    --------
    A field that rises by 1 mGal in each kilometre eastward has a gradient of 10 Eötvös.

    >>> x = np.arange(0.0, 5000, 100)
    >>> slope = xr.DataArray(np.tile(x / 1000, (50, 1)), {"y": x, "x": x}, ("y", "x"))
    >>> round(float(gravgrid.derive(slope, "wyz", crs="local").mean()), 6)
    10.0
    >>> list(gravgrid.derive(slope, ["vertical", "upward"], height=500, crs="local"))
    ['vertical', 'upward']
    """
    is_several = isinstance(field, Iterable) and not isinstance(field, str)
    fields = list(dict.fromkeys(map(_field_named, field if is_several else [str(field)])))
    raster = with_units(as_field(grid, variable, crs), units)
    check_size(raster, MOST_CELLS, "a derivative or continuation")
    options = _checked_options(fields, Frames(grid_of(raster), source_of(raster)), height, distance)
    inputs = record(
        source=name_of(raster),
        source_variable=raster.name,
        input_variable=variable,
        input_crs=crs,
        input_units=units,
    ) | inherited(raster)
    layers = _layers(raster, fields, options, inputs, progress)
    if not is_several:
        return made_from(layers[0], files_of(raster))
    attrs = {"fields": " ".join(fields), **options, **inputs}
    several = Dataset({layer.name: layer.variable for layer in layers}, layers[0].coords, attrs)
    return made_from(several, files_of(raster))


def _layers(
    raster: DataArray,
    fields: list[str],
    given: dict[str, float],
    inputs: dict[str, Any],
    progress: bool,
) -> list[DataArray]:
    cells, source, layers = grid_of(raster), source_of(raster), []
    scales, units = zip(
        *(_unit(_FIELDS[name].order, raster.attrs["units"], source) for name in fields), strict=True
    )
    options = [{key: given[key] for key in given if key == _FIELDS[name].option} for name in fields]
    reader, tasks = (
        window_reader(raster, dtype=np.float64),
        list(zip(fields, scales, options, strict=True)),
    )
    compute = partial(_derived, reader, cells, source, tasks)
    data = as_one_task(compute, raster, len(fields), "derive", (reader, cells, tasks), progress)
    for values, name, unit, own in zip(data, fields, units, options, strict=True):
        attrs = {"long_name": _FIELDS[name].title, "units": unit, "field": name, **own, **inputs}
        attrs |= Surface.of(raster).raised(own.get("height", 0)).attrs
        layers.append(label_like(values, raster, cells, name.replace("-", "_"), attrs))
    return layers


def _derived(
    reader: Reader, cells: Grid, source: str, tasks: list[tuple[str, float, dict[str, float]]]
) -> Floats:
    values = reader.read(cells.window)
    is_void = ~np.isfinite(values)
    if is_void.all():
        raise InputError(
            f"{source} is void everywhere. Check its nodata value and {option('variable')}."
        )
    values[is_void] = np.nan
    spectrum, found = Spectrum(values, Frames(cells, source)), np.empty((len(tasks), *values.shape))
    for layer, (field, scale, options) in zip(found, tasks, strict=True):
        layer[:] = scale * _FIELDS[field].compute(spectrum, **options)
        layer[is_void] = np.nan
    return found


def _checked_options(
    fields: list[str], frames: Frames, height: float | None, distance: float | None
) -> dict[str, float]:
    """Those that any of the fields takes."""
    if not fields:
        raise InputError(f"{option('field')} is empty. Choose among: {', '.join(_FIELDS)}.")
    wanted, options = {_FIELDS[field].option for field in fields}, {}
    for name, value in ("height", height), ("distance", distance):
        if value is not None and name not in wanted:
            raise InputError(
                f"{option(name)} does not apply to {option('field', fields[0])}. Leave it out."
            )
    if "height" in wanted:
        if height is None:
            raise InputError(
                f"{option('field', 'upward')} needs {option('height')}: "
                "by how many metres to continue."
            )
        options["height"] = check_range("height", height, 0, 1e6, "metres upward")
    if "distance" in wanted:
        sides = np.linalg.norm(frames.middle, axis=1)
        distance = sides.max() if distance is None else distance
        limits = sides.min() / 10, max(sides.max(), (sides * frames.shape).min() / 4)
        options["distance"] = check_range("distance", distance, *limits, "metres on this grid")
    return options


def _unit(order: int | None, stated: str, source: str) -> tuple[float, str]:
    """What turns a derivative per metre into the result's unit, and that unit."""
    if not order:
        return 1.0, "degree" if order is None else stated
    if mgals := mgals_per(stated):
        return (mgals * EOTVOS, "Eotvos") if order == 1 else (mgals * 1e6, "mGal/km2")
    units = f"{stated}/km" if order == 1 else f"{stated}/km2"
    message = f"{source} is in {stated}, which is no unit of gravity. The result is in {units}."
    warn(message)
    return 1e3**order, units
