"""Cues, faults and rates as they are typed."""

import math
import re

from edge.errors import UserError
from edge.sim.script import Fault

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)"


def parse_step(text: str) -> tuple[str, float]:
    """`KIND[:TARGET]=SECONDS`."""
    found = re.fullmatch(rf"(.+)=({_NUMBER})", text.strip())
    if not found or float(found[2]) <= 0:
        raise UserError(f"--do {text!r} is not KIND=SECONDS; write it like pose=5 or contraction:biceps_brachii=3")
    return found[1].strip(), float(found[2])


def parse_fault(text: str) -> Fault:
    """`KIND=TARGET[@START[:END]]`."""
    found = re.fullmatch(rf"(\w+)=(\w+)(?:@({_NUMBER})(?::({_NUMBER}))?)?", text.strip())
    if not found:
        raise UserError(f"--fault {text!r} is not KIND=TARGET[@START[:END]]; write it like magnet=forearm@10:20")
    start, end = float(found[3] or 0), float(found[4] or math.inf)
    if end <= start:
        raise UserError(f"--fault {text!r} ends before it starts; give START:END in seconds")
    return Fault(found[1], found[2], start, end - start)


def parse_imus(texts: list[str], usual_rate: float) -> dict[str, float]:
    """Each `SEGMENT[=HZ]`, as rates by segment."""
    rates = {}
    for text in texts:
        found = re.fullmatch(rf"(\w+)(?:=({_NUMBER}))?", text.strip())
        if not found:
            raise UserError(f"--imu {text!r} is not SEGMENT[=HZ]; write it like forearm or forearm=100")
        rates[found[1]] = float(found[2] or usual_rate)
    return rates
