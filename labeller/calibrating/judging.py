"""Whether a pose or a move is fit to calibrate from."""

from collections.abc import Sequence

import numpy as np

from ik_core import SEGMENTS
from ik_core.quaternion import product, rotate
from labeller import rotations
from labeller.calibrating.clips import Seen, look_at
from labeller.checks import Watch, swap_message
from labeller.frames import ACC, GYR, QUAT
from labeller.values import Clip, LabelError

#: For each move, the segment that makes it, the one that it is made against, and its least range in degrees.
_MOVERS = {
    "elbow": ("forearm", "upper_arm", 45),
    "pronation": ("forearm", "upper_arm", 35),
    "wrist_flexion": ("hand", "forearm", 30),
    "wrist_deviation": ("hand", "forearm", 12),
    "shoulder_flexion": ("upper_arm", "thorax", 45),
    "shoulder_abduction": ("upper_arm", "thorax", 45),
    "free": ("upper_arm", "thorax", 40),
}
_STILL_DEG, _STILL_DEG_S = 8.0, 10.0


def _watched(clips: Sequence[Clip]) -> Watch:
    watch = Watch(clips[0].take.streams)
    for clip in clips:
        if clip.take.streams == clips[0].take.streams:
            watch.push(clip.chunks())
    return watch


def refuse_mistakes(pose: Clip, moves: Sequence[tuple[str, Clip]]) -> None:
    """Wrong units, and swapped sensors."""
    for clip in (*(clip for _, clip in moves), pose):
        if clip is pose or clip.end - clip.start > 2:  # a moment of a move may well be far from 1 g
            _watched([clip]).refuse_wrong_units()
    if moves and (swapped := _watched([clip for _, clip in moves]).swapped()):
        raise LabelError(swapped)


def _sweep(seen: Seen, segment: int) -> float:
    """The range, in degrees, over which a sensor turned."""
    quats = seen.sound(segment)[:, QUAT]
    turns = rotations.log(product(rotations.inverse(rotations.mean(quats)), quats))
    main = np.linalg.eigh(turns.T @ turns)[1][:, -1]
    return float(np.degrees(np.ptp(np.quantile(turns @ main, [0.02, 0.98]))))


def refuse_moving_pose(pose: Seen) -> None:
    for index, segment in enumerate(SEGMENTS):
        if pose.has(index) and np.isfinite(rates := pose.sound(index)[:, GYR]).all():
            # Averaged over a tenth of a second, so that a sensor's noise is not taken for movement.
            lag = min(max(round(pose.rate_hz / 10), 1), len(rates) - 1)
            turned = np.cumsum(rates, axis=0)
            rate = np.degrees(np.mean(np.linalg.norm(turned[lag:] - turned[:-lag], axis=1))) / lag
            if (sweep := _sweep(pose, index)) > _STILL_DEG or rate > _STILL_DEG_S:
                raise LabelError(
                    f"The pose was not still: the {segment} moved {sweep:.0f}°, at {rate:.0f}°/s. Repeat it, or choose "
                    "its still seconds with SESSION@START:END. If nothing moved, the gyroscope's unit may be deg/s."
                )


def fault_of_move(kind: str, clip: Clip, pieces: Sequence[Seen]) -> str | None:
    """Why a move should be repeated, or None if it is good or the rig has no sensor that it concerns."""
    mover, base, least = _MOVERS[kind]
    if kind.startswith("shoulder"):  # the whole arm turns alike, but its far end goes faster
        frames = [pieces[0].sound(segment) for segment in (1, 2) if pieces[0].has(segment)]
        swing = [np.std(rotate(f[:, QUAT], f[:, ACC]), axis=0).sum() for f in frames]
        if len(swing) == 2 and swing[0] > max(1.5 * swing[1], 0.5):
            raise LabelError(swap_message("upper_arm", "forearm", f"the first swings further out in {kind}"))
    if not (pieces := [piece for piece in pieces if piece.has(SEGMENTS.index(mover))]):
        return None
    if (seconds := sum(len(piece.time) / piece.rate_hz for piece in pieces)) < 2.5:
        return f"The move {kind} lasts only {seconds:.1f} s. Repeat it for 5 s or more."
    if (sweep := max(_sweep(piece, SEGMENTS.index(mover)) for piece in pieces)) < least:
        return f"In the move {kind} the {mover} turned only {sweep:.0f}°. Repeat it, over {least}° or more."
    speeds = _watched([clip]).speeds()
    if kind != "free" and speeds.get(base, 0.0) > 0.8 * speeds[mover]:
        return f"In the move {kind} the {base} moved along with the {mover}. Repeat it, with the {base} still."
    return None


def judge(kind: str, clip: Clip) -> str | None:
    """Why the pose or a move should be repeated, or None if it is good."""
    try:
        refuse_mistakes(clip, [] if kind == "pose" else [(kind, clip)])
        pieces = look_at([(kind, clip)], "right", {})[0]
        if kind != "pose":
            return fault_of_move(kind, clip, pieces)
        refuse_moving_pose(pieces[0])
    except LabelError as error:
        return str(error)
    return None
