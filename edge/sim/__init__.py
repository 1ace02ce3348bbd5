"""A simulated person wearing a simulated rig, with the truth about both."""

from edge.sim.rig import SensorErrors, SimRig
from edge.sim.script import MOVES, TASKS, Cue, Fault
from edge.sim.simulator import Simulator, Stream, Truth
from edge.sim.subject import MUSCLES, Subject

__all__ = [
    "MOVES",
    "MUSCLES",
    "TASKS",
    "Cue",
    "Fault",
    "SensorErrors",
    "SimRig",
    "Simulator",
    "Stream",
    "Subject",
    "Truth",
]
