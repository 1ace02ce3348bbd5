"""What is expected of the pose and the moves, as residuals of the sensors' mountings and the clips' headings.

Nothing here is exact: people hold a pose loosely, and no joint is a hinge. So each expectation has a usual error, and
those of a `Group` have theirs scaled by how well the recording meets them. An exact subject is then believed, and a
loose one is not. The rows of one clip err alike, so together they count as a few observations.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

import ik_core
from ik_core import model
from ik_core.quaternion import about, product, rotate
from labeller import joints, rotations
from labeller.calibrating.centres import Centre
from labeller.calibrating.clips import Seen
from labeller.frames import LOST, MAG, NORTH, QUAT
from labeller.rotations import X, Y, Z, wrap
from labeller.tracking import CENTRE_SD
from labeller.values import Floats

COMPASSES = {"mag": MAG, "quat": NORTH}
_D = np.pi / 180
_JOINT_OF = np.array(model.JOINT_OF_ANGLE)
_LIMITS = np.array([(-180, 180), (0, 180), (-90, 100), (-5, 155), (-95, 95), (-35, 45), (-85, 85)]) * _D
#: A relaxed arm is not at the model's zero. It clears the hip, turns in and bends, the forearm turns back to keep the
#: palm to the thigh, and the wrist rests extended and towards the little finger. Round figures for adults.
_AT_EASE = np.array([0, 10, 25, 15, -25, 10, -15]) * _D
#: An adult's carrying angle is about 12°, and the model's 5°.
_CARRYING = -7 * _D


class Group(NamedTuple):
    """Its residuals share one error, which is `usual` until they say otherwise, and never under `least`."""

    name: str
    usual: float
    least: float | None = None
    """None for an error that is not scaled."""
    trust: float = 0.1
    """How many observations `usual` is worth."""
    wild: bool = False
    """Whether single residuals may be far out."""
    hidden: float | None = None
    """For the shape of a movement: the error is this many times the misfit that shows. A joint that strays from the
    model is also built unlike it, and a mounting absorbs that without a trace."""


class Term(NamedTuple):
    """`values` (guesses, k), which together count as `worth` observations."""

    group: Group
    joint: int
    clip: int | None
    values: Floats
    worth: float = 1.0


class Hint(NamedTuple):
    """An `axis` of a segment's sensor likely points `along` one of the segment's level axes."""

    segment: int
    axis: Floats
    along: Floats
    sd: float


@dataclass(frozen=True)
class Guesses:
    """Each field's first axis runs over several guesses."""

    near: Floats
    """(g, 3, 4): for each joint, the mounting of its proximal sensor. `far`: that of its distal one."""
    far: Floats
    headings: Floats
    """(g, clips, 3)."""
    turns: Floats
    """(g, compasses, 3): how far the compasses on the two sides of a joint disagree for good."""
    carrying: Floats
    """(g,): how far the angle between the elbow's axes is from the model's."""
    ease: Floats
    """(g,): how far the subject stands at ease, from 0 for the model's zero to about 1 for `_AT_EASE`."""


POSE = Group("pose", 10 * _D, 0.5 * _D)
SURFACE = {1: Group("elbow", 8 * _D, 0.5 * _D, hidden=2), 2: Group("wrist", 12 * _D, 0.5 * _D, hidden=2)}
NORTHS = {name: Group(name, 10 * _D, 1.5 * _D, trust=1, wild=True) for name in COMPASSES}
TURNS = {name: Group(f"{name} turn", 10 * _D, 1 * _D, trust=0.3) for name in COMPASSES}
_GIVEN, _WILD = Group("given", 1.0), Group("given, or far out", 1.0, wild=True)


