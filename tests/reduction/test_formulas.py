"""Each formula against a published table, quadrature or another formula."""

from pathlib import Path

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

from gravgrid import InputError, formulas

G, R = 6.6743e-11, 6_371_000.0
LATITUDES = np.linspace(-90, 90, 37)


def published(name):
    return pd.read_csv(Path(__file__).with_name(f"table-{name}.csv"))


def test_bullard_b_of_idakwo_2022():
    for row in published("bullard-b").itertuples():
        options = {
            "latitude": None if np.isnan(row.latitude) else row.latitude,
            "gravitational_constant": row.G,
        }
        for method in ("exact", "whitman", "usgs", "lafehr_series"):
            if not np.isnan(expected := getattr(row, method)):
                found = formulas.bullard_b(row.height, method=method.replace("_", "-"), **options)
                assert found == pytest.approx(expected, abs=0.51e-5)


def test_segment_of_mende():
    table = published("segment")
    # The table's sphere of 6,367,800 m is the geocentric radius at this latitude.
    options = {"latitude": 44.1, "gravitational_constant": 0.041909e-8 / (2 * np.pi)}
    assert formulas.geocentric_radius(44.1) == pytest.approx(6_367_800, abs=50)
    found = formulas.bullard_b(table.height, 1000, method="segment", **options)
    assert found == pytest.approx(table.segment_minus_slab, abs=0.00051)


def test_mean_gradient_of_bodemueller():
    table = published("mean-gradient")
    found = formulas.mean_vertical_gradient(table.density, gravitational_constant=6.67e-11)
    assert found == pytest.approx(table.mean_gradient, abs=1e-4)


def cap_by_quadrature(height, radius):
    """Thin shells, each seen from the station. Those above it are taken away, and below sea
    level the whole shell is too, since normal gravity continued downwards still counts it."""
    station, cosine = R + height, np.cos(radius / R)

    def shell(offset):
        r = R + offset
        rim = np.sqrt((r - station) ** 2 + 4 * r * station * np.sin(radius / R / 2) ** 2)
        inside = 1 if r < station else -1
        return (r / station) ** 2 * (
            inside + (r - station * cosine) / rim + (2 if height < 0 else 0)
        )

    return 2 * np.pi * G * 2670 * 1e5 * quad(shell, 0, height, epsabs=1e-9, epsrel=1e-12)[0]


@pytest.mark.parametrize("radius", [5000, 166_735])
@pytest.mark.parametrize("height", [-4000, -430, -1, 0.5, 1000, 4150, 8848])
def test_exact_bullard_b_is_the_cap_less_the_slab(height, radius):
    found = formulas.bouguer_slab(height) + formulas.bullard_b(height, radius=radius)
    assert found == pytest.approx(cap_by_quadrature(height, radius), abs=1e-5)


def test_normal_gravity_formulas_agree_with_the_closed_form():
    for name in ("grs80", "wgs84"):
        closed = formulas.normal_gravity(LATITUDES, height=0.0, formula=name)
        assert formulas.normal_gravity(LATITUDES, formula=name) == pytest.approx(closed, abs=1e-4)
    grs80, sine2 = formulas.normal_gravity(LATITUDES), np.sin(np.radians(LATITUDES)) ** 2
    assert formulas.normal_gravity(LATITUDES, formula="grs80-series") == pytest.approx(
        grs80, abs=0.1
    )
    # Moritz's conversions from the older systems.
    assert formulas.normal_gravity(
        LATITUDES, formula="grs67"
    ) + 0.8316 + 0.0782 * sine2 == pytest.approx(grs80, abs=0.01)
    assert formulas.normal_gravity(
        LATITUDES, formula="international1930"
    ) - 16.3 + 13.7 * sine2 == pytest.approx(grs80, abs=0.15)


@pytest.mark.parametrize(
    ("formula", "error"), [("grs80", 0.015), ("grs67", 0.015), ("linear", 0.4), ("latitude", 0.1)]
)
def test_free_air_forms_agree_with_the_closed_form(formula, error):
    closed = formulas.free_air_correction(1000, LATITUDES, formula="closed-form")
    assert formulas.free_air_correction(1000, LATITUDES, formula=formula) == pytest.approx(
        closed, abs=error
    )


@given(st.floats(-400, 8000), st.floats(-90, 90), st.floats(1000, 3500))
def test_scalars_arrays_and_lazy_grids_agree(height, latitude, density):
    def total(h, p):
        cap = formulas.bullard_b(h, density, latitude=p) + formulas.atmospheric_correction(h)
        return formulas.normal_gravity(p) - formulas.free_air_correction(h, p) + cap

    heights = xr.DataArray(np.full((2, 3), height), dims=("y", "x")).chunk(2)
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed")):
        lazy = total(heights, xr.DataArray([latitude] * 2, dims="y"))
    assert (lazy.values == total(height, latitude)).all()
    assert total(np.float32([100]), np.float32([45])).dtype == np.float64


def test_mistakes_are_named():
    with pytest.raises(InputError, match="latitude"):
        formulas.free_air_correction(45, 1200)
    with pytest.raises(InputError, match="166735"):
        formulas.bullard_b(100, method="usgs", radius=20_000)


@pytest.mark.parametrize(
    ("call", "argument"),
    [
        (lambda: formulas.normal_gravity(45, formula="grs"), "`formula`"),
        (lambda: formulas.normal_gravity(45, height=1, formula="grs67"), "`formula`"),
        (lambda: formulas.free_air_correction(1, 45, formula="grs"), "`formula`"),
        (lambda: formulas.bullard_b(1, method="flat"), "`method`"),
        (lambda: formulas.bullard_b(1, method="usgs", radius=1), 'method="usgs"'),
        (lambda: formulas.to_igsn71(980_000, "paris"), "`datum`"),
        (lambda: formulas.tide_correction("noon", 19, 47), "`time`"),
    ],
)
def test_messages_name_the_formulas_own_arguments(call, argument):
    with pytest.raises(InputError, match=argument):
        call()


def test_each_option_changes_a_lazy_result_and_its_name():
    values = xr.DataArray([40.0, 70.0]).chunk()
    noon = np.datetime64("2021-07-01T12:00")
    results = [
        *(formulas.normal_gravity(values, formula=name) for name in ("grs80", "wgs84", "grs67")),
        *(formulas.normal_gravity(values, height=9, formula=name) for name in ("grs80", "wgs84")),
        *(formulas.free_air_correction(values, 45, formula=name) for name in ("grs80", "linear")),
        formulas.bouguer_slab(values),
        formulas.bouguer_slab(values, np.int64(2000)),
        formulas.bouguer_slab(values, gravitational_constant=6.67e-11),
        formulas.bullard_b(values),
        formulas.bullard_b(values, 2000),
        formulas.bullard_b(values, radius=np.float32(5000)),
        formulas.bullard_b(values, latitude=10),
        formulas.bullard_b(values, gravitational_constant=6.67e-11),
        *(formulas.bullard_b(values, method=name) for name in ("whitman", "disc", "none", "usgs")),
        formulas.bullard_b(values, 2000, method="usgs"),
        *(formulas.to_igsn71(values, datum) for datum in ("potsdam", "vienna")),
        *(formulas.tide_correction(noon, 19, values, height) for height in (0, 900)),
    ]
    assert len({result.data.name for result in results}) == len(results)
    assert len({result.values[0] for result in results}) == len(results)
