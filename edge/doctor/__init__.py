"""What is wrong with this machine or a rig, each finding with its remedy."""

from typing import Literal, NamedTuple


class Finding(NamedTuple):
    level: Literal["ok", "note", "warning", "error"]
    text: str
