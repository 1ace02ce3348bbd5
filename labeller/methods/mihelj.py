"""Mihelj (2006): all seven angles from an upper-arm IMU and the hand's pose.

Gravity and the direction from shoulder to wrist fix the upper arm's orientation, and the gyroscope carries it where
they do not. The paper does that in one filter. Here VQF keeps the tilt and the gyroscope's bias, and a Kalman filter
on the heading and its drift takes the wrist's direction.
"""

from collections.abc import Sequence

import numpy as np

from ik_core.quaternion import about, product
from labeller.calibration import Calibration
from labeller.methods.common import need
from labeller.methods.robot import GEOMETRY_SD, Held, RobotMethod, aim, level_part
from labeller.rotations import Z
from labeller.values import Estimate, Floats, LabelError, Source, Stream

#: The wrist gives no heading within this of the vertical through the shoulder.
_VERTICAL = np.radians(10)
#: Radians for each √s, of the heading and of its drift; and the seconds for which the geometry's error stays the same.
_WALK, _DRIFT_WALK, _ALIKE_S = np.radians(0.3), np.radians(0.01), 0.5


class Method(RobotMethod):
    def __init__(self, streams: Sequence[Stream], calibration: Calibration, source: Source | None = None) -> None:
        imu, robot = need("mihelj", streams, {"imu.upper_arm": ("acc", "gyr"), "robot": ("quat",)})
        super().__init__(imu, robot, calibration, gyroscope=True, offline=source is not None)
        if self.grip is None:
            raise LabelError(
                "The calibration does not know the grip. Calibrate from takes with the handle's orientation."
            )
        # Heading, drift, their covariance's three values, and the heading variance that gaps had cost by then.
        self._state = (0.0, 0.0, 100.0, 0.0, np.radians(0.2) ** 2, 0.0)

    def _follow(self, told: Floats, noise: Floats, lost: Floats) -> tuple[Floats, Floats]:
        heading, drift, a, b, c, before = self._state
        dt, out = 1 / self.rate_hz, []
        for value, variance, gaps in zip(told.tolist(), noise.tolist(), lost.tolist(), strict=True):
            heading += drift * dt
            a, b, c = a + dt * (2 * b + dt * c + _WALK**2) + max(gaps - before, 0), b + dt * c, c + dt * _DRIFT_WALK**2
            before = max(before, gaps)
            if variance < np.inf:
                surprise, total = (value - heading + np.pi) % (2 * np.pi) - np.pi, a + variance
                heading, drift = heading + a / total * surprise, drift + b / total * surprise
                a, b, c = a - a * a / total, b - a * b / total, c - b * b / total
            out.append((heading, a))
        self._state = heading, drift, a, b, c, before
        headings, variances = np.array(out).reshape(-1, 2).T
        return headings, variances

    def estimate(self, held: Held) -> Estimate:
        assert self.grip is not None
        level, reach = product(held.level, self.mounting), held.wrist - self.shoulder
        distance = np.linalg.norm(reach, axis=1)
        told, flexion, _, twist = aim(self.bones, level, reach, product(held.handle, self.grip))
        across = np.abs(level_part(reach))
        vertical = across < np.sin(_VERTICAL) * distance
        # An error of distance bends a nearly straight elbow by much, and that swings the wrist about.
        error = np.hypot(GEOMETRY_SD / np.maximum(np.sin(flexion / 2), 0.05), self.tilt_sd * distance) / np.maximum(
            across, 1e-3
        )
        usable = ~vertical & (held.flags == 0) & np.isfinite(told)
        heading, variance = self._follow(told, np.where(usable, error**2 * _ALIKE_S * self.rate_hz, np.inf), held.lost)
        upper = product(about(Z, heading), level)
        for _ in range(2):
            twist = self.twist(held, upper, self.bones.flexion(distance, twist)[0])
        return self.result(held, upper, twist, np.sqrt(variance + (GEOMETRY_SD / 0.4) ** 2), vertical, given=7)
