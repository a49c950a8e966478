"""DEMs of any size with the roughness of real terrain, made by mirroring a small one."""

import os
from pathlib import Path

import numpy as np
import rasterio
from rasterio.fill import fillnodata

TILE = 256


def mirrored(source_path: str | Path, size: int, folder: str | Path) -> Path:
    """A square int16 GeoTIFF with the source's corner, cell size and CRS. Reused if it exists."""
    path = Path(folder, f"{Path(source_path).stem}-{size}.tif")
    if path.exists():
        return path
    with rasterio.open(source_path) as source:
        heights = _without_voids(source)
        place = {"crs": source.crs, "transform": source.transform}
    rows, columns = (_reflected(size, length) for length in heights.shape)
    layout = {"tiled": True, "blockxsize": TILE, "blockysize": TILE, "bigtiff": "if_safer"}
    packing = {"dtype": "int16", "compress": "deflate", "predictor": 2}

    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(f".{os.getpid()}.partial")  # so that half a file is never reused
    try:
        with (
            rasterio.Env(GDAL_CACHEMAX=64 * 2**20),
            rasterio.open(draft, "w", "GTiff", size, size, 1, **place, **layout, **packing) as file,
        ):
            for top in range(0, size, TILE):
                strip = heights[np.ix_(rows[top : top + TILE], columns)]
                file.write(strip, 1, window=((top, top + len(strip)), (0, size)))
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    return path


def _without_voids(source: rasterio.DatasetReader) -> np.ndarray:
    heights = source.read(1, out_dtype="float32", masked=True).filled(np.nan)
    valid = np.isfinite(heights)
    if not valid.all():
        heights = fillnodata(heights, valid, max_search_distance=sum(heights.shape))
    return np.rint(heights * source.scales[0] + source.offsets[0]).astype(np.int16)


def _reflected(size: int, length: int) -> np.ndarray:
    """`size` indices that run up and down an axis of `length` cells."""
    return np.pad(np.arange(length), (0, max(size - length, 0)), mode="symmetric")[:size]
