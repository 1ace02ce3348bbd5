"""The pose and the moves as frames."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ik_core import SEGMENTS
from labeller import checks, rotations
from labeller.frames import FLAGS, LOST, MAG, NORTH, QUAT, Framer, groups, imus
from labeller.values import Clip, Floats, LabelError, Take

_SHORTEST_S = 0.5
#: Headings drift, so a long move is cut into pieces that each have their own.
_PIECE_S, _MOST_PIECES = 16.0, 8


@dataclass(frozen=True)
class Seen:
    """One clip. A sensor's frames are NaN where they are not sound. `take` numbers the recording that it is from."""

    kind: str
    take: int
    rate_hz: float
    time: Floats
    frames: Floats

    def has(self, segment: int) -> bool:
        return bool(np.isfinite(self.frames[:, segment, 0]).sum() >= _SHORTEST_S * self.rate_hz)

    def sound(self, segment: int) -> Floats:
        """The frames (n, fields) of one sensor that are sound."""
        result: Floats = self.frames[np.isfinite(self.frames[:, segment, 0]), segment]
        return result


def gyro_biases(pose: Clip, side: str) -> dict[str, Floats]:
    """The mean rate in the pose, as a right arm's sensors would read it."""
    biases, chunks = {}, pose.chunks()
    for segment, stream in imus(pose.take.streams).items():
        if "gyr" in groups(stream) and stream.name in chunks:
            rates = chunks[stream.name][1][:, checks.columns(stream, "gyr")]
            if len(rates := rates[np.isfinite(rates).all(axis=1) & rates.any(axis=1)]):
                biases[segment] = rates.mean(axis=0) * ((-1, -1, 1) if side == "left" else 1)
    return biases


def look_at(clips: Sequence[tuple[str, Clip]], side: str, biases: Mapping[str, Floats]) -> list[list[Seen]]:
    """Each clip's pieces.

    Each take is filtered once and whole. A missing thorax sensor is stood in for by a level one.
    """
    takes: dict[Take, tuple[float, Floats, Floats]] = {}
    seen = []
    for kind, clip in clips:
        if clip.take not in takes:
            if not (sensors := imus(clip.take.streams)):
                raise LabelError(f"The {kind} has no IMU with acc and gyr, or quat. Give a take that has.")
            framer = Framer(sensors, side, biases, offline=True)
            time, frames = map(np.concatenate, zip(framer.push(clip.take.chunks), framer.finish(), strict=True))
            frames[frames[:, :, FLAGS] != 0] = np.nan
            if "thorax" not in sensors:
                frames[:, 0, QUAT], frames[:, 0, LOST] = rotations.IDENTITY, 0.0
                frames[:, 0, MAG] = frames[:, 0, NORTH] = rotations.Y
            takes[clip.take] = framer.rate_hz, time, frames
        rate, time, frames = takes[clip.take]
        inside, number = np.flatnonzero((time >= clip.start) & (time <= clip.end)), list(takes).index(clip.take)
        pieces = 1 if kind == "pose" else int(np.clip(np.ceil(len(inside) / rate / _PIECE_S), 1, _MOST_PIECES))
        own = [Seen(kind, number, rate, time[rows], frames[rows]) for rows in np.array_split(inside, pieces)]
        seen.append(own)
        for segment in imus(clip.take.streams):
            if not any(piece.has(SEGMENTS.index(segment)) for piece in own):
                raise LabelError(
                    f"The {segment} sensor has under half a second of sound data in the {kind}. "
                    "Check START:END and the sensor, and give three seconds or more."
                )
    return seen
