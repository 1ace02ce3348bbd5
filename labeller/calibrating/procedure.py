"""`calibrate`: checks the clips, fits them, and says how good the result is."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ik_core import SEGMENTS, model
from ik_core.quaternion import rotate
from labeller import rotations
from labeller.calibrating import judging
from labeller.calibrating.centres import Centre, fit_centre
from labeller.calibrating.clips import Seen, gyro_biases, look_at
from labeller.calibrating.expectations import COMPASSES, NORTHS, POSE, SURFACE, TURNS, Expectations, Hint
from labeller.calibrating.fitting import Fit, best_fit
from labeller.calibration import MOVES, Calibration, Mounting, Vector
from labeller.frames import MAG, QUAT, imus
from labeller.methods.surveying import survey
from labeller.values import Clip, Floats, LabelError

_AXES = {
    f"{sign}{name}": k * axis for name, axis in zip("xyz", np.eye(3), strict=True) for sign, k in (("+", 1), ("-", -1))
}
#: From a sensor on the breastbone to the shoulder's centre, in metres, and how far that is off for most people.
_TO_SHOULDER, _TO_SHOULDER_SD = np.array([-0.04, 0.06, 0.17]), 0.04
_LEAST_MISFIT = np.radians(1.0)
#: Degrees about a segment's y above which its mounting is poor, and the moves that would mend it.
_POOR = 15.0
_MENDED_BY = {
    "thorax": ("free", "shoulder_flexion", "shoulder_abduction"),
    "upper_arm": ("elbow", "free"),
    "forearm": ("pronation", "wrist_flexion", "free"),
    "hand": ("wrist_flexion", "free"),
}


def calibrate(
    pose: Clip,
    moves: Sequence[tuple[str, Clip]] = (),
    *,
    side: str = "right",
    forward: str = "+z",
    geometry: Mapping[str, Vector] | None = None,
) -> Calibration:
    """Find how the sensors sit, from the pose and any moves, each with its kind.

    `forward` is the thorax sensor's axis that points ahead. Moves overrule it.
    """
    if (axis := _AXES.get(forward.lower() if forward[:1] in "+-" else f"+{forward.lower()}")) is None:
        raise LabelError(f"There is no axis {forward!r}. Choose from: {', '.join(_AXES)}.")
    if wrong := [kind for kind, _ in moves if kind not in MOVES]:
        raise LabelError(f"There is no move {wrong[0]!r}. Choose from: {', '.join(MOVES)}.")
    found = Calibration(side, {}, geometry=geometry or {})
    aided = any(stream.name in ("robot", "markers") for stream in pose.take.streams)
    if imus(pose.take.streams) or not aided:
        try:
            found = replace(
                _from_imus(pose, moves, side, axis * (1, 1, -1 if side == "left" else 1)), geometry=found.geometry
            )
        except _UnobservedError:
            if not aided:
                raise
    return survey(found, pose, moves)


class _UnobservedError(LabelError):
    """The IMUs alone do not show how they sit."""


def _from_imus(pose: Clip, moves: Sequence[tuple[str, Clip]], side: str, axis: Floats) -> Calibration:
    present = list(imus(pose.take.streams))
    judging.refuse_mistakes(pose, moves)
    biases = gyro_biases(pose, side)
    seen = look_at([("pose", pose), *moves], side, biases)
    clips = [piece for pieces in seen for piece in pieces]
    judging.refuse_moving_pose(clips[0])
    notes = [fault for move, own in zip(moves, seen[1:], strict=True) if (fault := judging.fault_of_move(*move, own))]
    centres = {joint: centre for joint in range(3) if (centre := fit_centre(clips, joint))}
    first = SEGMENTS.index(present[0])
    outward = rotations.Z * (-1 if side == "left" else 1)
    hint = Hint(first, outward, rotations.Z, np.radians(25)) if first else Hint(0, axis, rotations.X, np.radians(8))
    expected = Expectations(clips, centres, frames=40)
    if not expected.shown[0].any():
        raise _UnobservedError(
            f"Sensors on {' and '.join(present)} alone give no angle. Use the upper arm, or both forearm and hand."
        )
    if not moves:
        if lacking := [s for s in present if np.isnan(expected.norths[:, 0, SEGMENTS.index(s)]).all()]:
            raise _UnobservedError(
                f"The {lacking[0]} sensor has no magnetometer and no quaternions, so a pose alone cannot tell how it "
                "is turned. Add moves: at least --move free=SESSION, with the whole arm moving for 20 s."
            )
        if np.linalg.norm(np.cross(hint.axis, expected.pose_up[first])) <= 0.5:
            raise _UnobservedError(
                f"The {present[0]} sensor's axis that is taken for {'outward' if first else 'forward'} points up or "
                "down in the pose. Name the right one with --forward, or add moves."
            )
    fit = best_fit(expected, Expectations(clips, centres, frames=7), hint)
    if 0 in centres:  # a still trunk does not show its own lever arm, but anatomy does
        centres[0] = fit_centre(clips, 0, rotate(fit.mountings[0], _TO_SHOULDER), _TO_SHOULDER_SD) or centres[0]

    sensors, norths = {}, _norths(expected, fit, bool(moves))
    for segment in present:
        index = SEGMENTS.index(segment)
        mounting = Mounting(
            _plain(fit.mountings[index], 6),
            _lever(centres.get(index - 1), slice(3, 6)),
            _lever(centres.get(index), slice(0, 3)),
            _plain(np.degrees(fit.sd[index]), 1),
            _plain(biases.get(segment, np.zeros(3)), 6),
            _field(clips, index),
            *(_plain(north, 1) if np.isfinite(north).all() else None for north in norths[:, index]),
        )
        sensors[segment] = mounting.mirrored() if side == "left" else mounting
    kinds = tuple(dict.fromkeys(kind for kind, _ in moves))
    notes += _advice(sensors, kinds, fit)
    if moves and expected.hint and expected.hint.sd != hint.sd:
        notes.append(
            f"Nothing shows how the {present[0]} sensor is turned about its segment. Its usual way is assumed."
        )
    north = np.where(
        np.isfinite(norths[:, first, 0]), expected.norths[:, 0, first] - np.radians(norths[:, first, 0]), np.nan
    )
    ahead = rotate(expected.quats[0, 0], rotate(fit.mountings[0], rotations.X))
    facing = (
        np.arctan2(ahead[1], ahead[0]) - fit.best.headings[0, 0, :first].sum() + np.pi / 2 - north[np.isfinite(north)]
    )
    return Calibration(
        side,
        sensors,
        kinds,
        tuple(notes),
        posture_deg=_plain(
            np.degrees(expected.angles(fit.best)[0][0, 0]) * expected.shown[0, list(model.JOINT_OF_ANGLE)], 1
        ),
        offset_deg=_plain(np.degrees([fit.best.carrying[0], 0.0]), 1),
        misfit_deg=_plain(
            np.degrees(
                [max(fit.errors.get(g, 0.0) / 2, _LEAST_MISFIT) if moves else 2 * g.usual for g in SURFACE.values()]
            ),
            1,
        ),
        correlations=_plain(fit.correlation[np.triu_indices(12, 1)], 3),
        facing_deg=round(float(np.degrees(rotations.wrap(facing[-1]))), 1) if len(facing) else None,
    )


def _plain(values: Floats, decimals: int) -> Vector:
    return tuple((np.round(values, decimals) + 0.0).tolist())


def _lever(centre: Centre | None, part: slice) -> Vector | None:
    return _plain(centre.levers[part], 4) if centre and np.trace(centre.covariance[3:, 3:]) < 3 * 0.06**2 else None


def _field(clips: Sequence[Seen], segment: int) -> Vector | None:
    frames = np.concatenate([clip.sound(segment)[::10] for clip in clips])
    field = rotate(frames[:, QUAT], frames[:, MAG])
    if not len(field := field[np.isfinite(field[:, 0])]):
        return None
    return tuple(float(f"{np.median(part):.4g}") for part in (np.hypot(field[:, 0], field[:, 1]), field[:, 2]))


def _norths(expected: Expectations, fit: Fit, moved: bool) -> Floats:
    """(compasses, 4, 2) degrees: each sensor's turn and deviation, NaN where it has no such compass.

    A compass that was far off in the calibration may be off by another amount in the next place.
    """
    norths = np.full((len(COMPASSES), 4, 2), np.nan)
    has = np.isfinite(expected.norths[:, 0])
    for index, name in enumerate(COMPASSES):
        turns = np.concatenate([[0.0], np.cumsum(fit.best.turns[0, index])])
        if index and (both := np.flatnonzero(has[0, 1:] & has[1, 1:]) + 1).size:
            # The two kinds must agree on north, though a sensor's own frame may have it along any axis.
            apart = (expected.norths[1] - expected.norths[0])[:, both] + np.radians(norths[0, both, 0]) - turns[both]
            turns += np.angle(np.nansum(np.exp(1j * apart)))
        scatter, lasting = (fit.errors.get(group[name], group[name].usual) for group in (NORTHS, TURNS))
        sd = max(np.hypot(scatter / np.sqrt(2), 0.15 * lasting), np.radians(2 if moved else 5))
        norths[index, has[index]] = np.degrees([(rotations.wrap(turn), sd) for turn in turns])[has[index]]
    return norths


def _advice(sensors: Mapping[str, Mounting], kinds: Sequence[str], fit: Fit) -> list[str]:
    if not kinds:
        first = next(iter(sensors))
        way = (
            "forward is the thorax sensor's given axis"
            if first == "thorax"
            else f"the {first} sensor's +z points outward"
        )
        return [
            f"From the pose alone. It assumes that all angles were zero in it, that {way}, and that the sensors share "
            "a magnetic heading. On real people that is 20° off or more; moves remove these assumptions."
        ]
    notes = []
    for segment, sensor in sensors.items():
        if max(sensor.sd_deg) > _POOR:
            fresh = [kind for kind in _MENDED_BY[segment] if kind not in kinds]
            remedy = (
                f"Add the move {' or '.join(fresh)}" if fresh else f"Repeat {_MENDED_BY[segment][0]}, wider and cleaner"
            )
            notes.append(f"The {segment} sensor's mounting is known only to {max(sensor.sd_deg):.0f}°. {remedy}.")
    if (loose := np.degrees(fit.errors[POSE])) > 20:
        notes.append(
            f"The pose disagrees with the moves by {loose:.0f}°. Repeat it: upright, arm hanging, palm to the thigh."
        )
    return notes
