"""Prototype markers (Borbély & Szolgay 2017): three virtual markers on each segment, which say all that its
orientation does. They carry orientations to programs that want markers, and markers back to orientations.
"""

import numpy as np

from ik_core import model
from ik_core.quaternion import Floats, about, product, rotate

#: (4, 3, 3) metres: each marker in its segment's frame, from the origin of the model's body.
OFFSETS = np.array([[(0.1, y, 0.0), (0.0, y + 0.1, 0.0), (0.0, y, 0.1)] for y in (-0.1, -0.2, -0.2, -0.1)])
NAMES = tuple(f"{segment}_{number}" for segment in model.SEGMENTS for number in (1, 2, 3))
#: The bodies of Holzbaur's OpenSim model that carry them.
BODIES = ("thorax", "humerus", "radius", "capitate")


def markers(angles: Floats) -> Floats:
    """(n, 12, 3) metres in the thorax's frame, for `angles` (n, 7). NaN spreads down the arm."""
    quats, joints = model.forward(angles), model.positions(angles)
    radius = joints.wrist - rotate(quats[:, 2], model.WRIST_OFFSET)
    row = product(quats[:, 2], about(model.DEVIATION_AXIS, angles[:, 5]), about(model.FLEXION_AXIS, angles[:, 6] / 2))
    hand = joints.wrist + rotate(row, model.HAND_OFFSET)
    origins = np.stack([np.zeros_like(hand), joints.shoulder, radius, hand], axis=1)
    result: Floats = (origins[:, :, None] + rotate(quats[:, :, None], OFFSETS)).reshape(len(angles), -1, 3)
    return result


def orientation(points: Floats, prototype: Floats) -> tuple[Floats, Floats]:
    """The rotations (n, 4) that best take `prototype` (k, 3) on to `points` (n, k, 3), and the RMS misfit in metres.

    Hidden markers are NaN. With fewer than three in sight, or those in a line, the result is NaN.
    """
    seen = np.isfinite(points).all(axis=2, keepdims=True)
    count = np.maximum(seen.sum(axis=1, keepdims=True), 1)
    here, there = (
        np.where(seen, own - np.where(seen, own, 0).sum(axis=1, keepdims=True) / count, 0)
        for own in (prototype, points)
    )
    # Horn's method: the best rotation is the first eigenvector of this matrix.
    sums = np.einsum("nki,nkj->nij", here, there)
    trace, skew = np.trace(sums, axis1=1, axis2=2), (sums - sums.swapaxes(1, 2))[:, [1, 2, 0], [2, 0, 1]]
    matrix = np.empty((len(points), 4, 4))
    matrix[:, 0, 0], matrix[:, 0, 1:], matrix[:, 1:, 0] = trace, skew, skew
    matrix[:, 1:, 1:] = sums + sums.swapaxes(1, 2) - trace[:, None, None] * np.eye(3)
    values, vectors = np.linalg.eigh(matrix)
    quats = np.where((values[:, 3] - values[:, 2] > 0.01 * values[:, 3])[:, None], vectors[:, :, 3], np.nan)
    return quats, np.sqrt(np.sum((rotate(quats[:, None], here) - there) ** 2, axis=(1, 2)) / count[:, 0, 0])
