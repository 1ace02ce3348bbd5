"""What every reader gives: tracks of signals that can be read again and again."""

import importlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from storage.errors import StorageError

Floats = NDArray[np.float64]

MOST_CHANNELS = 4096
LONGEST_LINE = 1 << 20
MOST_TITLE_LINES = 5000


@dataclass(frozen=True)
class ReadOptions:
    """What a file may leave open."""

    decimal: str | None = None
    skip_bad_rows: bool = False
    board: str | None = None
    """The BrainFlow board that wrote a raw file."""


@dataclass(frozen=True)
class Signal:
    name: str
    key: int
    """Where its reader finds it."""
    unit: str | None = None
    role: str | None = None
    """What it is to an IMU: `acc_x`, `quat_w`, `euler_z`, `mat_12`, `dq_w`, `dv_x`, ..."""
    sensor: str = ""
    emg: bool = False
    """Whether `--emg` takes it when no channels are named."""


class Block(NamedTuple):
    values: Floats
    """(n, signals); NaN for an empty cell."""
    stamps: Floats | None = None
    counter: Floats | None = None


@dataclass(frozen=True)
class Track:
    """Signals that share their sample times. A block has stamps, a counter, both or neither."""

    signals: Sequence[Signal]
    read: Callable[[Sequence[Signal]], Iterator[Block]]
    rate_hz: float | None = None
    """As the file states it."""
    tick_s: float | None = None
    """Seconds in one unit of the stamps, if the file says."""
    stamp_wrap: float | None = None
    counter_wrap: int | None = None
    arrival: bool = False
    """Whether the stamps say when a computer received a sample, not when it was taken."""


@dataclass
class Recording:
    format: str
    path: Path
    tracks: Sequence[Track]
    notes: list[str] = field(default_factory=list)
    """What the user should be told. It grows as the tracks are read."""
    started: float | None = None
    """Seconds since 1970 at the file's time zero, where a header gives a date. Its time zone is taken for UTC."""

    @property
    def signals(self) -> list[Signal]:
        return [signal for track in self.tracks for signal in track.signals]


def library(name: str, path: Path, extra: str = "formats") -> ModuleType:
    """The optional library `name`, which `path` needs."""
    try:
        return importlib.import_module(name)
    except ImportError:
        raise StorageError(f"{path} needs the library {name}. Install myokin with its `{extra}` extra.") from None
