"""A robot's handle and an upper-arm sensor as frames, and what follows from the two."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

import ik_core
from ik_core import model
from ik_core.quaternion import about, product, rotate
from labeller import joints, rotations
from labeller.calibration import Calibration
from labeller.checks import columns
from labeller.frames import FLAGS, LOST, MAG, QUAT, Framer, groups
from labeller.methods.common import Bones, blank, raise_flag, shoulder_sd, spoil
from labeller.rotations import Z, inverse
from labeller.values import Chunks, Estimate, Flag, Flags, Floats, LabelError, Stream

_CARRIER = (*(f"mag_{axis}" for axis in "xyz"), *(f"quat_{axis}" for axis in "wxyz"))
_SIX_AXES = tuple(f"{group}_{axis}" for group in ("acc", "gyr") for axis in "xyz")
#: Below this the elbow is too straight for the wrist's distance to give its angle.
_STRAIGHT = np.radians(20)
#: Metres by which shoulder, lengths and handle are together likely to be off; and beyond which they surely are.
GEOMETRY_SD, _FAR_OFF = 0.008, 0.03


class Held(NamedTuple):
    """Frames of a right arm in the robot's frame, which for a left arm is mirrored in x."""

    time: Floats
    level: Floats
    """(n, 4): the upper-arm sensor's orientation, with any heading."""
    wrist: Floats
    handle: Floats
    flags: Flags
    """(n,)."""
    lost: Floats


class RobotFramer:
    """The `Framer` puts a vector on its grid as a magnetic field, and an orientation as a sensor's own quaternion."""

    def __init__(
        self, imu: Stream, robot: Stream, calibration: Calibration, gyroscope: bool, offline: bool = False
    ) -> None:
        self._imu, self._robot, self._gyroscope = imu, robot, gyroscope
        self._mirror = np.array([-1, 1, -1] if calibration.side == "left" else [1, 1, 1])
        self._gain = calibration.geometry.get("second_accelerometer", (0.0,))[0] * (
            gyroscope and "acc2_x" in imu.channels
        )
        self.has_handle = "quat" in groups(robot)
        carried = {
            "upper_arm": Stream(imu.name, _SIX_AXES if gyroscope else _CARRIER, imu.rate_hz),
            "hand": Stream(robot.name, _CARRIER, robot.rate_hz),
        }
        biases = {segment: np.array(sensor.gyro_bias) for segment, sensor in calibration.as_right().items()}
        self._framer = Framer(carried, calibration.side, biases, offline)
        self.rate_hz = self._framer.rate_hz

    def push(self, chunks: Chunks, silent: Mapping[str, float] | None = None) -> Held:
        own = {}
        for stream in (stream for stream in (self._imu, self._robot) if stream.name in chunks):
            time, values = chunks[stream.name]
            rest = np.tile(rotations.IDENTITY, (len(time), 1))
            if stream is self._robot:
                vector = values[:, [stream.channels.index(axis) for axis in "xyz"]]
                rest = values[:, columns(stream, "quat")] if self.has_handle else rest
            else:
                vector = values[:, columns(stream, "acc")]
                # Two accelerometers on a line from the shoulder extrapolate to it, where only gravity is felt.
                vector = vector + self._gain * (vector - values[:, columns(stream, "acc2")]) if self._gain else vector
                rest = values[:, columns(stream, "gyr")] if self._gyroscope else rest
            own[stream.name] = time, np.ascontiguousarray(np.hstack([vector, rest]))
        return self._held(*self._framer.push(own, silent))

    def finish(self) -> Held:
        return self._held(*self._framer.finish())

    def _held(self, time: Floats, frames: Floats) -> Held:
        level = frames[:, 1, QUAT] if self._gyroscope else rotations.between(frames[:, 1, MAG], Z)
        wrist, flags = (
            frames[:, 3, MAG] * self._mirror,
            frames[:, 1, FLAGS].astype(np.uint16) | frames[:, 3, FLAGS].astype(np.uint16),
        )
        flags[np.isnan(level[:, 0] + wrist[:, 0]) & (flags == 0)] = Flag.BAD_INPUT
        return Held(time, level, wrist, frames[:, 3, QUAT], flags, frames[:, 1, LOST])


def level_part(vectors: Floats) -> np.ndarray:
    return vectors[..., 0] + 1j * vectors[..., 1]


def pronation(ulna: Floats, hand: Floats) -> Floats:
    """That for which the wrist can give the hand's orientation, from its twist as a first guess."""
    rest, surface = product(inverse(ulna), hand), joints.surfaces()[2]
    angle = rotations.wrap(2 * np.arctan2(rest[:, 1:] @ model.PRONATION_AXIS, rest[:, 0]))
    for _ in range(3):
        wrists = (product(about(model.PRONATION_AXIS, -angle - step), rest) for step in (0, 1e-4))
        here, there = (np.sum(wrist @ surface * wrist, axis=1) for wrist in wrists)
        slope = (there - here) / 1e-4
        angle = angle - np.clip(here * slope / (slope**2 + 1e-3), -0.4, 0.4)
    return angle


