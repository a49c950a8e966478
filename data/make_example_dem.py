"""Save matplotlib's sample DEM of the Jacksboro fault as jacksboro.tif, beside this script."""

import math
from pathlib import Path

import rasterio
from matplotlib.cbook import get_sample_data


def main() -> None:
    sample = get_sample_data("jacksboro_fault_dem.npz")
    heights = sample["elevation"]
    rows, columns = heights.shape
    dx, dy, west = float(sample["dx"]), float(sample["dy"]), float(sample["xmin"])
    # The sample's ymin and ymax are swapped: "ymin" is the edge of its first, northern row.
    north = float(sample["ymin"])
    # The limits span the whole shape, so they are outer edges and not cell centres.
    assert math.isclose(west + columns * dx, sample["xmax"])
    assert math.isclose(north - rows * dy, sample["ymax"])
    with rasterio.open(
        Path(__file__).with_name("jacksboro.tif"),
        "w",
        driver="GTiff",
        height=rows,
        width=columns,
        count=1,
        dtype=heights.dtype,
        crs="EPSG:4326",
        transform=rasterio.Affine(dx, 0, west, 0, -dy, north),
        compress="deflate",
        predictor=2,
    ) as file:
        file.write(heights, 1)
        file.set_band_description(1, "height")
        file.set_band_unit(1, "m")
        file.update_tags(source="matplotlib sample data, jacksboro_fault_dem.npz")


if __name__ == "__main__":
    main()
