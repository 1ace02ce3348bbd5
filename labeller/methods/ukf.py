"""El-Gohary & McNames (2012): shoulder, elbow and pronation from two 6-axis IMUs, by an unscented Kalman filter.

The paper is given its initial angles. Here the default method supplies them, and does again after a gap or a
divergence. Nothing observes the heading: it comes from a compass at the start if there is one, else from the
shoulder's rotation in the calibration's pose, and is then carried by the gyroscopes.
"""

from collections.abc import Sequence

import numpy as np

import ik_core
from ik_core import model
from ik_core.quaternion import about, product, rotate
from labeller import _native, rotations
from labeller.calibration import Calibration
from labeller.frames import ACC, GYR
from labeller.joints import joint_rotations
from labeller.methods.common import Bones, blank, need, raise_flag, shoulder_sd
from labeller.tracking import Tracking
from labeller.values import INVALID, Estimate, Flag, Floats, LabelError, Source, Stream

_SEGMENTS = ("upper_arm", "forearm")
#: Radians by which the filter may differ from the default method, in tilt or at the elbow, before it starts afresh.
_ASTRAY = np.radians(35)
_CARRIED_S = 0.05
#: How fast the heading's error grows, in radians for each √s.
_HEADING_WALK = np.radians(0.5)


def levers(calibration: Calibration) -> Floats:
    """Shoulder to sensor, shoulder to elbow, and elbow to sensor, (3, 3) in the segments' frames.

    Where the calibration found none, each sensor is taken to sit where it usually does.
    """
    if lacking := [segment for segment in _SEGMENTS if segment not in calibration.sensors]:
        raise LabelError(f"The calibration has no {lacking[0]} sensor. Calibrate with it on.")
    upper, lower = (calibration.as_right()[segment] for segment in _SEGMENTS)
    bones = Bones.of(calibration)
    if not (upper.distal_m and lower.proximal_m):
        return np.array(
            [0.6 * bones.elbow, bones.elbow, 0.8 * (bones.wrist(np.zeros(1), np.zeros(1))[0] - bones.elbow)]
        )
    back = [rotations.inverse(np.array(sensor.rotation_wxyz)) for sensor in (upper, lower)]
    onward = rotate(back[0], upper.distal_m)
    first = -rotate(back[0], upper.proximal_m) if upper.proximal_m else bones.elbow - onward
    return np.array([first, first + onward, -rotate(back[1], lower.proximal_m)])


class Method(Tracking):
    def __init__(self, streams: Sequence[Stream], calibration: Calibration, source: Source | None = None) -> None:
        own = need("ukf", streams, {f"imu.{segment}": ("acc", "gyr") for segment in _SEGMENTS})
        vectors = np.vstack([levers(calibration), model.ELBOW_AXIS, model.PRONATION_AXIS])
        super().__init__(own, calibration, source)
        self.remarks.append(
            "The heading is unreferenced: `elv_angle` and `shoulder_rot` may share an error that grows."
        )
        self._filter = _native.Ukf(vectors, np.radians(calibration.misfit_deg[0]))
        sensors = [calibration.as_right()[segment] for segment in _SEGMENTS]
        self._back = rotations.inverse(np.array([sensor.rotation_wxyz for sensor in sensors]))[:, None]
        self._biases = np.array([sensor.gyro_bias for sensor in sensors])
        self._rest = np.radians(calibration.posture_deg[2])
        self._running, self._start = False, (0.0, 0.0)
        self._last = (-np.inf, rotations.IDENTITY, 0.0)  # the last frame's time, upper arm and deviation of heading

    def _begin(self, base: Estimate, row: int, joints: Floats) -> None:
        angles = ik_core.solve_relative(joints[None]).angles[0]
        turn, sd = 0.0, float(base.sd[row, 2])
        if base.time[row] - self._last[0] < _CARRIED_S:  # it went astray, but its heading is still the best there is
            apart = product(self._last[1], rotations.inverse(joints[0]))
            turn, sd = 2 * np.arctan2(apart[2], apart[0]), float(np.hypot(self._last[2], np.radians(5)))
        elif base.flags[row, 2] & (INVALID | Flag.WEAK_HEADING) and sd > np.radians(25):
            resting = max(angles[1], abs(angles[3])) < np.radians(25)
            turn, sd = self._rest - angles[2], np.radians(10 if resting else 33)
        self._filter.start(product(about(rotations.Y, turn), joints[0]), angles[3], angles[4])
        self._running, self._start = True, (base.time[row], sd)

    def estimate(self, time: Floats, frames: Floats) -> Estimate:
        base = super().estimate(time, frames)
        quats, sd, flags = blank(len(time), 5)
        flags[:, :5] |= base.flags[:, [1, 1, 1, 3, 4]] & ~np.uint16(Flag.WEAK_HEADING)
        sound = np.count_nonzero(base.flags[:, [1, 3, 4]] & np.uint16(INVALID & ~Flag.UNCERTAIN), axis=1) == 0
        raw = np.stack([frames[:, 1:3, ACC], frames[:, 1:3, GYR] - self._biases], axis=2)
        felt, rough = rotate(self._back, raw).reshape(-1, 12), joint_rotations(base.orientations)
        heading, apart, row = np.full(len(time), np.nan), np.zeros((len(time), 2)), 0
        while row < len(time):
            if not sound[row]:
                self._running, row = False, row + 1
                continue
            if not self._running:
                self._begin(base, row, rough[row])
            stop = row + int(np.append(sound[row : row + 1000], False).argmin())
            joints = self._filter.run(1 / self.rate_hz, felt[row:stop])
            theirs = rough[row : row + len(joints)]
            ups = [rotate(rotations.inverse(own[:, 0]), rotations.Y) for own in (joints, theirs)]
            elbow = rotations.log(product(joints[:, 1], rotations.inverse(theirs[:, 1])))
            misses = np.linalg.norm(np.stack([ups[0] - ups[1], elbow], axis=1), axis=2)
            kept = int(np.append(misses.max(axis=1, initial=0) < _ASTRAY, False).argmin())
            rows = slice(row, row + kept)
            quats[rows, 1], quats[rows, 2], apart[rows] = (
                joints[:kept, 0],
                product(joints[:kept, 0], joints[:kept, 1]),
                misses[:kept],
            )
            heading[rows] = np.sqrt(self._start[1] ** 2 + _HEADING_WALK**2 * (time[rows] - self._start[0]))
            if kept:
                self._last = time[rows][-1], joints[kept - 1, 0], heading[rows][-1]
            self._running, row = row + kept == stop, row + kept + (row + kept < stop)
        raise_flag(flags, np.isnan(heading), range(5), Flag.START_UP)
        raise_flag(flags, np.isfinite(heading), [0, 2], Flag.WEAK_HEADING)
        # Violent movement turns the heading faster. That shows in how far it strays from the default method's.
        turn = product(quats[:, 1], rotations.inverse(rough[:, 0]))
        unexplained = rotations.wrap(2 * np.arctan2(turn[:, 2], turn[:, 0])) ** 2 - base.sd[:, 2] ** 2
        heading = np.sqrt(heading**2 + np.fmax(unexplained, 0))
        sd[:, :3] = shoulder_sd(quats[:, 1], np.hypot(base.sd[:, 1], apart[:, 0]), heading)
        sd[:, 3:5] = np.hypot(base.sd[:, 3:5], apart[:, 1:] / 2)
        return Estimate(time, quats, sd, flags)
