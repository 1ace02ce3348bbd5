"""The mountings and headings that best meet all expectations: a search on a grid, then Gauss-Newton."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from ik_core.quaternion import about, product, rotate
from labeller import rotations
from labeller.calibrating.expectations import COMPASSES, POSE, SURFACE, Expectations, Group, Guesses, Hint
from labeller.rotations import Y
from labeller.values import Floats

_GRID = np.arange(12) * np.pi / 6
_STEP = 1e-5
#: The deviation of a twist that only the hint gives.
_BLIND_DEG = 60
_TILTED, _VAGUE = np.radians(25), np.radians(20)
#: People miss a pose by 5° to 10° a joint, and the fit hides much of that.
_LOOSE = np.radians(7)


@dataclass(frozen=True)
class Fit:
    mountings: Floats
    """(4, 4), with `sd` (4, 3) about the segments' axes and its `correlation` (12, 12)."""
    sd: Floats
    correlation: Floats
    best: Guesses
    errors: dict[Group, float]
    """What each group's error turned out to be."""


def search(expected: Expectations) -> tuple[Floats, Floats]:
    """Rough mountings (4, 4) and headings (clips, 3).

    Gravity in the pose leaves each sensor one turn about its segment. A joint's residuals depend on two such turns
    and on one heading for each clip, so the best of all combinations is found link by link.
    """
    size, clips = len(_GRID), len(expected.clips)
    turned = product(rotations.between(Y, expected.pose_up)[:, None], about(Y, _GRID))
    near, far, heading = np.indices((size,) * 3).reshape(3, -1)
    guesses = Guesses(
        turned[:3, near].swapaxes(0, 1),
        turned[1:, far].swapaxes(0, 1),
        np.broadcast_to(_GRID[heading, None, None], (size**3, clips, 3)),
        np.zeros((size**3, len(COMPASSES), 3)),
        np.zeros(size**3),
        np.zeros(size**3),
    )
    costs = np.zeros((3, clips + 1, size**3))
    for group, joint, clip, values, count in expected.terms(guesses):
        squares = (values / group.usual) ** 2 / (1 if group.least is None else 3)
        costs[joint, -1 if clip is None else clip] += count * np.mean(4 * np.log1p(squares / 4), axis=1)
    tables = costs.reshape(3, clips + 1, size, size, size)
    # Along a take, each clip hands its costs on to the next, blurred by the drift between them.
    ties = [
        (first, second, joint, (rotations.wrap(_GRID[:, None] - _GRID) / max(sd, 0.25)) ** 2)
        for first, second, joint, sd in expected.ties()
    ]
    handed = np.zeros((3, clips + 1), bool)
    for first, second, joint, apart in ties:
        tables[joint, second] += (tables[joint, first][..., None] + apart).min(axis=2)
        handed[joint, first] = True
    links = (tables.min(axis=4) * ~handed[:, :, None, None]).sum(axis=1)
    total = links[0][:, :, None, None] + links[1][None, :, :, None] + links[2][None, None]
    turns = np.unravel_index(total.argmin(), total.shape)
    rows = np.stack([tables[joint, :clips, turns[joint], turns[joint + 1]] for joint in range(3)], axis=1)
    chosen = rows.argmin(axis=2)
    for first, second, joint, apart in reversed(ties):
        chosen[first, joint] = (rows[first, joint] + apart[chosen[second, joint]]).argmin()
    return turned[np.arange(4), list(turns)], _GRID[chosen]


