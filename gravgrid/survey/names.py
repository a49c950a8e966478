"""Names of stations and meters, as people and instruments spell them."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from gravgrid.errors import InputError, either, listing, option, warn


def _loosely(name: str) -> str:
    """The same for a12 and A12, and for 7, 007 and 7.000."""
    whole = re.fullmatch(r"0*(\d+)(?:\.0*)?", name)
    return whole[1] if whole else " ".join(name.casefold().split())


def _lookalikes(names: Iterable[str]) -> dict[str, list[str]]:
    groups = defaultdict(list)
    for name in dict.fromkeys(names):
        groups[_loosely(name)].append(name)
    return groups


def matching(wanted: Iterable[str], known: Iterable[str]) -> dict[str, str]:
    """For each wanted name that has one, its own spelling among the known, or the only like it."""
    groups = _lookalikes(known)
    alike = {name: groups.get(_loosely(name), []) for name in wanted}
    return {n: n if n in own else own[0] for n, own in alike.items() if n in own or len(own) == 1}


def warn_of_lookalikes(stations: Iterable[str]) -> None:
    if pairs := [" and ".join(own) for own in _lookalikes(stations).values() if len(own) > 1]:
        warn(
            f"Station names that differ only in case or in zeros: {listing(pairs)}. They are taken "
            "as separate stations. If they are one, spell them alike."
        )


def _meter_key(name: str) -> str:
    return re.sub(r"[\W_]", "", name).casefold().lstrip("0")


def by_meter(name: str, given: Any, meters: Sequence[str], may_share: bool) -> dict[str, Any]:
    """An option's value for each meter that it names. A bare one is for all that `may_share`."""
    values = {} if given is None else dict(given) if isinstance(given, Mapping) else {"": given}
    found = dict.fromkeys(meters, values.pop("")) if "" in values else {}
    named = listing(meter or "one with no name" for meter in meters)
    if len(found) > 1 and not may_share:
        how = either("METER=", "a dict by meter")
        raise InputError(f"{option(name)} needs {how}, as there are several: {named}.")
    for key, value in values.items():
        own = [meter for meter in meters if _meter_key(meter) == _meter_key(str(key))]
        if not own and not (list(meters) == [""] and len(values) == 1):
            raise InputError(f"{option(name)} names the meter {key}. The readings are of {named}.")
        found |= dict.fromkeys(own or meters, value)
    return found
