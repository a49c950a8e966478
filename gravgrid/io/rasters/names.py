"""What the name of a file in a folder or a zip says of it."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import PurePath
from typing import TypeVar

AnyPath = TypeVar("AnyPath", bound=PurePath)


def _suffixes(words: str) -> frozenset[str]:
    return frozenset(f".{word}" for word in words.split())


ZARR_MARKS = (".zgroup", ".zarray", ".zmetadata", "zarr.json")
RASTERS = _suffixes(
    "tif tiff gtiff hgt vrt nc nc4 cdf grd gri zarr bil bip bsq flt img asc dem dt0 dt1 dt2 ers "
    "jp2 gpkg bag kea h5 hdf rst sdat bt ter xyz gxf zip"
)
COMPANIONS = _suffixes(
    "hdr xml prj ovr aux msk rrd stx clr sta tfw tifw tiffw wld blw bilw j2w pgw jgw rdc sgrd "
    "mgrd gi"
)
TABLES = _suffixes("csv tsv")
PICTURES = _suffixes("png jpg jpeg gif bmp")
_DOCUMENTS = _suffixes(
    "json geojson md rtf html htm pdf doc docx log md5 sha1 sha256 xlsx shp shx dbf cpg xsd xsl "
    "gml qix sbn sbx qml qgs qgz kml kmz py ipynb sh toml yml yaml ini db"
)
_NOTES = ("readme", "license", "licence", "copying")

_LAYERS = (
    "wbm edm flm hem acm src ql"  # Copernicus
    " amp am2 wam cov com lsm ipm"  # TanDEM-X
    " num msk stk"  # ASTER and ALOS
    " count countmt mad maxdate mindate matchtag bitmask datamask browse ortho shade"  # ArcticDEM
)
_LAYER = re.compile(rf"(.+)_({'|'.join(_LAYERS.split())})")
_SRTM_LAYERS = _suffixes("num swb err")
# A product's own name, or a tile's position, or the cell size and version of ArcticDEM and REMA.
_PRODUCT = re.compile(r"copernicus_ds|tdm1_|astgtm|setsm_|[ns]\d{2,3}[ew]\d{3}|\dm_v\d")


def is_hidden(path: PurePath) -> bool:
    return path.name.startswith(".") or path.name == "__MACOSX"


def is_sidecar(path: PurePath) -> bool:
    suffix = path.suffix.lower()
    is_note = path.name.lower().startswith(_NOTES) and suffix not in RASTERS
    return is_hidden(path) or is_note or suffix in COMPANIONS or suffix in _DOCUMENTS


def is_raster(path: PurePath) -> bool:
    """By any suffix, so that an unfinished download such as a.tif.part is an error."""
    return any(suffix.lower() in RASTERS for suffix in path.suffixes)


def side_layers(files: Sequence[AnyPath]) -> set[AnyPath]:
    """A product's masks, errors, counts and quick-looks.

    An ending such as `_mad` may be anyone's, so it counts only in a product's name, or beside
    the heights that it belongs to.
    """
    stems = {file: _stem(file) for file in files}
    heights = {re.sub(r"_d[est]m$", "", stem) for stem in stems.values()} | {*stems.values()}
    return {
        file
        for file, stem in stems.items()
        if _SRTM_LAYERS.intersection(map(str.lower, file.suffixes))
        or ((found := _LAYER.fullmatch(stem)) and (_PRODUCT.search(stem) or found[1] in heights))
    }


def likeliest_rasters(files: Sequence[AnyPath]) -> list[AnyPath]:
    """Those named as rasters or with a header; failing those, whatever else may hold one."""
    headed = {file.with_suffix("") for file in files if file.suffix.lower() == ".hdr"}
    files = [file for file in files if not (is_sidecar(file) or "__MACOSX" in file.parts)]
    others = side_layers(files)
    files = [file for file in files if file not in others and file.suffix.lower() not in PICTURES]
    named = [
        file
        for file in files
        if is_raster(file)
        or file.name.lower() == "hdr.adf"
        or (file.with_suffix("") in headed and file.suffix.lower() not in (".txt", *TABLES))
    ]
    return named or [file for file in files if "meta" not in file.name.lower()]


def listed(names: Sequence[str], limit: int = 5) -> str:
    return ", ".join(names[:limit]) + (", ..." if len(names) > limit else "")


def _stem(file: PurePath) -> str:
    return re.sub(r"(\.[a-z][a-z\d]*)+$", "", file.name.lower())
