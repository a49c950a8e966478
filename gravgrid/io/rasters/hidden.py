"""The cells that a VRT or a tile index hides, which GDAL would read as zeros.

Such a band is rewritten, at every depth, as floats that start as NaN and that only visible cells
overwrite. GDAL then still does the windowing, resampling and warping, and blends in no void.
"""

from __future__ import annotations

import math
import os
import uuid
from collections.abc import Iterable, Sequence
from contextlib import suppress
from copy import deepcopy
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, SubElement, tostring

import rasterio
from rasterio.enums import ColorInterp, MaskFlags
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.io import DatasetReader

from gravgrid.errors import without_warnings
from gravgrid.io.rasters import vrt
from gravgrid.io.rasters.dependencies import is_remote, is_whole

_SAMPLE = 64  # of a large mosaic's plain files, so many are opened to look for alpha bands
_OPENING = "gravgrid-opening"
_COPIES = ("SimpleSource", "ComplexSource", "NoDataFromMaskSource")


class Layer(NamedTuple):
    """A band as GDAL opens it. The name may be the whole text of a VRT."""

    name: str
    band: int | str = 1
    options: tuple[tuple[str, Any], ...] = ()

    @property
    def identity(self) -> str:
        return f"{os.path.realpath(self.name)} {self.band}"

    def open(self) -> DatasetReader:
        # Warps with sources of one name share an open file, which two threads must not do.
        return rasterio.open(self.name.replace(_OPENING, uuid.uuid4().hex), **dict(self.options))


def alphas(dataset: DatasetReader) -> list[int]:
    """GDAL's own masks honour only a last band of two or four, in 8 or 16 unsigned bits."""
    return [i for i, kind in enumerate(dataset.colorinterp, start=1) if kind == ColorInterp.alpha]


def has_mask(dataset: DatasetReader, band: int) -> bool:
    """Whether a mask band hides cells, besides any alpha band or nodata value."""
    others = {MaskFlags.all_valid, MaskFlags.nodata, MaskFlags.alpha}
    return not others & set(dataset.mask_flag_enums[band - 1])


def as_voids(dataset: DatasetReader, band: int) -> Layer | None:
    """A virtual band with NaN wherever it hides a cell, but for its own nodata value."""
    if dataset.driver not in ("VRT", "GTI"):
        return None
    return _Rewriter(dataset, Layer(dataset.name, band), ()).voided(())


