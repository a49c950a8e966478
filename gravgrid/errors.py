"""What gravgrid raises and warns with, and the checks of options that raise it."""

from collections.abc import Collection
from numbers import Real


class InputError(ValueError):
    """Input that cannot be used. The message names the cause and the fix."""


class GravgridWarning(UserWarning):
    """Something about the input that changes what a result means."""


def check_choice(option: str, value: str, choices: Collection[str]) -> None:
    if value not in choices:
        raise InputError(f"--{option} is {value!r}. Choose one of: {', '.join(choices)}.")


def check_range(option: str, value: float, low: float, high: float, unit: str) -> None:
    if not (isinstance(value, Real) and low <= value <= high):
        shown = f"{value:g}" if isinstance(value, Real) else repr(value)
        raise InputError(f"--{option} is {shown}. Give a value from {low:g} to {high:g} {unit}.")


def check_density(option: str, value: float) -> None:
    if isinstance(value, Real) and 0 < value < 25:
        raise InputError(
            f"--{option} is {value:g}, which looks like g/cm³. Give kg/m³: {1000 * value:g}."
        )
    check_range(option, value, 25, 25_000, "kg/m³")
