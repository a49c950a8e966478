"""A class of options as the flags of a command."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import click

from gravgrid.cli.options import GRID, Decorator, together
from gravgrid.options import kinds
from gravgrid.options.declaration import Declaration, Options


class _NumberOrGrid(click.ParamType):  # type: ignore[type-arg]
    name = "number|grid"

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        try:
            return float(value)
        except ValueError:
            return value


def flags_of(options: type[Options], without: Collection[str] = ()) -> Decorator:
    """Each is None unless given, so that the class alone holds the defaults and the checks."""
    declared = options.declarations().items()
    return together(*(flag(name, one) for name, one in declared if name not in without))


def flag(name: str, declaration: Declaration) -> Decorator:
    spelled, default, kind = name.replace("_", "-"), declaration.default, declaration.kind
    text = declaration.help
    if isinstance(kind, kinds.Switch):
        spelled += "" if default is False else f"/--no-{spelled}"
        default = None if default is False else default and "on"
    if shown := declaration.default_help or (
        f"{default:g}" if isinstance(default, float) else default
    ):
        text += f"  [default: {shown}]"
    return click.option(f"--{spelled}", name, default=None, help=text, **_reading(kind))


def _reading(kind: kinds.Kind) -> dict[str, Any]:
    match kind:
        case kinds.Switch():
            return {"is_flag": True}
        case kinds.Number() | kinds.AnyNumber() | kinds.Density():
            return {"type": float, "metavar": "NUMBER"}
        case kinds.Choice():
            return {"type": click.Choice(kind.choices)}
        case kinds.Edges():
            return {"type": float, "nargs": 4, "metavar": "W S E N"}
        case kinds.Raster():
            return (
                {"type": _NumberOrGrid()} if kind.otherwise else {"type": GRID, "metavar": "GRID"}
            )
    metavars = {kinds.Crs: "CRS", kinds.Names: "NAME,...", kinds.ColumnNames: "NAME=OWN,..."}
    return {"metavar": metavars.get(type(kind), "NAME")}