def refine(expected: Expectations, mountings: Floats, headings: Floats) -> Fit:
    """Each round also re-estimates the groups' errors, allowing for what the fit itself has absorbed."""
    clips, ties = len(headings), list(expected.ties())
    rest = np.concatenate([headings.ravel(), np.zeros(3 * len(COMPASSES) + 2)])
    size = 12 + len(rest)

    def guesses(steps: Floats) -> Guesses:
        moved, others = product(mountings, rotations.exp(steps[:, :12].reshape(-1, 4, 3))), rest + steps[:, 12:]
        turns = others[:, 3 * clips : -2].reshape(-1, len(COMPASSES), 3)
        return Guesses(
            moved[:, :3], moved[:, 1:], others[:, : 3 * clips].reshape(-1, clips, 3), turns, *others[:, -2:].T
        )

    errors: dict[Group, float] = {}
    for round_ in range(40):
        nudged = guesses(np.vstack([np.zeros(size), _STEP * np.eye(size)]))
        parts: dict[Group, list[tuple[Floats, float]]] = defaultdict(list)
        for term in expected.terms(nudged):
            parts[term.group].append((term.values, term.worth))
        for first, second, joint, sd in ties:
            drift = rotations.wrap(nudged.headings[:, second, joint] - nudged.headings[:, first, joint])
            parts[Group("drift", 1.0)].append((drift[:, None] / sd, 1.0))

        normal, gradient, kept = np.eye(size) / np.pi**2, np.zeros(size), {}
        for group, pieces in parts.items():
            values = np.hstack([values for values, _ in pieces])
            counts = np.concatenate([np.full(v.shape[1], count / v.shape[1]) for v, count in pieces])
            error = errors.setdefault(group, group.usual)
            slopes = (values[1:] - values[0]) / _STEP
            slopes[np.abs(slopes) > 1e3 / min(group.usual, 1)] = 0  # an angle wrapped
            shares = 3 / (2 + (values[0] / error) ** 2) if group.wild else 1.0
            weighted = slopes * (counts * shares / error**2)
            kept[group] = weighted @ slopes.T, counts.sum(), np.sum(counts * shares * values[0] ** 2)
            normal, gradient = normal + kept[group][0], gradient + weighted @ values[0]
        covariance = np.linalg.inv(normal)
        before = dict(errors)
        for group, (information, count, squares) in kept.items():
            if group.least is not None and round_ >= 3:
                spare = max(count - np.sum(information * covariance), 0.0)
                found = (squares + group.trust * group.usual**2) / (spare + group.trust)
                found = group.hidden**2 * squares / count if group.hidden else found
                least = _LOOSE if group == POSE and expected.ease else group.least
                errors[group] = float(max(np.sqrt(found), least, 0.6 * errors[group]))
        step = -np.linalg.solve(normal + 3 * np.eye(size), gradient).astype(np.float64)
        step *= min(1.0, 0.3 / max(np.abs(step).max(), 1e-12))
        mountings, rest = product(mountings, rotations.exp(step[:12].reshape(4, 3))), rest + step[12:]
        if round_ > 3 and np.abs(step).max() < 1e-3 and all(abs(errors[g] / before[g] - 1) < 0.03 for g in errors):
            break
    sd = np.sqrt(np.diag(covariance)[:12])
    return Fit(
        mountings, sd.reshape(4, 3), covariance[:12, :12] / np.outer(sd, sd), guesses(np.zeros((1, size))), errors
    )


def _credit(hint: Hint, fit: Fit, up: Floats) -> Hint | None:
    """Most sensors are strapped on square, but any may not be. So the hint only sharpens what the moves bear out."""
    level = np.cross(hint.axis, up)
    if np.linalg.norm(level) < 0.8:
        return None
    if fit.sd[hint.segment, 1] > np.radians(45):  # they show next to nothing
        return hint._replace(sd=np.radians(_BLIND_DEG))
    found = rotate(rotations.inverse(fit.mountings[hint.segment]), hint.axis) * (1, 0, 1)
    square = np.abs(rotations.unit(level)).max() > np.cos(np.radians(20))
    agrees = rotations.unit(found) @ hint.along > np.cos(np.radians(15) + fit.sd[hint.segment, 1])
    return hint if square and agrees else None


def best_fit(expected: Expectations, rough: Expectations, hint: Hint) -> Fit:
    """Without a compass, the twist of an arm's segment that never tilts cannot be told from its heading.

    Its sway does give the fit a minimum, but often a mirrored one, so that is not believed.
    """
    fit = _fit(expected, rough, hint)
    ups = rotate(rotations.inverse(expected.quats), rotations.Z)
    upright = np.sum(ups * expected.pose_up, axis=2).min(axis=0) > np.cos(_TILTED)
    compassed = np.asarray(np.isfinite(np.diff(expected.norths)).any(axis=(0, 1)))  # for each joint
    for segment in (1, 2, 3):
        hinted = expected.hint and expected.hint.segment == segment
        if upright[segment] and not compassed[segment - 1 : segment + 1].any() and not hinted:
            fit.sd[segment, 1] = max(fit.sd[segment, 1], np.radians(_BLIND_DEG))
    return fit


def _fit(expected: Expectations, rough: Expectations, hint: Hint) -> Fit:
    """An arm that moves just as the model does is taken to stand as it does. Any other is taken to stand at ease."""
    if len(expected.clips) == 1:
        expected.hint = rough.hint = hint
        return refine(expected, *search(rough))
    fit = refine(expected, *search(rough))
    expected.ease = float(max(fit.errors.get(group, 0.0) for group in SURFACE.values()) > np.radians(4))
    expected.hint = rough.hint = _credit(hint, fit, expected.pose_up[hint.segment])
    if expected.hint and expected.hint.sd != hint.sd:
        fit = refine(expected, *search(rough))
        fit.sd[hint.segment, 1] = expected.hint.sd
        return fit
    shown = fit.sd[hint.segment, 1]
    if expected.ease or expected.hint:
        fit = refine(expected, fit.mountings, fit.best.headings[0])
    if expected.hint and shown > _VAGUE:  # moves this vague would agree with a wrong hint too
        fit.sd[hint.segment, 1] = shown
    return fit
