"""Small raster files for tests, written without gravgrid."""

import numpy as np
import rasterio

NORTH_UP = (30.0, 0.0, 376313.6554542635, 0.0, -20.0, 3807917.8276283755)
SOUTH_UP = (30.0, 0.0, 376313.1, 0.0, 20.0, 3807917.7)
ROTATED = (24.0, 12.0, 376313.1, 18.0, -16.0, 3807917.7)


def heights(rows=6, columns=8, dtype="float32"):
    return np.random.default_rng(1).integers(100, 2000, (rows, columns)).astype(dtype)


def save(path, values, transform=NORTH_UP, crs="EPSG:32611", *, band=None, **options):
    """Write one band or a stack. `band` sets rasterio's per-band properties, such as `units`."""
    stack = values.reshape(-1, *values.shape[-2:])
    count, height, width = stack.shape
    profile = {"driver": "GTiff", "dtype": stack.dtype, "crs": crs, **options}
    if transform:
        profile["transform"] = rasterio.Affine(*transform)
    with rasterio.open(path, "w", count=count, height=height, width=width, **profile) as file:
        file.write(stack)
        for key, value in (band or {}).items():
            setattr(file, key, value)
    return path


def save_vrt(path, shape, sources=()):
    """A mosaic of (name, top, left, rows, columns), each from the corner of its file."""
    parts = "".join(
        f'<SimpleSource><SourceFilename relativeToVRT="1">{name}</SourceFilename>'
        f'<SrcRect xOff="0" yOff="0" xSize="{columns}" ySize="{rows}"/>'
        f'<DstRect xOff="{left}" yOff="{top}" xSize="{columns}" ySize="{rows}"/></SimpleSource>'
        for name, top, left, rows, columns in sources
    )
    path.write_text(
        f'<VRTDataset rasterXSize="{shape[1]}" rasterYSize="{shape[0]}"><SRS>EPSG:32611</SRS>'
        "<GeoTransform>400000,0.5,0,3800000,0,-0.5</GeoTransform>"
        f'<VRTRasterBand dataType="Float32" band="1">{parts}</VRTRasterBand></VRTDataset>'
    )
    return path
