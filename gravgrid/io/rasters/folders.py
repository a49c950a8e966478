"""Which files in a folder are the tiles of a DEM."""

from __future__ import annotations

import os
from dataclasses import dataclass, field
from pathlib import Path

from gravgrid.errors import InputError, NotARasterError, warn
from gravgrid.io.rasters import names
from gravgrid.io.rasters.catalogues import catalogue
from gravgrid.io.rasters.netcdf import is_zarr


def is_folder(path: Path) -> bool:
    """Whether this is a folder of files, and not one raster that is stored as a folder."""
    return path.is_dir() and not is_zarr(path) and not (path / "hdr.adf").exists()


def rasters_in(folder: Path) -> list[Path]:
    """All that is or should be a raster. What might be one, yet is left out, draws a warning."""
    found = _Search()
    found.visit(folder)
    # Tables usually hold stations, so they are tiles only where nothing else is.
    rasters = found.rasters or list(filter(_opens, found.tables))
    layers = names.listed([path.name for path in found.layers])
    if not rasters:
        but = f" but masks and the like ({layers})" if layers else ""
        raise InputError(
            f"The folder {folder} holds no raster{but}. Give a file, or a folder of DEM tiles."
        )
    if layers:
        warn(
            f"Left out of the folder {folder.name}, as masks, errors, counts or previews: "
            f"{layers}. Name any that hold heights."
        )
    if found.doubtful:
        listed = names.listed(found.doubtful)
        warn(f"Left out of the folder {folder.name}: {listed}. Name any that belong to the DEM.")
    return rasters


@dataclass
class _Search:
    rasters: list[Path] = field(default_factory=list)
    layers: list[Path] = field(default_factory=list)
    tables: list[Path] = field(default_factory=list)
    doubtful: list[str] = field(default_factory=list)
    visited: set[Path] = field(default_factory=set)

    def visit(self, folder: Path) -> None:
        """Its own rasters, or if it has none those of its subfolders."""
        if folder.resolve() in self.visited:  # through a link
            return
        self.visited.add(folder.resolve())
        entries, before = _entries(folder), len(self.rasters)
        self._sort([path for path in entries if not is_folder(path)])
        has_own = len(self.rasters) > before
        for inner in filter(is_folder, entries):
            if has_own:
                self._pass_over(inner)
            else:
                self.visit(inner)

    def _sort(self, files: list[Path]) -> None:
        layers = names.side_layers(files)
        for path in files:
            suffix = path.suffix.lower()
            if path in layers:
                self.layers.append(path)
            elif suffix in names.TABLES:
                self.tables.append(path)
            elif suffix in names.PICTURES:
                self.doubtful.append(path.name)
            elif names.is_raster(path) or _has_header(path) or _opens(path):
                self.rasters.append(path)
            elif suffix != ".txt":
                self.doubtful.append(path.name)

    def _pass_over(self, folder: Path) -> None:
        inside = [p for p in folder.rglob("*") if names.is_raster(p) and not names.is_sidecar(p)]
        layers = names.side_layers(inside)
        self.layers += sorted(layers)
        if len(layers) < len(inside):
            self.doubtful.append(f"{folder.name}/")


def _entries(folder: Path) -> list[Path]:
    try:
        paths = sorted(folder.iterdir())
    except OSError as error:
        raise InputError(f"{folder} cannot be listed ({error.strerror}). Check it.") from None
    # An ER Mapper grid is opened by its header, which lies beside values with no suffix.
    return [p for p in paths if not (names.is_sidecar(p) or p.with_name(f"{p.name}.ers").exists())]


def _has_header(path: Path) -> bool:
    return path.suffix.lower() != ".txt" and path.with_suffix(".hdr").exists()


def _opens(path: Path) -> bool:
    """Whether it is a raster. One that is damaged is, so that it is not dropped unseen."""
    try:
        with catalogue(path):
            return True
    except InputError as error:
        return not isinstance(error, NotARasterError) and os.access(path, os.R_OK)
