"""Cloud Optimized GeoTIFF: tiles and overviews, each compressed once."""

from __future__ import annotations

import errno
import math
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import rasterio
from numcodecs import Zlib, Zstd
from rasterio.errors import NotGeoreferencedWarning, RasterioError

from gravgrid.errors import without_warnings
from gravgrid.geometry.crs import LOCAL_WKT
from gravgrid.geometry.grid import Window
from gravgrid.io.output import overviews, tiff
from gravgrid.io.output.chunks import Array, Index, padded
from gravgrid.io.output.layout import Contents, Format
from gravgrid.io.output.overviews import Shape, coarser, rescaled
from gravgrid.io.output.provenance import provenance
from gravgrid.io.output.summary import GridSummary
from gravgrid.io.output.tiff import TILE, Level, Tile
from gravgrid.io.output.workspace import read_span
from gravgrid.io.rasters.sources import root_cause
from gravgrid.io.scheduling import thread_pool

_SMALL = 2 * TILE  # cells along the side of an image that needs no overview


class _Shares(NamedTuple):
    """What each square of `size` cells of an image adds to its overview."""

    shape: Shape
    size: int
    parts: dict[Index, Tile]


class GeoTiff(Format):
    """A chunk's parts are its tiles, and then its share of the first overview."""

    @property
    def _dtype(self) -> np.dtype[Any]:
        return np.result_type(*self.dtypes)

    def encode(self, layers: Sequence[Array], index: Index) -> list[bytes]:
        pixels = np.stack(layers, axis=-1, dtype=self._dtype)
        tiles = [self._compress(pixels[tile.slices]) for tile in _whole(pixels.shape).tiles(TILE)]
        return [*tiles, _share(pixels, self.window(index), self.shape)]

    def decode(self, parts: Sequence[memoryview], shape: tuple[int, int], variable: int) -> Array:
        values = np.empty(shape, self.dtypes[variable])
        for tile, part in zip(_whole(shape).tiles(TILE), parts[:-1], strict=True):
            values[tile.slices] = self._expand(part)[: tile.shape[0], : tile.shape[1], variable]
        return values

    def assemble(self, path: Path, contents: Contents, threads: int) -> None:
        image, shares = self._stored(contents)
        levels = [image]
        while max(shares.shape) > _SMALL:
            spool = contents.work.scratch / f"overview-{len(levels)}"
            overview, shares = self._overview(shares, spool, threads)
            levels.append(overview)
        geo, bits = _describe(path, contents, self._dtype), 8 * self._dtype.itemsize
        tiff.write(path, levels, len(self.dtypes), bits, str(self.compress), geo)

    def _stored(self, contents: Contents) -> tuple[Level, _Shares]:
        tiles: dict[Index, Tile] = {}
        shares = _Shares(self.shape, self.size, {})
        for index, (_, spans) in contents.headers.items():
            parts = [Tile(s[1] - s[0], partial(contents.work.read, index, s)) for s in spans]
            shares.parts[index] = parts.pop()
            places = (_index(tile, TILE) for tile in self.window(index).tiles(TILE))
            tiles.update(zip(places, parts, strict=True))
        return Level(self.shape, [tiles[index] for index in sorted(tiles)]), shares

    def _overview(self, finer: _Shares, spool: Path, threads: int) -> tuple[Level, _Shares]:
        shape = coarser(finer.shape)
        windows, tiles, shares = list(_whole(shape).tiles(TILE)), [], _Shares(shape, TILE, {})
        with spool.open("wb") as file, thread_pool(threads) as pool:
            made = pool.map(partial(self._overview_tile, finer), windows)
            for window, (tile, share) in zip(windows, made, strict=True):
                tiles.append(_spooled(tile, file))
                shares.parts[_index(window, TILE)] = _spooled(share, file)
        return Level(shape, tiles), shares

    def _overview_tile(self, finer: _Shares, window: Window) -> tuple[bytes, bytes]:
        """The tile, and its own share of the next overview."""
        shape, shares = coarser(finer.shape), []
        under = rescaled(window, shape, finer.shape).coarsened(finer.size).refined(finer.size)
        for square in under.intersection(_whole(finer.shape)).tiles(finer.size):
            place = rescaled(square, finer.shape, shape)
            stored = finer.parts[_index(square, finer.size)].read()
            share = np.frombuffer(Zstd().decode(stored), self._dtype)
            shares.append((place, share.reshape(2, *place.shape, -1)))
        pixels = overviews.means(window, shares)
        return self._compress(pixels), _share(pixels, window, shape)

    def _compress(self, pixels: Array) -> bytes:
        """TIFF's predictor 3: each row's bytes sorted by significance, then differenced."""
        bands, width = pixels.shape[2], pixels.itemsize
        tile = np.ascontiguousarray(padded(pixels, TILE), pixels.dtype.newbyteorder("<"))
        octets = tile.view(np.uint8).reshape(TILE, -1, width)
        planes = np.ascontiguousarray(octets[:, :, ::-1].transpose(0, 2, 1)).reshape(TILE, -1)
        steps = planes.copy()
        np.subtract(planes[:, bands:], planes[:, :-bands], out=steps[:, bands:])
        return bytes(self._codec().encode(steps))

    def _expand(self, data: bytes | memoryview) -> Array:
        """The inverse of `_compress`."""
        bands, width = len(self.dtypes), self._dtype.itemsize
        steps = np.frombuffer(self._codec().decode(data), np.uint8).reshape(TILE, -1, bands)
        planes = steps.cumsum(axis=1, dtype=np.uint8).reshape(TILE, width, -1)
        octets = np.stack([planes[:, byte] for byte in reversed(range(width))], axis=-1)
        return octets.view(self._dtype.newbyteorder("<")).reshape(TILE, TILE, bands)

    def _codec(self) -> Any:
        return Zstd(1) if self.compress == "zstd" else Zlib(1)


def _whole(shape: tuple[int, ...]) -> Window:
    return Window(0, shape[0], 0, shape[1])


def _index(window: Window, size: int) -> Index:
    return window.top // size, window.left // size


def _share(pixels: Array, window: Window, shape: Shape) -> bytes:
    if max(shape) <= _SMALL:
        return b""
    return bytes(Zstd(1).encode(overviews.share_of(pixels, window, shape)))


def _spooled(data: bytes, file: BinaryIO) -> Tile:
    span = file.tell(), file.tell() + len(data)
    return Tile(file.write(data), partial(read_span, Path(file.name), span))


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
            without_warnings(NotGeoreferencedWarning),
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


def _statistics(summary: GridSummary) -> dict[str, float]:
    tags = {"VALID_PERCENT": 100 * summary.valid / summary.cells}
    if summary.valid:
        tags.update(MINIMUM=summary.min, MAXIMUM=summary.max, MEAN=summary.mean, STDDEV=summary.std)
    return {f"STATISTICS_{key}": value for key, value in tags.items()}
