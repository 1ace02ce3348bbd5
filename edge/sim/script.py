"""What the subject is asked to do, and what goes wrong meanwhile."""

import math
from dataclasses import dataclass

from edge.errors import UserError
from edge.sim.signals import generator

MOVES = ("elbow", "pronation", "wrist_flexion", "wrist_deviation", "shoulder_flexion", "shoulder_abduction", "free")
TASKS = ("reach", "drinking", "circles", "circles_overhead", "shrug")

#: Seconds that the subject takes to get from one activity into the next, once they have reacted.
CHANGE_S = 1.0

#: Each kind of fault, with its usual size.
IMU_FAULTS = {
    "magnet": 40.0,  # µT
    "strap": 20.0,  # ° about the segment
    "gyro_clip": 100.0,  # °/s, the range
    "gyro_bias": 0.05,  # °/s on each axis
    "tap": 40.0,  # m/s²
    "shake": 20.0,  # °
}
EMG_FAULTS = {"flat": 0.0, "railed": 1.0, "frozen": 0.0, "hum": 500.0}  # railed: the rail's sign; hum: µV


@dataclass(frozen=True)
class Cue:
    """An instruction, given at `start`. It holds for `seconds` or until the next; without one the subject reaches.

    `kind` is `pose`, `rest`, one of MOVES or TASKS, `contraction` (of the muscle or channel `target`), or `taps` or
    `shake` (of the sensor on the segment `target`). Any other is a task, and gets reaches of its own.
    """

    kind: str
    start: float = 0.0
    seconds: float = math.inf
    target: str | None = None

    def __post_init__(self) -> None:
        if not (math.isfinite(self.start) and self.seconds > 0):
            raise UserError(f"the cue {self.kind!r} needs a start and a positive length in seconds")


@dataclass(frozen=True)
class Fault:
    """Something that befalls `target`, a segment's IMU or an EMG channel, from `start` for `seconds`."""

    kind: str
    target: str
    start: float = 0.0
    seconds: float = math.inf
    size: float | None = None  #: in the unit given in IMU_FAULTS or EMG_FAULTS

    def __post_init__(self) -> None:
        if self.kind not in (kinds := IMU_FAULTS | EMG_FAULTS):
            raise UserError(f"there is no fault {self.kind!r}; choose from {', '.join(kinds)}")
        if not (math.isfinite(self.start) and self.seconds >= 0 and math.isfinite(self.amount)):
            raise UserError(f"the fault {self.kind!r} needs a finite start and size, and a length that is not negative")

    @property
    def end(self) -> float:
        return self.start + (0.1 if self.kind == "tap" else self.seconds)

    @property
    def amount(self) -> float:
        return (IMU_FAULTS | EMG_FAULTS)[self.kind] if self.size is None else self.size


@dataclass(frozen=True)
class Act:
    """What the subject does from `begin` to `end`, having reacted to a cue."""

    kind: str
    begin: float
    end: float
    target: str | None = None


class Script:
    """The acts and faults of a take, as they follow from its cues."""

    def __init__(self, cues: tuple[Cue, ...], faults: tuple[Fault, ...], reaction: float) -> None:
        self.cues = tuple(sorted(cues, key=lambda cue: cue.start))
        self.scheduled = faults
        starts: list[tuple[float, str, str | None]] = [(-math.inf, "reach", None)]
        for cue, following in zip(self.cues, [*(cue.start for cue in self.cues[1:]), math.inf], strict=False):
            starts.append((cue.start + reaction, cue.kind, cue.target))
            if cue.start + cue.seconds < following - 1e-6:
                starts.append((cue.start + cue.seconds + reaction, "reach", None))
        ends = [*(begin for begin, _, _ in starts[1:]), math.inf]
        self.acts = tuple(
            Act(kind, begin, end, target) for (begin, kind, target), end in zip(starts, ends, strict=True)
        )
        self.faults = (*faults, *(fault for act in self.acts for fault in _handling(act)))

    def acts_during(self, start: float, end: float) -> list[Act]:
        """The acts that have a say between two times, in order."""
        return [act for act in self.acts if act.begin < end and act.end + CHANGE_S > start]

    def faults_during(self, start: float, end: float) -> list[Fault]:
        """The faults that are on, or still dying away, between two times."""
        return [fault for fault in self.faults if fault.start <= end and fault.end + 1.0 > start]


def _handling(act: Act) -> list[Fault]:
    """The taps or the shake that an act asks for. Taps are uneven, so that they match in one way only."""
    segment, ready = act.target or "forearm", act.begin + CHANGE_S
    if act.kind == "shake" and act.end > ready:
        return [Fault("shake", segment, ready, act.end - ready)]
    if act.kind == "taps":
        times = ready + generator("taps", act.begin).uniform(0.45, 0.95, 5).cumsum()
        return [Fault("tap", segment, float(time)) for time in times if time < act.end]
    return []
