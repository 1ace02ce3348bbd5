"""The arm model: its constants, and the orientations and positions that joint angles give.

The numbers are those of Holzbaur KRS, Murray WM, Delp SL (2005), "A model of the upper extremity for simulating
musculoskeletal surgery and analyzing neuromuscular control", Ann Biomed Eng 33:829-840, with the wider shoulder
ranges of its later releases. This file is their only source: `python -m ik_core.generate` writes the C header from it.

A right arm; x forward, y up, z to the right; all segment frames are parallel when every angle is zero.
Radians and metres.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ik_core.quaternion import Floats, about, product, rotate

Vector = tuple[float, float, float]

SEGMENTS = ("thorax", "upper_arm", "forearm", "hand")
JOINTS = ("shoulder", "elbow", "wrist")
ANGLES = ("elv_angle", "shoulder_elv", "shoulder_rot", "elbow_flexion", "pro_sup", "deviation", "flexion")
#: For each angle, the index of its joint. Joint j lies between segments j and j + 1.
JOINT_OF_ANGLE = (0, 0, 0, 1, 1, 2, 2)

#: (lowest, highest) of each angle. People leave these ranges: an angle outside is flagged, never clamped.
RANGES = tuple(
    (math.radians(low), math.radians(high))
    for low, high in ((-95, 130), (0, 180), (-90, 120), (0, 130), (-90, 90), (-10, 25), (-70, 70))
)
#: An angle is out of range when it is beyond a limit by more than this, so that rounding alone raises no flag.
RANGE_SLACK = math.radians(0.01)

#: With `shoulder_elv` below this, `elv_angle` is at a pole. Its error is the orientation's over sin(shoulder_elv).
HANGING_POLE = math.radians(9.9)
#: With `shoulder_elv` above this, `elv_angle` and `shoulder_rot` are both at a pole.
OVERHEAD_POLE = math.radians(170.1)


def _unit(x: float, y: float, z: float) -> Vector:
    norm = math.sqrt(x * x + y * y + z * z)
    return (x / norm, y / norm, z / norm)


#: The axis of `elv_angle` and of `shoulder_rot`: the upper arm's long axis, pointing up.
HUMERAL_AXIS = _unit(0.004800000888, 0.999089184871, 0.042400007846)
ELEVATION_AXIS = _unit(-0.998261355119, 0.002300000818, 0.058898020952)
ELBOW_AXIS = _unit(0.049400012358, 0.036600009156, 0.998108249695)
PRONATION_AXIS = _unit(-0.017160993842, 0.992665643782, -0.119667957057)
#: The wrist turns about these four in order: by `deviation`, `flexion` / 2, `carpal_deviation`, `flexion` / 2.
DEVIATION_AXIS = _unit(-0.81906400305, -0.135611000505, -0.557444002076)
FLEXION_AXIS = _unit(0.956426730291, -0.252206928878, 0.147103958517)
CARPAL_DEVIATION_AXIS = _unit(0.89913570108, -0.349052883957, -0.264039912219)
CARPAL_FLEXION_AXIS = _unit(0.997118526188, 0.010699994916, -0.075100964313)
#: The parabola through (-10°, -15°), (0, 0) and (25°, 25°): its linear and quadratic coefficients.
CARPAL_COUPLING = (19 / 14, -math.degrees(1 / 70))

#: Thorax to sternoclavicular joint, clavicle to acromion, scapula to the shoulder's centre.
STERNUM_OFFSET = (0.006325, 0.00693, 0.025465)
CLAVICLE_OFFSET = (-0.01433, 0.02007, 0.135535)
SCAPULA_OFFSET = (-0.00955, -0.034, 0.009)
#: The girdle follows `shoulder_elv`: (axis, gain) of each rotation. It moves the shoulder and turns no segment.
CLAVICLE_ROTATIONS = (
    (_unit(0.015299995323, 0.989298697571, -0.145099955643), -0.242),
    (_unit(-0.994472543667, 0.0, -0.10499695182), 0.1025),
)
SCAPULA_ROTATIONS = (
    (_unit(0.157094932444, 0.947268592643, -0.279290879896), -0.049),
    (_unit(-0.754084039566, 0.297594015615, 0.58548703072), 0.396),
    (_unit(0.637699853329, 0.118599972722, 0.761099824947), 0.178),
)
#: Shoulder to elbow in the upper arm, elbow to radius in the ulna, radius to wrist in the forearm.
ELBOW_OFFSET = (0.0061, -0.2904, -0.0123)
RADIUS_OFFSET = (0.0004, -0.011503, 0.019999)
WRIST_OFFSET = (0.018, -0.242, 0.025)
#: Wrist to the origin of the hand, in the carpal row between them.
HAND_OFFSET = (0.003992, -0.015054, 0.002327)

#: Shoulder to elbow, and elbow to wrist with `pro_sup` at zero.
UPPER_ARM_LENGTH = math.hypot(*ELBOW_OFFSET)
FOREARM_LENGTH = math.hypot(*(a + b for a, b in zip(RADIUS_OFFSET, WRIST_OFFSET, strict=True)))


@dataclass(frozen=True)
class Positions:
    """Joint centres, each (..., 3) metres in the thorax's frame."""

    shoulder: Floats
    elbow: Floats
    wrist: Floats


