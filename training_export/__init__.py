"""Sessions to datasets and models: preprocessing, windows, splits, shards, a baseline, and the check on the device."""

from training_export.errors import DatasetError
from training_export.loader import Dataset

__all__ = ["Dataset", "DatasetError"]