class _Rewriter:
    """Of one open band. `within` names the VRTs that lead to it."""

    def __init__(self, dataset: DatasetReader, layer: Layer, within: tuple[str, ...]) -> None:
        self._dataset, self._layer, self._band = dataset, layer, int(layer.band)
        self._within = (*within, layer.identity)
        is_wide = dataset.dtypes[self._band - 1].endswith(("int32", "64"))
        self._type = "Float64" if is_wide else "Float32"
        # With an option, such as an overview level, the text is not that of what is read.
        self._root = None if layer.options else vrt.document(dataset)
        self._is_warp = self._root is not None and self._root.find("GDALWarpOptions") is not None

    def voided(self, nodata: Iterable[float], alpha: Sequence[int] = ()) -> Layer:
        """With NaN for these values too, and under these further alpha bands."""
        layer = self._values(self._band)
        for value in {value for value in nodata if not math.isnan(value)}:
            layer = self._copy(layer, NODATA=repr(value))
        if self._is_warp and not alpha:  # its own alpha shows what it has written
            return layer
        masks = [self._values(band) for band in {*alphas(self._dataset), *alpha}]
        if has_mask(self._dataset, self._band):
            masks.append(self._layer._replace(band=f"mask,{self._band}"))
        for mask in masks:
            layer = self._copy(self._copy(layer, mask), UseMaskBand="true")
        return layer

    def as_source(self, nodata: Sequence[float], alpha: Sequence[int], is_warped: bool) -> Layer:
        own = self._dataset.nodatavals[self._band - 1]
        # A TIFF has one nodata value for all bands, which may be that of an opaque alpha.
        is_void = own is not None and self._band not in alphas(self._dataset)
        layer = self.voided([*nodata, own] if is_void else nodata, alpha)
        return self._copy(layer) if is_warped else layer

    def is_plain(self, stated: Sequence[float]) -> bool:
        """Whether one value or one mask tells all that is hidden, as a VRT's source takes one."""
        dataset, own = self._dataset, self._dataset.nodatavals[self._band - 1]
        values = {f"{value:.7g}" for value in (*stated, own) if value is not None}
        is_simple = len(values) + has_mask(dataset, self._band) <= 1
        return is_simple and dataset.driver not in ("VRT", "GTI") and not alphas(dataset)

    def _values(self, band: int) -> Layer:
        layer = self._layer._replace(band=band)
        if self._dataset.driver == "GTI":
            floats = ("DATA_TYPE", self._type), ("NODATA", "nan")
            return layer._replace(options=(*layer.options, *floats))
        if self._root is None:
            return layer
        return (self._warp if self._is_warp else self._mosaic)(self._root, band) or layer

    def _mosaic(self, root: Element, band: int) -> Layer | None:
        old = root.findall("VRTRasterBand")[band - 1]
        parts = [deepcopy(part) for part in old if part.tag.endswith("Source")]
        kind = old.get("subClass", "VRTSourcedRasterBand")
        is_of_files = all(part.find("SourceFilename") is not None for part in parts)
        if kind not in ("VRTSourcedRasterBand", "VRTDerivedRasterBand") or not is_of_files:
            return None
        new, values = self._blank(subClass=kind)
        values.extend(part for part in old if part.tag.startswith(("PixelFunction", "Buffer")))
        whole = [part for part in parts if is_whole(self._file_of(part).name)]
        are_plain = all(map(self._is_plain, whole[:: len(whole) // _SAMPLE + 1]))
        for part in parts:
            self._redirect(part, are_plain)
        values.extend(parts)
        return _layer(new)

    def _redirect(self, part: Element, are_plain: bool) -> None:
        """Let a source write only its visible cells."""
        layer, stated, is_copy = self._file_of(part), _stated(part), part.tag in _COPIES
        if is_copy and ((are_plain and is_whole(layer.name)) or self._is_plain(part)):
            _put(
                part,
                **({"UseMaskBand": None} if stated else {"NODATA": None, "UseMaskBand": "true"}),
            )
        else:
            layer = self._source(layer, stated)
            _put(part, NODATA="nan", UseMaskBand=None, SourceProperties=None)
        part.tag = "ComplexSource" if is_copy else part.tag
        _point(part, "SourceFilename", layer)
        _put(part, SourceBand=layer.band)

    def _warp(self, root: Element, band: int) -> Layer | None:
        (warp,) = map(deepcopy, root.findall("GDALWarpOptions"))
        mapping = warp.find(f"BandList/BandMapping[@dst='{band}']")
        if mapping is None:
            return None
        stated, alpha = mapping.findtext("SrcNoDataReal"), warp.findtext("SrcAlphaBand")
        source = self._source(
            self._named(warp, "SourceDataset", mapping.get("src")),
            [float(stated)] if stated else [],
            [int(alpha)] if alpha else [],
            is_warped=True,
        )
        _point(warp, "SourceDataset", source)
        _put(warp, WorkingDataType=self._type, SrcAlphaBand=None, DstAlphaBand=None, BandList=None)
        mapping = SubElement(SubElement(warp, "BandList"), "BandMapping", src=f"{source.band}")
        mapping.set("dst", "1")
        _put(mapping, SrcNoDataReal="nan", DstNoDataReal="nan")
        for start in warp.findall("Option[@name='INIT_DEST']"):
            warp.remove(start)
        SubElement(warp, "Option", name="INIT_DEST").text = "NO_DATA"
        new, _ = self._blank(subClass="VRTWarpedRasterBand")
        new.set("subClass", "VRTWarpedDataset")
        new.extend([*(part for part in root if part.tag.startswith("Block")), warp])
        return _layer(new)

    def _named(self, part: Element, tag: str, band: str | None) -> Layer:
        options = tuple((item.attrib["key"], item.text) for item in part.iterfind("OpenOptions/*"))
        return Layer(vrt.file_named(part, tag, self._dataset.name), band or 1, options)

    def _file_of(self, part: Element) -> Layer:
        return self._named(part, "SourceFilename", part.findtext("SourceBand"))

    def _is_plain(self, part: Element) -> bool:
        layer = self._file_of(part)
        if is_remote(layer.name) and is_whole(layer.name):
            return True  # to ask would take a request for each
        with suppress(RasterioError, IndexError, ValueError), _opened(layer) as dataset:
            return _Rewriter(dataset, layer, self._within).is_plain(_stated(part))
        return True  # a mask band, or damage that a read will report

    def _source(
        self,
        layer: Layer,
        nodata: Sequence[float],
        alpha: Sequence[int] = (),
        is_warped: bool = False,
    ) -> Layer:
        if layer.identity not in self._within:  # GDAL reports a VRT that includes itself
            with suppress(RasterioError, IndexError, ValueError), _opened(layer) as dataset:
                return _Rewriter(dataset, layer, self._within).as_source(nodata, alpha, is_warped)
        return layer

    def _blank(self, **attributes: str) -> tuple[Element, Element]:
        """A VRT of this size, and its one band of NaN."""
        rows, columns = map(str, self._dataset.shape)
        root = Element("VRTDataset", rasterXSize=columns, rasterYSize=rows)
        _put(root, GeoTransform=",".join(map(repr, self._dataset.transform.to_gdal())))
        values = SubElement(root, "VRTRasterBand", attributes, dataType=self._type, band="1")
        _put(values, NoDataValue="nan", Description=_OPENING)
        return root, values

    def _copy(self, layer: Layer, mask: Layer | None = None, **rules: str) -> Layer:
        root, values = self._blank()
        _add_source(values, layer, **rules)
        if mask:
            shown = SubElement(SubElement(root, "MaskBand"), "VRTRasterBand", dataType="Byte")
            # Any alpha above zero, even a fraction, shows its cell.
            _add_source(shown, mask, NODATA="nan", LUT="0:0,1e-6:255")
        return _layer(root)


def _stated(part: Element) -> list[float]:
    """The value that a source leaves out. One kind of source writes its NODATA instead."""
    text = part.findtext("NODATA")
    return [float(text)] if text and part.tag != "NoDataFromMaskSource" else []


def _opened(layer: Layer) -> DatasetReader:
    with without_warnings(NotGeoreferencedWarning):
        return layer.open()


def _layer(root: Element) -> Layer:
    return Layer(tostring(root, encoding="unicode"))


def _add_source(band: Element, layer: Layer, **rules: str) -> None:
    part = SubElement(band, "ComplexSource")
    _point(part, "SourceFilename", layer)
    _put(part, SourceBand=layer.band, **rules)


def _point(part: Element, tag: str, layer: Layer) -> None:
    _put(part, **{tag: layer.name, "OpenOptions": None})
    for key, value in layer.options:
        if (options := part.find("OpenOptions")) is None:
            options = SubElement(part, "OpenOptions")
        SubElement(options, "OOI", key=key).text = value


def _put(parent: Element, **texts: object) -> None:
    """Replace these children, or with None remove them."""
    for tag, text in texts.items():
        for old in parent.findall(tag):
            parent.remove(old)
        if text is not None:
            SubElement(parent, tag).text = str(text)
