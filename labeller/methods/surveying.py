"""The part of a calibration that places a robot or markers."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ik_core import model, solve_relative
from ik_core.quaternion import about, product, rotate
from labeller import rotations
from labeller.calibration import Calibration, Mounting, Vector
from labeller.checks import columns
from labeller.frames import groups
from labeller.methods import markers
from labeller.methods.common import LENGTHS, Bones
from labeller.methods.robot import Held, RobotFramer, aim, level_part
from labeller.rotations import UPRIGHT, X, Y, Z, inverse
from labeller.values import Clip, Floats, LabelError, Stream

_Moves = Sequence[tuple[str, Clip]]
_PLANES = {"shoulder_flexion": np.pi / 2, "shoulder_abduction": 0.0}
#: A hand that moves freely works in front of the body, and a little to its side.
_USUAL_PLANE = np.radians(70)


def survey(calibration: Calibration, pose: Clip, moves: _Moves) -> Calibration:
    """`calibration` with the geometry that the pose's streams allow."""
    streams = {stream.name: stream for stream in pose.take.streams}
    if "markers" in streams:
        calibration = _with_markers(calibration, streams["markers"], pose)
    if "robot" in streams and "imu.upper_arm" in streams and "acc" in groups(streams["imu.upper_arm"]):
        calibration = _with_robot(calibration, streams["imu.upper_arm"], streams["robot"], pose, moves)
    if not (calibration.sensors or any(name.startswith("marker:") for name in calibration.geometry)):
        raise LabelError("A robot needs an accelerometer on the upper arm, and markers need names like upper_arm_1.")
    return calibration


def _plain(values: Floats) -> Vector:
    return tuple(np.round(values, 6).tolist())


def _with_markers(calibration: Calibration, stream: Stream, pose: Clip) -> Calibration:
    """All segments are parallel in the pose. The hanging arm shows which of the laboratory's axes is up."""
    if len(found := markers.clusters(stream)) < 2:
        return calibration
    names = [name for own in found.values() for name in own]
    points = markers.places(stream, names, pose.chunks()["markers"][1], calibration.side)
    if not len(points := points[np.isfinite(points).all(axis=(1, 2))]) or np.ptp(points, axis=0).max() > 0.08:
        raise LabelError("The pose was not still, or some marker is hidden all through it. Choose other seconds.")
    middle = np.median(points, axis=0)
    rise = middle[:3].mean(axis=0) - middle[-3:].mean(axis=0)
    up = np.eye(3)[1 + (abs(rise[2]) > abs(rise[1]))]
    local = rotate(rotations.from_pairs(up * np.sign(rise @ up), Y, X, X), middle)
    note = (
        "The markers' frames assume that all angles were zero in the pose, and that the subject faced the "
        "laboratory's +x."
    )
    placed = {f"marker:{name}": _plain(place) for name, place in zip(names, local, strict=True)}
    return replace(calibration, geometry={**calibration.geometry, **placed}, notes=(*calibration.notes, note))


def _second_accelerometer(imu: Stream, moves: _Moves) -> float:
    """The gain k for which a1 + k (a1 - a2) is as steady in size as gravity."""
    values = np.concatenate([clip.chunks()[imu.name][1] for _, clip in moves])
    values = values[np.isfinite(values).all(axis=1)]
    first, second = values[:, columns(imu, "acc")], values[:, columns(imu, "acc2")]
    gains = np.linspace(-4, 4, 161)
    spreads = [np.std(np.linalg.norm(first + gain * (first - second), axis=1)) for gain in gains]
    return float(gains[np.argmin(spreads)]) if min(spreads) < 0.8 * spreads[80] else 0.0


def _joined(pieces: Sequence[Held]) -> Held:
    return Held._make(np.concatenate(parts) for parts in zip(*pieces, strict=True))


