"""The one interface between devices and the recorder."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from edge.errors import UserError
from storage.calibration import CalibrationFile
from storage.manifest import StreamInfo

_UNITS = {"acc": "m/s²", "acc2": "m/s²", "gyr": "rad/s", "mag": "a.u.", "quat": "", "x": "m", "y": "m", "z": "m"}


class SourceError(UserError):
    """A device is absent, silent or was unplugged. The recorder closes the source and keeps trying to open it."""


@dataclass(frozen=True)
class LiveStream:
    """A stream as a device delivers it."""

    info: StreamInfo
    counter_modulus: int | None = None
    """The value at which the device's counter wraps to 0, or None if it never does."""
    counter_step: int = 1
    """How far the counter moves for each sample."""
    has_counter: bool = True
    """False if the device sends none. The source then numbers what it receives, and losses are estimated."""
    latency_s: float = 0.0
    """The fixed delay from taking a sample to its earliest possible arrival."""


@dataclass(frozen=True)
class Packet:
    """Samples of one stream, in the order received."""

    stream: str
    counter: NDArray[np.int64]
    """(n,) as the device sent it."""
    arrival: NDArray[np.float64]
    """(n,) seconds on `time.monotonic()`."""
    values: NDArray[Any]
    """(n, channels), as the stream's `info` says they are stored."""


class Source(ABC):
    """One device. Making it touches no hardware. It is used from one thread at a time."""

    name: str
    finished = False
    """True once a device that has an end has reached it."""
    punctual = False
    """True for one whose samples are sure to come, so that a take need not wait to see them."""

    @abstractmethod
    def open(self) -> Mapping[str, LiveStream]:
        """Connect, send the rig's settings and start streaming. May take seconds, and is called again after `close`."""

    @abstractmethod
    def read(self) -> list[Packet]:
        """What has arrived since the last call: at most one packet for each stream. It never waits.

        Raises `SourceError` when the device is known to be gone. The recorder itself notices mere silence.
        """

    @abstractmethod
    def close(self) -> None:
        """Release the device. Safe in any state."""

    def calibration(self) -> CalibrationFile | None:
        """That which a simulated or replayed device brings."""
        return None

    def cue(self, kind: str, seconds: float, target: str | None = None) -> None:  # noqa: B027
        """The subject has been asked to do something. Only a simulated one needs telling."""


def describe_stream(
    channels: Sequence[str], rate_hz: float, source: dict[str, Any], lost_exact: bool = True, emg: bool = False
) -> StreamInfo:
    """Of floats in the units that sessions store."""
    units = ["µV" if emg else _UNITS[channel.split("_")[0]] for channel in channels]
    signal: Literal["raw"] | None = "raw" if emg else None
    return StreamInfo(
        channels=list(channels), units=units, rate_hz=rate_hz, signal=signal, lost_exact=lost_exact, source=source
    )
