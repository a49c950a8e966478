"""The catalogue and sidecars of a format that gravgrid reads by itself."""

from __future__ import annotations

import html
import re
from abc import ABC, abstractmethod
from contextlib import suppress
from functools import lru_cache
from typing import Any

from pyproj import CRS
from pyproj.exceptions import CRSError

from gravgrid.geometry.crs import horizontal
from gravgrid.geometry.grid import Transform
from gravgrid.grids.labels import checked_grid, missing_crs
from gravgrid.io.rasters.members import Member
from gravgrid.io.rasters.sources import FileSource, StoredGrid
from gravgrid.io.rasters.stamps import EVERYWHERE, FileStamps

_GEOSOFT_CODE = r'<georeference>(?:(?!</georeference>).)*?wellknown_epsg="(\d+)"'


class OwnFormat(ABC):
    """The catalogue of a file whose layers share one lattice."""

    def __init__(self, member: Member) -> None:
        self._member, self.name = member, member.path.name
        self.titles = ["1"]
        self.units: list[str | None] = [None]
        self.attrs: dict[str, Any] = {}
        own = member.plain_name
        beside = f"{own.stem}.prj", f"{member.own_name}.aux.xml", f"{own}.xml"
        self._prj, self._aux, self._xml = sidecars = [member.beside(name) for name in beside]
        self._files = list(dict.fromkeys(file.path for file in (member, *sidecars)))
        self._stamps = FileStamps((file, EVERYWHERE) for file in self._files)

    def layer(self, index: int, crs: CRS | None) -> StoredGrid:
        stored = self._crs_beside() or self._implied_crs()
        if not (system := crs or stored):
            raise missing_crs(self.name)
        cells, transform = self._cells(index)
        grid = checked_grid(cells.shape, transform, horizontal(system), self.name)
        title = None if self.titles == ["1"] else self.titles[index]
        files = [file for file in self._files if file.exists()]
        return StoredGrid(cells, grid, stored, title, self._attrs(index), files)

    @abstractmethod
    def _cells(self, index: int) -> tuple[FileSource, Transform]: ...

    def _implied_crs(self) -> CRS | None:
        return None

    def _attrs(self, index: int) -> dict[str, Any]:
        return {"units": unit} if (unit := self.units[index]) else {}

    def _in_aux(self, tag: str) -> list[str]:
        """What GDAL has noted beside the file."""
        return list(map(html.unescape, re.findall(rf"<{tag}\b[^>]*>([^<]+)", self._aux.text())))

    def _crs_beside(self) -> CRS | None:
        codes = re.findall(_GEOSOFT_CODE, self._xml.text(), re.DOTALL)
        stated = [*self._in_aux("SRS"), self._prj.text(), *(f"EPSG:{code}" for code in codes[:1])]
        return next(filter(None, map(parsed_crs, filter(None, stated))), None)


@lru_cache(maxsize=64)
def parsed_crs(text: str) -> CRS | None:
    with suppress(CRSError):
        return CRS(text)
    return None
