"""Decimal commas become points, which keep their meaning in a comma-separated output."""

from __future__ import annotations

from gravgrid.tables.numerals import MISSING, TWOFOLD, shows_mark, with_point


def use_points(columns: dict[int, list[str]], separator: str) -> list[int]:
    """Rewrite the columns of numbers in place. Returns those where 1.234 stays ambiguous."""
    commas = {at for at, cells in columns.items() if "," in "".join(cells)}
    shown = {at for at in commas if shows_mark(columns[at], ",")}
    if separator == "," and len(shown) < 2:  # one quoted "1,2" may well be a list
        return []
    numbers = (with_point(cell, ",") for at in commas for cell in columns[at] if "," in cell)
    if not shown and not (separator == ";" and any(numbers)):
        return []
    points = {at for at, cells in columns.items() if shows_mark(cells, ".")}
    twofold = []
    for at, cells in columns.items():
        if at in points or (points and at not in shown):
            continue
        is_grouped = any("." in cell and "," in cell for cell in cells)
        if not is_grouped and any("." in cell and TWOFOLD["."].fullmatch(cell) for cell in cells):
            twofold.append(at)
        elif at in commas and (plain := _rewritten(cells)):
            columns[at] = plain
    return twofold


def _rewritten(cells: list[str]) -> list[str] | None:
    plain = []
    for cell in cells:
        number = with_point(cell, ",")
        if number is None and cell.lower() not in MISSING:
            return None
        plain.append(number or cell)
    return plain
