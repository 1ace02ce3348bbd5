"""The error that a user can put right."""


class UserError(Exception):
    """A mistake in the input or the setup. The message names the cause and the remedy."""

    for_user = True


def describe(error: BaseException) -> str | None:
    """The message to show for `error`, or None if it is a fault of the program and deserves a traceback.

    The packages cannot share a base class, so each marks its own with `for_user`.
    """
    if getattr(error, "for_user", False):
        return str(error)
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return None
