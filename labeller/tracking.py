"""The default method: VQF for each sensor, headings from compasses and the joints' constraints, then the mountings."""

import math
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from ik_core import SEGMENTS
from ik_core.quaternion import about, product
from labeller import _native, joints, rotations
from labeller.calibration import Calibration, Mounting
from labeller.frames import Framer, imus
from labeller.values import Chunks, Estimate, Floats, LabelError, Source, Stream

#: Degrees by which a heading from each joint's centre is wrong for a while. The shoulder's centre moves on the trunk.
CENTRE_SD = (5.0, 2.0, 2.0)
#: Degrees by which a trunk that is assumed upright leans, and turns from where it faced in the calibration.
_LEAN_SD, _TURN_SD = 6.0, 15.0
_UNKNOWN = (math.nan,) * 3


def _assumed_trunk(calibration: Calibration) -> Mounting:
    facing = about(rotations.Z, math.radians(calibration.facing_deg or 0.0))
    north = None if calibration.facing_deg is None else (0.0, _TURN_SD)
    rotation = tuple(product(facing, rotations.UPRIGHT))
    return Mounting(rotation, sd_deg=(_LEAN_SD, 0.0, _LEAN_SD), quat_north_deg=north)


def _describe(sensors: Mapping[str, Stream], calibration: Calibration) -> _native.Arm:
    arm, mountings = _native.Arm(), calibration.as_right()
    sd, correlation = np.zeros((4, 3)), np.zeros((12, 12))
    correlation[np.triu_indices(12, 1)] = calibration.correlations
    for index, segment in enumerate(SEGMENTS):
        if segment in sensors:
            m = mountings[segment]
        elif index == 0:
            m, correlation[:3] = _assumed_trunk(calibration), 0.0
        else:
            continue
        sd[index] = np.radians(m.sd_deg)
        levers = m.proximal_m or _UNKNOWN, m.distal_m or _UNKNOWN
        turns, sds = np.radians([(m.field and m.mag_north_deg) or (0, 0), m.quat_north_deg or (0, 0)]).T.copy()
        arm.segment(index, segment not in sensors, m.rotation_wxyz, *levers, m.field or _UNKNOWN[:2], turns, sds)
    offsets, misfits = np.radians([(0.0, *calibration.offset_deg), (0.0, *calibration.misfit_deg)])
    covariance = (correlation + correlation.T + 1.005 * np.eye(12)) * np.outer(sd, sd)  # the extra covers rounding
    for index, surface in enumerate(joints.surfaces()):
        own = (surface - offsets[index] * np.eye(4)).ravel()
        errors = covariance[3 * index : 3 * index + 6, 3 * index : 3 * index + 6].ravel()
        arm.joint(index, own, errors, misfits[index], math.radians(CENTRE_SD[index]), *joints.axes()[index])
    return arm


class Tracking:
    """An `Estimator`. With `source` it works offline, and first reads the whole take for its headings."""

    positions: tuple[str, ...] = ()

    def __init__(self, streams: Iterable[Stream], calibration: Calibration, source: Source | None = None) -> None:
        found = imus(streams)
        self.sensors = {segment: stream for segment, stream in found.items() if segment in calibration.sensors}
        if "upper_arm" not in self.sensors and not {"forearm", "hand"} <= set(self.sensors):
            raise LabelError(
                "No angle can be labelled: that takes an IMU with acc and gyr, or quat, on the upper arm, or on both "
                f"forearm and hand. The take has: {', '.join(found) or 'none'}. "
                f"The calibration has: {', '.join(calibration.sensors) or 'none'}."
            )
        self.remarks = [
            f"The {s} sensor is not in the calibration, and is not used." for s in found if s not in self.sensors
        ]
        if "thorax" not in self.sensors and "upper_arm" in self.sensors:
            self.remarks.append(
                "There is no thorax sensor: the shoulder's angles assume an upright trunk that does not turn."
            )
        biases = {segment: np.array(sensor.gyro_bias) for segment, sensor in calibration.as_right().items()}
        self._framer = Framer(self.sensors, calibration.side, biases, offline=source is not None)
        self.rate_hz = self._framer.rate_hz
        self._follower = _native.Follower(_describe(self.sensors, calibration), self.rate_hz)
        if source:
            for time, frames in _frames(Framer(self.sensors, calibration.side, biases, offline=True), source):
                self._follower.preview(time, frames)
            self._follower.end_preview()

    def push(self, chunks: Chunks, silent: Mapping[str, float] | None = None) -> Estimate:
        return self.estimate(*self._framer.push(chunks, silent))

    def finish(self) -> Estimate:
        return self.estimate(*self._framer.finish())

    def estimate(self, time: Floats, frames: Floats) -> Estimate:
        return Estimate(time, *self._follower.pose(time, frames))


def _frames(framer: Framer, source: Source) -> Iterator[tuple[Floats, Floats]]:
    for chunks in source():
        yield framer.push(chunks, silence(chunks))
    yield framer.finish()


def silence(chunks: Chunks) -> dict[str, float]:
    """For streams that are read in step: none has an unread sample before the earliest of these."""
    starts = [float(time[0]) for time, _ in chunks.values() if len(time)]
    return dict.fromkeys(chunks, min(starts)) if starts else {}
