"""How stored numbers become values: nodata, scale and offset."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

Values = NDArray[np.float32]

_NODATA_ATTRS = ("_FillValue", "missing_value", "nodata", "nodatavals")
PACKING_ATTRS = (*_NODATA_ATTRS, "scale_factor", "add_offset")


class Packing(NamedTuple):
    """value = stored * scale + offset, unless the stored number is one of `nodata`."""

    nodata: tuple[float, ...] = ()
    scale: float = 1.0
    offset: float = 0.0

    @classmethod
    def from_attrs(cls, attrs: Mapping[Any, Any]) -> Packing:
        """What is still to be undone; xarray removes these attributes when it decodes."""
        stated = (value for key in _NODATA_ATTRS for value in np.ravel(attrs.get(key, ())))
        nodata = tuple(float(value) for value in stated if value is not None)
        return cls(nodata, float(attrs.get("scale_factor", 1)), float(attrs.get("add_offset", 0)))

    def times(self, factor: float) -> Packing:
        return Packing(self.nodata, self.scale * factor, self.offset * factor)

    def precision(self, stored: DTypeLike) -> np.dtype[Any]:
        """The type of float that loses nothing of these stored numbers."""
        # An offset is there to hold small differences between large values.
        return np.dtype(np.float64) if self.offset else np.result_type(stored, np.float32)

    def unpack(self, stored: NDArray[Any], dtype: DTypeLike = np.float32) -> NDArray[Any]:
        """A fresh array, with NaN for nodata, masked cells and infinities."""
        raw = np.asarray(stored)
        # Numbers beyond the type's range become infinite, and so void.
        with np.errstate(over="ignore", invalid="ignore"):
            if self.scale == 1 and self.offset == 0:
                values = raw.astype(dtype, order="C")
            else:
                scaled = raw.astype(np.float64) * self.scale + self.offset
                values = scaled.astype(dtype, order="C")
            void = np.isinf(values)
            for nodata in self.nodata:
                void |= _matches(raw, nodata)
        if np.ma.is_masked(stored):
            void |= np.ma.getmaskarray(stored)
        values[void] = np.nan
        return values


def _matches(raw: NDArray[Any], nodata: float) -> Any:
    if abs(nodata) > 1e30:
        # Headers round the largest float to any number of digits.
        return np.abs(raw / np.float64(nodata) - 1) < 1e-3
    if raw.dtype.kind == "f":
        # Single precision finds -9999.9 whichever of the two was widened or rounded.
        return raw.astype(np.float32, copy=False) == np.float32(nodata)
    return raw == nodata
