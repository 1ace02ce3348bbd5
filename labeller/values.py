"""What goes into an estimator and what comes out."""

import enum
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Flags = NDArray[np.uint16]
#: For each stream's name, `time` (n,) in session seconds and `values` (n, channels).
Chunks = Mapping[str, tuple[Floats, Floats]]
#: Each call reads a take again from its start, the streams roughly in step.
Source = Callable[[], Iterable[Chunks]]


class LabelError(Exception):
    """The input cannot be calibrated or labelled. The message names the cause and the remedy."""

    for_user = True


class Flag(enum.IntFlag):
    """Why an angle is invalid (those in `INVALID`), or a warning about a valid one."""

    POLE = 1
    OUT_OF_RANGE = 2
    BAD_INPUT = 4
    GAP = 8
    CLIPPED = 16
    START_UP = 32
    NO_SENSOR = 64
    HIGH_RESIDUAL = 128
    ASSUMED_TRUNK = 256
    UNLABELLED = 512
    WEAK_HEADING = 1024
    SLIPPED = 2048
    UNCERTAIN = 4096


INVALID = ~(Flag.OUT_OF_RANGE | Flag.HIGH_RESIDUAL | Flag.ASSUMED_TRUNK | Flag.WEAK_HEADING | Flag.SLIPPED)


@dataclass(frozen=True)
class Stream:
    """A stream's description: `imu.<segment>`, `robot` or `markers`, its channels' names and its nominal rate."""

    name: str
    channels: tuple[str, ...]
    rate_hz: float


@dataclass(frozen=True, eq=False)
class Take:
    """A short recording, held in memory."""

    streams: Sequence[Stream]
    chunks: Chunks


@dataclass(frozen=True)
class Clip:
    """The seconds of a take in which the subject did one thing. Clips of one take share its sensors' headings."""

    take: Take
    start: float = -math.inf
    end: float = math.inf

    def chunks(self, margin: float = 0.0) -> Chunks:
        """Each stream's samples in those seconds, and in `margin` more to each side."""
        found = {}
        for name, (time, values) in self.take.chunks.items():
            inside = (time >= self.start - margin) & (time <= self.end + margin)
            found[name] = time[inside], values[inside]
        return found


@dataclass(frozen=True)
class Estimate:
    """Frames that are yet to be solved.

    time: (n,) session seconds.
    orientations: (n, 4, 4) quaternions of a right arm's segments, NaN for one that is unknown.
    sd: (n, 7) radians, each angle's standard deviation.
    flags: (n, 7).
    positions: for each name, (n, 3) metres.
    """

    time: Floats
    orientations: Floats
    sd: Floats
    flags: Flags
    positions: Mapping[str, Floats] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.time)


@dataclass(frozen=True)
class Labels:
    """Solved frames, in radians and metres. An invalid angle and its deviation are NaN, and its flags say why.

    time: (n,). angles, sd, flags: (n, 7). positions: for each name, (n, 3).
    swing: (n, 2), `shoulder_elv` * (cos `elv_angle`, sin `elv_angle`), which stays valid with the arm hanging.
    """

    time: Floats
    angles: Floats
    swing: Floats
    sd: Floats
    flags: Flags
    positions: Mapping[str, Floats] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.time)


class Estimator(Protocol):
    """Turns streams into frames. Any chunking and any interleaving of the streams gives the same frames."""

    rate_hz: float
    positions: tuple[str, ...]
    """The names of the points that it gives."""
    remarks: list[str]
    """What it assumes, and what it leaves out."""

    def push(self, chunks: Chunks, silent: Mapping[str, float] | None = None) -> Estimate:
        """Take more samples and give the frames that they complete.

        `silent` promises, for a stream's name, that it has no further sample before that time, so that frames need
        not wait for it.
        """

    def finish(self) -> Estimate:
        """Give the frames that are left."""
