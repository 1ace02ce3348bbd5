"""Lever arms and headings from the joints' centres.

Two sensors agree on the acceleration of the centre between them: R f + d²(R r)/dt², for the specific force f and the
lever arm r. That is linear in the lever arms, and gives the heading between the two in closed form.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ik_core.quaternion import about, rotate
from labeller import rotations
from labeller.calibrating.clips import Seen
from labeller.frames import ACC, QUAT
from labeller.values import Floats

#: Metres within which a lever arm surely lies, and the seconds of movement that count as one observation.
_LEVER_SD, _INDEPENDENT_S = 0.2, 1.0
_STEP_S = 0.05
#: What is slower than this many seconds is mostly an error of tilt. But in `free` a trunk may do nothing faster.
_WINDOW_S, _SLOW_WINDOW_S = 1.5, 4.0


@dataclass(frozen=True)
class Centre:
    """One joint. `levers` (6,) lead from its proximal and its distal sensor, in their frames."""

    levers: Floats
    covariance: Floats
    headings: Floats
    """For each clip, with `variances`: infinite where the centre did not move."""
    variances: Floats


def _band(signals: Floats, rate_hz: float, window_s: float) -> tuple[Floats, Floats]:
    """Signals (n, k) and their second derivatives from about 1 / `window_s` to 2.5 Hz, thinned. NaN near a gap."""
    half = round(window_s / 2 * rate_hz)
    time = np.arange(-half, half + 1) / rate_hz
    narrow, wide = np.exp(-0.5 * (time / 0.06) ** 2), np.cos(np.pi * time / window_s) ** 2
    kernel = np.pad(narrow / narrow.sum() - wide / wide.sum(), 1)
    if len(signals) < len(kernel):
        return signals[:0], signals[:0]
    windows = np.lib.stride_tricks.sliding_window_view(signals, len(kernel), axis=0)[
        :: max(round(_STEP_S * rate_hz), 1)
    ]
    return windows @ kernel, windows @ (np.diff(np.pad(kernel, 1), 2) * rate_hz**2)


def _terms(clip: Seen, segment: int, window_s: float) -> Floats:
    """(n, 3, 4): times a lever arm with a 1 appended, the acceleration of that point in the sensor's level frame."""
    quats = clip.frames[:, segment, QUAT]
    signals = np.dstack([rotations.matrices(quats), rotate(quats, clip.frames[:, segment, ACC])])
    plain, second = (part.reshape(-1, 3, 4) for part in _band(signals.reshape(-1, 12), clip.rate_hz, window_s))
    return np.dstack([second[:, :, :3], plain[:, :, 3:]])


def fit_centre(
    clips: Sequence[Seen], joint: int, near: Floats | None = None, near_sd: float = _LEVER_SD
) -> Centre | None:
    """None if no clip shows the joint. `near` is where the proximal lever arm is expected, to `near_sd` metres."""
    found = _fit(clips, joint, near, near_sd, _WINDOW_S)
    if found and joint == 0 and np.isinf(found.variances).all() and any(clip.kind == "free" for clip in clips):
        return _fit(clips, joint, near, near_sd, _SLOW_WINDOW_S) or found
    return found


def _fit(clips: Sequence[Seen], joint: int, near: Floats | None, near_sd: float, free_s: float) -> Centre | None:
    pairs = []
    for clip in clips:
        window_s = free_s if clip.kind == "free" else _WINDOW_S
        a, b = _terms(clip, joint, window_s), _terms(clip, joint + 1, window_s)
        sound = np.isfinite(a + b).all(axis=(1, 2)) & (clip.kind != "pose")
        pairs.append((a[sound], b[sound]))
    if sum(len(a) for a, _ in pairs) < 2 / _STEP_S:
        return None
    expected = np.concatenate([np.zeros(3) if near is None else near, np.zeros(3)])
    prior = np.diag(np.repeat([near_sd**-2, _LEVER_SD**-2], 3))
    levers, headings, variances = expected, np.zeros(len(clips)), np.full(len(clips), np.inf)
    for round_ in range(16):
        normal, target = prior.copy(), prior @ expected
        for index, (a, b) in enumerate(pairs):
            if not len(a):
                continue
            headings[index], variances[index] = _heading(a @ [*levers[:3], 1], b @ [*levers[3:], 1])
            turned = rotations.matrices(about(rotations.Z, headings[index])) @ b
            rows = np.dstack([a[:, :, :3], -turned[:, :, :3], a[:, :, 3:] - turned[:, :, 3:]])
            rows = rows[:, 2:] if round_ < 2 else rows  # the vertical part needs no heading, so it goes first
            misses = np.sum((rows @ [*levers, 1]) ** 2, axis=1) / rows.shape[1]
            noise = 0.03**2 + np.mean(misses)
            weights = _STEP_S / _INDEPENDENT_S / (0.75 * noise + 0.25 * misses)
            sums = (rows * weights[:, None, None]).reshape(-1, 7).T @ rows.reshape(-1, 7)
            normal, target = normal + sums[:6, :6], target - sums[:6, 6]
        levers = np.linalg.solve(normal, target)
    return Centre(levers, np.linalg.inv(normal), headings, variances)


def _heading(a: Floats, b: Floats) -> tuple[float, float]:
    """The turn about the vertical from the accelerations `b` (n, 3) to `a`, and its variance."""
    first, second = a[:, 0] + 1j * a[:, 1], b[:, 0] + 1j * b[:, 1]
    shared, energy = np.mean(first * second.conj()), np.mean(np.abs(first) ** 2 + np.abs(second) ** 2)
    if abs(shared) < 0.002 or 2 * abs(shared) < 0.5 * energy:
        return float(np.angle(shared)), np.inf
    observations = max(len(a) * _STEP_S / _INDEPENDENT_S / 3, 1)
    return float(np.angle(shared)), float((energy - 2 * abs(shared) + 0.0025) / abs(shared) / observations)
