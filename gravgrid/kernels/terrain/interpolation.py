"""The far field within a box, as a polynomial: degree 6 across it and up to 7 in height.

An expansion holds, for each power of the box's own height coordinate, the values at the 28 Padua
points, which carry degree 6 where a product grid of that size would carry degree 4.
"""

import numpy as np
from numpy.polynomial.chebyshev import chebpts1
from numpy.typing import NDArray

from gravgrid.kernels.compile import inline, step
from gravgrid.kernels.terrain.error_estimates import MOST_HEIGHT_NODES as POWERS
from gravgrid.kernels.vectors import WIDTH, Lanes, load, splat, store, total

Floats = NDArray[np.float64]
_DEGREE = 6
NODES = (_DEGREE + 1) * (_DEGREE + 2) // 2
SMALLEST_BOX = WIDTH  # cells along its side


def _padua_points() -> Floats:
    pairs = [(i, j) for i in range(_DEGREE + 1) for j in range(_DEGREE + 2) if (i + j) % 2 == 0]
    return np.cos(np.pi * np.array(pairs) / [_DEGREE, _DEGREE + 1]).T


def _basis(u: Floats, v: Floats) -> Floats:
    i, j = np.array([(i, j) for i in range(_DEGREE + 1) for j in range(_DEGREE + 1 - i)]).T
    return u[:, None] ** i * v[:, None] ** j


def _weights(u: Floats, v: Floats) -> Floats:
    """How much each Padua point (rows) counts at each of these places (columns)."""
    return np.ascontiguousarray(np.linalg.solve(_basis(*_padua_points()).T, _basis(u, v).T))


def _height_tables() -> tuple[Floats, Floats]:
    nodes, to_powers = np.zeros((POWERS + 1, POWERS)), np.zeros((POWERS + 1, POWERS, POWERS))
    for count in range(1, POWERS + 1):
        nodes[count, :count] = chebpts1(count)
        to_powers[count, :count, :count] = np.linalg.inv(np.vander(chebpts1(count), count, True))
    return nodes, to_powers


NODE_U, NODE_V = np.ascontiguousarray(_padua_points())
_FROM_MONOMIALS = np.linalg.inv(_basis(NODE_U, NODE_V))
HEIGHT_NODES, _TO_POWERS = _height_tables()
_TO_CHILD = np.array(
    [_weights((NODE_U + u) / 2, (NODE_V + v) / 2) for v in (-1, 1) for u in (-1, 1)]
)
_CENTRES = (2 * np.arange(SMALLEST_BOX) + 1) / SMALLEST_BOX - 1
_TO_CELLS = np.array([_weights(_CENTRES, np.full(SMALLEST_BOX, v)) for v in _CENTRES], np.float32)


@inline
def _add_scaled(target: Floats, source: Floats, scale: float) -> None:
    for at in range(0, NODES, 4):
        store(target, at, load(target, at) + load(source, at) * scale)


@step
def inherit(parent: Floats, corner: int, shift: float, scale: float, child: Floats) -> None:
    """The expansion in a quarter, whose height z is the parent's `shift + scale z`."""
    for power in range(POWERS):
        for at in range(0, NODES, 4):
            values = load(_TO_CHILD[corner, 0], at) * parent[power, 0]
            for node in range(1, NODES):
                values += load(_TO_CHILD[corner, node], at) * parent[power, node]
            store(child[power], at, values)
    for settled in range(POWERS - 1):
        for power in range(POWERS - 2, settled - 1, -1):
            _add_scaled(child[power], child[power + 1], shift)
    factor = 1.0
    for power in range(POWERS):
        for node in range(NODES):
            child[power, node] *= factor
        factor *= scale


@step
def absorb(totals: Floats, layers: int, expansion: Floats) -> None:
    """Add what was summed on `layers` layers of nodes."""
    for power in range(layers):
        for layer in range(layers):
            _add_scaled(expansion[power], totals[layer * NODES :], _TO_POWERS[layers, power, layer])


@inline
def narrow(expansion: Floats, single: NDArray[np.float32]) -> float:
    """Copy to float32, less a constant, which is returned, so that few digits are lost."""
    constant: float = expansion[0, 0]
    for power in range(POWERS):
        for node in range(NODES):
            single[power * NODES + node] = expansion[power, node] - (0 if power else constant)
    return constant


@inline
def evaluate_row(single: NDArray[np.float32], row: int, height: Lanes) -> Lanes:
    """A narrowed expansion along one row of a smallest box."""
    result = splat(0.0)
    for top in range(POWERS - 1, 0, -4):  # four powers at a time, which share each load
        a = b = c = d = splat(0.0)
        for node in range(NODES):
            weights, at = load(_TO_CELLS, (row * NODES + node) * WIDTH), top * NODES + node
            a, b = a + weights * single[at], b + weights * single[at - NODES]
            c, d = c + weights * single[at - 2 * NODES], d + weights * single[at - 3 * NODES]
        result = (((result * height + a) * height + b) * height + c) * height + d
    return result


@step
def evaluate(expansion: Floats, u: float, v: float, height: float) -> float:
    """An expansion anywhere in its box, where each coordinate runs from -1 to 1."""
    result = 0.0
    for at in range(0, NODES, 4):
        weights = values = load(expansion, at) * 0.0
        term, power_of_u = 0, 1.0
        for i in range(_DEGREE + 1):
            monomial = power_of_u
            for _ in range(_DEGREE + 1 - i):
                weights += load(_FROM_MONOMIALS, term * NODES + at) * monomial
                term, monomial = term + 1, monomial * v
            power_of_u *= u
        for power in range(POWERS - 1, -1, -1):
            values = values * height + load(expansion, power * NODES + at)
        result += total(weights * values)
    return result
