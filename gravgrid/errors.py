"""What gravgrid raises and warns with."""


class InputError(ValueError):
    """Input that cannot be used. The message names the cause and the fix."""


class GravgridWarning(UserWarning):
    """Something about the input that changes what a result means."""
