"""The subject's posture at any time.

A posture has 16 columns, in degrees or centimetres:

    0-1    the shoulder's swing: sideways, forward (`shoulder_elv` times the cosine and sine of `elv_angle`)
    2-6    shoulder_rot, elbow_flexion, pro_sup, deviation, flexion
    7-9    the trunk's turn, forward lean and sideways lean
    10-12  the pelvis's shift: forward, up, sideways
    13-15  the shoulder's own shift on the trunk, likewise
"""

from functools import lru_cache

import numpy as np

from edge.sim.script import CHANGE_S, Act, Script
from edge.sim.signals import Floats, Key, Wander, ease, generator
from edge.sim.subject import Subject

COLUMNS = 16
ARM, TRUNK, GIRDLE = slice(0, 7), slice(7, 13), slice(13, 16)

#: Reaches are planned in bouts of this many seconds at the usual speed, so that any time can be looked up.
_BOUT_S = 40.0
_USUAL_SPEED = 90.0
_FIRST_REACH_S = 1.0

#: Where a hand goes: the lowest and highest of the seven angles.
_GOALS = {
    "front": ((35, 30, -10, 15, -20, -6, -35), (110, 95, 50, 85, 70, 18, 30)),
    "side": ((-10, 30, -40, 15, -50, -6, -35), (45, 90, 20, 90, 60, 18, 35)),
    "shelf": ((35, 95, -30, 15, -30, -5, -35), (100, 135, 25, 60, 55, 15, 25)),
    "mouth": ((55, 35, 10, 105, -60, -5, -25), (95, 70, 45, 125, 10, 12, 40)),
    "near": ((10, 18, -25, 60, -65, -7, -50), (90, 40, 50, 110, 70, 20, 50)),
    "down": ((0, 12, -10, 10, -15, -3, -10), (70, 22, 25, 35, 30, 8, 15)),
}
_SHARES = (0.3, 0.17, 0.1, 0.13, 0.2, 0.1)

#: Repeated movements: the arm's posture at each end, and the seconds there and back.
_CYCLES = {
    "elbow": ((5, 12, 0, 10, 0, 0, 0), (5, 12, 0, 120, 0, 0, 0), 2.5),
    "pronation": ((8, 10, 0, 85, -65, 0, 0), (8, 10, 0, 85, 65, 0, 0), 2.0),
    "wrist_flexion": ((8, 10, 0, 85, 40, 0, -50), (8, 10, 0, 85, 40, 0, 55), 2.0),
    "wrist_deviation": ((8, 10, 0, 85, 0, -9, 0), (8, 10, 0, 85, 0, 23, 0), 1.7),
    "shoulder_flexion": ((0, 5, 0, 5, 0, 0, 0), (0, 110, 0, 5, 0, 0, 0), 3.3),
    "shoulder_abduction": ((5, 0, 0, 5, 0, 0, 0), (100, 0, 0, 5, 0, 0, 0), 3.3),
    "drinking": ((12, 42, 20, 50, 5, 5, -20), (22, 55, 32, 124, 25, -5, -5), 5.0),
}
_RESTING = ("rest", "contraction", "taps", "shake")
_AT_REST = (4, 2, 8, 8, 10, 2, 3)


