import numpy as np
import pytest
import rioxarray
import xarray as xr
from pyproj import CRS

from gravgrid import InputError
from gravgrid.geometry.grid import Grid, Transform
from gravgrid.grids.labels import as_raster, grid_of, label, label_like
from rasters import NORTH_UP, ROTATED, SOUTH_UP, heights, save

UTM = CRS(32611)
TRANSFORMS = pytest.mark.parametrize("transform", [NORTH_UP, SOUTH_UP, ROTATED])


def bare(x, y, dims=("y", "x"), units=None):
    attrs = {"units": units} if units else {}
    coords = {dims[0]: (dims[0], y, attrs), dims[1]: (dims[1], x, attrs)}
    return xr.DataArray(heights(len(y), len(x)), coords, dims)


@TRANSFORMS
@pytest.mark.parametrize("crs", [UTM, CRS(2229), None])
@pytest.mark.parametrize("shape", [(6, 8), (1, 8), (6, 1), (1, 1)])
def test_labels_give_back_their_grid_exactly(transform, crs, shape):
    grid = Grid(shape, Transform(*transform), crs)
    assert grid_of(label(heights(*shape), grid, "z", {})) == grid


@TRANSFORMS
def test_rioxarray_understands_labels(transform):
    array = label(heights(), Grid((6, 8), Transform(*transform), UTM), "z", {})
    assert array.rio.crs.to_epsg() == 32611
    assert array.rio.transform()[:6] == pytest.approx(transform)


@TRANSFORMS
@pytest.mark.parametrize("opener", ["label", "rioxarray"])
@pytest.mark.parametrize(
    "cut", [np.s_[:, :], np.s_[2:, 3:7], np.s_[::2, 1::3], np.s_[::-1, :], np.s_[3:4, 2:]]
)
def test_slices_keep_their_cells_in_place(tmp_path, transform, opener, cut):
    whole = Grid((6, 8), Transform(*transform), UTM)
    if opener == "label":
        array = label(heights(), whole, "z", {})
    else:
        array = rioxarray.open_rasterio(save(tmp_path / "a.tif", heights(), transform))
    part = array[..., cut[0], cut[1]]
    grid = grid_of(part)
    expected = whole.xy(*(index[cut] + 0.5 for index in np.indices(whole.shape)))
    np.testing.assert_allclose(grid.xy(*np.indices(grid.shape) + 0.5), expected, rtol=0, atol=1e-6)
    assert grid_of(label_like(np.zeros(grid.shape), part, grid)) == grid


@pytest.mark.parametrize("dims", [("lat", "lon"), ("Latitude", "Longitude")])
def test_telling_names_mean_degrees_in_either_order(dims):
    array = bare([10.5, 11.5, 12.5], [45.0, 47.0], dims)
    assert grid_of(array.T) == Grid((2, 3), Transform(1, 0, 10, 0, 2, 44), CRS(4326))
    assert as_raster(array.T).dims == dims


def test_telling_units_mean_degrees():
    array = bare([1.0, 2.0], [3.0, 4.0], ("j", "i"))
    array.i.attrs["units"], array.j.attrs["units"] = "degrees_east", "degrees_north"
    assert grid_of(array.T).transform == (1, 0, 0.5, 0, 1, 2.5)


def test_longitudes_may_jump_at_the_antimeridian():
    grid = grid_of(bare([178.5, 179.5, -179.5], [1.0, 0.0], ("lat", "lon")))
    assert grid.transform[:3] == (1, 0, 178)


def test_crs_from_an_attribute_or_cf_parameters():
    array = bare([0.0, 30.0], [30.0, 0.0])
    assert grid_of(array.assign_attrs(crs="EPSG:32611")).crs == UTM
    parameters = {key: value for key, value in UTM.to_cf().items() if key != "crs_wkt"}
    found = grid_of(array.assign_coords(projection=((), 0, parameters))).crs
    assert found.to_cf()["longitude_of_central_meridian"] == -117


def test_compound_crs_is_reduced():
    assert grid_of(bare([0.0, 30.0], [30.0, 0.0]), "EPSG:32611+5703").crs == UTM


@pytest.mark.parametrize(
    ("units", "crs", "step"),
    [("km", UTM, 1000), ("ft", "local", 0.3048), ("m", 2229, 3937 / 1200), ("ft", 2229, 1)],
)
def test_coordinate_units_are_converted(units, crs, step):
    array = bare([1.0, 2.0], [2.0, 1.0], units=units)
    grid = grid_of(array, crs)
    assert grid.transform.a == pytest.approx(step)
    assert grid_of(label_like(array.data, array, grid)) == grid


def test_engineering_feet_become_local_metres():
    array = bare([0.0, 10.0], [10.0, 0.0])
    grid = grid_of(array, 'LOCAL_CS["site",UNIT["foot",0.3048]]')
    assert (grid.crs, grid.transform.a) == (None, pytest.approx(3.048))
    assert grid_of(label_like(array.data, array, grid)).transform == pytest.approx(grid.transform)
    assert array.x.attrs == {}


def test_float32_coordinates_are_tolerated():
    x = (170 + np.arange(2000) / 3600).astype("float32")
    grid = grid_of(bare(x, np.float32([1, 2]), ("lat", "lon")))
    assert grid.transform.a == pytest.approx(1 / 3600, rel=1e-6)


def test_label_like_keeps_the_users_labels():
    array = bare([10.5, 11.5, 12.5], [45.0, 47.0], ("lat", "lon"))
    result = label_like(array.data, array, grid_of(array), "tc", {"units": "mGal"})
    assert (result.name, result.dims, result.attrs) == ("tc", array.dims, {"units": "mGal"})
    assert (result - array).shape == (2, 3)
    assert result.rio.crs.to_epsg() == 4326


@pytest.mark.parametrize(
    ("array", "crs", "message"),
    [
        (bare([0, 1], [0, 1]), None, "`dem_crs`"),
        (bare([0, 1], [0, 1]), "EPSG:nonsense", "not a known CRS"),
        (bare([0, 1], [0, 1]), 4978, "does not place"),
        (bare([0, 1, 3], [0, 1]), UTM, "'x' is not evenly"),
        (bare([0, 1], [2, 2]), UTM, "'y' is not evenly"),
        (bare([0, np.nan], [0, 1]), UTM, "not evenly"),
        (bare([0, 1], [0]), UTM, "cell size"),
        (bare([0, 1], [4e6, 5e6]), 4326, "no latitude"),
        (bare([0, 1], [0, 1], ("lat", "lon")), UTM, "in degrees"),
        (bare([0, 1], [0, 1], units="m"), 4326, "is in m"),
        (bare([0, 1], [0, 1]).expand_dims(band=3), UTM, "one layer"),
        (bare([0, 1], [0, 1])[:0], UTM, "slice"),
        (bare([0, 1], [0, 1]) > 0, UTM, "bool"),
        (xr.DataArray(heights()), UTM, "no coordinates"),
        (heights(), UTM, "DataArray"),
    ],
)
def test_unusable_arrays_are_refused(array, crs, message):
    with pytest.raises(InputError, match=message):
        grid_of(array, crs)
