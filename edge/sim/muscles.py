"""How hard each muscle works: the torques that the movement needs, shared among the muscles that can give them."""

import numpy as np

from edge.sim.body import GRAVITY, Body, X, Y, Z, inverse
from edge.sim.script import Act
from edge.sim.signals import Floats, Key, Wander, acceleration, generator, spell, transform, velocity
from edge.sim.subject import MUSCLES, Subject
from ik_core import model
from ik_core.quaternion import rotate

#: A muscle's EMG comes this many seconds before its force.
LEAD_S = 0.06

#: Each effort, and the torque in N m of which an average adult is capable.
_EFFORTS = {
    "forward": 55.0,
    "sideways": 50.0,
    "across": 45.0,
    "inward": 30.0,
    "elbow": 45.0,
    "pronation": 7.0,
    "ulnar": 8.0,
    "palmar": 9.0,
    "lift": 60.0,
}
#: Each muscle's segment (for taps), its neighbour (for crosstalk), and its share in the efforts.
ANATOMY: dict[str, tuple[str, str, dict[str, float]]] = {
    "biceps_brachii": ("upper_arm", "triceps_lateral", {"elbow": 1.0, "pronation": -0.4, "forward": 0.1}),
    "triceps_lateral": ("upper_arm", "triceps_long", {"elbow": -1.2}),
    "deltoid_anterior": ("upper_arm", "deltoid_middle", {"forward": 1.1, "sideways": 0.3, "across": 0.3}),
    "deltoid_middle": ("upper_arm", "deltoid_anterior", {"sideways": 1.0, "forward": 0.3, "lift": 0.2}),
    "flexor_carpi_radialis": ("forearm", "pronator_teres", {"palmar": 1.0, "ulnar": -0.4, "pronation": 0.15}),
    "extensor_carpi_radialis": ("forearm", "brachioradialis", {"palmar": -1.0, "ulnar": -0.6}),
    "pronator_teres": ("forearm", "flexor_carpi_radialis", {"pronation": 1.1, "elbow": 0.2}),
    "brachioradialis": ("forearm", "extensor_carpi_radialis", {"elbow": 0.9}),
    "deltoid_posterior": ("upper_arm", "deltoid_middle", {"forward": -0.6, "across": -0.8, "sideways": 0.4}),
    "pectoralis_major": (
        "thorax",
        "deltoid_anterior",
        {"across": 0.9, "forward": 0.4, "sideways": -0.4, "inward": 0.5},
    ),
    "trapezius_upper": ("thorax", "deltoid_posterior", {"lift": 1.0}),
    "infraspinatus": ("thorax", "deltoid_posterior", {"inward": -1.1, "lift": 0.2}),
    "latissimus_dorsi": ("thorax", "infraspinatus", {"forward": -0.7, "sideways": -0.7, "inward": 0.4}),
    "triceps_long": ("upper_arm", "triceps_lateral", {"elbow": -1.0, "forward": -0.2}),
    "flexor_carpi_ulnaris": ("forearm", "flexor_carpi_radialis", {"palmar": 0.9, "ulnar": 0.7}),
    "extensor_carpi_ulnaris": ("forearm", "extensor_carpi_radialis", {"palmar": -0.7, "ulnar": 0.9}),
}
#: Of upper arm, forearm and hand, as shares of the body's.
_MASSES = np.array([0.027, 0.016, 0.006])
#: Of shoulder_rot, elbow_flexion, pro_sup, deviation and flexion: N m/rad, N m s/rad, and the angle of ease.
_STIFFNESS = np.array([1.5, 1.2, 0.6, 1.5, 0.8])
_DAMPING = np.array([0.2, 0.2, 0.06, 0.06, 0.05])
_EASE = np.radians([8.0, 15.0, 10.0, 2.0, 3.0])
#: A shortened muscle is weaker, and needs more drive for the same torque: by this share for each radian from these.
_FORCE_LENGTH, _STRONGEST = 0.5, np.radians([10.0, 70.0, 0.0, 0.0, 0.0])
_TONE, _REFERENCE_CONTRACTION = 0.004, 0.7


