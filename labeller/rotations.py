"""Rotations as unit quaternions (..., 4), beyond what the arm model needs."""

import numpy as np
from numpy.typing import ArrayLike

from ik_core.quaternion import about, product, rotate
from labeller.values import Floats

X, Y, Z = np.eye(3)
IDENTITY = np.array([1.0, 0.0, 0.0, 0.0])
#: An upright segment (y up) that faces the x of a level frame (z up).
UPRIGHT = about(X, np.pi / 2)


def inverse(quats: Floats) -> Floats:
    result: Floats = quats * np.array([1.0, -1.0, -1.0, -1.0])
    return result


def unit(vectors: ArrayLike) -> Floats:
    array = np.asarray(vectors, dtype=np.float64)
    result: Floats = array / np.maximum(np.linalg.norm(array, axis=-1, keepdims=True), 1e-300)
    return result


def exp(vectors: Floats) -> Floats:
    """From rotation vectors (..., 3)."""
    return about(unit(vectors), np.linalg.norm(vectors, axis=-1))


def log(quats: Floats) -> Floats:
    """To rotation vectors of at most half a turn."""
    half = np.arctan2(np.linalg.norm(quats[..., 1:], axis=-1, keepdims=True), np.abs(quats[..., :1]))
    vectors: Floats = unit(quats[..., 1:]) * np.copysign(2 * half, quats[..., :1])
    return vectors


def between(start: ArrayLike, end: ArrayLike) -> Floats:
    """The shortest rotation from the direction `start` to `end`."""
    a, b = np.broadcast_arrays(unit(start), unit(end))
    quats = np.concatenate([1 + np.sum(a * b, axis=-1, keepdims=True), np.cross(a, b)], axis=-1)
    aside = np.cross(a, np.eye(3)[np.abs(a).argmin(axis=-1)])
    return unit(np.where(quats[..., :1] < 1e-12, np.concatenate([0 * quats[..., :1], aside], axis=-1), quats))


def from_pairs(first: ArrayLike, first_to: ArrayLike, second: ArrayLike, second_to: ArrayLike) -> Floats:
    """The rotation that takes `first` exactly on to `first_to`, and `second` as near to `second_to` as it goes."""
    swing, axis = between(first, first_to), unit(first_to)
    a, b = np.cross(axis, rotate(swing, second)), np.cross(axis, np.asarray(second_to, dtype=np.float64))
    return product(about(axis, np.arctan2(np.sum(np.cross(a, b) * axis, axis=-1), np.sum(a * b, axis=-1))), swing)


def matrices(quats: Floats) -> Floats:
    """(..., 3, 3)."""
    return np.stack([rotate(quats, axis) for axis in (X, Y, Z)], axis=-1)


def mean(quats: Floats) -> Floats:
    """Of (n, 4), whatever their signs."""
    vector: Floats = np.linalg.eigh(quats.T @ quats)[1][:, -1]
    result: Floats = vector * np.copysign(1, vector[0])
    return result


def wrap(angles: ArrayLike) -> Floats:
    return (np.asarray(angles, dtype=np.float64) + np.pi) % (2 * np.pi) - np.pi
