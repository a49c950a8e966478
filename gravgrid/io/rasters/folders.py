"""Which files in a folder are the tiles of a DEM."""

from __future__ import annotations

from pathlib import Path

from gravgrid.errors import InputError, warn
from gravgrid.io.rasters.gdal import open_dataset
from gravgrid.io.rasters.netcdf import is_netcdf, is_zarr


def _suffixes(words: str) -> frozenset[str]:
    return frozenset(f".{word}" for word in words.split())


_RASTERS = _suffixes(
    "tif tiff gtiff hgt vrt nc nc4 cdf grd zarr bil bip bsq flt img asc dem dt0 dt1 dt2 ers "
    "jp2 gpkg bag kea h5 hdf rst sdat bt ter xyz gxf zip"
)
_SIDECARS = _suffixes(
    "hdr xml prj ovr aux msk rrd stx clr sta tfw tifw tiffw wld blw bilw j2w pgw jgw rdc sgrd mgrd "
    "json geojson md rtf html htm pdf doc docx log md5 sha1 sha256 csv tsv xlsx shp shx dbf cpg "
    "qix sbn sbx qml qgs qgz kml kmz py ipynb sh toml yml yaml ini db"
)
_PICTURES = _suffixes("png jpg jpeg gif bmp")
_NOTES = ("readme", "license", "licence", "copying")


def is_folder(path: Path) -> bool:
    """Whether this is a folder of files, and not one raster that is stored as a folder."""
    return path.is_dir() and not is_zarr(path) and not (path / "hdr.adf").exists()


def rasters_in(folder: Path) -> list[Path]:
    """All that is or should be a raster. What might be one, yet is left out, draws a warning."""
    rasters, doubtful = [], []
    for path in _entries(folder):
        if is_folder(path):
            if any(_is_named_as_raster(inner) for inner in path.rglob("*")):
                doubtful.append(f"{path.name}/")
        elif path.suffix.lower() in _PICTURES:
            doubtful.append(path.name)
        elif _is_named_as_raster(path) or _has_header(path) or _opens(path):
            rasters.append(path)
        elif path.suffix.lower() != ".txt":
            doubtful.append(path.name)
    if not rasters:
        hint = "its subfolders, which are not searched" if doubtful else "a folder of DEM tiles"
        raise InputError(f"The folder {folder} holds no raster. Give a file, or {hint}.")
    if doubtful:
        listed = ", ".join(doubtful[:5]) + (", ..." if len(doubtful) > 5 else "")
        warn(f"Left out of the folder {folder.name}: {listed}. Name any that belong to the DEM.")
    return rasters


def _entries(folder: Path) -> list[Path]:
    try:
        paths = sorted(folder.iterdir())
    except OSError as error:
        raise InputError(f"{folder} cannot be listed ({error.strerror}). Check it.") from None
    return [path for path in paths if not _is_sidecar(path)]


def _is_sidecar(path: Path) -> bool:
    name, suffix = path.name.lower(), path.suffix.lower()
    is_note = name.startswith(_NOTES) and suffix not in _RASTERS
    # An ER Mapper grid is opened by its header, which lies beside values with no suffix.
    is_values = path.with_name(f"{path.name}.ers").exists()
    return name.startswith(".") or suffix in _SIDECARS or is_note or is_values


def _is_named_as_raster(path: Path) -> bool:
    """By any suffix, so that an unfinished download such as a.tif.part is an error."""
    return any(suffix.lower() in _RASTERS for suffix in path.suffixes)


def _has_header(path: Path) -> bool:
    return path.suffix.lower() != ".txt" and path.with_suffix(".hdr").exists()


def _opens(path: Path) -> bool:
    if is_zarr(path) or is_netcdf(path):
        return True
    try:
        open_dataset(str(path)).close()
    except InputError:
        return False
    return True
