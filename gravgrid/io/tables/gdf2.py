"""ASEG-GDF2: rows in a .dat file, and their names, widths, nulls and units in a .dfn beside it."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import accumulate
from pathlib import Path
from typing import NamedTuple

from gravgrid.errors import InputError
from gravgrid.io.tables.layout import RawTable
from gravgrid.tables.numerals import MISSING, NUMBER

_RECORD = re.compile(r"DEFN\s*\d*\s*ST\s*=\s*RECD\s*,\s*RT\s*=\s*(\w*)\s*;(.*)", re.IGNORECASE)
_FIELD = re.compile(r"\s*([^:]+?)\s*:\s*(\d*)([AIFEDGL])(\d+)(?:\.\d+)?(.*)", re.IGNORECASE)
_KIND_WIDTH = 4  # of the record type that may begin a row


class Field(NamedTuple):
    name: str
    width: int
    is_number: bool
    null: str


def beside(path: Path, suffix: str) -> Path | None:
    """The file of the same name with this suffix, in either case."""
    stem = re.sub(r"(?i)\.(dat|dfn)(\.(gz|xz|bz2))?$", "", path.name)
    others = (path.with_name(stem + ending) for ending in (suffix, suffix.upper()))
    return next(filter(Path.is_file, others), None) if stem != path.name else None


def _attribute(name: str, text: str) -> str:
    found = re.search(rf"[:,]\s*{name}\s*=([^:,]*)", text, re.IGNORECASE)
    return found[1].strip() if found else ""


def _definitions(text: str) -> tuple[list[Field], list[str]]:
    """The fields of the data, and the other types of record, such as COMM."""
    fields, others = [], []
    for kind, rest in _RECORD.findall(text):
        if kind.upper() not in ("", "DATA"):
            others.append(kind)
            continue
        for found in filter(None, map(_FIELD.match, rest.split(";"))):
            name, count, form, width, more = found.groups()
            unit, null = _attribute("UNITS?", more), _attribute("NULL", more)
            for index in range(int(count or 1) if name.upper() != "RT" else 0):
                label = name + (f"_{index + 1}" if int(count or 1) > 1 else "")
                label += f" ({unit})" if unit else ""
                fields.append(Field(label, int(width), form.upper() not in "AL", null))
    return fields, others


def _as_number(cell: str) -> float | None:
    plain = cell.upper().replace("D", "E")
    return float(plain) if NUMBER.fullmatch(plain) else None


def _fits(cells: Sequence[str], fields: Sequence[Field]) -> bool:
    pairs = zip(cells, fields, strict=False)
    return len(cells) == len(fields) and all(
        not field.is_number or cell.lower() in MISSING or _as_number(cell) is not None
        for cell, field in pairs
    )


def _by_width(lines: Sequence[str], fields: Sequence[Field], start: int) -> list[list[str]] | None:
    """As the standard has it, where every number ends at the right edge of its field."""
    ends, rows = list(accumulate((field.width for field in fields), initial=start))[1:], []
    for line in lines:
        pairs = list(zip(fields, ends, strict=True))
        cells = [line[end - field.width : end].strip() for field, end in pairs]
        are_aligned = all(
            line[end - 1 : end].strip() or not (cell and field.is_number)
            for cell, (field, end) in zip(cells, pairs, strict=True)
        )
        is_within = len(line) <= ends[-1] and line[:start].strip().upper() in ("", "DATA")
        if not (is_within and are_aligned and _fits(cells, fields)):
            return None
        rows.append(cells)
    return rows


def _by_separator(line: str, fields: Sequence[Field]) -> list[str]:
    """Many files that have been edited or exported keep only the order of the fields."""
    line = re.sub(r"^DATA\s", "", line)
    if "\t" in line:
        cells = [cell.strip() for cell in line.split("\t")]
    else:
        cells = line.split(None, -1 if fields[-1].is_number else len(fields) - 1)
    lacks_only_text = not any(field.is_number for field in fields[len(cells) :])
    return cells + [""] * (len(fields) - len(cells)) * (lacks_only_text or "\t" in line)


def _is_null(cell: str, field: Field) -> bool:
    if not (field.is_number and (null := _as_number(field.null)) is not None):
        return cell == field.null
    return _as_number(cell) == null


def parse_gdf2(text: Sequence[str], definitions: str, source: str, defined_in: str) -> RawTable:
    """Nulls become empty cells, and units go in brackets after the names."""
    fields, others = _definitions(definitions)
    if not fields:
        raise InputError(f"{defined_in} defines no ASEG-GDF2 fields. Mend it, or move it away.")
    skipped = ("COMM", "PROJ", *others)
    kept = [(at, line.rstrip()) for at, line in enumerate(text, 1) if line.strip()]
    kept = [(at, line) for at, line in kept if not line.startswith(skipped)]
    if not kept:
        raise InputError(f"{source} has no rows. Check that it is the right file.")
    lines = [line for _, line in kept]
    rows = _by_width(lines, fields, 0) or _by_width(lines, fields, _KIND_WIDTH)
    if rows is None:
        rows = [_by_separator(line, fields) for line in lines]
        for (at, _), cells in zip(kept, rows, strict=True):
            if not _fits(cells, fields):
                raise InputError(
                    f"{source}, line {at} does not have the {len(fields)} fields of {defined_in}, "
                    "by width or between blanks. Mend one or the other."
                )
    rows = [
        ["" if _is_null(*pair) else pair[0] for pair in zip(r, fields, strict=True)] for r in rows
    ]
    return RawTable([field.name for field in fields], rows, [at for at, _ in kept], " ")
