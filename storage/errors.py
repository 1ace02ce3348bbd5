"""What can go wrong with stored data."""


class StorageError(Exception):
    """A file is missing, damaged or not what was asked for. The message names the cause and the remedy."""

    for_user = True