def carpal_deviation(deviation: ArrayLike) -> Floats:
    """The midcarpal angle that goes with `deviation`: a parabola within its range, continued along the tangents."""
    deviation = np.asarray(deviation, dtype=np.float64)
    linear, quadratic = CARPAL_COUPLING
    inside = np.clip(deviation, *RANGES[5])
    coupled: Floats = linear * deviation + quadratic * inside * (2 * deviation - inside)
    return coupled


def forward(angles: ArrayLike) -> Floats:
    """Segment orientations (..., 4, 4), the thorax at identity, for `angles` (..., 7). NaN spreads down the arm."""
    plane, elevation, rotation, elbow, pronation, deviation, flexion = _columns(angles)
    upper_arm = _upper_arm(plane, elevation, rotation)
    forearm = product(upper_arm, about(ELBOW_AXIS, elbow), about(PRONATION_AXIS, pronation))
    hand = product(
        forearm,
        about(DEVIATION_AXIS, deviation),
        about(FLEXION_AXIS, flexion / 2),
        about(CARPAL_DEVIATION_AXIS, carpal_deviation(deviation)),
        about(CARPAL_FLEXION_AXIS, flexion / 2),
    )
    thorax = np.broadcast_to([1.0, 0.0, 0.0, 0.0], hand.shape)
    return np.stack([thorax, upper_arm, forearm, hand], axis=-2)


def positions(
    angles: ArrayLike, upper_arm_length: float = UPPER_ARM_LENGTH, forearm_length: float = FOREARM_LENGTH
) -> Positions:
    """Joint centres for `angles` (..., 7). Each segment is scaled to its length in metres; the girdle is not."""
    if not (0 < upper_arm_length < math.inf and 0 < forearm_length < math.inf):
        raise ValueError(f"segment lengths must be positive metres, not {upper_arm_length} and {forearm_length}")
    plane, elevation, rotation, flexion, pronation, _, _ = _columns(angles)
    clavicle = product(*(about(axis, gain * elevation) for axis, gain in CLAVICLE_ROTATIONS))
    scapula = product(*(about(axis, gain * elevation) for axis, gain in SCAPULA_ROTATIONS))
    shoulder = np.add(STERNUM_OFFSET, rotate(clavicle, CLAVICLE_OFFSET) + rotate(scapula, SCAPULA_OFFSET))

    upper_arm = _upper_arm(plane, elevation, rotation)
    elbow = shoulder + rotate(upper_arm, ELBOW_OFFSET) * (upper_arm_length / UPPER_ARM_LENGTH)

    ulna = product(upper_arm, about(ELBOW_AXIS, flexion))
    in_ulna = np.add(RADIUS_OFFSET, rotate(about(PRONATION_AXIS, pronation), WRIST_OFFSET))
    return Positions(shoulder, elbow, elbow + rotate(ulna, in_ulna) * (forearm_length / FOREARM_LENGTH))


def _upper_arm(plane: Floats, elevation: Floats, rotation: Floats) -> Floats:
    return product(about(HUMERAL_AXIS, plane), about(ELEVATION_AXIS, elevation), about(HUMERAL_AXIS, rotation - plane))


def _columns(angles: ArrayLike) -> Floats:
    angles = np.asarray(angles, dtype=np.float64)
    if angles.shape[-1:] != (len(ANGLES),):
        raise ValueError(f"angles must have the shape (N, 7), in the order {', '.join(ANGLES)}; not {angles.shape}")
    return np.moveaxis(np.where(np.isfinite(angles), angles, np.nan), -1, 0)