def _frames(imu: Stream, robot: Stream, calibration: Calibration, clip: Clip, most: int) -> Held:
    if imu.name not in clip.take.chunks or robot.name not in clip.take.chunks:
        raise LabelError("The pose has a robot's stream, and a move has not. Record all with the same rig.")
    framer = RobotFramer(imu, robot, calibration, "gyr" in groups(imu), offline=True)
    held = _joined([framer.push(clip.chunks(margin=5)), framer.finish()])
    if not len(rows := np.flatnonzero((held.time >= clip.start) & (held.time <= clip.end) & (held.flags == 0))):
        raise LabelError(
            "The robot and the upper arm's sensor have no sound data together in a clip. Check their times."
        )
    return Held._make(part[rows[:: 1 + len(rows) // most]] for part in held)


def _facing(moved: Floats, plane: float) -> complex:
    """The way ahead, from how the wrist `moved` (n, 3) from its place in the pose as the arm rose in `plane`."""
    angles = np.zeros((60, 7))
    angles[:, 0], angles[:, 1] = plane, np.linspace(0, 2.5, 60)
    joints = model.positions(angles)
    path = rotate(UPRIGHT, joints.wrist - joints.shoulder)
    path -= path[0]
    nearest = np.abs(np.linalg.norm(moved, axis=1)[:, None] - np.linalg.norm(path, axis=1)).argmin(axis=1)
    return complex(np.exp(1j * np.angle(np.sum(level_part(moved) * level_part(path[nearest]).conj()))))


def _way_ahead(moved: Sequence[tuple[str, Floats]], usual: float) -> tuple[float, float, str]:
    """The facing, its deviation in degrees, and what is assumed, from how the wrist moved in each kind of move."""
    if ways := [_facing(path, _PLANES[kind]) for kind, path in moved if kind in _PLANES]:
        return float(np.angle(np.sum(ways))), 5.0, ""
    habits = [_facing(path, _USUAL_PLANE) for kind, path in moved if kind == "free"]
    if habits and abs(rotations.wrap(np.angle(np.sum(habits)) - usual)) > np.radians(40):
        return float(np.angle(np.sum(habits))), 25.0, "The subject is assumed to face where the hand mostly went."
    return usual, 15.0, "The subject is assumed to face the robot's +x."


def _with_robot(calibration: Calibration, imu: Stream, robot: Stream, pose: Clip, moves: _Moves) -> Calibration:
    """Fits mounting, lengths, shoulder and facing so that the arm reaches the wrist. The pose anchors them."""
    from scipy.optimize import least_squares

    left, geometry, notes = calibration.side == "left", dict(calibration.geometry), list(calibration.notes)
    if moves and "acc2_x" in imu.channels:
        geometry["second_accelerometer"] = (round(_second_accelerometer(imu, moves), 2),)
    calibration = replace(calibration, geometry=geometry)
    still = _frames(imu, robot, calibration, pose, 50)
    if np.ptp(still.wrist, axis=0).max() > 0.08:
        raise LabelError("The pose was not still: the robot's handle moved. Repeat it, or choose its still seconds.")
    moved = [(kind, _frames(imu, robot, calibration, clip, 150 if kind == "free" else 50)) for kind, clip in moves]
    home, up = still.wrist.mean(axis=0), rotations.unit(rotate(inverse(still.level), Z).mean(axis=0))
    facing, facing_sd, note = _way_ahead([(kind, held.wrist - home) for kind, held in moved], np.pi * left)
    notes += [f"{note} A shoulder_flexion move would show the way."] * bool(note)
    handle = inverse(rotations.mean(still.handle)) if "quat" in groups(robot) else None

    sensor = calibration.as_right().get("upper_arm")
    outward = -Z if left else Z
    if sensor is None or sensor.sd_deg[1] > 20:
        guess = _plain(rotations.from_pairs(Y, up, Z, outward))
        sensor = replace(sensor, rotation_wxyz=guess) if sensor else Mounting(guess)
        sensor = replace(sensor, sd_deg=(5.0, 90.0 if moves else 20.0, 5.0))
        notes = [text for text in notes if "upper_arm sensor" not in text]  # what the IMUs alone made of it
        notes += ["The upper arm's sensor is assumed to have +z outward. A free move would show how it sits."] * (
            not moves
        )
    usual = np.array([geometry.get(name, (length,))[0] for name, length in LENGTHS.items()])
    doubts = np.concatenate(
        [
            np.radians(np.maximum(sensor.sd_deg, 0.5)),
            [0.003 if n in geometry else 0.03 for n in LENGTHS],
            [0.02] * 3,
            [np.radians(0.1 if note else facing_sd)],
        ]
    )
    held, rough = _joined([still, *(held for _, held in moved)]), np.array(sensor.rotation_wxyz)

    kinds = np.repeat(
        ["pose", *(kind for kind, _ in moved)], [len(own.time) for own in (still, *(h for _, h in moved))]
    )

    def parts(x: Floats) -> tuple[Floats, Bones, Floats, Floats | None]:
        bones, trunk = Bones(*(usual + x[3:5])), product(about(Z, facing + x[8]), UPRIGHT)
        shoulder = home - rotate(trunk, bones.wrist(np.zeros(1), np.zeros(1))[0]) + x[5:8]
        return product(rough, rotations.exp(x[:3])), bones, shoulder, None if handle is None else product(handle, trunk)

    def misses(x: Floats) -> Floats:
        mounting, bones, shoulder, grip = parts(x)
        level, reach = product(held.level, mounting), held.wrist - shoulder
        heading, _, wrist, _ = aim(bones, level, reach, None if grip is None else product(held.handle, grip))
        upper = product(about(Z, heading), level)
        miss = rotate(upper, wrist) - reach
        # The upper arm shows the plane of a move better than the wrist, which leaves it if the elbow is a little bent.
        joint = product(inverse(UPRIGHT), about(Z, -facing - x[8]), upper)
        plane, elevation = solve_relative(np.repeat(joint[:, None], 3, axis=1)).angles.T[:2]
        swept = np.sin(elevation) ** 4 * np.exp(1j * plane)
        astray = [np.angle(swept[kinds == k].sum() * np.exp(-1j * own)) for k, own in _PLANES.items() if k in kinds]
        return np.concatenate(
            [miss.ravel() / (0.004 * np.sqrt(len(miss) / 40)), np.divide(astray, np.radians(2)), x / doubts]
        )

    x, sd = np.zeros(9), np.array(sensor.sd_deg)
    if moves:
        turns = np.arange(12 if sensor.sd_deg[1] > 20 else 1) * np.pi / 6
        start = min((np.eye(9)[1] * rotations.wrap(turn) for turn in turns), key=lambda x: np.sum(misses(x) ** 2))
        fit = least_squares(misses, start, x_scale=np.minimum(doubts, 0.1), loss="soft_l1", max_nfev=25)
        x, sd = fit.x, np.degrees(np.sqrt(np.diag(np.linalg.inv(fit.jac.T @ fit.jac))[:3]))
        if (miss := np.sqrt(np.mean(fit.fun[: 3 * len(held.time)] ** 2) * 3 * len(held.time) / 40) * 0.004) > 0.02:
            notes.append(
                f"The arm misses the robot's handle by {100 * miss:.0f} cm. "
                "Keep the shoulder still, and check that z is up."
            )
        if sd[1] > 5 and "free" not in kinds:
            notes.append(f"The upper arm's sensor's twist is known only to {sd[1]:.0f}°. Add the move free.")
    elif set(LENGTHS) - set(geometry):
        notes.append("The model's own segment lengths are assumed. Give --upper-arm-cm and --forearm-cm, or add moves.")
    (mounting, _, shoulder, grip), facing = parts(x), facing + x[8]
    geometry |= {name: (round(float(length), 4),) for name, length in zip(LENGTHS, usual + x[3:5], strict=True)}
    geometry["shoulder"] = _plain(shoulder * ((-1, 1, 1) if left else 1))
    geometry["facing_deg"] = (
        round(float(np.degrees(rotations.wrap(np.pi - facing if left else facing))), 2),
        facing_sd,
    )
    geometry |= {} if grip is None else {"grip": _plain(grip)}
    sensor = replace(sensor, rotation_wxyz=_plain(mounting), sd_deg=_plain(np.round(np.maximum(sd, 0.5), 1)))
    sensors = {**calibration.sensors, "upper_arm": sensor.mirrored() if left else sensor}
    return replace(calibration, sensors=sensors, geometry=geometry, notes=tuple(notes))
