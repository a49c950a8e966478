"""Why a file that no reader takes is refused."""

from __future__ import annotations

import os
import re
from pathlib import Path

from gravgrid.errors import InputError, NotARasterError
from gravgrid.io.rasters import names
from gravgrid.io.rasters.members import Member
from gravgrid.io.rasters.sources import damaged

_ANOTHER = "Give a raster, such as a GeoTIFF"
_CONVERT = "Convert it to GeoTIFF, with QGIS or a gdal_translate that has its driver"
_NO_DRIVER = "a format that this build of GDAL does not read"
_GRID_IT = "Grid its ground points first, with PDAL for example"
_RASTERISE = "Give a raster; contours and spot heights must be gridded first"
# How a file starts, what that makes it, and the fix.
_SIGNATURES = (
    (rb"\Z", "empty, not a raster", "Copy or download it again"),
    (rb"version https://git-lfs", "a Git LFS pointer, not a raster", "Run git lfs pull"),
    (
        rb"(?i)\W*(\?xml[^>]*>\s*<)?(!doctype html|html|head\b|error>|\w*:?\w*exceptionreport)",
        "a web page or a server's error, not a raster",
        "Download it again; the site may ask you to log in",
    ),
    (rb"LASF", "a point cloud (LAS or LAZ), not a raster", _GRID_IT),
    (rb"\0\0\x27\x0a", "a shapefile, not a raster", _RASTERISE),
    (rb'\s*\{.*"Feature(Collection)?"', "GeoJSON, not a raster", _RASTERISE),
    (rb"SQLite format 3", "a GeoPackage or database that holds no raster", _RASTERISE),
    (rb"%PDF", "a PDF document, not a raster", _ANOTHER),
    (
        rb"\x89PNG|\xff\xd8\xff|GIF8|BM....\0\0\0\0|RIFF....WEBP",
        "a picture with no position, not a grid of values",
        _ANOTHER,
    ),
    (rb".{257}ustar", "a tar archive", "Unpack it first"),
    (rb"7z\xbc\xaf", "a 7z archive", "Unpack it first"),
    (rb"Rar!", "a RAR archive", "Unpack it first"),
    (rb"BZh\d|\xfd7zXZ|\x28\xb5\x2f\xfd", "compressed by bzip2, xz or zstd", "Unpack it first"),
    (rb"PK\x03\x04.{26}(\[Content_|_rels|docProps|xl/|mimetype)", "an office document", _ANOTHER),
    (rb"PK\x03\x04", "a zip inside an archive, or under another suffix", "Unpack it first"),
    (rb"\x1f\x8b", "compressed by gzip", "Unpack it, or add .gz to its name"),
    (rb"\x0e\x03\x13\x01", f"HDF4, {_NO_DRIVER}", _CONVERT),
    (rb"msid", f"MrSID, {_NO_DRIVER}", _CONVERT),
    (rb"\x09\x03\0\0.{48}[\0\1]\0\0\0", "a binary GRAVSOFT grid", "Convert it to text with gbin"),
)
# TIFF, netCDF, HDF5, JPEG 2000, Erdas, Surfer, DTED, VRT and Esri text, all of which GDAL reads.
_READABLE = re.compile(
    rb"II[*+]|MM\0[*+]|CDF[\1\2\5]|\x89HDF|\0\0\0\x0cjP|EHFA_|DS(AA|BB|RB)|UHL1|\s*<VRTDataset"
    rb"|\s*(?i:ncols)\s"
)
_RAW = (".bil", ".bip", ".bsq", ".flt", ".raw", ".bin", ".sdat", ".rst")
_HEADERS = {".sdat": ".sgrd", ".rst": ".rdc"}
_POSITION = re.compile(r"[ns]\d\d[ew]\d{3}", re.IGNORECASE)


def refusal(location: str, member: Member | None, cause: str) -> InputError:
    """`cause` is GDAL's complaint."""
    if member is None:
        return _unreachable(location, cause)
    name = f"{member.own_name} in {member.path}" if member.inner else location
    head = member.head()
    if _READABLE.match(head) or _is_short_database(member, head):
        if "codec" in cause.lower():
            return InputError(f"{name} uses {_NO_DRIVER} ({cause}). {_CONVERT}.")
        return damaged(name, cause)
    reason = _by_content(head) or _by_name(member) or _unknown(head)
    return NotARasterError(f"{name} is {reason}.", location)


def _unreachable(location: str, cause: str) -> InputError:
    if not os.path.exists(location):  # noqa: PTH110, since Path raises for a long text
        problem = f"cannot be opened ({cause})" if ":" in location else "does not exist"
        return InputError(f"{location} {problem}. Check the path.")
    if not os.access(location, os.R_OK):
        return InputError(f"{location} cannot be read. Check its permissions.")
    if Path(location).is_dir():
        return InputError(f"{location} is a folder. Give a raster file, such as a GeoTIFF.")
    return NotARasterError(f"{location} is not a raster ({cause}). {_ANOTHER}.", location)


def _is_short_database(member: Member, head: bytes) -> bool:
    needed = int.from_bytes(head[16:18]) * int.from_bytes(head[28:32])  # page size and count
    return head.startswith(b"SQLite format 3") and member.size() < needed


def _by_content(head: bytes) -> str | None:
    found = (f"{what}. {fix}" for start, what, fix in _SIGNATURES if re.match(start, head, re.S))
    return next(found, None)


def _by_name(member: Member) -> str | None:
    name = member.plain_name
    suffix = name.suffix.lower()
    if suffix == ".hgt" and not _POSITION.match(name.name):
        return "an SRTM tile, which only its name places. Name it by its corner, as in N45E006.hgt"
    if suffix == ".hgt":
        return "truncated or damaged, as no SRTM tile has its size. Copy or download it again"
    if suffix == ".ecw":
        return f"ECW, {_NO_DRIVER}. {_CONVERT}"
    if suffix in (".dbf", ".cpg"):
        return f"part of a shapefile, not a raster. {_RASTERISE}"
    if suffix in names.COMPANIONS:
        return "a header or sidecar, not a raster. Give the file of values that it lies beside"
    if suffix in _RAW:
        header = name.stem + _HEADERS.get(suffix, ".hdr")
        if member.beside(header).text():
            return f"bare values that {header} does not describe. Check that both are whole"
        return f"bare values without their header. Put {header} beside it"
    return None


def _unknown(head: bytes) -> str:
    if not head.strip(b"\0"):
        return "not a raster: it starts with nothing but zeros. Copy or download it again"
    if b"\0" in head:
        return f"not a raster in any format that gravgrid or GDAL knows. {_ANOTHER}"
    return f"text, but not a raster, nor even columns of x, y and a value. {_ANOTHER}"
