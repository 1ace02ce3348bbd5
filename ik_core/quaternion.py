"""The few quaternion operations that the model needs: w, x, y, z on the last axis, Hamilton, broadcasting."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]


def about(axis: ArrayLike, angle: ArrayLike) -> Floats:
    """Rotations (..., 4) by `angle` (...) radians about unit axes (..., 3)."""
    half = 0.5 * np.asarray(angle, dtype=np.float64)[..., None]
    return np.concatenate([np.cos(half), np.sin(half) * np.asarray(axis, dtype=np.float64)], axis=-1)


def product(first: Floats, *others: Floats) -> Floats:
    """The Hamilton product (..., 4), left to right."""
    for other in others:
        aw, ax, ay, az = (first[..., i] for i in range(4))
        bw, bx, by, bz = (other[..., i] for i in range(4))
        first = np.stack(
            [
                aw * bw - ax * bx - ay * by - az * bz,
                aw * bx + ax * bw + ay * bz - az * by,
                aw * by - ax * bz + ay * bw + az * bx,
                aw * bz + ax * by - ay * bx + az * bw,
            ],
            axis=-1,
        )
    return first


def rotate(quat: Floats, vector: ArrayLike) -> Floats:
    """`vector` (..., 3) turned by the unit quaternions `quat` (..., 4)."""
    vector = np.asarray(vector, dtype=np.float64)
    twice = 2 * cross(quat[..., 1:], vector)
    turned: Floats = vector + quat[..., :1] * twice + cross(quat[..., 1:], twice)
    return turned


def cross(a: Floats, b: Floats) -> Floats:
    """As `numpy.cross`, in a third of its time on small arrays."""
    ax, ay, az, bx, by, bz = a[..., 0], a[..., 1], a[..., 2], b[..., 0], b[..., 1], b[..., 2]
    return np.stack([ay * bz - az * by, az * bx - ax * bz, ax * by - ay * bx], axis=-1)
