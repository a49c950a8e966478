"""What GDAL does not say about a VRT: where its sources lie, and whether they exist."""

from __future__ import annotations

import math
import os
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element, fromstring

from rasterio.io import DatasetReader

from gravgrid.errors import InputError
from gravgrid.geometry.grid import Window
from gravgrid.io.rasters.stamps import EVERYWHERE

Span = tuple[float, float]  # the offset and size of a rectangle along one axis
_KERNEL = 3  # cells; the radius of GDAL's widest resampling, Lanczos


class Source(NamedTuple):
    """A file: the rows and columns that are taken from it, and those that it fills."""

    name: str
    taken: tuple[Span, Span] | None
    filled: tuple[Span, Span] | None

    def reach(self, window: Window) -> Window:
        """The cells of the VRT that may depend on these cells of the source."""
        if self.filled is None:
            return EVERYWHERE
        if self.taken is None or window == EVERYWHERE:
            return _window(self.filled)
        edges = []
        for (low, high), (start, size), (place, length) in zip(
            (window[:2], window[2:]), self.taken, self.filled, strict=True
        ):
            scale = length / size
            margin = _KERNEL * max(scale, 1)
            edges += [math.floor(place + (low - start) * scale - margin)]
            edges += [math.ceil(place + (high - start) * scale + margin)]
        return Window(*edges).intersection(_window(self.filled))


def document(dataset: DatasetReader) -> Element | None:
    if dataset.driver != "VRT":
        return None
    # GDAL aborts the process if asked for the "vrt_sources" of vrt://FILE?ovr=N.
    texts = dataset.tags(ns="xml:VRT").values()
    return next(map(fromstring, texts), None)


def sources(dataset: DatasetReader, band: int | None = None) -> list[Source]:
    """Those of one band, or else of all bands and masks."""
    if (root := document(dataset)) is None:
        return []
    parts = root.iterfind(f"VRTRasterBand[@band='{band}']/*" if band else ".//*")
    return [_source(part, dataset.name) for part in parts if part.tag.endswith("Source")]


def check_sources(dataset: DatasetReader, band: int, name: str) -> None:
    """GDAL misses a lost source only when it comes to read it."""
    for source in sources(dataset, band):
        is_path = ":" not in os.path.splitdrive(source.name)[1] and "/vsi" not in source.name
        if is_path and not Path(source.name).exists():
            raise InputError(
                f"{name} needs {Path(source.name).name}, which is not in "
                f"{Path(source.name).absolute().parent}. Restore it or rebuild the VRT."
            )


def file_named(part: Element, tag: str, location: str) -> str:
    """The name in this child of a part of the VRT at `location`, as it opens from anywhere."""
    file, name = part.find(tag), part.findtext(tag, "")
    if file is not None and file.get("relativeToVRT") == "1" and not Path(name).is_absolute():
        return _beside(location, name)
    return name


def _source(part: Element, location: str) -> Source:
    name = file_named(part, "SourceFilename", location)
    return Source(name, _rectangle(part, "SrcRect"), _rectangle(part, "DstRect"))


def _beside(location: str, name: str) -> str:
    """A name that is relative to a VRT. GDAL follows a link to the VRT, but not on Windows."""
    if location.startswith("vrt://"):
        location = location.removeprefix("vrt://").partition("?")[0]
    if os.name == "posix" and os.path.islink(location):  # noqa: PTH114
        location = os.path.realpath(location)
    # As text, since Path would drop the second slash of /vsizip//folder.
    folder = location[: max(location.rfind("/"), location.rfind(os.sep)) + 1]
    driver, quote, rest = name.partition('"')  # as in NETCDF:"file":variable
    return f'{driver}"{folder}{rest}' if quote else folder + name


def _rectangle(part: Element, tag: str) -> tuple[Span, Span] | None:
    if (found := part.find(tag)) is None:
        return None
    x, y, width, height = (float(found.attrib[key]) for key in ("xOff", "yOff", "xSize", "ySize"))
    return (y, height), (x, width)


def _window(spans: tuple[Span, Span]) -> Window:
    return Window(*(math.floor(edge + 0.5) for at, size in spans for edge in (at, at + size)))