class Expectations:
    def __init__(self, clips: Sequence[Seen], centres: Mapping[int, Centre], frames: int) -> None:
        """Each move is thinned to `frames` rows."""
        self.clips, self._centres = clips, centres
        self.hint: Hint | None = None
        #: What is expected of `Guesses.ease`.
        self.ease = 0.0
        self.shown = np.array([[clip.has(j) and clip.has(j + 1) for j in range(3)] for clip in clips])
        picked = []
        self._rows: list[slice] = []
        for clip, shown in zip(clips, self.shown, strict=True):
            quats = clip.frames[:, :, QUAT]
            wanted = np.isfinite(quats[:, [clip.has(s) for s in range(4)], 0]).all(axis=1)
            shown &= wanted.any()
            quats = np.where(np.isnan(quats), rotations.IDENTITY, quats)[wanted | (not wanted.any())]
            if clip.kind == "pose":
                picked.append(np.array([[rotations.mean(quats[:, s]) for s in range(4)]]))
            else:
                picked.append(quats[np.linspace(0, len(quats) - 1, frames).astype(int)])
            start = self._rows[-1].stop if self._rows else 0
            self._rows.append(slice(start, start + len(picked[-1])))
        self.quats = np.concatenate(picked)
        self._clip_of = np.repeat(np.arange(len(clips)), [len(rows) for rows in picked])
        #: (compasses, clips, 4): the direction of north in each sensor's level frame, or NaN.
        self.norths = np.array([[[_north(c, s, part) for s in range(4)] for c in clips] for part in COMPASSES.values()])
        self.pose_up = rotate(rotations.inverse(self.quats[0]), Z)

    def angles(self, guess: Guesses) -> tuple[Floats, Floats]:
        """(g, rows, 7) angles, and (g, rows, 3) the rotation that each joint cannot make."""
        near = rotations.inverse(product(self.quats[:, :3], guess.near[:, None]))
        turned = product(near, about(Z, guess.headings)[:, self._clip_of], self.quats[:, 1:], guess.far[:, None])
        flat = turned.reshape(-1, 3, 4)
        angles = ik_core.solve_relative(flat).angles.astype(np.float64).reshape(*turned.shape[:2], 7)
        off = joints.off_surface(flat).reshape(turned.shape[:3])
        off[:, :, 1] -= guess.carrying[:, None]
        return angles, off

    def terms(self, guess: Guesses) -> list[Term]:
        angles, off = self.angles(guess)
        found = list(self._of_mountings(guess))
        for index, (clip, rows) in enumerate(zip(self.clips, self._rows, strict=True)):
            own = _of_pose if clip.kind == "pose" else _of_move
            found += [
                Term(group, joint, index, values.reshape(len(angles), -1), count)
                for group, joint, values, count in (
                    *own(clip, angles[:, rows], off[:, rows], guess.ease[:, None] * _AT_EASE),
                    *self._of_headings(guess, index),
                )
                if self.shown[index, joint]
            ]
        return found

    def ties(self) -> Iterator[tuple[int, int, int, float]]:
        """Two clips of one take, a joint, and the deviation of how far its heading drifts between them."""
        order = sorted(range(len(self.clips)), key=lambda i: (self.clips[i].take, self.clips[i].time.mean()))
        for first, second in pairwise(order):
            a, b = self.clips[first], self.clips[second]
            for joint in np.flatnonzero(self.shown[first] & self.shown[second] & (a.take == b.take)).tolist():
                lost = sum(abs(b.sound(s)[-1, LOST] - a.sound(s)[0, LOST]) for s in (joint, joint + 1))
                drift = (0.5 + 0.15 * (b.time.mean() - a.time.mean())) * _D
                yield first, second, int(joint), float(np.sqrt(lost + drift**2))

    def _of_headings(self, guess: Guesses, clip: int) -> Iterator[tuple[Group, int, Floats, float]]:
        for joint in range(3):
            heading, centre = guess.headings[:, clip, joint], self._centres.get(joint)
            if centre and np.isfinite(centre.variances[clip]):
                sd = np.sqrt(centre.variances[clip] + (CENTRE_SD[joint] * _D) ** 2)
                yield _WILD, joint, wrap(heading - centre.headings[clip]) / sd, 1.0
            for index, name in enumerate(COMPASSES):
                if np.isfinite(told := self.norths[index, clip, joint] - self.norths[index, clip, joint + 1]):
                    yield NORTHS[name], joint, wrap(heading - told - guess.turns[:, index, joint]), 1.0

    def _of_mountings(self, guess: Guesses) -> Iterator[Term]:
        def seen_in(segment: int, vector: Floats) -> Floats:
            mounting = guess.far[:, segment - 1] if segment else guess.near[:, 0]
            return rotate(rotations.inverse(mounting), vector)

        def bearing(vectors: Floats, along: Floats) -> Floats:
            return np.arctan2(np.cross(along, vectors)[:, 1:2], vectors @ along[:, None])

        yield Term(_GIVEN, 1, None, (guess.carrying - guess.ease * _CARRYING)[:, None] / (3 * _D))
        yield Term(_GIVEN, 1, None, (guess.ease[:, None] - self.ease) / (0.01 + 0.3 * self.ease))
        for index, name in enumerate(COMPASSES):
            for joint in np.flatnonzero(np.isfinite(np.diff(self.norths[index])).any(axis=0)):
                yield Term(TURNS[name], int(joint), None, wrap(guess.turns[:, index, joint, None]))
        # People stand straighter than they hold an arm. Where the chain starts lower, gravity holds its first link.
        first = int(self.shown[0].argmax())
        upright = rotate(rotations.inverse(guess.near[:, first]), self.pose_up[first])[:, ::2]
        yield Term(POSE, first, None, upright * (1 if first else 3), 2.0)
        if self.hint:
            segment, axis, along, sd = self.hint
            yield Term(_GIVEN, max(segment - 1, 0), None, bearing(seen_in(segment, axis), along) / sd)
        if shoulder := self._centres.get(0):  # the shoulder is beside the breastbone, and a little behind it
            sd = np.hypot(15 * _D, np.sqrt(np.trace(shoulder.covariance[:3, :3]) / 3) / 0.15 * 2)
            yield Term(_WILD, 0, None, bearing(seen_in(0, shoulder.levers[:3]), Z - 0.15 * X) / sd)
        for segment, bone, error in ((1, Y, 4 * _D), (2, np.array(model.PRONATION_AXIS), 5 * _D)):
            if (above := self._centres.get(segment - 1)) and (below := self._centres.get(segment)):
                up = above.levers[3:] - below.levers[:3]
                spread = np.sqrt(np.trace(above.covariance[3:, 3:] + below.covariance[:3, :3]) / 3)
                sd = np.hypot(error, 2 * spread / max(float(np.linalg.norm(up)), 0.01))
                yield Term(_GIVEN, segment - 1, None, (seen_in(segment, rotations.unit(up)) - bone) / sd, 3.0)