class Motion:
    """The movements of one subject in one take."""

    def __init__(self, subject: Subject, take: Key) -> None:
        self._subject, self._take = subject, take
        habits = generator("habits", subject.name)
        self._tempo = habits.uniform(0.9, 1.1)
        self._shares = habits.dirichlet(40 * np.array(_SHARES))
        self._leaning = habits.normal(0, 1, 7) * (6, 3, 6, 2, 8, 0.7, 4)
        self._trunk_use = habits.uniform(0.8, 1.2)

        rng = generator("motion", *take)
        self._sway = Wander(rng, COLUMNS, 2.5, 12.0)
        self._pose = np.zeros(COLUMNS)
        if subject.sloppy:
            self._pose[:10] = (
                rng.uniform(5, 10, 10) * rng.choice((-1, 1), 10) * (0.7, 0.7, 1, 1, 1, 0.5, 1, 0, 0.3, 0.2)
            )
            self._pose[[0, 3]] = np.abs(self._pose[[0, 3]])  # the hip and the elbow's stop are in the way
        self._free = np.ones(COLUMNS)
        self._free[TRUNK], self._free[GIRDLE] = subject.trunk == "moving", subject.girdle
        self._bout = lru_cache(maxsize=8)(self._plan_bout)

    def posture(self, time: Floats, script: Script) -> Floats:
        """(n, 16) at `time` (n,), in any order."""
        posture = np.zeros((len(time), COLUMNS))
        for act in script.acts_during(time.min(), time.max()):
            rows = np.flatnonzero((time > act.begin) & (time < act.end + CHANGE_S))
            if len(rows):
                share = ease((time[rows] - act.begin) / CHANGE_S)[:, None]
                posture[rows] = (1 - share) * posture[rows] + share * self._perform(act, time[rows])
        return posture

    def _perform(self, act: Act, time: Floats) -> Floats:
        since = np.maximum(time - act.begin - CHANGE_S, 0.0)
        posture = np.zeros((len(time), COLUMNS))
        unsteady = 1.0
        if act.kind == "pose":
            posture += self._pose
            unsteady = 0.5 if self._subject.sloppy else 0.0
        elif act.kind in (*_RESTING, "shrug"):
            posture[:, ARM] = _AT_REST
            unsteady = 0.2
        elif act.kind in _CYCLES:
            here, there, period = _CYCLES[act.kind]
            if self._subject.speed > _USUAL_SPEED:  # then it is the moving joint's mean speed here too
                period = 2 * np.abs(np.subtract(there, here)).max() / self._subject.speed * self._tempo
            phase = (since * self._tempo / period) % 1.0
            share = ease(2 * phase) - ease(2 * phase - 1)
            posture[:, ARM] = here + share[:, None] * np.subtract(there, here)
            unsteady = 5.0 if self._subject.sloppy else 1.0
        elif act.kind in ("circles", "circles_overhead"):
            turn = np.pi * (time - act.begin)
            if act.kind == "circles":  # round the pole and through it
                posture[:, 0], posture[:, 1] = 4 + 4 * np.cos(turn), 5 * np.sin(turn)
            else:
                posture[:, 0], posture[:, 1] = 121 + 4 * np.cos(turn), 121 + 4 * np.sin(turn)
            posture[:, 3] = 10
        else:
            clock = np.maximum(time - _FIRST_REACH_S, 0.0) if act.kind == "reach" else since
            speed = 110.0 if act.kind == "free" else self._subject.speed
            posture = self._reaches(act.kind, clock * (self._tempo * speed / _USUAL_SPEED))
        if unsteady:
            posture += self._sway(time) * (unsteady * np.repeat((0.4, 0.25, 0.1, 0.03), (7, 3, 3, 3)))
        posture *= self._free
        if act.kind == "shrug":  # 8 cm, up and down in 2 s, every 5 s
            posture[:, 14] += 8 * (ease(since % 5.0 - 2) - ease(since % 5.0 - 3))
        return posture

    def _reaches(self, kind: str, clock: Floats) -> Floats:
        """Minimum-jerk reaches, in which the joints start and stop apart and the hand's path bows."""
        bouts = np.floor(clock / _BOUT_S).astype(int)
        posture = np.empty((len(clock), COLUMNS))
        for bout in np.unique(bouts):
            rows = np.flatnonzero(bouts == bout)
            starts, plan = self._bout(kind, int(bout))
            local = clock[rows] - bout * _BOUT_S
            origin, step, bow, begin, pace = plan.take(np.searchsorted(starts[1:], local, side="right"), axis=1)
            u = np.clip((local[:, None] - begin) * pace, 0.0, 1.0)
            arch = 4 * u * (1 - u)
            posture[rows] = origin + step * ease(u) + bow * (arch * arch * arch)
        return posture

    def _plan_bout(self, kind: str, bout: int) -> tuple[Floats, Floats]:
        """When each reach starts (m,), and its origin, step, bow, start and pace for each column (5, m, 16)."""
        rng = generator("bout", *self._take, kind, bout)
        count = 48  # more than fit
        first, last = (self._goals(generator("between", *self._take, kind, b), 1) for b in (bout, bout + 1))
        goals = np.concatenate([first, self._goals(rng, count)])
        holds = rng.uniform(0.05, 0.6, count) + rng.uniform(1.5, 4.0, count) * (rng.random(count) < 0.12)
        if kind == "free":
            holds[:] = 0.02
        vigour = rng.uniform(0.8, 1.25, count)

        def lengths(goals: Floats) -> Floats:
            widest = np.abs(np.diff(goals[:, ARM], axis=0)).max(axis=1)
            seconds: Floats = np.maximum(widest / _USUAL_SPEED, 0.7) * vigour[: len(widest)]
            return seconds

        starts = np.concatenate([[0.0], np.cumsum(lengths(goals) + holds)])
        count = min(int(np.searchsorted(starts, _BOUT_S - 2.5)), count)  # the last must reach the next bout's first
        goals, starts = np.concatenate([goals[:count], last]), starts[:count]
        seconds = lengths(goals)[:, None]
        late, early = rng.uniform(0, 0.12, (2, count, COLUMNS)) * seconds
        step = np.diff(goals, axis=0)
        bow = rng.normal(0, 1, step.shape) * np.repeat((4.0, 1.0, 3.0, 0.7, 0.2, 0.1), (5, 1, 1, 3, 3, 3))
        return starts, np.stack([goals[:-1], step, bow, starts[:, None] + late, 1 / (seconds - late - early)])

    def _goals(self, rng: np.random.Generator, count: int) -> Floats:
        """Postures (count, 16) to reach for. The trunk leans and turns after the hand."""
        limits = np.array(list(_GOALS.values()), dtype=float)[rng.choice(len(_GOALS), count, p=self._shares)]
        angles = rng.uniform(limits[:, 0], limits[:, 1]) + self._leaning
        plane = np.radians(angles[:, 0] + self._subject.reach_turn)
        goals = rng.normal(0, 1, (count, COLUMNS)) * (0, 0, 0, 0, 0, 0, 0, 7, 3, 2.5, 2, 0.3, 2, 0.5, 0.5, 0.15)
        goals[:, 0], goals[:, 1] = angles[:, 1] * np.cos(plane), angles[:, 1] * np.sin(plane)
        goals[:, 2:7] = angles[:, 2:]
        goals[:, 2] += self._subject.reach_turn
        goals[:, 3] = np.clip(goals[:, 3], 8, 126)
        stretch = np.sin(np.radians(angles[:, 1])) * (1 - angles[:, 3] / 130)
        goals[:, 7] += 18 * stretch * np.sin(plane - 1.0)
        goals[:, 8] += 12 * stretch * np.sin(plane)
        goals[:, 9] += 6 * stretch * np.cos(plane)
        goals[:, TRUNK] *= self._trunk_use
        return goals
