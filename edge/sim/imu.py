"""IMUs: where they sit, what they feel there, and what they make of it."""

from dataclasses import dataclass

import numpy as np

from edge.sim.body import Body, View, X, Y, Z, inverse
from edge.sim.rig import SimRig
from edge.sim.script import Fault
from edge.sim.signals import Floats, Key, Wander, acceleration, ease, generator, spell, transform, velocity, white
from edge.sim.subject import Subject
from ik_core import SEGMENTS, model
from ik_core.quaternion import about, product, rotate

#: µT, east, north and up, at a middle northern latitude.
EARTH_FIELD = np.array([0.0, 20.0, -44.0])
_UP = np.array([0.0, 0.0, 9.81])
_GYRO_RANGE, _ACC_RANGE = np.radians(2000.0), 16 * 9.81
_LONG_AXES = (Y, model.HUMERAL_AXIS, model.PRONATION_AXIS, Y)
_WARM_UP_S = 300.0


@dataclass(frozen=True)
class Mounting:
    """A sensor on a right arm; a left arm's is the mirror image."""

    quat: Floats  #: (4,) sensor to segment
    lever: Floats  #: (3,) m in the segment's frame, from its origin (breastbone, shoulder, elbow, wrist)
    second_lever: Floats  #: (3,) that of a second accelerometer


def mount(subject: Subject, rig: SimRig, segment: str, wearing: Key) -> Mounting:
    """Strap a sensor on."""
    rng = generator("mounting", *wearing, segment)
    anywhere = rig.mounting == "random"
    if segment == "thorax":  # on the breastbone, which slopes, with z forward
        quat = product(about(Z, rng.normal(0.2, 0.08)), about(X, rng.normal(0, 0.05)), about(Y, np.pi / 2))
        lever = np.array([0.03, -0.08, 0.0]) + rng.normal(0, 0.01, 3)
        second = lever
    else:  # on the outside of the limb, with z outward
        along, radius = {
            "upper_arm": (subject.upper_arm_length * rng.uniform(0.5, 0.65), 0.045),
            "forearm": (subject.forearm_length * rng.uniform(0.75, 0.88), 0.03),
            "hand": (rng.uniform(0.05, 0.07), 0.018),
        }[segment]
        if segment == "upper_arm" and rig.upper_arm_sensor_at is not None:
            along = rig.upper_arm_sensor_at
        round_limb = rng.uniform(-np.pi, np.pi) if anywhere and segment != "hand" else rng.normal(0, np.radians(15))
        quat = product(about(Y, round_limb), about(X, rng.normal(0, 0.06)), about(Z, rng.normal(0, 0.06)))
        wrist = np.add(model.RADIUS_OFFSET, model.WRIST_OFFSET)
        bone = {"upper_arm": np.array(model.ELBOW_OFFSET), "forearm": wrist, "hand": -Y}[segment]
        bone, outward = bone / np.linalg.norm(bone), rotate(about(Y, round_limb), radius * Z)
        lever = along * bone + outward
        second = lever + (0.1 if along < 0.6 * subject.upper_arm_length else -0.1) * lever / np.linalg.norm(lever)
    if anywhere:
        quat = rng.normal(size=4)
    return Mounting(quat / np.linalg.norm(quat), lever, second)


