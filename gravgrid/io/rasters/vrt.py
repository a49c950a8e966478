"""What GDAL does not say about a VRT: where its sources lie, and whether they exist."""

from __future__ import annotations

import math
from pathlib import Path
from xml.etree.ElementTree import Element, fromstring

import numpy as np
from numpy.typing import NDArray
from rasterio.io import DatasetReader

from gravgrid.errors import InputError
from gravgrid.geometry.grid import Window


def covered(dataset: DatasetReader, band: int) -> list[Window] | None:
    """The windows that a band's sources fill, if it is a mosaic."""
    windows = []
    for source in _sources(dataset, band):
        if (place := source.find("DstRect")) is None:
            return None
        x, y, width, height = (float(place.attrib[k]) for k in ("xOff", "yOff", "xSize", "ySize"))
        windows.append(Window(*(math.floor(edge + 0.5) for edge in (y, y + height, x, x + width))))
    return windows or None


def gaps(windows: list[Window], window: Window) -> NDArray[np.bool_]:
    """The cells of `window` that lie in none of `windows`."""
    is_gap = np.ones(window.shape, np.bool_)
    for part in windows:
        is_gap[part.intersection(window).within(window)] = False
    return is_gap


def check_sources(dataset: DatasetReader, band: int, name: str) -> None:
    """GDAL misses a lost source only when it comes to read it."""
    for source in _sources(dataset, band):
        file = source.find("SourceFilename")
        if file is None or not file.text or ":" in file.text or "/vsi" in dataset.name + file.text:
            continue
        is_relative = file.get("relativeToVRT") == "1"
        homes = (Path(dataset.name), Path(dataset.name).resolve())
        if not any(
            (home.parent / file.text if is_relative else Path(file.text)).exists() for home in homes
        ):
            raise InputError(
                f"{name} needs {file.text}, which does not exist. Restore it or rebuild the VRT."
            )


def _sources(dataset: DatasetReader, band: int) -> list[Element]:
    if dataset.driver != "VRT":
        return []
    # GDAL aborts the process if asked for the "vrt_sources" of vrt://FILE?ovr=N.
    (text,) = dataset.tags(ns="xml:VRT").values()
    parts = fromstring(text).iterfind(f"VRTRasterBand[@band='{band}']/*")
    return [part for part in parts if part.tag.endswith("Source")]