def _north(clip: Seen, segment: int, part: slice) -> float:
    frames = clip.sound(segment)
    vectors = rotate(frames[:, QUAT], frames[:, part])
    known = vectors[np.isfinite(vectors[:, 0])]
    return float(np.arctan2(known[:, 1].sum(), known[:, 0].sum())) if len(known) else np.nan


def _of_pose(clip: Seen, angles: Floats, off: Floats, rest: Floats) -> Iterator[tuple[Group, int, Floats, float]]:
    """The angles are those of `rest`. A twist of the arm is the hardest to judge by eye."""
    plane, elevation = angles[:, 0, :2].T
    _, _, rotation, elbow, pronation, deviation, flexion = (angles[:, 0] - rest).T
    yield (
        POSE,
        0,
        np.stack([elevation * np.cos(plane) - rest[:, 1], elevation * np.sin(plane), rotation / 3], axis=1),
        3.0,
    )
    yield POSE, 1, np.stack([elbow, pronation / 3], axis=1), 2.0
    yield POSE, 2, np.stack([deviation, flexion], axis=1), 2.0
    for joint, group in SURFACE.items():
        yield group, joint, off[:, :, joint], 1.0


def _of_move(clip: Seen, angles: Floats, off: Floats, rest: Floats) -> Iterator[tuple[Group, int, Floats, float]]:
    kind = clip.kind
    plane, elevation, rotation, elbow, pronation, deviation, flexion = np.moveaxis(angles, 2, 0)
    beyond = angles - np.clip(angles, *_LIMITS.T)
    for joint in range(3):
        yield _GIVEN, joint, beyond[:, :, joint == _JOINT_OF] / (8 * _D), 4.0
    for joint, group in SURFACE.items():
        yield group, joint, off[:, :, joint], 5.0 if kind == "free" else 2.0

    # What stays the same while one angle moves. The model's deviation axis is far from most people's.
    steady = {
        "elbow": (1, [off[:, :, 1], pronation], 0.3),
        "pronation": (1, [off[:, :, 1], elbow], 0.3),
        "wrist_flexion": (2, [off[:, :, 2], deviation], 0.3),
        "wrist_deviation": (2, [off[:, :, 2], flexion], 15.0),
    }
    if kind in steady:
        joint, series, least = steady[kind]
        for index, values in enumerate(series):
            changes = wrap(values - _middle(values)[:, None])
            yield Group(f"{kind} {index}", 5 * _D, least * _D, hidden=2), joint, changes, 1.0

    raised = np.clip(np.sin(elevation) - 0.5, 0, None) ** 2
    swept = np.sum(raised * np.exp(1j * plane), axis=1) / (raised.sum(axis=1) + 0.02 * raised.shape[1])
    planes = {"shoulder_flexion": 90 * _D, "shoulder_abduction": 0.0}
    if kind in planes:
        yield POSE, 0, np.abs(swept) * np.angle(swept * np.exp(-1j * planes[kind])) / 1.5, 1.0
    else:  # habits: the hand works in front of the body
        yield _GIVEN, 0, np.abs(swept) * np.angle(swept * np.exp(-55j * _D)) / (25 * _D), 0.5
    yield _GIVEN, 0, wrap(_middle(rotation) - 15 * _D) / (30 * _D), 0.3
    yield (
        _GIVEN,
        1,
        _middle(pronation) / ((15 if kind == "pronation" else 60) * _D),
        1.0 if kind == "pronation" else 0.3,
    )
    if kind == "wrist_deviation":  # the hand goes further towards the little finger
        yield _GIVEN, 2, (deviation.mean(axis=1) - np.mean(model.RANGES[5])) / (8 * _D), 1.0
    elif kind != "wrist_flexion":
        yield _GIVEN, 2, (angles.mean(axis=1) - rest)[:, 5:] / (10 * _D, 15 * _D), 0.6


def _middle(angles: Floats) -> Floats:
    result: Floats = np.arctan2(np.sin(angles).sum(axis=1), np.cos(angles).sum(axis=1))
    return result
