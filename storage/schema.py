"""The values that go in and out of a session."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

SEGMENTS = ("thorax", "upper_arm", "forearm", "hand")
ANGLES = ("elv_angle", "shoulder_elv", "shoulder_rot", "elbow_flexion", "pro_sup", "deviation", "flexion")
SWING = ("swing_x", "swing_y")
GATEWAY = "gateway"

Floats = NDArray[Any]


class Chunk(NamedTuple):
    """Consecutive samples of a stream. A gap is missing rows, and an invalid value is NaN."""

    time: NDArray[np.float64]
    """(n,) seconds from the session's start."""
    values: NDArray[np.float64]
    """(n, channels), in the channels' units."""


@dataclass(frozen=True)
class Labels:
    """Consecutive labels, in degrees and metres. What is invalid or unknown is NaN."""

    time: NDArray[np.float64]
    """(n,) seconds from the session's start."""
    angles: Floats
    """(n, 7), in the order of `ANGLES`."""
    sd: Floats
    """(n, 7) standard deviations."""
    flags: NDArray[np.uint16]
    """(n, 7). The label set names the bits."""
    swing: Floats
    """(n, 2): shoulder_elv · (cos elv_angle, sin elv_angle)."""
    solved_by: NDArray[np.str_]
    """(n,) the name of a node, or `gateway`."""
    positions: Mapping[str, Floats] = field(default_factory=dict)
    """(n, 3) for each named point."""

    @classmethod
    def from_angles(cls, time: NDArray[np.float64], angles: Floats, sd: float = np.nan) -> "Labels":
        """Labels from ready-made angles, (n, 7) in degrees."""
        plane = np.radians(angles[:, 0])
        swing = angles[:, 1:2] * np.stack([np.cos(plane), np.sin(plane)], axis=1)
        deviations = np.where(np.isnan(angles), np.nan, sd)
        return cls(time, angles, deviations, np.zeros(angles.shape, np.uint16), swing, np.full(len(time), GATEWAY))

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, rows: slice) -> "Labels":
        parts = (part[rows] for part in (self.time, self.angles, self.sd, self.flags, self.swing, self.solved_by))
        return Labels(*parts, {name: points[rows] for name, points in self.positions.items()})  # type: ignore[arg-type, call-arg]


@dataclass(frozen=True)
class Event:
    """Something that happened at `time` (session seconds) and lasted `duration`."""

    time: float
    kind: str
    """`mark` for an operator's, `cue` for what the subject was asked to do, `device` for a device's news."""
    text: str
    duration: float = 0.0


class ClockSegment(NamedTuple):
    """From received sample number `sample` on, a stream's time is `time + (number - sample) * period`.

    A segment replaces whatever earlier segments said of its sample and all later ones.
    """

    sample: int
    time: float
    period: float
    lost: int = 0
    """How many samples the device took just before `sample` that never arrived."""
