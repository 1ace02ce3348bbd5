"""A simulated person: a body, habits of movement, and how the take finds them."""

import math
from dataclasses import dataclass
from typing import Any, Literal, Self

from edge.errors import UserError
from edge.sim.signals import Floats, generator
from ik_core import model

MUSCLES = (
    "biceps_brachii",
    "triceps_lateral",
    "deltoid_anterior",
    "deltoid_middle",
    "flexor_carpi_radialis",
    "extensor_carpi_radialis",
    "pronator_teres",
    "brachioradialis",
    "deltoid_posterior",
    "pectoralis_major",
    "trapezius_upper",
    "infraspinatus",
    "latissimus_dorsi",
    "triceps_long",
    "flexor_carpi_ulnaris",
    "extensor_carpi_ulnaris",
)


@dataclass(frozen=True)
class Subject:
    """Make one with `Subject.named`. The name also seeds habits, muscles and skin."""

    name: str = "sim"
    side: str = "right"
    upper_arm_length: float = model.UPPER_ARM_LENGTH  #: m
    forearm_length: float = model.FOREARM_LENGTH  #: m
    mass: float = 75.0  #: kg
    strength: float = 1.0  #: a multiple of an average adult's
    reaction: float = 0.3  #: s from a cue to the start of the answer

    speed: float = 90.0  #: °/s, the mean speed of the fastest joint in a typical reach
    facing: float = 0.0  #: ° about the vertical; at 0 the subject faces the world's x, which is east
    reach_turn: float = 0.0  #: ° by which all reaches are turned about the vertical, towards the midline
    trunk: Literal["moving", "still"] = "moving"
    girdle: bool = True  #: whether the shoulder moves on the trunk
    soft_tissue: bool = False  #: whether the sensors ride on flesh, and not on the bones
    sloppy: bool = False  #: whether the pose is off by 5° to 10° a joint, and the moves are no clean hinges

    def __post_init__(self) -> None:
        if self.side not in ("right", "left"):
            raise UserError(f"there is no side {self.side!r}; choose right or left")
        if self.trunk not in ("moving", "still"):
            raise UserError(f"the trunk cannot be {self.trunk!r}; choose moving or still")
        if not 5 <= self.speed <= 500:
            raise UserError(f"a speed of {self.speed:g}°/s cannot be simulated; give one from 5 to 500")
        if not math.isfinite(self.facing):
            raise UserError(f"the subject cannot face {self.facing}; give an angle in degrees")
        if not self.reaction >= 0.15:
            raise UserError(f"nobody reacts in {self.reaction:g} s; give at least 0.15")

    @classmethod
    def named(cls, name: str = "sim", **changes: Any) -> Self:
        """The body that goes with `name`, with any field replaced by `changes`."""
        rng = generator("body", name)
        height = rng.uniform(0.9, 1.12)
        mass = 72 * height**2 * rng.uniform(0.8, 1.25)
        drawn: dict[str, Any] = {
            "upper_arm_length": round(model.UPPER_ARM_LENGTH * height * rng.uniform(0.97, 1.03), 4),
            "forearm_length": round(model.FOREARM_LENGTH * height * rng.uniform(0.97, 1.03), 4),
            "mass": mass,
            "strength": mass / 75 * rng.uniform(0.8, 1.25),
            "reaction": rng.uniform(0.22, 0.35),
        }
        return cls(name, **(drawn | changes))

    def reach(self, angles: Floats) -> tuple[Floats, Floats]:
        """From the shoulder to the elbow and to the wrist, each (n, 3) m in the model's axes, for `angles` (n, 7)."""
        joints = model.positions(angles, self.upper_arm_length, self.forearm_length)
        return joints.elbow - joints.shoulder, joints.wrist - joints.shoulder
