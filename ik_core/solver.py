"""Inverse kinematics: checks the arrays and hands them to the compiled core."""

import enum
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ik_core import _native
from ik_core.model import ANGLES, JOINTS, SEGMENTS

Reals = NDArray[np.floating[Any]]


class Flag(enum.IntFlag):
    """What is amiss with one angle."""

    #: The orientations do not determine this angle well. Its value is finite, and not to be used on its own.
    POLE = 1
    #: Beyond the model's range. The value is right, and is not clamped.
    OUT_OF_RANGE = 2
    #: A segment next to this angle's joint is NaN, infinite or zero. The value is NaN.
    BAD_INPUT = 4


@dataclass(frozen=True, eq=False)
class Solution:
    """The joint angles of N frames."""

    #: (N, 7) radians, in the order of `ANGLES`.
    angles: Reals
    #: (N, 3) radians: the rotation that shoulder, elbow and wrist cannot explain. The shoulder's is zero.
    residuals: Reals
    #: (N, 7) bits of `Flag`.
    flags: NDArray[np.uint8]


def solve(quats: ArrayLike, *, portable: bool = False) -> Solution:
    """The angles for segment orientations (N, 4, 4): w, x, y, z; body to world; of any norm and sign.

    float32 is solved in float32, all else in float64. `portable` takes the single-frame float32 path that nodes run.
    """
    quats = _checked(quats, SEGMENTS)
    if portable and quats.dtype != np.float32:
        return solve_relative(relative(quats), portable=True)
    return _solve(quats, portable)


def relative(quats: ArrayLike) -> Reals:
    """Step 1 of `solve`: the rotations (N, 3, 4) of shoulder, elbow and wrist. Their norms lie between 1 and 4."""
    quats = _checked(quats, SEGMENTS)
    joints = np.empty((len(quats), len(JOINTS), 4), quats.dtype)
    _native.relative(quats, joints)
    return joints


def solve_relative(joints: ArrayLike, *, portable: bool = False) -> Solution:
    """Step 2 of `solve`, from joint rotations (N, 3, 4). A norm outside 1e-15 to 1e15 is bad input."""
    joints = _checked(joints, JOINTS)
    if portable:
        with np.errstate(over="ignore", invalid="ignore"):
            joints = joints.astype(np.float32, copy=False)
    return _solve(joints, portable)


def _solve(quats: Reals, portable: bool) -> Solution:
    angles = np.empty((len(quats), len(ANGLES)), quats.dtype)
    residuals = np.empty((len(quats), len(JOINTS)), quats.dtype)
    flags = np.empty(angles.shape, np.uint8)
    _native.solve(quats, angles, residuals, flags, portable)
    return Solution(angles, residuals, flags)


def _checked(quats: ArrayLike, names: tuple[str, ...]) -> Reals:
    array = np.asarray(quats)
    if array.dtype.kind not in "fiu":
        raise TypeError(f"quaternions must be real numbers, not {array.dtype}")
    if array.shape[1:] != (len(names), 4):
        raise ValueError(
            f"quaternions must have the shape (N, {len(names)}, 4), with w, x, y, z for each of {', '.join(names)};"
            f" not {array.shape}"
        )
    single = array.dtype.kind == "f" and array.dtype.itemsize <= 4
    array = np.ascontiguousarray(array, dtype=np.float32 if single else np.float64)
    if isinstance(quats, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(quats), np.nan, array)
    return array if array.flags.aligned else array.copy()
