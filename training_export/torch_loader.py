"""A dataset's windows for torch, which only this module imports."""

from collections.abc import Iterator

import torch
from torch.utils.data import IterableDataset, get_worker_info

from training_export.loader import Dataset, Floats32


class TorchWindows(IterableDataset[tuple[Floats32, Floats32]]):
    def __init__(self, dataset: Dataset, split: str, shuffle: bool, seed: int) -> None:
        self._dataset, self._split, self._shuffle, self._seed = dataset, split, shuffle, seed

    def __iter__(self) -> Iterator[tuple[Floats32, Floats32]]:
        worker = get_worker_info()
        # torch seeds its own generator anew for each epoch and worker.
        seed = self._seed + int(torch.randint(2**31, ()))
        part = (worker.id, worker.num_workers) if worker else (0, 1)
        return self._dataset.windows(self._split, shuffle=self._shuffle, seed=seed, part=part)
