"""The model's joints as the heading tracker and the calibration use them."""

from functools import cache

import numpy as np

from ik_core import forward, model, relative
from ik_core.quaternion import about, product, rotate
from labeller import rotations
from labeller.values import Floats

_STEP = 1e-6


def _wrist(deviation: Floats, flexion: Floats) -> Floats:
    return forward(np.column_stack([np.zeros((len(flexion), 5)), deviation, flexion]))[:, 3]


def _wrist_axes(deviation: Floats, flexion: Floats) -> tuple[Floats, Floats]:
    back = rotations.inverse(_wrist(deviation, flexion))
    moved = _wrist(deviation + _STEP, flexion), _wrist(deviation, flexion + _STEP)
    first, second = (rotations.log(product(there, back)) / _STEP for there in moved)
    return first, second


@cache
def axes() -> tuple[tuple[Floats, Floats], ...]:
    """For each joint, its two main axes with all angles at zero."""
    deviation, flexion = _wrist_axes(np.zeros(1), np.zeros(1))
    shoulder = np.array(model.HUMERAL_AXIS), np.array(model.ELEVATION_AXIS)
    return shoulder, (np.array(model.ELBOW_AXIS), np.array(model.PRONATION_AXIS)), (deviation[0], flexion[0])


@cache
def surfaces() -> Floats:
    """(3, 4, 4): for a joint's rotation q, q' S q is about the signed angle by which it leaves what the joint can do.

    The elbow's is the change in the angle between its axes. The wrist's is fitted, and good to half a degree.
    """
    deviation, flexion, off = np.radians(np.mgrid[-15:31:5, -70:71:10, -20:21:10]).reshape(3, -1)
    normal = rotations.unit(np.cross(*_wrist_axes(deviation, flexion)))
    quats = product(about(normal, off), _wrist(deviation, flexion))
    terms = np.einsum("ni,nj->nij", quats, quats).reshape(-1, 16)
    weight = 1 / (1 + (off / 0.1) ** 2)
    wrist = np.linalg.lstsq(terms * weight[:, None], off * weight)[0]
    tilt = rotate(quats, model.PRONATION_AXIS) @ model.ELBOW_AXIS - np.dot(model.ELBOW_AXIS, model.PRONATION_AXIS)
    return np.stack([np.zeros(16), np.linalg.lstsq(terms, tilt)[0], wrist]).reshape(3, 4, 4)


def off_surface(joints: Floats) -> Floats:
    """(n, 3) radians, for unit rotations (n, 3, 4)."""
    off: Floats = np.einsum("nji,jik,njk->nj", joints, surfaces(), joints)
    return off


def joint_rotations(segments: Floats) -> Floats:
    """Unit rotations (n, 3, 4), for orientations (n, 4, 4)."""
    return rotations.unit(relative(segments))
