"""A calibration: how each sensor sits on its segment, and how well that is known."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any

from ik_core import SEGMENTS
from labeller.values import LabelError

Vector = tuple[float, ...]

#: The kinds of calibration move.
MOVES = ("elbow", "pronation", "wrist_flexion", "wrist_deviation", "shoulder_flexion", "shoulder_abduction", "free")
_SIZES = {"rotation_wxyz": 4, "proximal_m": 3, "distal_m": 3, "sd_deg": 3, "gyro_bias": 3}
_SIZES |= {"field": 2, "mag_north_deg": 2, "quat_north_deg": 2}


@dataclass(frozen=True)
class Mounting:
    """One sensor. Vectors are in the sensor's frame.

    rotation_wxyz: segment to sensor, so q_segment = q_sensor * rotation. A segment's x points forward, y up and z to
        the right when all angles are zero, on either arm.
    proximal_m, distal_m: from the sensor to the centres of the segment's joints, if known.
    sd_deg: the standard deviation of `rotation_wxyz` about the segment's x, y and z.
    gyro_bias: rad/s.
    field: the horizontal and the upward part of the magnetic field that it read.
    mag_north_deg, quat_north_deg: how far north by its magnetometer, or by its own quaternion, lay from the other
        sensors', and how far it strays. None for one that it lacks.
    """

    rotation_wxyz: Vector
    proximal_m: Vector | None = None
    distal_m: Vector | None = None
    sd_deg: Vector = (1.0, 1.0, 1.0)
    gyro_bias: Vector = (0.0, 0.0, 0.0)
    field: Vector | None = None
    mag_north_deg: Vector | None = None
    quat_north_deg: Vector | None = None

    def __post_init__(self) -> None:
        for name, size in _SIZES.items():
            if getattr(self, name) is not None or name in ("rotation_wxyz", "sd_deg", "gyro_bias"):
                object.__setattr__(self, name, _numbers(name, getattr(self, name), size))
        if abs(math.hypot(*self.rotation_wxyz) - 1) > 0.01:
            raise ValueError("rotation_wxyz is not a unit quaternion")

    def mirrored(self) -> "Mounting":
        """The same sensor, seen in a mirror that reverses its z and the segment's."""

        def flip(vector: Vector) -> Vector:
            return (vector[0], vector[1], -vector[2])

        w, x, y, z = self.rotation_wxyz
        return replace(
            self,
            rotation_wxyz=(w, -x, -y, z),
            proximal_m=self.proximal_m and flip(self.proximal_m),
            distal_m=self.distal_m and flip(self.distal_m),
            gyro_bias=tuple(-rate for rate in flip(self.gyro_bias)),
            mag_north_deg=self.mag_north_deg and (-self.mag_north_deg[0], self.mag_north_deg[1]),
            quat_north_deg=self.quat_north_deg and (-self.quat_north_deg[0], self.quat_north_deg[1]),
        )


@dataclass(frozen=True)
class Calibration:
    """One fitting of sensors on one arm.

    side: "right" or "left".
    sensors: by segment.
    moves: the kinds of move that it was made from; none means the pose alone.
    notes: what it assumes, and what would improve it.
    geometry: lengths and places in metres, for the methods that need them.
    posture_deg: the seven angles of the held pose.
    offset_deg, misfit_deg: for elbow and wrist, the mean and the scatter of the rotation that the model lacks.
    correlations: between the twelve errors of `sd_deg`, trunk to hand, as if the arm were a right one: the matrix's
        upper triangle, row by row.
    facing_deg: where the subject faced, from the compasses' east towards north, as if the arm were a right one.
    """

    side: str
    sensors: Mapping[str, Mounting]
    moves: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    geometry: Mapping[str, Vector] = field(default_factory=dict)
    posture_deg: Vector = (0.0,) * 7
    offset_deg: Vector = (0.0, 0.0)
    misfit_deg: Vector = (15.0, 20.0)
    correlations: Vector = (0.0,) * 66
    facing_deg: float | None = None

    def __post_init__(self) -> None:
        if self.side not in ("right", "left"):
            raise ValueError(f"side must be right or left, not {self.side!r}")
        if unknown := set(self.sensors) - set(SEGMENTS):
            raise ValueError(f"{', '.join(sorted(unknown))} is not one of {', '.join(SEGMENTS)}")
        for name, size in (("posture_deg", 7), ("offset_deg", 2), ("misfit_deg", 2), ("correlations", 66)):
            object.__setattr__(self, name, _numbers(name, getattr(self, name), size))
        _numbers("facing_deg", [self.facing_deg or 0], 1)

    def as_right(self) -> Mapping[str, Mounting]:
        """The sensors as they would sit on a right arm, which is how all frames are computed."""
        return (
            {name: sensor.mirrored() for name, sensor in self.sensors.items()} if self.side == "left" else self.sensors
        )

    def to_dict(self) -> dict[str, Any]:
        """Plain data, as JSON holds it."""
        return {name: _plain(value) for name, value in asdict(self).items()}

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Calibration":
        """The inverse of `to_dict`."""
        try:
            known = {f.name: data[f.name] for f in fields(cls) if f.name in data}
            known["sensors"] = {segment: Mounting(**values) for segment, values in data["sensors"].items()}
            known["geometry"] = {name: _numbers(name, v, len(v)) for name, v in data.get("geometry", {}).items()}
            known["moves"], known["notes"] = tuple(data.get("moves", ())), tuple(data.get("notes", ()))
            return cls(**known)
        except (AttributeError, KeyError, TypeError, ValueError) as error:
            cause = f"it has no {error}" if isinstance(error, KeyError) else error
            raise LabelError(f"The calibration is damaged: {cause}. Make it again with `myokin calibrate`.") from None


def _numbers(name: str, values: Any, size: int) -> Vector:
    numbers = tuple(float(value) for value in values)
    if len(numbers) != size or not all(map(math.isfinite, numbers)):
        raise ValueError(f"{name} must be {size} finite numbers")
    return numbers


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, tuple) else value
