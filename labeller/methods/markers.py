"""Orientations from optical markers, three or more on each segment, named `<segment>_<anything>`."""

from collections.abc import Mapping, Sequence

import numpy as np

from ik_core import SEGMENTS, model
from ik_core.markers import NAMES, OFFSETS, orientation
from labeller.calibration import Calibration
from labeller.joints import joint_rotations
from labeller.methods.common import need, shoulder_sd
from labeller.values import Chunks, Estimate, Flag, Floats, LabelError, Source, Stream

#: Metres: a camera system's own error, and the misfit of a cluster that has lost its shape.
_NOISE, _BENT = 0.0005, 0.01


def clusters(stream: Stream) -> dict[str, list[str]]:
    """The markers of each segment that has enough."""
    points = [channel[:-2] for channel in stream.channels if channel.endswith("_x")]
    found = {s: [name for name in points if name.rpartition(":")[2].lower().startswith(f"{s}_")] for s in SEGMENTS}
    return {segment: own for segment, own in found.items() if len(own) >= 3}


def places(stream: Stream, names: Sequence[str], values: Floats, side: str) -> Floats:
    """(n, names, 3), mirrored for a left arm."""
    picked = values[:, [[stream.channels.index(f"{name}_{axis}") for axis in "xyz"] for name in names]]
    return picked * (1, 1, -1) if side == "left" else picked


class Method:
    positions: tuple[str, ...] = ()

    def __init__(self, streams: Sequence[Stream], calibration: Calibration, source: Source | None = None) -> None:
        (self._stream,), self._side = need("markers", streams, {"markers": ()}), calibration.side
        self.rate_hz, self.remarks = self._stream.rate_hz, []
        known = {name[7:]: place for name, place in calibration.geometry.items() if name.startswith("marker:")}
        if not known:
            known = dict(zip(NAMES, OFFSETS.reshape(-1, 3), strict=True))
            self.remarks.append(
                "The markers are taken for myokin's prototype markers. For others, calibrate from a pose."
            )
        found = {segment: [name for name in own if name in known] for segment, own in clusters(self._stream).items()}
        self._clusters = {
            SEGMENTS.index(s): (own, np.array([known[n] for n in own])) for s, own in found.items() if len(own) >= 3
        }
        self._pose_sd = np.radians(0 if self.remarks else 10)
        if not any(index + 1 in self._clusters for index in self._clusters):
            raise LabelError(
                "The method markers needs three markers on each of two neighbouring segments, named like upper_arm_1. "
                "Rename them; and unless they are myokin's prototype markers, give a calibration made from a pose."
            )

    def push(self, chunks: Chunks, silent: Mapping[str, float] | None = None) -> Estimate:
        time, values = chunks.get(self._stream.name, (np.empty(0), np.empty((0, len(self._stream.channels)))))
        quats, errors = np.full((len(time), 4, 4), np.nan), np.full((len(time), 4), np.nan)
        flags = np.full((len(time), 4), Flag.NO_SENSOR, np.uint16)
        for index, (names, prototype) in self._clusters.items() if len(time) else ():
            quats[:, index], misfit = orientation(places(self._stream, names, values, self._side), prototype)
            size = np.sqrt(np.var(prototype, axis=0).sum())
            errors[:, index] = np.hypot(np.hypot(_NOISE, misfit) / size, self._pose_sd)
            flags[:, index] = np.where(np.isnan(misfit), Flag.GAP, np.where(misfit > _BENT, Flag.BAD_INPUT, 0))
        joint = np.array(model.JOINT_OF_ANGLE)
        sd = np.hypot(errors[:, joint], errors[:, joint + 1])
        sd[:, :3] = shoulder_sd(joint_rotations(quats)[:, 0], sd[:, 1], 0.0)
        return Estimate(time, quats, sd, flags[:, joint] | flags[:, joint + 1])

    def finish(self) -> Estimate:
        return self.push({})
