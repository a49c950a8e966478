"""Which reader opens a file, and which of its grids is wanted."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import cast

from gravgrid.errors import InputError, NotARasterError, option
from gravgrid.io.rasters import gdal, geosoft, gravsoft, names, netcdf, xyz
from gravgrid.io.rasters.members import Member, member_at
from gravgrid.io.rasters.sources import Catalogue

Location = str | os.PathLike[str]


@contextmanager
def catalogue(location: Location) -> Iterator[Catalogue]:
    path = Path(location).expanduser().absolute()
    name = str(path) if os.path.exists(path) else os.fspath(location)  # noqa: PTH110
    with ExitStack() as stack:
        file = _opened(name, path, stack)
        if not file.titles:
            raise NotARasterError(
                f"{path.name} holds no grid. Give a raster, such as a GeoTIFF.", os.fspath(location)
            )
        yield file


def _opened(name: str, path: Path, stack: ExitStack) -> Catalogue:
    """By what the file holds, as a suffix such as .grd or .dat stands for many formats."""
    if netcdf.is_zarr(path):
        return stack.enter_context(netcdf.open_variables(Member(path)))
    if member := member_at(name, path):
        head = member.head()
        if netcdf.is_netcdf(member, head):
            return stack.enter_context(netcdf.open_variables(member))
        for reader in geosoft, gravsoft, xyz:
            if file := reader.recognised(member, head):
                return cast("Catalogue", file)
    return gdal.Bands(stack.enter_context(gdal.open_dataset(name, member)), path.name)


def choose(file: Catalogue, wanted: str | int | None) -> int:
    titles = file.titles
    if wanted is None and len(titles) == 1:
        return 0
    for labels in (titles, [str(number + 1) for number in range(len(titles))]):
        if str(wanted) in labels:
            return labels.index(str(wanted))
    problem = "has several bands or variables" if wanted is None else f"has no {str(wanted)!r}"
    listed = names.listed(titles, 12)
    raise InputError(f"{file.name} {problem}. Pick one with {option('variable')}: {listed}.")
