"""Gravimeters' own files: one module for each kind."""

from __future__ import annotations

from collections.abc import Sequence

from gravgrid.tables.headers import squashed
from gravgrid.tables.instruments.burris import BURRIS
from gravgrid.tables.instruments.cg5 import CG5
from gravgrid.tables.instruments.cg6 import CG6
from gravgrid.tables.instruments.instrument import Dump, Instrument

INSTRUMENTS = CG5, CG6, BURRIS


def read_dump(lines: Sequence[str], source: str) -> Dump | None:
    return next(filter(None, (each.read(lines, source) for each in INSTRUMENTS)), None)


def instrument_of(names: Sequence[str]) -> Instrument | None:
    own = set(map(squashed, names))
    return next((one for one in INSTRUMENTS if own >= set(map(squashed, one.signature))), None)
