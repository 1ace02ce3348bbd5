"""Zhou et al. (2008): the elbow's and the wrist's positions from two 9-axis IMUs, and the shoulder's displacement.

The paper's estimate of that displacement diverges within seconds. This one is bounded: each sensor gives the
shoulder's acceleration s, and the displacement P minimises |P'' - s|² + ω⁴|P|². It shows a shrug, and lets a lasting
shift fade, so the other two positions are given from the shoulder, without it.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import linalg, signal

import ik_core
from ik_core.quaternion import product, rotate
from labeller import rotations
from labeller.calibration import Calibration
from labeller.estimating import run
from labeller.frames import ACC
from labeller.joints import joint_rotations
from labeller.methods.common import Bones, need, spoil
from labeller.methods.ukf import levers
from labeller.tracking import Tracking
from labeller.values import Estimate, Flag, Floats, LabelError, Source, Stream

_OMEGA = 2 * np.pi * 0.1
_COARSE_HZ = 20.0


class Method(Tracking):
    positions: tuple[str, ...] = ("elbow", "wrist", "shoulder_shift")

    def __init__(self, streams: Sequence[Stream], calibration: Calibration, source: Source | None = None) -> None:
        own = need("zhou", streams, dict.fromkeys(("imu.upper_arm", "imu.forearm"), ("acc", "gyr", "mag")))
        self._levers, self._bones = levers(calibration), Bones.of(calibration)
        if calibration.facing_deg is None:
            raise LabelError("The method zhou needs magnetometers in the calibration too. Calibrate with them on.")
        super().__init__(own, calibration, source)
        self.remarks.append("`shoulder_shift` is a passing displacement: one that lasts fades within seconds.")
        if "forearm_length" not in calibration.geometry or "upper_arm_length" not in calibration.geometry:
            self.remarks.append("The model's own segment lengths are assumed. Give them to `myokin calibrate`.")
        self._back = rotations.inverse(
            np.array([calibration.as_right()[s].rotation_wxyz for s in ("upper_arm", "forearm")])
        )
        self._before = np.full((2, 2, 3), np.nan)  # the last two frames' mean sensor position and force
        # Two integrations behind a third-order high-pass, which is the causal counterpart of the minimum.
        poles = signal.butter(3, _OMEGA, "highpass", analog=True, output="zpk")[1]
        self._sos = signal.zpk2sos(*signal.bilinear_zpk([0.0], poles, 1.0, self.rate_hz))
        self._state = np.zeros((len(self._sos), 2, 3))
        self._smoothed: tuple[Floats, Floats] | None = None
        if source:
            self._smoothed = _smooth(Method(own, calibration), source)

    def accelerations(self, segments: Floats, frames: Floats) -> Floats:
        """The shoulder's, a frame late, (n, 3). `segments` (n, 2, 4) are in the trunk's frame."""
        upper, elbow, lower = rotate(segments[:, [0, 0, 1]], self._levers).swapaxes(0, 1)
        force = rotate(product(segments, self._back), frames[:, 1:3, ACC]).mean(axis=1) - 9.81 * rotations.Y
        both = np.concatenate([self._before, np.stack([(upper + elbow + lower) / 2, force], axis=1)])
        self._before = both[-2:]
        found: Floats = both[1:-1, 1] - np.diff(both[:, 0], 2, axis=0) * self.rate_hz**2
        return np.where(np.abs(found) < 30, found, 0.0)  # NaN, or a heading that was set anew

    def estimate(self, time: Floats, frames: Floats) -> Estimate:
        base = super().estimate(time, frames)
        joints = joint_rotations(base.orientations)
        angles = ik_core.solve_relative(joints).angles.astype(np.float64)
        self.pushes = self.accelerations(np.stack([joints[:, 0], product(joints[:, 0], joints[:, 1])], axis=1), frames)
        if self._smoothed:
            shift = np.column_stack([np.interp(time, self._smoothed[0], axis) for axis in self._smoothed[1].T])
        elif len(time):
            shift, self._state = signal.sosfilt(self._sos, self.pushes, axis=0, zi=self._state)
        else:
            shift = self.pushes
        flags = base.flags & ~np.uint16(Flag.UNCERTAIN)
        elbow, wrist = (
            rotate(joints[:, 0], self._bones.elbow),
            rotate(joints[:, 0], self._bones.wrist(angles[:, 3], angles[:, 4])),
        )
        points = spoil(elbow, flags[:, :2]), spoil(wrist, flags[:, :4]), spoil(shift, flags[:, :4])
        return replace(base, positions=dict(zip(self.positions, points, strict=True)))


def _smooth(causal: Method, source: Source) -> tuple[Floats, Floats]:
    """The minimum over the whole take, on a coarse grid: a pentadiagonal system."""
    cells, sums = [np.empty(0)], [np.empty((0, 3))]
    for estimate in run(causal, source):
        if len(estimate):
            own, starts = np.unique(np.round(estimate.time * _COARSE_HZ), return_index=True)
            cells.append(own)
            sums.append(np.add.reduceat(causal.pushes, starts) / causal.rate_hz / _COARSE_HZ)
    grid, places = np.unique(np.concatenate([[0.0, 1.0, 2.0], *cells]), return_inverse=True)
    pushes = np.zeros((len(grid), 3))
    np.add.at(pushes, places[3:], np.concatenate(sums))
    inner = np.ones(len(grid) - 2)
    bands = [
        np.pad(inner, (2, 0)),
        np.pad(np.convolve(inner, [-2, -2]), (1, 0)),
        np.convolve(inner, [1, 4, 1]) + (_OMEGA / _COARSE_HZ) ** 4,
    ]
    return grid / _COARSE_HZ, linalg.solveh_banded(
        np.array(bands), np.diff(np.pad(pushes[1:-1], ((2, 2), (0, 0))), 2, axis=0)
    )
