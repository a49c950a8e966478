"""What the user says of each DEM: a value for one file, or a bare one for those that do not say."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np

from gravgrid.checks import as_number
from gravgrid.errors import InputError, option, option_for
from gravgrid.geometry import tiling
from gravgrid.geometry.crs import horizontal, parse_crs
from gravgrid.geometry.georeference import Georeference
from gravgrid.geometry.grid import Grid
from gravgrid.geometry.units import height_scale
from gravgrid.grids.stitching import ALIKE
from gravgrid.io.rasters.attributes import crs_text
from gravgrid.io.rasters.names import listed

STATED = "stated"  # the key, in an opened DEM's encoding, of what its files said
_NO_HEIGHT = (-11_500, 9_000)  # beyond these, a value can only mark voids
_MARKERS = (-9999, -999)  # possible depths, but far more often voids


class Given(NamedTuple):
    """An option's bare value, if any, and those for named DEMs."""

    name: str
    bare: Any
    named: dict[str, Any]

    @classmethod
    def of(cls, name: str, value: Any) -> Given:
        """From one value, a mapping from files to values, or texts of the form FILE=VALUE."""
        values: dict[str, Any] = {}
        for file, one in pairs_of(name, value):
            checked = _checked(name, one)
            if values.setdefault(file, checked) != checked and checked == checked:
                raise InputError(
                    f"{option(name)} has two values for {file or 'every DEM'}. Keep one."
                )
        return cls(name, values.pop("", None), values)

    @property
    def plain(self) -> Any:
        """As an option holds and records it: the bare value alone, or else texts."""
        bare = () if self.bare is None else (str(self.bare),)
        texts = tuple(f"{file}={value}" for file, value in self.named.items())
        return (*bare, *texts) if texts else self.bare

    def renamed(self, files: Mapping[str, str]) -> Given:
        """With the file for each position in a list of DEMs, unless a file has that name."""
        named = {k if Path(k).exists() else files.get(k, k): v for k, v in self.named.items()}
        return self._replace(named=named)

    def for_named(self, names: Sequence[str], paths: Sequence[Path]) -> tuple[str, Any] | None:
        """The most exact FILE that stands for a DEM, and its value: its own beats its folder's."""
        for file, value in sorted(self.named.items(), key=lambda pair: Path(pair[0]).is_dir()):
            if file in names or any(_is_or_holds(Path(file).expanduser(), path) for path in paths):
                return file, value
        return None


class Statement(NamedTuple):
    """What one file or array says of itself, of one option."""

    names: Sequence[str]  # that FILE may be; the first is for messages
    paths: Sequence[Path]
    grid: Grid
    value: Any  # None if it does not say


class Description(NamedTuple):
    crs: Given
    units: Given
    nodata: Given

    @classmethod
    def of(cls, crs: Any, units: Any, nodata: Any) -> Description:
        return cls(
            Given.of("dem_crs", crs),
            Given.of("dem_units", units or None),
            Given.of("dem_nodata", nodata),
        )


class Describable(Protocol):
    """A file or an array."""

    def statement(self, name: str) -> Statement: ...

    def take(self, name: str, value: Any) -> None:
        """Let the user's value of the option `name` override its own."""


def describe(dems: Sequence[Describable], description: Description) -> None:
    for given in description:  # the CRS first, as it may bring a unit of height
        if given.plain is not None:
            values = _assigned(given, [dem.statement(given.name) for dem in dems])
            for dem, value in zip(dems, values, strict=True):
                if value is not None:
                    dem.take(given.name, value)


def _assigned(given: Given, statements: Sequence[Statement]) -> list[Any]:
    """The value that overrides each file's own, or None."""
    named = [given.for_named(one.names, one.paths) for one in statements]
    if unused := given.named.keys() - {pair[0] for pair in named if pair}:
        dems = listed([one.names[0] for one in statements])
        raise InputError(f"{option(given.name)} names {min(unused)}, which is none of {dems}.")
    values = [pair and pair[1] for pair in named]
    if given.bare is not None and (rest := [at for at, pair in enumerate(named) if not pair]):
        is_one_dem = len(tiling.lattices([one.grid for one in statements])) == 1
        for at in _takers(given, statements, rest, is_one_dem):
            values[at] = given.bare
    return values


def _takers(
    given: Given, statements: Sequence[Statement], rest: list[int], is_one: bool
) -> list[int]:
    """Which of the `rest` take the bare value."""
    silent = [at for at in rest if statements[at].value is None]
    if is_one:
        return rest if given.name == "dem_nodata" else silent or rest
    if not silent:
        if given.name == "dem_nodata" and _is_marker(given.bare):
            return rest
        if not all(_agree(given, statements[at].value) for at in rest):
            raise _ambiguous(given, [statements[at] for at in rest], "each says for itself")
    elif _may_differ(given, [statements[at].grid for at in silent]):
        raise _ambiguous(given, [statements[at] for at in silent], "none says, and they are unlike")
    return silent


