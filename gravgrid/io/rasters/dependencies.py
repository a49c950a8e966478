"""The files behind a GDAL dataset: headers, masks, archives, and the sources of a VRT."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import rasterio
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.io import DatasetReader

from gravgrid.errors import without_warnings
from gravgrid.io.rasters import vrt
from gravgrid.io.rasters.stamps import EVERYWHERE, Dependency

_CONTAINERS = re.compile(r"^(/?vsi(zip|gzip|tar|7z|rar)/\{?|/vsisubfile/[\d_]+,)+")
# These need no header, so a VRT's thousands of them are not opened to ask for their files.
_WHOLE = (".tif", ".tiff", ".hgt", ".jp2", ".dt0", ".dt1", ".dt2")


def dependencies(dataset: DatasetReader) -> list[Dependency]:
    """Each file with the cells that depend on it, among them some that may yet appear."""
    return list(dict.fromkeys(_of_dataset(dataset, {})))


def _of_dataset(dataset: DatasetReader, known: dict[str, list[Dependency]]) -> Iterator[Dependency]:
    sources = vrt.sources(dataset)
    for source in sources:
        for file, window in _of_source(source.name, known):
            yield file, source.reach(window)
    placed = {os.path.normpath(source.name) for source in sources}
    for name in dataset.files or [dataset.name]:
        if dataset.driver != "VRT" or name == dataset.name:
            yield from _with_sidecars(name, ".aux.xml")
        elif os.path.normpath(name) not in placed:  # such as what a warped VRT reads
            yield from ((file, EVERYWHERE) for file, _ in _of_source(name, known))
    if dataset.driver == "Zarr" and (metadata := _on_disk(dataset.files[0])):
        yield from ((file, EVERYWHERE) for file in _files_beside(metadata))
    if dataset.driver == "GTI":  # an index that does not tell its tiles
        yield None, EVERYWHERE


def _of_source(name: str, known: dict[str, list[Dependency]]) -> list[Dependency]:
    key = os.path.normpath(name)
    if key not in known:
        known[key] = []  # for a VRT that includes itself
        known[key] = _of_file(name, known)
    return known[key]


def _of_file(name: str, known: dict[str, list[Dependency]]) -> list[Dependency]:
    if (is_whole(name) and _on_disk(name)) or is_remote(name):
        return _with_sidecars(name, ".aux.xml", ".msk", ".ovr")
    try:
        with (
            without_warnings(NotGeoreferencedWarning),
            rasterio.open(name) as dataset,
        ):
            return list(dict.fromkeys(_of_dataset(dataset, known)))
    except RasterioError:  # raw values, or damage that a read will report
        return _with_sidecars(name)


def _with_sidecars(name: str, *suffixes: str) -> list[Dependency]:
    if (file := _on_disk(name)) is None:
        return [] if os.path.isdir(name) else [(None, EVERYWHERE)]  # noqa: PTH112
    return [(Path(f"{file}{suffix}"), EVERYWHERE) for suffix in ("", *suffixes)]


def _files_beside(metadata: Path) -> list[Path]:
    if metadata.name not in (".zarray", ".zmetadata", "zarr.json"):
        return []  # the store lies in an archive
    return sorted(file for file in metadata.parent.rglob("*") if file.is_file())


def is_whole(name: str) -> bool:
    return name.lower().endswith(_WHOLE)


def is_remote(name: str) -> bool:
    return bool(re.search(r"/vsi(curl|s3|gs|az|adls|oss|swift|\w*hdfs)|(https?|ftp)://", name))


def _on_disk(name: str) -> Path | None:
    """The file of this name, or the archive that it lies in."""
    path = Path(_CONTAINERS.sub("", name).replace("}", "") if name.startswith("/vsi") else name)
    files = (file for file in chain([path], path.parents) if os.path.isfile(file))  # noqa: PTH113
    return next(files, None)  # Path.is_file would raise for a long text, such as a VRT's XML
