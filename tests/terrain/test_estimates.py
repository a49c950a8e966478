"""Each error estimate, against the error that it stands for."""

import numpy as np
import pytest
from numpy.polynomial import legendre
from scipy import integrate

from gravgrid.kernels.compile import kernel
from gravgrid.kernels.terrain import error_estimates
from gravgrid.kernels.terrain.column import TILT
from gravgrid.kernels.terrain.facets import ellipse_for, gauss_error
from gravgrid.terrain.fast import sources
from gravgrid.terrain.fast.stencil.prisms import Columns, Polynomials, flat_pull, lone_columns

_gauss_error = kernel(gauss_error.py_func)
_ellipse_for = kernel(ellipse_for.py_func)


def test_the_short_forms_error_is_bounded_but_not_loosely():
    slopes = np.geomspace(0.02, 1000, 320)
    sine = slopes / np.hypot(1, slopes)
    missed = abs(2 * np.arcsinh(slopes) - 2 * sine - sine**3 / 2 - TILT * (slopes - sine))
    bound = np.empty(slopes.size, np.float32)
    error_estimates.short_form_errors(slopes.astype(np.float32), 0.0, bound)
    assert (missed <= bound).all()
    assert np.median(bound / missed) < 1.5


@pytest.mark.parametrize("tilt", [0.0, 0.1, 0.5])
@pytest.mark.parametrize("slope", [0.02, 0.2, 0.6, 3.0])
@pytest.mark.parametrize("distance", [1.7, 3.0, 8.0])
def test_four_columns_miss_no_more_of_a_sloping_block_than_estimated(distance, slope, tilt):
    """The block's radius is 1, and G ρ too."""
    half = 0.5**0.5

    def pull(order):
        nodes, weights = legendre.leggauss(order)
        x, y = np.meshgrid(half * nodes, half * nodes)
        each = flat_pull((distance + x) ** 2 + y**2, (slope * distance + tilt * x) ** 2)
        return half**2 * weights @ each @ weights

    square = min((slope + tilt * half / distance) ** 2, error_estimates._SQUARE_CAP)
    spread2, extreme = (tilt * half) ** 2 / 3, tilt * half
    fourth = square * error_estimates._BULK
    fourth += spread2 * (1 + extreme**2 / 4) * error_estimates._PEAKED
    assert abs(pull(2) - pull(24)) <= fourth / distance**3 * (2 / distance**2)


@pytest.mark.parametrize("place", [1.1, 2.0, 0.5j, 1 + 0.3j, 3j])
def test_the_gauss_rules_error_follows_the_ellipse(place):
    nodes, weights = legendre.leggauss(4)
    whole = integrate.quad(lambda x: 1 / abs(x - place), -1, 1, epsabs=1e-13)[0]
    error = abs(weights @ (1 / abs(nodes - place)) / whole - 1)
    ellipse = (abs(place - 1) + abs(place + 1)) / 2
    assert error / 1.5 <= _gauss_error(ellipse) <= 30 * error
    assert _ellipse_for(_gauss_error(ellipse)) == pytest.approx(ellipse)


def test_a_lone_column_pulls_as_its_prism_does():
    prism = Columns(np.zeros(2, int), np.array([[4.71, 5.29]]) ** 2, np.full((1, 2), 0.5))
    lone, rises2 = lone_columns(prism), (5 * np.linspace(0.1, 1.2, 12)[:, None]) ** 2
    pulls = [(flat_pull(each.chord2, rises2) * each.areas).sum(axis=1) for each in (prism, lone)]
    assert pulls[1] == pytest.approx(pulls[0], rel=1e-3)


@pytest.mark.parametrize("degree", [2, 4, 8])
def test_a_polynomial_is_as_good_as_it_says(degree):
    polynomials, chord2 = Polynomials(-1500.0, 4000.0, 0.0), 9000.0**2
    column = Columns(np.zeros(1, int), np.array([[chord2]]), np.ones((1, 1)))
    falls, powers = np.linspace(-1500, 4000, 200), polynomials.table(column, degree)[0, 1:, 0]
    fitted = np.polynomial.polynomial.polyval(falls * polynomials.scale, [0, *powers])
    error = abs(fitted - flat_pull(chord2, falls**2)).max()
    assert error == pytest.approx(polynomials.error(chord2, degree), rel=0.3, abs=1e-11)


def test_rough_roots_are_within_what_the_makers_promise():
    bias, scatter = sources._roots()
    assert 0 < scatter < 1.5 * 2**-12
    assert abs(bias) < 1.5 * 2**-12