def aim(bones: Bones, level: Floats, reach: Floats, hand: Floats | None) -> tuple[Floats, Floats, Floats, Floats]:
    """The heading that turns the upper arm `level` towards `reach`, with the flexion, the wrist and the pronation.

    Pronation moves the wrist a little, so they are found in turn. It is zero without the `hand`'s orientation.
    """
    distance, twist = np.linalg.norm(reach, axis=1), np.zeros(len(reach))
    for _ in range(1 if hand is None else 3):
        flexion = bones.flexion(distance, twist)[0]
        wrist = bones.wrist(flexion, twist)
        heading = np.angle(level_part(reach) * level_part(rotate(level, wrist)).conj())
        if hand is not None:
            twist = pronation(product(about(Z, heading), level, about(model.ELBOW_AXIS, flexion)), hand)
    return heading, flexion, wrist, twist


class RobotMethod:
    """What `gamma` and `mihelj` share. A subclass finds the upper arm's orientation."""

    positions: tuple[str, ...] = ("elbow", "wrist")

    def __init__(self, imu: Stream, robot: Stream, calibration: Calibration, gyroscope: bool, offline: bool) -> None:
        geometry = calibration.geometry
        if "shoulder" not in geometry or "upper_arm" not in calibration.sensors:
            raise LabelError(
                "The calibration does not place the shoulder. Calibrate from takes that hold the robot's stream."
            )
        self._framer = RobotFramer(imu, robot, calibration, gyroscope, offline)
        self.rate_hz, self.remarks = self._framer.rate_hz, ["The shoulder is assumed fixed, and the trunk upright."]
        left, sensor = calibration.side == "left", calibration.as_right()["upper_arm"]
        facing = np.radians(geometry["facing_deg"][0])
        self.shoulder = np.multiply(geometry["shoulder"], (-1, 1, 1) if left else 1)
        self.trunk = product(about(Z, np.pi - facing if left else facing), rotations.UPRIGHT)
        self.mounting, self.bones = np.array(sensor.rotation_wxyz), Bones.of(calibration)
        self.grip = np.array(geometry["grip"]) if "grip" in geometry and self._framer.has_handle else None
        self.tilt_sd = np.radians(np.hypot(1.0, max(sensor.sd_deg[::2])))
        self.twist_sd = np.radians(np.hypot(sensor.sd_deg[1], geometry["facing_deg"][1]))

    def push(self, chunks: Chunks, silent: Mapping[str, float] | None = None) -> Estimate:
        return self.estimate(self._framer.push(chunks, silent))

    def finish(self) -> Estimate:
        return self.estimate(self._framer.finish())

    def estimate(self, held: Held) -> Estimate:
        raise NotImplementedError

    def twist(self, held: Held, upper: Floats, flexion: Floats) -> Floats:
        """The pronation, which moves the wrist by a centimetre. Zero without the handle's orientation."""
        if self.grip is None:
            return np.zeros(len(flexion))
        return pronation(product(upper, about(model.ELBOW_AXIS, flexion)), product(held.handle, self.grip))

    def result(
        self, held: Held, upper: Floats, twist: Floats, heading_sd: Floats, unknown: np.ndarray, given: int
    ) -> Estimate:
        """`upper` is in the robot's frame. Its heading is `unknown` in some frames."""
        quats, sd, flags = blank(len(upper), given)
        reach = held.wrist - self.shoulder
        flexion, beyond = self.bones.flexion(np.linalg.norm(reach, axis=1), twist)
        quats[:, 1] = product(inverse(self.trunk), upper)
        quats[:, 2] = product(quats[:, 1], about(model.ELBOW_AXIS, flexion), about(model.PRONATION_AXIS, twist))
        if given == len(ik_core.ANGLES) and self.grip is not None:
            quats[:, 3] = product(inverse(self.trunk), held.handle, self.grip)
        miss = np.linalg.norm(rotate(upper, self.bones.wrist(flexion, twist)) - reach, axis=1)
        heading_sd = np.hypot(heading_sd, self.twist_sd)
        sd[:, :3] = shoulder_sd(quats[:, 1], self.tilt_sd, heading_sd)
        sd[:, 3] = np.hypot(GEOMETRY_SD, miss / 2) / (0.27 * np.maximum(np.sin(flexion / 2), 0.05))
        sd[:, 4:] = np.sqrt(heading_sd**2 + sd[:, 3] ** 2 + self.tilt_sd**2)[:, None]
        flags[:, :given] |= held.flags[:, None]
        raise_flag(flags, unknown | (heading_sd > np.radians(35)), [0, 2, *range(4, given)], Flag.POLE)
        raise_flag(flags, flexion < _STRAIGHT, range(3, given), Flag.POLE)
        raise_flag(flags, miss > _FAR_OFF, range(given), Flag.HIGH_RESIDUAL)
        raise_flag(flags, (beyond > _FAR_OFF) | (miss > 4 * _FAR_OFF), [0, *range(2, given)], Flag.BAD_INPUT)
        points = (
            spoil(rotate(quats[:, 1], self.bones.elbow), flags[:, :2]),
            spoil(rotate(inverse(self.trunk), reach), flags[:, 1:2]),
        )
        return Estimate(held.time, quats, sd, flags, dict(zip(self.positions, points, strict=True)))
