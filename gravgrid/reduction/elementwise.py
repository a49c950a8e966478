"""One formula for scalars, NumPy arrays, dask arrays and xarray objects, always in float64."""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from gravgrid.errors import InputError
from gravgrid.geometry.grid import Floats


def elementwise(formula: Callable[..., Floats], *arguments: Any) -> Any:
    """Apply a formula of equally long flat arrays. Lazy arguments give a lazy result."""

    def on_arrays(*arrays: Any) -> Floats:
        full = np.broadcast_arrays(*(np.asarray(array, np.float64) for array in arrays))
        # The kernels are compiled for plain writable arrays.
        flat = (
            np.require(array, requirements=["C", "W"]).reshape(-1) for array in map(_plain, full)
        )
        return formula(*flat).reshape(full[0].shape)

    xarray, dask_array = sys.modules.get("xarray"), sys.modules.get("dask.array")
    if xarray and any(isinstance(argument, xarray.DataArray) for argument in arguments):
        options = {"dask": "parallelized", "output_dtypes": [float], "keep_attrs": False}
        return xarray.apply_ufunc(on_arrays, *arguments, **options).rename(None)
    if dask_array and any(isinstance(argument, dask_array.Array) for argument in arguments):
        return dask_array.core.elemwise(on_arrays, *arguments, dtype=float)
    return on_arrays(*arguments)[()]


def _plain(array: Floats) -> Floats:
    return array.copy() if 0 in array.strides else array


def checked_latitude(latitude: Floats) -> Floats:
    if latitude.size and max(np.fmax.reduce(latitude), -np.fmin.reduce(latitude)) > 90.0001:
        raise InputError(
            "A latitude lies beyond ±90°. Give degrees, and check the arguments' order."
        )
    return latitude