def _ambiguous(given: Given, statements: Sequence[Statement], why: str) -> InputError:
    leaders = [
        statements[group[0]].names[0] for group in tiling.lattices([s.grid for s in statements])
    ]
    value = given.bare if isinstance(given.bare, float) else str(given.bare)[:40]
    fix = option_for("FILE", given.name, value)
    return InputError(
        f"{option(given.name)} could be meant for any of {', '.join(leaders[:5])}: {why}. "
        f"Name each DEM or folder that it is for, as {fix}."
    )


def _may_differ(given: Given, grids: Sequence[Grid]) -> bool:
    """Whether files that do not say could well need different values."""
    leaders = [grids[group[0]] for group in tiling.lattices(grids)]
    if given.name == "dem_crs":
        return len(set(map(_fits_degrees, leaders))) > 1
    if given.name == "dem_nodata":
        return len(leaders) > 1 and not _is_marker(given.bare)
    if height_scale(given.bare, "") == 1:  # which they are taken to be in anyway
        return False
    sides = np.log([Georeference.of(grid).cell_sides() for grid in leaders])
    is_one_product = np.ptp(sides, axis=0).min() < math.log(ALIKE)
    is_one_kind = len({(grid.crs and grid.crs.axis_info[0].unit_name) for grid in leaders}) == 1
    return not (all(g.crs == leaders[0].crs for g in leaders) or (is_one_product and is_one_kind))


def _fits_degrees(grid: Grid) -> bool:
    x, y = grid.xy([[0], [grid.shape[0]]], [0, grid.shape[1]])
    return bool(abs(x).max() < 362 and abs(y).max() < 91 and abs(grid.transform.a) < 0.2)


def _is_marker(value: float) -> bool:
    return value in _MARKERS or not _NO_HEIGHT[0] <= value <= _NO_HEIGHT[1]


def _agree(given: Given, stated: Any) -> bool:
    if given.name == "dem_crs":
        return horizontal(parse_crs(given.bare)).equals(horizontal(stated), ignore_axis_order=True)
    if given.name == "dem_units":
        return math.isclose(height_scale(given.bare, ""), stated, rel_tol=1e-5)  # any foot
    return given.bare in stated


def pairs_of(name: str, value: Any) -> list[tuple[str, Any]]:
    """Each file that an option names, or "" for a bare value, with its value."""
    if isinstance(value, Mapping) and not {"proj", "init", "type"} & value.keys():
        return [
            (os.fspath(k) if isinstance(k, os.PathLike) else str(k), v) for k, v in value.items()
        ]
    is_several = isinstance(value, list | tuple) and not _is_authority(name, value)
    return [_split(one) for one in (value if is_several else [value]) if one is not None]


def _is_authority(name: str, pair: Sequence[Any]) -> bool:
    """Such as ("EPSG", 4326), which pyproj takes."""
    return (
        name == "dem_crs" and len(pair) == 2 and str(pair[1]).isdigit() and "=" not in str(pair[0])
    )


def _split(value: Any) -> tuple[str, Any]:
    """The file, or "", and the value. PROJ strings and WKT hold = too."""
    if not isinstance(value, str) or "=" not in value:
        return "", value
    places = [at for at, letter in enumerate(value) if letter == "="]
    at = next((at for at in places if at and os.path.exists(value[:at])), places[0])  # noqa: PTH110
    file = value[:at].strip()
    is_crs = file.startswith("+") or file in ("proj", "init") or any(mark in file for mark in '["{')
    return ("", value) if is_crs and not os.path.exists(file) else (file, value[at + 1 :])  # noqa: PTH110


def _checked(name: str, value: Any) -> Any:
    if name == "dem_crs":
        parse_crs(value)  # refuses what is none
        return crs_text(value)
    if name == "dem_units":
        return str(value)
    try:
        return float(value if isinstance(value, str) else as_number(value))  # type: ignore[arg-type]
    except (TypeError, ValueError):
        raise InputError(
            f"{option(name)} is {value!r:.40}. Give one number, such as -9999."
        ) from None


def _is_or_holds(file: Path, path: Path) -> bool:
    if not file.exists():
        return False
    folder = path.absolute().parent.resolve()  # a tile may be a link to somewhere else
    return file.resolve() in (path.resolve(), folder, *folder.parents)
