"""What `dataset.json` holds, and what a model carries of it."""

from typing import Any, Literal

from storage.documents import Document, Record
from training_export.recipe import Recipe

DESCRIPTION = "dataset.json"
SPLITS = ("train", "validation", "test")
Format = Literal["parquet", "webdataset", "bids"]


class Block(Record):
    """The session seconds from `start` up to `end` that went to one split."""

    split: str
    start: float
    end: float


class Source(Record):
    """One session of a dataset."""

    name: str
    id: str
    subject: str | None
    raw: str
    """A checksum of its stored EMG, by which the same recording is known under another name."""
    labels: str
    blocks: list[Block]
    rest: float | None = None
    """The level of its quietest moments, in µV, by which a wrong unit is known."""

    @property
    def cuts(self) -> list[tuple[float, float]]:
        """The guards between its blocks."""
        return [(a.end, b.start) for a, b in zip(self.blocks, self.blocks[1:], strict=False)]


class Shard(Record):
    file: str
    split: str
    rows: int
    sha256: str


class Training(Record):
    """From the training split alone. `mean` and `std` are the channels', `target_mean` that of each target it has."""

    mean: list[float]
    std: list[float]
    target_mean: dict[str, float]


class Description(Document):
    KIND = "dataset"

    layout: Format
    windowed: bool
    recipe: Recipe
    columns: list[str]
    """The targets that each row has a column for."""
    max_sd: float | None
    split_by: str
    sources: list[Source]
    shards: list[Shard]
    seconds: dict[str, float]
    training: Training | None
    participants: dict[str, dict[str, Any]]
    audit: str
    remarks: list[str]


class ModelCard(Document):
    """Kept in an ONNX file's metadata, under the key `myokin`."""

    KIND = "model"

    recipe: Recipe
    targets: list[str]
    target_mean: dict[str, float]
    sources: list[Source]
    unused_channels: list[str] = []
