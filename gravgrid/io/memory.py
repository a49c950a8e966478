"""What to say when memory runs out."""

from __future__ import annotations

from gravgrid.errors import InputError, option


class WorkersMemoryError(MemoryError):
    """Memory ran out in one of several threads, each of which holds arrays of its own."""

    def __str__(self) -> str:
        return str(advice_on(self))


def advice_on(error: MemoryError) -> InputError:
    if isinstance(error, WorkersMemoryError):
        return InputError(
            f"Out of memory on {error.args[0]} threads. Try fewer {option('workers')}."
        )
    return InputError("Out of memory. Split the input, or use a machine with more memory.")
