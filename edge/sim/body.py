"""A posture as bones in space.

All is computed for a right arm in the model's axes (x forward, y up, z right), and `View` then shows it in the
world, mirrored for a left arm.
"""

from dataclasses import dataclass

import numpy as np

from edge.sim.motion import GIRDLE
from edge.sim.signals import Floats, transform
from edge.sim.subject import Subject
from ik_core import model
from ik_core.quaternion import about, product, rotate

X, Y, Z = np.eye(3)
GRAVITY = 9.81 * Y

#: From between the hips, about which the trunk turns, to the top of the breastbone.
_TRUNK = np.array([0.07, 0.48, 0.0])
_HIP_HEIGHT = 0.9
_CONJUGATE: Floats = np.array([1.0, -1.0, -1.0, -1.0])
_RESTING_SHOULDER = model.positions(np.zeros(7)).shoulder


@dataclass(frozen=True)
class Body:
    angles: Floats  #: (n, 7) radians
    quats: Floats  #: (n, 4, 4), segment to room
    origins: Floats  #: (n, 4, 3) m: breastbone, shoulder, elbow, wrist


def joint_angles(posture: Floats) -> Floats:
    """The seven angles (n, 7) of postures (n, 16), in radians."""
    arm = np.radians(posture[:, :7])
    arm[:, 0], arm[:, 1] = np.arctan2(arm[:, 1], arm[:, 0]), np.hypot(arm[:, 0], arm[:, 1])
    return arm


def place(subject: Subject, posture: Floats) -> Body:
    """The body in the postures (n, 16)."""
    angles = joint_angles(posture)
    turn, forward, sideways = np.radians(posture[:, 7:10]).T
    trunk = product(about(Y, turn), about(Z, -forward), about(X, sideways))[:, None]

    joints = model.positions(angles, subject.upper_arm_length, subject.forearm_length)
    shift = posture[:, GIRDLE] / 100
    if not subject.girdle:
        shift = shift + _RESTING_SHOULDER - joints.shoulder
    points = np.stack([np.zeros_like(shift), joints.shoulder + shift, joints.elbow + shift, joints.wrist + shift], 1)
    hips = posture[:, None, 10:13] / 100 + _HIP_HEIGHT * Y
    return Body(angles, product(trunk, model.forward(angles)), hips + rotate(trunk, points + _TRUNK))


def inverse(quats: Floats) -> Floats:
    """The inverses of unit quaternions (..., 4)."""
    return quats * _CONJUGATE


class View:
    """From the model's axes to a frame with z up, in which the subject faces `facing` degrees from x."""

    def __init__(self, side: str, facing: float) -> None:
        #: Multiplies a vector of a right arm to give that of this arm.
        self.mirror = np.array([1.0, 1.0, -1.0 if side == "left" else 1.0])
        self._turn = product(about(Z, np.radians(facing)), about(X, np.pi / 2))
        self._matrix = rotate(self._turn, np.diag(self.mirror)).T

    def mirrored(self, quats: Floats) -> Floats:
        """Rotations (..., 4) of a right arm as those of this arm."""
        signs: Floats = np.array([1.0, self.mirror[2], self.mirror[2], 1.0])
        return quats * signs

    def orientations(self, quats: Floats) -> Floats:
        return product(self._turn, self.mirrored(quats))

    def points(self, points: Floats) -> Floats:
        return transform(self._matrix, points.reshape(-1, 3)).reshape(points.shape)
