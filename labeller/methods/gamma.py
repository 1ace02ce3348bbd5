"""Bertomeu-Motos et al. (2015): shoulder and elbow from one upper-arm accelerometer and the wrist's position.

Gravity gives the upper arm's orientation up to a turn γ about the vertical. The wrist lies in the plane of the elbow's
movement for two values of γ, and the law of cosines tells which is right.
"""

from collections.abc import Sequence

import numpy as np

from ik_core import model
from ik_core.quaternion import about, product, rotate
from labeller.calibration import Calibration
from labeller.methods.common import Bones, need
from labeller.methods.robot import GEOMETRY_SD, Held, RobotMethod, level_part
from labeller.rotations import Z
from labeller.values import Estimate, Floats, Source, Stream

#: Below this the two roots are too near, or the wrist too nearly above or below the shoulder.
_LEAST_QUALITY = 0.2


def turn(level: Floats, reach: Floats, bones: Bones, twist: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """The upper arm's orientation, the elbow's flexion, the quality from 0 to 1, and the wrist's miss (n, 3).

    `level` is that orientation with any heading, and `reach` leads from the shoulder to the wrist.
    """
    distance = np.maximum(np.linalg.norm(reach, axis=1), 1e-6)
    flexion = bones.flexion(distance, twist)[0]
    wrist, normal = bones.wrist(flexion, twist), rotate(level, model.ELBOW_AXIS)
    swing = level_part(reach) * level_part(normal).conj() / distance
    rest = (wrist @ model.ELBOW_AXIS - normal[:, 2] * reach[:, 2]) / distance
    quality = np.sqrt(np.maximum(np.abs(swing) ** 2 - rest**2, 0))
    roots = [product(about(Z, np.angle(swing) + sign * np.arctan2(quality, rest)), level) for sign in (1, -1)]
    misses = [rotate(root, wrist) - reach for root in roots]
    first = (np.sum(misses[0] ** 2, axis=1) <= np.sum(misses[1] ** 2, axis=1))[:, None]
    return np.where(first, *roots), flexion, quality, np.where(first, *misses)


class Method(RobotMethod):
    def __init__(self, streams: Sequence[Stream], calibration: Calibration, source: Source | None = None) -> None:
        imu, robot = need("gamma", streams, {"imu.upper_arm": ("acc",), "robot": ()})
        super().__init__(imu, robot, calibration, gyroscope=False, offline=False)
        self.remarks.append("The accelerometer is taken to feel gravity alone, so fast movement errs.")

    def estimate(self, held: Held) -> Estimate:
        level, reach, twist = product(held.level, self.mounting), held.wrist - self.shoulder, np.zeros(len(held.time))
        upper, flexion, quality, _ = turn(level, reach, self.bones, twist)
        if self.grip is not None:
            twist = self.twist(held, upper, flexion)
            upper, _, quality, _ = turn(level, reach, self.bones, twist)
        heading_sd = np.hypot(self.tilt_sd, GEOMETRY_SD / 0.4) / np.maximum(quality, 0.05)
        return self.result(held, upper, twist, heading_sd, quality < _LEAST_QUALITY, given=4)
