"""Windows from a dataset's Parquet shards, for numpy or torch."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from storage import ANGLES
from storage.durable import sha256
from storage.tables import column
from training_export.conditioning import Piece, windows
from training_export.description import DESCRIPTION, SPLITS, Description, ModelCard, Shard
from training_export.errors import DatasetError

_BUFFER_BYTES, _OPEN_SHARDS = 64 << 20, 4
Floats32 = NDArray[np.float32]
#: Windows (n, channels, samples), their targets (n, targets), and which channels are sound.
Batch = tuple[Floats32, Floats32, NDArray[np.bool_]]


def load_description(path: Path) -> Description:
    if not (path / DESCRIPTION).is_file():
        cause = f"has no {DESCRIPTION}" if path.exists() else "does not exist"
        raise DatasetError(f"{path} {cause}. Give a folder that `myokin export` has finished.")
    return Description.load(path / DESCRIPTION)


def _values(array: Any) -> NDArray[Any]:
    """The numbers inside nested lists, with NaN for null."""
    while pa.types.is_list(array.type):
        array = array.flatten()
    return column(
        pa.Table.from_arrays([array.cast(pa.uint8()) if pa.types.is_boolean(array.type) else array], ["x"]), "x"
    )


class Dataset:
    """A folder made by `myokin export`.

    Attributes:
        channels: the EMG channels' names.
        targets: the angles that the training split has, which are the targets unless others are asked for.
        target_mean: (targets,), their means in the training split.
        signal: `raw` or `envelope`.
        rate_hz, window: the windows' rate, and their length in samples.
        mean, std: (channels,), of the training split's EMG. Windows come as stored, so build these into the model.
    """

    def __init__(self, path: str | PathLike[str], targets: Sequence[str] | None = None) -> None:
        self.path = Path(path)
        self._about = about = load_description(self.path)
        if about.training is None:
            cause = "is BIDS, which has no windows" if about.layout == "bids" else "has an empty training split"
            raise DatasetError(f"{path} {cause}. Export the sessions again as Parquet, with some in train.")
        self._means = about.training.target_mean
        self.targets = list(targets or (angle for angle in ANGLES if angle in self._means))
        if unknown := [name for name in self.targets if name not in self._means]:
            raise DatasetError(f"{path} has no valid {unknown[0]} to train on. Choose from: {', '.join(self._means)}.")
        self.channels, self.rate_hz, self.window = about.recipe.channels, about.recipe.rate_hz, about.recipe.window
        self.signal, self.target_mean = (
            about.recipe.signal,
            np.array([self._means[t] for t in self.targets], np.float32),
        )
        self.mean, self.std = np.array(about.training.mean, np.float32), np.array(about.training.std, np.float32)

    def windows(
        self, split: str = "train", *, shuffle: bool = False, seed: int = 0, part: tuple[int, int] = (0, 1)
    ) -> Iterator[tuple[Floats32, Floats32]]:
        """Each window (channels, samples) with its targets, which are NaN where masked.

        `part` is (k, n) for the k-th of n workers, who together see each window once.
        """
        shards, rng = self._shards(split), np.random.default_rng([seed, part[0]])
        by_shard = len(shards) >= 2 * part[1]
        shards = shards[part[0] :: part[1]] if by_shard else shards

        def each(shard: Shard) -> Iterator[tuple[Floats32, Floats32]]:
            pairs = (
                (window, own) for emg, targets, _ in self._read(shard) for window, own in zip(emg, targets, strict=True)
            )
            return (
                (window.copy(), own) for window, own in (pairs if by_shard else islice(pairs, part[0], None, part[1]))
            )

        if not shuffle:
            for shard in shards:
                yield from each(shard)
            return
        waiting = [each(shards[index]) for index in rng.permutation(len(shards))]
        buffer: list[tuple[Floats32, Floats32]] = []
        room = max(_BUFFER_BYTES // (4 * self.window * len(self.channels)), 2)
        while waiting or buffer:
            if waiting:
                index = int(rng.integers(min(len(waiting), _OPEN_SHARDS)))
                if (pair := next(waiting[index], None)) is None:
                    del waiting[index]
                else:
                    buffer.append(pair)
            if buffer and (len(buffer) >= room or not waiting):
                index = int(rng.integers(len(buffer)))
                buffer[index], buffer[-1] = buffer[-1], buffer[index]
                yield buffer.pop()

    def torch(self, split: str = "train", *, shuffle: bool = True, seed: int = 0) -> Any:
        """The same as an `IterableDataset`, for a `DataLoader` with any number of workers.

        Each epoch is shuffled anew.
        """
        from training_export.torch_loader import TorchWindows

        return TorchWindows(self, split, shuffle, seed)

    def stamp(self, model: str | PathLike[str]) -> None:
        """Write the preprocessing, channels and targets into an ONNX file, which then needs no dataset beside it."""
        from training_export.model import stamp

        stamp(Path(model), self._card())

    def _card(self) -> ModelCard:
        means = {name: self._means[name] for name in self.targets}
        return ModelCard(
            recipe=self._about.recipe, targets=self.targets, target_mean=means, sources=self._about.sources
        )

    def _shards(self, split: str) -> list[Shard]:
        if split not in SPLITS:
            raise DatasetError(f"There is no split {split!r}. Choose from: {', '.join(SPLITS)}.")
        if self._about.layout != "parquet":
            raise DatasetError(f"{self.path} is a WebDataset, which the `webdataset` package reads. Export as Parquet.")
        return [shard for shard in self._about.shards if shard.split == split]

    def _batches(self, split: str) -> Iterator[Batch]:
        return (batch for shard in self._shards(split) for batch in self._read(shard))

    def _read(self, shard: Shard) -> Iterator[Batch]:
        path, count = self.path / shard.file, len(self.channels)
        if not path.is_file() or sha256(path) != shard.sha256:
            raise DatasetError(f"{path} is missing or damaged. Export the dataset again.")

        def groups() -> Iterator[dict[str, Any]]:
            with pq.ParquetFile(path) as file:
                for index in range(file.num_row_groups):
                    table = file.read_row_group(
                        index, ["run", "first_sample", "emg", "emg_valid", *self.targets], use_threads=False
                    )
                    yield {name: table[name].combine_chunks() for name in table.column_names}

        def pieces() -> Iterator[Piece]:
            """The targets ride along as further channels."""
            for group in groups():
                for row, (run, first) in enumerate(
                    zip(_values(group["run"]), _values(group["first_sample"]), strict=True)
                ):
                    emg, sound, *targets = (
                        _values(group[name].slice(row, 1)) for name in ("emg", "emg_valid", *self.targets)
                    )
                    both = np.vstack([emg.reshape(count, -1), *targets], dtype=np.float32)
                    yield Piece(int(run), 0.0, int(first), np.zeros(both.shape[1]), both, sound.astype(bool))

        if self._about.windowed:
            for group in groups():
                emg, sound = (
                    _values(group["emg"]).reshape(-1, count, self.window),
                    _values(group["emg_valid"]).reshape(-1, count),
                )
                targets, runs = np.column_stack([_values(group[name]) for name in self.targets]), _values(group["run"])
                for run in np.unique(runs):
                    if len(kept := np.flatnonzero((runs == run) & np.isfinite(targets).any(axis=1))):
                        yield emg[kept], targets[kept].astype(np.float32), sound[kept[0]].astype(bool)
            return
        for cut in windows(pieces(), self.window, self._about.recipe.stride):
            if len(kept := np.flatnonzero(np.isfinite(cut.emg[:, count:, -1]).any(axis=1))):
                cut = cut if len(kept) == len(cut.emg) else replace(cut, emg=cut.emg[kept])
                yield cut.emg[:, :count], cut.emg[:, count:, -1].copy(), cut.piece.sound
