"""Cloud Optimized GeoTIFF: tiles and overviews, each compressed once."""

from __future__ import annotations

import errno
import math
import warnings
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from numcodecs import Zstd
from rasterio.errors import NotGeoreferencedWarning, RasterioError

from gravgrid.geometry.crs import LOCAL_WKT
from gravgrid.geometry.grid import Window
from gravgrid.io.output import tiff
from gravgrid.io.output.chunks import Array, Index, padded
from gravgrid.io.output.layout import Contents, Format
from gravgrid.io.output.provenance import provenance
from gravgrid.io.output.summary import Summary
from gravgrid.io.output.tiff import TILE, Level, Tile
from gravgrid.io.output.workspace import read_span
from gravgrid.io.rasters.gdal import root_cause

# From one overview to the next. They add a fifteenth to the work, where halving adds a third.
_STEP = 4
_BLOCK = _STEP * TILE  # the cells along the side of what becomes one overview tile
Tiles = dict[Index, Tile]


class GeoTiff(Format):
    """A chunk's parts are its tiles and, if it is large enough, the overview tile of them."""

    @property
    def _dtype(self) -> np.dtype[Any]:
        return np.result_type(*self.dtypes)

    def encode(self, layers: Sequence[Array]) -> list[bytes]:
        pixels = np.stack(layers, axis=-1, dtype=self._dtype)
        parts = [_compress(pixels[tile.slices]) for tile in _whole(pixels.shape).tiles(TILE)]
        return [*parts, _compress(_reduced(pixels))] if self.size == _BLOCK else parts

    def decode(self, parts: Sequence[memoryview], shape: tuple[int, int]) -> Array:
        values = np.empty(shape, self.dtypes[0])
        for tile, part in zip(_whole(shape).tiles(TILE), parts, strict=False):
            values[tile.slices] = self._expand(part)[: tile.shape[0], : tile.shape[1], 0]
        return values

    def assemble(self, path: Path, contents: Contents, threads: int) -> None:
        shape, (tiles, ready) = contents.grid.shape, self._stored(contents)
        levels = [Level(shape, [tiles[index] for index in sorted(tiles)])]
        while max(shape) > 2 * TILE:
            shape = _whole(shape).coarsened(_STEP).shape
            spool = contents.work.scratch / f"overview-{len(levels)}"
            tiles, ready = ready or self._overview(tiles, shape, spool, threads), {}
            levels.append(Level(shape, [tiles[index] for index in sorted(tiles)]))
        geo = _describe(path, contents, self._dtype)
        tiff.write(path, levels, len(self.dtypes), 8 * self._dtype.itemsize, geo)

    def _stored(self, contents: Contents) -> tuple[Tiles, Tiles]:
        """The tiles of the image, and those of the first overview if the workers made them."""
        image: Tiles = {}
        overview: Tiles = {}
        for chunk in contents.grid.window.tiles(self.size):
            index = chunk.top // self.size, chunk.left // self.size
            spans = contents.headers[index].spans
            parts = [Tile(s[1] - s[0], partial(contents.work.read, index, s)) for s in spans]
            image.update(zip(_indices(chunk), parts, strict=False))
            if self.size == _BLOCK:
                overview[index] = parts[-1]
        return image, overview

    def _overview(self, finer: Tiles, shape: tuple[int, int], spool: Path, threads: int) -> Tiles:
        tiles: Tiles = {}
        indices = _indices(_whole(shape))
        with spool.open("wb") as file, ThreadPoolExecutor(threads) as pool:
            made = pool.map(partial(self._overview_tile, finer), indices)
            for index, data in zip(indices, made, strict=True):
                span = file.tell(), file.tell() + len(data)
                tiles[index] = Tile(file.write(data), partial(read_span, spool, span))
        return tiles

    def _overview_tile(self, finer: Tiles, index: Index) -> bytes:
        pixels = np.full((TILE, TILE, len(self.dtypes)), np.nan, self._dtype)
        for place in _whole((TILE, TILE)).tiles(TILE // _STEP):
            row, column = place.top * _STEP // TILE, place.left * _STEP // TILE
            if tile := finer.get((index[0] * _STEP + row, index[1] * _STEP + column)):
                pixels[place.slices] = _reduced(self._expand(tile.read()))
        return _compress(pixels)

    def _expand(self, data: bytes | memoryview) -> Array:
        """The inverse of `_compress`."""
        bands, width = len(self.dtypes), self._dtype.itemsize
        steps = np.frombuffer(Zstd().decode(data), np.uint8).reshape(TILE, -1, bands)
        planes = steps.cumsum(axis=1, dtype=np.uint8).reshape(TILE, width, -1)
        octets = np.stack([planes[:, byte] for byte in reversed(range(width))], axis=-1)
        return octets.view(self._dtype.newbyteorder("<")).reshape(TILE, TILE, bands)


def _whole(shape: tuple[int, ...]) -> Window:
    return Window(0, shape[0], 0, shape[1])


def _indices(window: Window) -> list[Index]:
    return [(tile.top // TILE, tile.left // TILE) for tile in window.tiles(TILE)]


def _compress(pixels: Array) -> bytes:
    """TIFF's predictor 3: each row's bytes sorted by significance, then differenced."""
    bands, width = pixels.shape[2], pixels.itemsize
    tile = np.ascontiguousarray(padded(pixels, TILE), pixels.dtype.newbyteorder("<"))
    octets = tile.view(np.uint8).reshape(TILE, -1, width)
    planes = np.ascontiguousarray(octets[:, :, ::-1].transpose(0, 2, 1)).reshape(TILE, -1)
    steps = planes.copy()
    np.subtract(planes[:, bands:], planes[:, :-bands], out=steps[:, bands:])
    return bytes(Zstd(1).encode(steps))


def _reduced(pixels: Array) -> Array:
    """The mean of the valid cells in each block of `_STEP` by `_STEP`."""
    pixels = padded(pixels, -(-max(pixels.shape[:2]) // _STEP) * _STEP)
    void = np.isnan(pixels)
    if not void.any():
        return _block_sums(pixels) / _STEP**2
    with np.errstate(invalid="ignore"):
        means: Array = _block_sums(np.where(void, 0, pixels)) / _block_sums((~void).view(np.uint8))
    return means


def _block_sums(values: Array) -> Array:
    rows = sum((values[start::_STEP] for start in range(1, _STEP)), values[::_STEP])
    return sum((rows[:, start::_STEP] for start in range(1, _STEP)), rows[:, ::_STEP])


def _describe(path: Path, contents: Contents, dtype: np.dtype[Any]) -> tiff.Tags:
    """Have GDAL spell the CRS and metadata, in a file of one cell.

    A CRS that GeoTIFF cannot express goes into a sidecar, which stays beside `path`.
    """
    grid, variables = contents.grid, contents.variables
    profile = {"height": 1, "width": 1, "count": len(variables), "dtype": dtype, "nodata": math.nan}
    profile |= {"driver": "GTiff", "bigtiff": "yes", "endianness": "little"}
    profile["transform"] = rasterio.Affine(*grid.transform)
    profile["crs"] = grid.crs.to_wkt() if grid.crs else LOCAL_WKT
    try:
        with (
            rasterio.Env(),
            warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning),
        ):
            with rasterio.open(path, "w", **profile) as file:
                file.update_tags(**provenance(contents.attrs))
                for band, (name, attrs, summary) in enumerate(variables, start=1):
                    file.set_band_description(band, name)
                    file.set_band_unit(band, str(attrs.get("units", "")))
                    own = provenance(attrs) if len(variables) > 1 else {}
                    file.update_tags(band, **own, **_statistics(summary))
            # rasterio ignores errors in closing. The tags go last, so with them the file is whole.
            with rasterio.open(path) as file:
                if "STATISTICS_VALID_PERCENT" not in file.tags(file.count):
                    raise RasterioError("the file is incomplete")
    except RasterioError as error:
        raise OSError(errno.EIO, root_cause(error)) from None
    return tiff.geo_tags(path.read_bytes())


def _statistics(summary: Summary) -> dict[str, float]:
    tags = {"VALID_PERCENT": 100 * summary.valid / summary.cells}
    if summary.valid:
        tags.update(MINIMUM=summary.min, MAXIMUM=summary.max, MEAN=summary.mean, STDDEV=summary.std)
    return {f"STATISTICS_{key}": value for key, value in tags.items()}
