"""An apostrophe keeps a spreadsheet from running text in a CSV file as a formula."""

from __future__ import annotations

import re

from gravgrid.tables.numerals import NUMBER

# Text that already looks guarded gets one more, so that reading undoes writing exactly.
_FORMULA = re.compile(r"'*(=|[+\-@].)", re.DOTALL)


def guard(cells: list[str]) -> list[str]:
    return [f"'{c}" if _FORMULA.match(c) and not NUMBER.fullmatch(c) else c for c in cells]


def unguard(cells: list[str]) -> list[str]:
    if "'" not in "".join(cells):
        return cells
    return [cell[1:] if cell[:1] == "'" and _FORMULA.match(cell) else cell for cell in cells]
