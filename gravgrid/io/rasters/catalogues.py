"""Which reader opens a file, and which of its grids is wanted."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from gravgrid.errors import InputError, NotARasterError, option
from gravgrid.io.rasters import gdal, netcdf
from gravgrid.io.rasters.sources import Catalogue

Location = str | os.PathLike[str]


@contextmanager
def catalogue(location: Location) -> Iterator[Catalogue]:
    path = Path(location).expanduser().absolute()
    file: Catalogue
    with ExitStack() as stack:
        if netcdf.is_zarr(path) or netcdf.is_netcdf(path):
            file = stack.enter_context(netcdf.open_variables(path))
        else:
            dataset = gdal.open_dataset(str(path) if path.exists() else os.fspath(location))
            file = gdal.Bands(stack.enter_context(dataset), path.name)
        if not file.titles:
            raise NotARasterError(
                f"{path.name} holds no grid. Give a raster, such as a GeoTIFF.", os.fspath(location)
            )
        yield file


def choose(file: Catalogue, wanted: str | int | None) -> int:
    titles = file.titles
    if wanted is None and len(titles) == 1:
        return 0
    for labels in (titles, [str(number + 1) for number in range(len(titles))]):
        if str(wanted) in labels:
            return labels.index(str(wanted))
    problem = "has several bands or variables" if wanted is None else f"has no {str(wanted)!r}"
    listed = ", ".join(titles[:12]) + (", ..." if len(titles) > 12 else "")
    raise InputError(f"{file.name} {problem}. Pick one with {option('variable')}: {listed}.")
