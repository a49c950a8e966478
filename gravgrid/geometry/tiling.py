"""How grids that share a lattice of cells fit together into one."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from gravgrid.geometry.crs import map_unit, same_crs
from gravgrid.geometry.grid import Grid, Window

_SLACK = 0.02  # of a cell: headers round their corners and cell sizes
_SPARSE = 0.01  # tiles that fill less of their joint extent than this are separate places


class Place(NamedTuple):
    """Where a tile lies; a step is -1 if its rows or columns run the other way."""

    window: Window
    steps: tuple[int, int]


def lattices(grids: Sequence[Grid]) -> list[list[int]]:
    """The grids' indices, grouped by CRS, cell size and alignment."""
    groups = []
    # The largest comes first, since its cell size is the best known.
    order = sorted(range(len(grids)), key=lambda i: -grids[i].window.size)
    for family in _grouped(order, lambda i, j: _are_alike(grids[i], grids[j])):
        turned = dict(zip(family, _in_one_turn([grids[i] for i in family]), strict=True))
        groups += _aligned(turned)
    return [sorted(group) for group in groups]


def difference(first: Grid, second: Grid) -> str:
    """Why two grids share no lattice."""
    if not same_crs(first.crs, second.crs):
        return "CRS"
    return "alignment" if _are_alike(first, second) else "cell size"


def arrange(grids: Sequence[Grid]) -> tuple[Grid, list[Place]]:
    """The smallest grid that holds the grids of one lattice, and their places in it."""
    grids = _in_one_turn(grids)
    anchor = max(grids, key=lambda grid: grid.window.size)
    places = [_place(anchor, grid)[0] for grid in grids]
    extent = reduce(Window.union, (place.window for place in places))
    places = [Place(window.shifted(-extent.top, -extent.left), steps) for window, steps in places]
    whole = anchor.crop(extent)
    # The outermost tiles state the corner exactly, where arithmetic would round it.
    transform, is_upright = whole.transform, anchor.transform.b == anchor.transform.d == 0
    for grid, (window, steps) in zip(grids, places, strict=True):
        if window.left == 0 and steps == (1, 1) and (is_upright or window.top == 0):
            transform = transform._replace(c=grid.transform.c)
        if window.top == 0 and steps == (1, 1) and (is_upright or window.left == 0):
            transform = transform._replace(f=grid.transform.f)
    return replace(whole, transform=transform), places


def clusters(grids: Sequence[Grid]) -> list[list[int]]:
    """The indices of one lattice's grids, cut at the widest gaps while they are too sparse."""
    windows = [place.window for place in arrange(grids)[1]]
    done, pending = [], [list(range(len(grids)))]
    while pending:
        group = pending.pop()
        extent = reduce(Window.union, (windows[i] for i in group))
        gap, edge, side = max(
            (*_widest_gap([(windows[i][side], windows[i][side + 1]) for i in group]), side)
            for side in (0, 2)
        )
        if gap <= 0 or sum(windows[i].size for i in group) >= _SPARSE * extent.size:
            done.append(group)
        else:
            pending.append([i for i in group if windows[i][side] < edge])
            pending.append([i for i in group if windows[i][side] >= edge])
    return sorted(done)


def _grouped(indices: Sequence[int], belongs: Callable[[int, int], bool]) -> list[list[int]]:
    groups: list[list[int]] = []
    for index in indices:
        if home := next((group for group in groups if belongs(group[0], index)), None):
            home.append(index)
        else:
            groups.append([index])
    return groups


def _aligned(grids: dict[int, Grid]) -> list[list[int]]:
    return _grouped(list(grids), lambda i, j: _place(grids[i], grids[j])[1] <= _SLACK)


def _are_alike(anchor: Grid, grid: Grid) -> bool:
    """Whether they would share a lattice if they began at the same corner."""
    if not same_crs(anchor.crs, grid.crs):
        return False
    moved = grid.transform._replace(c=anchor.transform.c, f=anchor.transform.f)
    return _place(anchor, replace(grid, transform=moved))[1] <= _SLACK


def _place(anchor: Grid, grid: Grid) -> tuple[Place, float]:
    """The nearest place on the anchor's lattice, and how many cells a corner strays from it."""
    corners = np.array([[0, grid.shape[0], 0], [0, 0, grid.shape[1]]])
    found = np.array(anchor.index(*grid.xy(*corners)))
    down, across = (1 if found[axis, axis + 1] > found[axis, 0] else -1 for axis in (0, 1))
    ideal = found[:, :1].round() + corners * [[down], [across]]
    (top, left), (bottom, right) = ideal.min(axis=1), ideal.max(axis=1)
    window = Window(int(top), int(bottom), int(left), int(right))
    return Place(window, (down, across)), float(np.abs(found - ideal).max())


def _widest_gap(spans: Sequence[tuple[float, float]]) -> tuple[float, float]:
    """The width and far edge of the widest gap between intervals; not positive if none."""
    starts, ends = np.array(sorted(spans), np.float64).T
    gaps = np.append(starts[1:] - np.maximum.accumulate(ends)[:-1], -np.inf)
    widest = int(gaps.argmax())
    return float(gaps[widest]), float(starts[(widest + 1) % len(starts)])


def _in_one_turn(grids: Sequence[Grid]) -> list[Grid]:
    """Geographic grids, moved by whole turns of longitude if that brings them closer."""
    crs = grids[0].crs
    if crs is None or not crs.is_geographic:
        return list(grids)
    turn = round(2 * math.pi / map_unit(crs), 9)
    edges = np.array([g.xy([[0], [g.shape[0]]], [0, g.shape[1]])[0].ravel() for g in grids])
    west, width = edges.min(axis=1), np.ptp(edges, axis=1)
    # Going round twice shows the gap across the seam too.
    starts = np.concatenate([west % turn, west % turn + turn])
    _, edge = _widest_gap(list(zip(starts, starts + np.tile(width, 2), strict=True)))
    first = west[np.abs(starts - edge).argmin() % len(grids)]
    shifts = -turn * np.floor((west - first) / turn + 1e-12)
    if np.ptp(edges + shifts[:, None]) > np.ptp(edges) - 1e-6:
        return list(grids)
    return [
        replace(grid, transform=grid.transform._replace(c=grid.transform.c + float(shift)))
        for grid, shift in zip(grids, shifts, strict=True)
    ]
