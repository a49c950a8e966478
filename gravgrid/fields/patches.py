"""A smooth surface through scattered values: SciPy's multiquadrics in blended, overlapping squares.

Squares are laid out in cell indices, whereas the kernel measures true ground distances.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import RBFInterpolator
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from gravgrid.geometry.grid import Floats, Window

Indices = NDArray[np.intp]

_OVERLAP = 1.5  # a patch's side, in sides of the square that it owns
_MOST, _FEWEST = 130, 40  # stations inside a patch, and nearest ones that it always takes
_TESTED = 128  # squares that are cross-validated
# The stations nearest these points round a patch show it the far side of a gap or the next line.
_RING = np.exp(2j * np.pi * np.arange(16) / 16)
_PROBES = np.concatenate([1.25 * _RING, 1.7 * _RING, *(r * _RING[::2] for r in (2.5, 4, 8, 16))])


class Style(NamedTuple):
    """The kernel -√(1 + (r/c)²), with c = `width` station spacings, and its diagonal damping."""

    width: float
    smoothing: float


# For rough, noisy and smooth fields. Wider kernels would swing in the gaps.
STYLES = [Style(0.3, 0.01), Style(0.3, 0.3), Style(1, 0.003), Style(1, 0.1)]
STYLES += [Style(2.5, smoothing) for smoothing in (3, 0.3, 0.01, 1e-4)]


class Square(NamedTuple):
    row: float
    column: float
    half: float

    @property
    def reach(self) -> float:
        return _OVERLAP * self.half

    @property
    def window(self) -> Window:
        """The cells whose centres its patch covers."""
        ends = (at + side * self.reach for at in (self.row, self.column) for side in (-1, 1))
        return Window(*map(round, ends))

    def quarters(self) -> list[Square]:
        step = self.half / 2
        shifts = -step, step
        return [Square(self.row + i, self.column + j, step) for i in shifts for j in shifts]

    def weights(self, window: Window) -> Floats:
        """A bell that vanishes at the patch's edge with two derivatives, so as to leave no seam."""
        rows, columns = np.ogrid[window.slices]
        v, u = (rows + 0.5 - self.row) / self.reach, (columns + 0.5 - self.column) / self.reach
        return np.asarray(np.maximum(1 - v**2, 0) ** 3 * np.maximum(1 - u**2, 0) ** 3)


class Patches:
    """Two or more values at `indices` (row, column) and ground `places`, covering `window`."""

    def __init__(
        self, indices: Floats, places: Floats, values: Floats, window: Window, spacing: float
    ) -> None:
        self.indices, self.places, self.values = indices, places, values
        self._by_index, self._by_place = KDTree(indices), KDTree(places)
        self.gaps: Floats = self._by_place.query(places, [2])[0][:, 0]
        self._spacing = spacing
        low = np.minimum(indices.min(axis=0), [window.top, window.left]) - 1
        high = np.maximum(indices.max(axis=0), [window.bottom, window.right]) + 1
        row, column = (low + high) / 2
        self.squares = list(self._split(Square(row, column, (high - low).max() / 2)))
        self._windows = [square.window for square in self.squares]

    def cross_validate(self) -> tuple[Style, Floats]:
        """The style that best predicts stations left out one at a time, and its errors."""
        errors = []
        for number in np.random.default_rng(0).permutation(len(self.squares)):
            square = self.squares[number]
            members = self.members(square)
            offsets = self.indices[members] - square[:2]
            is_own = ((offsets >= -square.half) & (offsets < square.half)).all(axis=1)
            if is_own.any():
                errors.append([self.left_out(members, style)[is_own] for style in STYLES])
            if len(errors) == _TESTED:
                break
        table = np.concatenate(errors, axis=1)
        best = int(np.square(table).sum(axis=1).argmin())
        return STYLES[best], table[best]

    def members(self, square: Square) -> Indices:
        """All the stations in a patch, and a thinning sample of those round it."""
        centre, tree = square[:2], self._by_index
        inside = np.array(tree.query_ball_point(centre, square.reach, p=np.inf), np.intp)
        distances, nearest = tree.query(centre, min(_FEWEST, tree.n))
        probes = _PROBES * max(square.reach, distances[-1])
        _, around = tree.query(np.column_stack([probes.real, probes.imag]) + centre)
        return np.unique(np.concatenate([inside, nearest, around]))

    def fit(self, members: Indices, style: Style) -> RBFInterpolator:
        # With no linear term, a single line of stations is as solvable as any other layout.
        return RBFInterpolator(
            self.places[members],
            self.values[members],
            kernel="multiquadric",
            epsilon=1 / self._width(members, style),
            smoothing=style.smoothing,
            degree=0,
        )

    def left_out(self, members: Indices, style: Style) -> Floats:
        """Each value less what `fit` predicts without it: weight over the inverse's diagonal."""
        places, count = self.places[members], len(members)
        kernel = -np.sqrt(
            1 + cdist(places, places, "sqeuclidean") / self._width(members, style) ** 2
        )
        system = np.pad(kernel + style.smoothing * np.eye(count), (0, 1), constant_values=1)
        system[-1, -1] = 0
        inverse = np.linalg.inv(system)[:count, :count]
        return np.asarray(inverse @ self.values[members] / inverse.diagonal())

    def blend(self, window: Window, places: Floats, style: Style, max_distance: float) -> Floats:
        """The surface on a window's cells, which lie at `places`; NaN far from the stations."""
        is_near = np.asarray(np.isfinite(places).all(axis=-1))
        distances, _ = self._by_place.query(places[is_near], distance_upper_bound=max_distance)
        is_near[is_near.copy()] = np.isfinite(distances)
        total, weight = np.zeros((2, *window.shape))
        for square, covered in zip(self.squares, self._windows, strict=True):
            part = covered.intersection(window)
            at = part.within(window)
            if part.size and (wanted := is_near[at]).any():
                share = square.weights(part)[wanted]
                total[at][wanted] += share * self.fit(self.members(square), style)(
                    places[at][wanted]
                )
                weight[at][wanted] += share
        return np.asarray(total / np.where(is_near, weight, np.nan))

    def _width(self, members: Indices, style: Style) -> float:
        # A peak narrower than a cell would fall between the cells.
        return style.width * max(float(np.median(self.gaps[members])), self._spacing)

    def _split(self, square: Square) -> Iterator[Square]:
        tree = self._by_index
        if tree.query_ball_point(square[:2], square.reach, p=np.inf, return_length=True) <= _MOST:
            yield square
        else:
            for quarter in square.quarters():
                yield from self._split(quarter)