class Imu:
    """One sensor. `feel` gives what a perfect one would measure, and `measure` spoils that."""

    def __init__(self, subject: Subject, rig: SimRig, segment: str, wearing: Key, take: Key) -> None:
        self.segment, self.mounting = segment, mount(subject, rig, segment, wearing)
        self._index, self._take = SEGMENTS.index(segment), take
        self._view = View(subject.side, subject.facing)
        self._flesh = generator("flesh", subject.name, segment).uniform(0.7, 1.3) if subject.soft_tissue else 0.0
        self._groups = ["acc", "gyr"] + ["mag"] * rig.magnetometer
        self._groups += ["acc2"] * (rig.second_accelerometer and segment == "upper_arm")
        self.channels = tuple(f"{group}_{axis}" for group in self._groups for axis in "xyz")

        rng, errors, self._rate = generator("errors", *wearing, segment), rig.errors, rig.rate_of(segment)
        acc = (errors.acc_noise, errors.acc_bias, errors.acc_scale * np.eye(3))
        sizes = {
            "acc": acc,
            "gyr": (errors.gyro_noise, errors.gyro_bias, np.full((3, 3), errors.gyro_scale)),
            "mag": (errors.mag_noise, errors.mag_bias, np.full((3, 3), errors.mag_scale)),
            "acc2": acc,
        }
        draws = {group: rng.normal(size=(4, 3)) for group in sizes}
        self._noise = np.repeat([sizes[group][0] for group in self._groups], 3) * np.sqrt(self._rate)
        self._bias = np.concatenate([draws[group][3] * sizes[group][1] for group in self._groups])
        self._gains = [np.eye(3) + draws[group][:3] * sizes[group][2] for group in self._groups]
        self._warm_up, self._wander_size = rng.normal(0, errors.gyro_warm_up, 3), errors.gyro_wander
        self._wander = Wander(rng, 3, 100.0, 1000.0)
        bearing = rng.uniform(0.25, 0.75) * np.pi * rng.choice((-1, 1))  # from north
        self._magnet = np.array([0.9 * np.sin(bearing), 0.9 * np.cos(bearing), np.sqrt(0.19)])

    def feel(self, time: Floats, body: Body, faults: list[Fault]) -> Floats:
        """(n - 4, channels) for the body at n ticks, without the two at each end."""
        faults = [fault for fault in faults if fault.target == self.segment]
        carrier = self._carrier(time, body, faults)
        quat = self._view.orientations(product(carrier, self.mounting.quat))
        back = inverse(quat[2:-2])

        def force(lever: Floats) -> Floats:
            position = self._view.points(body.origins[:, self._index] + rotate(carrier, lever))
            return rotate(back, acceleration(position) + _UP)

        # A quaternion changes sign where `elv_angle` wraps, so each neighbour is put on the middle one's side.
        steps = np.stack([quat[i : len(quat) - 4 + i] for i in range(5)])
        w, x, y, z = np.moveaxis(steps * quat[2:-2], -1, 0)
        steps *= np.sign(w + x + y + z)[..., None]
        felt = [force(self.mounting.lever), 2 * product(back, velocity(steps)[0])[:, 1:]]
        if "mag" in self._groups:
            field = np.tile(EARTH_FIELD, (len(back), 1))
            for fault in faults:
                if fault.kind == "magnet":
                    field += fault.amount * spell(time[2:-2], fault.start, fault.end, 0.5)[:, None] * self._magnet
            felt.append(rotate(back, field))
        if "acc2" in self._groups:
            felt.append(force(self.mounting.second_lever))
        return np.concatenate(felt, axis=1)

    def _carrier(self, time: Floats, body: Body, faults: list[Fault]) -> Floats:
        """The orientation (n, 4) of the skin and strap that carry the sensor."""
        quat, axis = body.quats[:, self._index], _LONG_AXES[self._index]
        if self._flesh:  # skin lags the bone's twist, and muscles and tendons tilt it
            _, elevation, rotation, elbow, pronation, deviation, flexion = body.angles.T
            twist, tilt = (
                (0.0 * elevation, 0.015 * elevation),
                (-0.18 * rotation, 0.015 * elbow),
                (-0.13 * pronation, 0.015 * flexion),
                (0.05 * deviation, 0.03 * flexion),
            )[self._index]
            tilted = about(Z if self._index < 2 else X, self._flesh * tilt)
            quat = product(quat, about(axis, self._flesh * twist), tilted)
        for fault in faults:
            if fault.kind == "strap":
                quat = product(quat, about(axis, np.radians(fault.amount) * spell(time, fault.start, fault.end, 0.3)))
            elif fault.kind == "shake":
                swing = np.radians(fault.amount) * spell(time, fault.start, fault.end, 0.3)
                quat = product(quat, about(axis, swing * np.sin(2 * np.pi * 4.0 * (time - fault.start))))
        return quat

    def measure(self, first: int, time: Floats, felt: Floats, faults: list[Fault]) -> Floats:
        """The samples from number `first` on, which are taken at `time` (n,) of `felt` (n, channels)."""
        values = np.concatenate([transform(gain, felt[:, 3 * i : 3 * i + 3]) for i, gain in enumerate(self._gains)], 1)
        values += self._bias + self._noise * white(
            (*self._take, self.segment), first, first + len(time), len(self._bias)
        )
        acc, gyro = values[:, :3], values[:, 3:6]
        gyro += self._wander_size * self._wander(time) - self._warm_up * np.expm1(-time / _WARM_UP_S)[:, None]
        for fault in faults:
            if fault.target != self.segment:
                continue
            on = (time >= fault.start) & (time < fault.end)
            if fault.kind == "gyro_bias":
                gyro[on] += np.radians(fault.amount)
            elif fault.kind == "gyro_clip":
                gyro[on] = np.clip(gyro[on], -np.radians(abs(fault.amount)), np.radians(abs(fault.amount)))
            elif fault.kind == "tap":  # a sample is the mean over its period, so no rate misses a tap
                blow = sum(knock(time + part / self._rate - fault.start) for part in (-0.4, -0.2, 0.0, 0.2, 0.4))
                acc += np.outer(blow, (0.3, 0.2, -0.93)) * (fault.amount / 5)
        np.clip(acc, -_ACC_RANGE, _ACC_RANGE, out=acc)
        np.clip(gyro, -_GYRO_RANGE, _GYRO_RANGE, out=gyro)
        return values


def knock(since: Floats) -> Floats:
    """How tissue rings `since` seconds after a tap. Its peak is about 1, and it is over in 0.1 s."""
    since = np.clip(since, 0.0, 0.1)
    ring: Floats = 2 * np.sin(2 * np.pi * 35 * since) * np.exp(-since / 0.009) * (1 - ease(since / 0.1))
    return ring
