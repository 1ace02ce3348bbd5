"""What the methods share: their needs, the arm's geometry, and their estimates' form."""

from collections.abc import Mapping, Sequence

import numpy as np

from ik_core import model
from ik_core.quaternion import about, rotate
from labeller import rotations
from labeller.calibration import Calibration
from labeller.values import INVALID, Flag, Flags, Floats, LabelError, Stream

LENGTHS = {"upper_arm_length": model.UPPER_ARM_LENGTH, "forearm_length": model.FOREARM_LENGTH}


def need(method: str, streams: Sequence[Stream], wanted: Mapping[str, Sequence[str]]) -> list[Stream]:
    """The `wanted` streams, each of which must have these groups of channels."""
    found, lacking = {stream.name: stream for stream in streams}, []
    for name, groups in wanted.items():
        if name not in found:
            lacking.append(name)
        elif absent := [group for group in groups if f"{group}_x" not in found[name].channels]:
            lacking.append(f"{' and '.join(absent)} in {name}")
    if lacking:
        raise LabelError(
            f"The method {method} needs {', '.join(lacking)}, which this take lacks. Choose another --method."
        )
    return [found[name] for name in wanted]


class Bones:
    """The model's arm, scaled. Points are from the shoulder, in the upper arm's frame."""

    def __init__(self, upper_arm_m: float, forearm_m: float) -> None:
        self.elbow = np.array(model.ELBOW_OFFSET) * (upper_arm_m / model.UPPER_ARM_LENGTH)
        self._scale = forearm_m / model.FOREARM_LENGTH

    @classmethod
    def of(cls, calibration: Calibration) -> "Bones":
        return cls(*(calibration.geometry.get(name, (usual,))[0] for name, usual in LENGTHS.items()))

    def _forearm(self, pronation: Floats) -> Floats:
        return self._scale * (model.RADIUS_OFFSET + rotate(about(model.PRONATION_AXIS, pronation), model.WRIST_OFFSET))

    def wrist(self, flexion: Floats, pronation: Floats) -> Floats:
        result: Floats = self.elbow + rotate(about(model.ELBOW_AXIS, flexion), self._forearm(pronation))
        return result

    def flexion(self, distance: Floats, pronation: Floats) -> tuple[Floats, Floats]:
        """By the law of cosines; and by how many metres the wrist is beyond the arm's reach."""
        forearm, axis = self._forearm(pronation), np.array(model.ELBOW_AXIS)
        along = (forearm @ axis) * (self.elbow @ axis)
        swing = 2 * (forearm @ self.elbow - along + 1j * (np.cross(axis, forearm) @ self.elbow))
        fixed = self.elbow @ self.elbow + np.sum(forearm**2, axis=-1) + 2 * along
        bent = np.angle(swing) + np.arccos(np.clip((distance**2 - fixed) / np.abs(swing), -1, 1))
        return bent, np.maximum(distance - np.sqrt(fixed + np.abs(swing)), 0)


def shoulder_sd(upper: Floats, tilt: Floats | float, heading: Floats | float) -> Floats:
    """(n, 3), for the upper arm's orientations in an upright trunk and the errors of their tilt and heading."""
    cosine = np.clip(rotate(upper, rotations.Y)[:, 1], -0.9999, 0.9999)
    spreads = (
        np.hypot(heading, tilt / np.sqrt(1 - cosine**2)),
        tilt + 0 * cosine,
        np.hypot(heading, tilt * np.sqrt(2 / (1 + cosine))),
    )
    return np.stack(spreads, axis=1)


def blank(count: int, given: int) -> tuple[Floats, Floats, Flags]:
    """Orientations, deviations and flags for an assumed trunk and a method that gives the first `given` angles."""
    quats, flags = np.full((count, 4, 4), np.nan), np.zeros((count, 7), np.uint16)
    quats[:, 0], flags[:, :3], flags[:, given:] = rotations.IDENTITY, Flag.ASSUMED_TRUNK, Flag.NO_SENSOR
    return quats, np.full((count, 7), np.nan), flags


def raise_flag(flags: Flags, where: np.ndarray, angles: Sequence[int], flag: Flag) -> None:
    flags[np.ix_(np.flatnonzero(where), np.array(angles, np.intp))] |= np.uint16(flag)


def spoil(points: Floats, flags: Flags) -> Floats:
    """`points` with NaN where any of `flags` (n, k) makes an angle invalid."""
    return np.where((flags & np.uint16(INVALID)).any(axis=1, keepdims=True), np.nan, points)
