"""A protocol file."""

from pathlib import Path
from typing import Literal, get_args

from pydantic import Field

from edge.rig.toml import Table, load_toml

Move = Literal[
    "elbow", "pronation", "wrist_flexion", "wrist_deviation", "shoulder_flexion", "shoulder_abduction", "free"
]

#: What the subject is told, and for how many seconds they do it.
INSTRUCTIONS = {
    "pose": ("Stand upright and still, the arm hanging, the palm to the thigh.", 4.0),
    "elbow": ("Bend and straighten the elbow fully, with the upper arm still.", 7.0),
    "pronation": ("With the elbow bent and still, turn the palm up and down.", 6.0),
    "wrist_flexion": ("With the forearm still, bend the wrist towards the palm and back.", 6.0),
    "wrist_deviation": ("With the forearm still, tilt the hand towards the thumb and the little finger.", 5.0),
    "shoulder_flexion": ("Raise the straight arm forwards and lower it.", 7.0),
    "shoulder_abduction": ("Raise the straight arm sideways and lower it.", 7.0),
    "free": ("Move the whole arm briskly, all over, and lean and turn a little.", 20.0),
}


class Task(Table):
    name: str = Field(min_length=1, max_length=64)
    instruction: str = ""
    seconds: float = Field(default=30.0, gt=0)
    repeats: int = Field(default=1, ge=1, le=1000)
    rest_seconds: float = Field(default=0.0, ge=0)
    """Between repeats."""


class Protocol(Table):
    version: Literal[1] = 1
    countdown_seconds: float = Field(default=3.0, ge=1.5, le=60)
    moves: list[Move] = list(get_args(Move))
    move_seconds: float | None = Field(default=None, ge=3, le=120)
    """Of the pose and each move, in place of their own."""
    tries: int = Field(default=3, ge=1, le=10)
    reference: bool = True
    contraction_seconds: float = Field(default=3.0, ge=1, le=30)
    tasks: list[Task] = []


def load_protocol(path: Path | None) -> Protocol:
    return load_toml(path, Protocol, "protocol file") if path else Protocol()
