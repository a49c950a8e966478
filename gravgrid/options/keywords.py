"""A class of options as the keywords and the docstring of a public function."""

from __future__ import annotations

import difflib
import inspect
import textwrap
from collections.abc import Callable, Collection, Mapping
from dataclasses import fields
from functools import wraps
from typing import Any

from gravgrid.options.declaration import Declaration, Options

Function = Callable[..., Any]


def takes(
    options: type[Options], *, without: Collection[str] = (), from_record: bool = False
) -> Callable[[Function], Function]:
    """Spell out a function's argument `options` as one keyword for each option.

    With `from_record`, no keyword has a default, and the function gets a dict of those given.
    Type checkers read the same keywords from `_signatures.pyi`.
    """
    declared = {n: one for n, one in options.declarations().items() if n not in without}
    if from_record:
        declared = {
            name: one._replace(default=None, default_help="the result's")
            for name, one in declared.items()
        }

    def decorate(function: Function) -> Function:
        signature = _signature(function, options, declared)

        @wraps(function)
        def public(*arguments: Any, **keywords: Any) -> Any:
            _check_known(function.__name__, keywords, signature.parameters)
            given = {name: keywords.pop(name) for name in declared if name in keywords}
            return function(
                *arguments, options=given if from_record else options(**given), **keywords
            )

        vars(public)["__signature__"] = signature
        public.__doc__ = _documented(inspect.getdoc(function) or "", declared)
        return public

    return decorate


def _signature(
    function: Function, options: type[Options], declared: Mapping[str, Declaration]
) -> inspect.Signature:
    own, types = inspect.signature(function), {one.name: one.type for one in fields(options)}
    parameters = list(own.parameters.values())
    place = list(own.parameters).index("options")
    parameters[place : place + 1] = [
        parameters[place].replace(name=name, default=one.default, annotation=types[name])
        for name, one in declared.items()
    ]
    return own.replace(parameters=parameters)


def _check_known(function: str, keywords: Collection[str], known: Collection[str]) -> None:
    for keyword in keywords:
        if keyword not in known:
            close = difflib.get_close_matches(keyword, list(known), 1)
            hint = f" Did you mean {close[0]!r}?" if close else ""
            raise TypeError(f"{function}() got an unexpected keyword argument {keyword!r}.{hint}")


def _documented(docstring: str, declared: Mapping[str, Declaration]) -> str:
    """With the options at the end of its parameters."""
    entries = []
    for name, one in declared.items():
        default = one.default_help or (None if one.default is None else repr(one.default))
        entries.append(f"{name} : {one.kind}, {f'default {default}' if default else 'optional'}")
        entries.append(textwrap.indent(textwrap.fill(one.help, 84), "    "))
    return docstring.replace("\n\nReturns\n", "\n" + "\n".join(entries) + "\n\nReturns\n", 1)