class Muscles:
    """One subject's muscles."""

    def __init__(self, subject: Subject, take: Key) -> None:
        self._subject = subject
        rng = generator("muscles", subject.name)
        shares = np.array([[ANATOMY[muscle][2].get(effort, 0.0) for effort in _EFFORTS] for muscle in MUSCLES])
        self._bracing = np.abs(shares) * rng.uniform(0.003, 0.007)  # antagonists stiffen a moving joint
        self._shares = (
            shares * rng.uniform(0.85, 1.15, shares.shape) / np.array([*_EFFORTS.values()]) / subject.strength
        )
        self._shortening = _FORCE_LENGTH * np.clip(shares[:, 3:8], -1, 1)
        self._whim = Wander(generator("whim", *take), len(MUSCLES), 1.0, 15.0)

    def activation(self, time: Floats, body: Body, acts: list[Act]) -> Floats:
        """(n - 4, 16) from 0 to 1, for the body at n ticks, without the two at each end."""
        time, quats, joints = time[2:-2], body.quats[2:-2], body.origins[:, 1:]
        shoulder, elbow, wrist = joints[:, 0], joints[:, 1], joints[:, 2]
        palm = wrist + rotate(body.quats[:, 3], -0.07 * Y)
        centres = np.stack([0.55 * shoulder + 0.45 * elbow, 0.57 * elbow + 0.43 * wrist, palm], axis=1)
        forces = (acceleration(centres) + GRAVITY) * (self._subject.mass * _MASSES[:, None])

        def torque(joint: int, frame: int) -> Floats:
            moments = np.cross(centres[2:-2, joint:] - joints[2:-2, joint, None], forces[:, joint:])
            return rotate(inverse(quats[:, frame]), sum(moments[:, i] for i in range(3 - joint)))

        at_shoulder = transform(np.array([Z, -X, Y]), torque(0, 0))
        hinges = np.concatenate(
            [
                transform(np.array([model.HUMERAL_AXIS, model.ELBOW_AXIS]), torque(1, 1)),
                transform(np.array([model.PRONATION_AXIS, -Z, X]), torque(2, 2)),
            ],
            axis=1,
        )
        plane, elevation = body.angles[:, 0], body.angles[:, 1]
        swing = np.stack([elevation * np.sin(plane), elevation * np.cos(plane)], axis=1)
        rates = velocity(np.concatenate([swing, body.angles[:, 2:]], axis=1))
        hinges += _STIFFNESS * (body.angles[2:-2, 2:] - _EASE) + _DAMPING * rates[:, 2:]
        at_shoulder[:, :2] += 1.5 * swing[2:-2]
        lift = np.hypot(at_shoulder[:, 0], at_shoulder[:, 1]) * (0.4 + 0.4 * elevation[2:-2])

        drive = np.maximum(transform(self._shares, np.column_stack([at_shoulder, hinges, lift])), 0.0)
        drive += transform(self._bracing, np.abs(rates[:, [0, 1, 0, 2, 3, 4, 5, 6, 0]]))
        bent = body.angles[2:-2, 2:] - _STRONGEST
        drive = (drive + _TONE) * np.exp(transform(self._shortening, bent)) * (1 + 0.1 * self._whim(time))
        for act in acts:
            if act.kind == "contraction":
                effort = _REFERENCE_CONTRACTION * spell(time, act.begin, act.end, 0.4)
                drive += effort[:, None] * _synergy(act.target)
        return np.minimum(drive, 1.0)


def _synergy(target: str | None) -> Floats:
    """How each muscle takes part when `target` is contracted. For a name that is no muscle's, all do."""
    muscle = next((muscle for muscle in MUSCLES if target and target.startswith(muscle)), None)
    if muscle is None:
        return np.ones(len(MUSCLES))
    wanted = ANATOMY[muscle][2]
    alike = [sum(share * wanted.get(effort, 0.0) for effort, share in ANATOMY[other][2].items()) for other in MUSCLES]
    return np.where(np.array(MUSCLES) == muscle, 1.0, np.clip(0.3 * np.array(alike), 0.02, 0.4))
