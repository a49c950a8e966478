"""Filters in the wavenumber domain, in true ground metres, on grids held in memory."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import dask
import dask.array as da
import numpy as np
from dask.base import tokenize
from numpy.typing import NDArray
from scipy import fft
from xarray import DataArray

from gravgrid.errors import InputError
from gravgrid.fields.edges import Mass, Places, field_of, masses_on_outline
from gravgrid.fields.frames import Frames
from gravgrid.fields.padding import detrended, margin_weights, padded
from gravgrid.geometry.grid import Floats
from gravgrid.grids.labels import source_of
from gravgrid.io.scheduling import computing

Response = Callable[[Floats, Floats], NDArray[Any]]


def wavenumbers(shape: tuple[int, ...], steps: Floats) -> tuple[Floats, Floats]:
    """Radians per metre along u and v, for the terms of a real transform."""
    down, across = fft.fftfreq(shape[0])[:, None], fft.rfftfreq(shape[1])
    u, v = 2 * np.pi * np.linalg.inv(steps)
    return u[0] * down + u[1] * across, v[0] * down + v[1] * across


def _on_level(steps: Floats, rows: NDArray[Any], columns: NDArray[Any]) -> Floats:
    u, v = (down * rows + across * columns for down, across in steps.T)
    return np.array([u, v, 0 * u])


def _add_masses(values: Floats, masses: list[Mass], places: Places, shape: tuple[int, ...]) -> None:
    """Over a grid of this shape, and fading out over any margin that `padded` gave it."""
    (rows, down), (columns, across) = map(margin_weights, shape, values.shape)
    for strip in np.array_split(np.arange(len(values)), 1 + values.size // 2**16):
        found = field_of(masses, *places(rows[strip, None], columns))
        values[strip] += found * down[strip, None] * across


class Spectrum:
    """A grid as a plane, which is its own continuation, and the transform of the rest."""

    def __init__(self, values: Floats, frames: Frames) -> None:
        places = partial(_on_level, frames.middle)
        masses = masses_on_outline(values, places, 0.0)
        if masses:
            values = values.copy()
            _add_masses(
                values, [mass._replace(size=-mass.size) for mass in masses], places, values.shape
            )
        rest, self.plane = detrended(values)
        rest = padded(rest)
        if masses:
            _add_masses(rest, masses, places, values.shape)
        self.frames, self._size, self._terms = frames, rest.shape, fft.rfft2(rest)

    def filtered(self, response: Response) -> Floats:
        """All but the plane, times `response(ku, kv)`, blended over the grid's shapes of cell."""
        result = np.zeros(self.frames.shape)
        for patch in self.frames.patches():
            rows, columns = patch.slices
            terms = self._terms * response(*wavenumbers(self._size, patch.steps))
            terms = fft.ifft(terms, axis=0, overwrite_x=True)[rows]
            result[rows, columns] += patch.weights * fft.irfft(terms, self._size[1])[:, columns]
        return result

    def slope(self, axis: int) -> Floats:
        """The change per metre along u (0) or v (1), the plane's included."""
        result = self.filtered(lambda *k: 1j * k[axis])
        for patch in self.frames.patches():
            result[patch.slices] += (
                patch.weights * np.linalg.solve(patch.steps, self.plane[1:])[axis]
            )
        return result


def check_size(raster: DataArray, most: int, task: str) -> None:
    rows, columns = raster.shape
    if raster.size > most:
        raise InputError(
            f"{source_of(raster)} has {rows:,} × {columns:,} cells, but {task} holds the grid in "
            f"memory and takes at most {most:,}. Crop it, or resample it to larger cells."
        )
    if min(rows, columns) < 3:
        raise InputError(
            f"{source_of(raster)} has {rows} × {columns} cells. Give at least 3 × 3 for {task}."
        )


def as_one_task(
    compute: Callable[[], Floats],
    raster: DataArray,
    count: int,
    name: str,
    keys: Any,
    progress: bool,
) -> Any:
    """So many layers of values for a raster's cells: computed now, or lazily if the raster is lazy.

    `keys` must hold everything that changes a value.
    """
    if raster.chunks is None and not progress:
        return compute()
    token = tokenize(keys)
    task = dask.delayed(compute, name, pure=False)(dask_key_name=f"{name}-whole-{token}")
    if raster.chunks is None:
        with computing(progress=True):
            return task.compute(scheduler="sync")  # on this thread, which Ctrl-C reaches
    whole = da.from_delayed(task, (count, *raster.shape), np.float64, name=f"{name}-{token}")
    return whole.rechunk((1, *raster.chunks))
