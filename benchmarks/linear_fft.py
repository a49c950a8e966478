"""The linear FFT terrain correction, as a stand-alone script to compare with.

    python benchmarks/linear_fft.py dem.tif -o out.tif

For gentle slopes on a flat Earth, the correction at a cell of height h is the sum over cells of
G ρ A (h' − h)² / 2r³. Expanding the square gives three convolutions (*) with K = 1/r³:

    G ρ A / 2 [ (m h²) * K − 2 h ((m h) * K) + h² (m * K) ],  where m is 1 on data and 0 elsewhere.
"""

import argparse

import numpy as np
import rasterio
from pyproj import CRS, Transformer
from scipy import fft

G = 6.6743e-11
MGAL = 1e-5


def cell_sizes(dem: rasterio.DatasetReader) -> tuple[float, float]:
    """Ground metres from row to row and from column to column, at the DEM's centre."""
    crs = CRS(dem.crs) if dem.crs else None
    if crs is None or crs.is_engineering:
        return dem.res[1], dem.res[0]
    row, column = dem.height // 2, dem.width // 2
    x, y = dem.xy([row, row + 1, row], [column, column, column + 1])
    lon, lat = Transformer.from_crs(crs, crs.geodetic_crs, always_xy=True).transform(x, y)
    dy, dx = (crs.get_geod().inv(lon[0], lat[0], lon[i], lat[i])[2] for i in (1, 2))
    return dy, dx


def kernel(shape: list[int], reach: list[int], sizes: tuple[float, float], radius: float):
    """1/r³ around the first element, wrapping round the array's ends."""
    offsets = [np.minimum(np.arange(n), n - np.arange(n)) for n in shape]
    y, x = (
        np.where(offset <= cells, offset * size, np.inf)
        for offset, cells, size in zip(offsets, reach, sizes, strict=True)
    )
    squared = y[:, None] ** 2 + x**2
    squared[0, 0] = np.inf
    squared[squared > radius**2] = np.inf
    return 1 / (squared * np.sqrt(squared))


def linear_correction(
    heights: np.ndarray, sizes: tuple[float, float], radius: float, density: float, workers: int
) -> np.ndarray:
    """The correction in mGal, for float64 heights in metres with NaN voids."""
    rows, columns = heights.shape
    reach = [min(n - 1, int(radius / size)) for n, size in zip(heights.shape, sizes, strict=True)]
    # Padding by the kernel's reach is the least that keeps opposite edges apart.
    shape = [fft.next_fast_len(n, real=True) for n in (rows + reach[0], columns + reach[1])]
    # The kernel is even, so its spectrum is real.
    response = fft.rfft2(kernel(shape, reach, sizes, radius), workers=workers).real.copy()

    def convolved(values: np.ndarray) -> np.ndarray:
        spectrum = fft.rfft2(values, shape, workers=workers)
        spectrum *= response
        return fft.irfft2(spectrum, shape, workers=workers, overwrite_x=True)[:rows, :columns]

    valid = np.isfinite(heights)
    h = np.where(valid, heights - np.nanmean(heights), 0)
    total = h * h * convolved(valid.astype(np.float64))
    total -= 2 * h * convolved(h)
    total += convolved(h * h)
    return np.where(valid, total * (G * density * sizes[0] * sizes[1] / 2 / MGAL), np.nan)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("dem")
    parser.add_argument("-o", "--output", required=True)
    parser.add_argument("--radius", type=float, default=166_735.0)
    parser.add_argument("--density", type=float, default=2670.0)
    parser.add_argument("--workers", type=int, default=2)
    args = parser.parse_args()

    with rasterio.open(args.dem) as dem:
        heights = dem.read(1, out_dtype="float64", masked=True).filled(np.nan)
        sizes = cell_sizes(dem)
        profile = dem.meta | {"driver": "GTiff", "count": 1, "dtype": "float32", "nodata": np.nan}
    correction = linear_correction(heights, sizes, args.radius, args.density, args.workers)
    with rasterio.open(args.output, "w", **profile) as output:
        output.write(correction.astype(np.float32), 1)


if __name__ == "__main__":
    main()
