"""What can go wrong with a dataset or a model."""


class DatasetError(Exception):
    """Sessions, a dataset or a model cannot be used as asked. The message names the cause and the remedy."""

    for_user = True
