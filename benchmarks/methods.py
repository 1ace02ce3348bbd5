"""The methods beside their papers: `python benchmarks/methods.py [simulated|shrugs|real|validation]`."""

import sys
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np
from common import import_optical, label_simulated, optical_errors, rms, scratch, table, wrap
from ik import validation
from scipy.integrate import cumulative_trapezoid

import ik_core
from edge.labelling import Span, calibrate_spans, label_session, motion_streams
from edge.sim import Cue, SimRig, Simulator, Subject
from edge.sim.session import calibrate, stream_info
from ik_core import ANGLES
from ik_core.quaternion import product, rotate
from labeller import estimator, rotations
from labeller.estimating import run

TWO = {"segments": ("upper_arm", "forearm")}
SIX_AXES = TWO | {"magnetometer": False}
PLANAR = ("elbow", "pronation", "shoulder_flexion", "shoulder_abduction")
ROBOT = {"segments": ("upper_arm",), "robot": True, "magnetometer": False}
#: Method, case, the subject's and the rig's settings, and the geometry: exact, calibrated or imperfect.
CASES = [
    ("ukf", "planar, 180°/s", {"speed": 180}, SIX_AXES, "exact"),
    ("ukf", "planar, 420°/s", {"speed": 420}, SIX_AXES, "exact"),
    ("ukf", "reaching, 180°/s", {"speed": 180}, SIX_AXES, "exact"),
    ("ukf", "reaching, 420°/s", {"speed": 420}, SIX_AXES, "exact"),
    ("ukf", "reaching, turned 30° off axis", {"speed": 180, "reach_turn": 30}, SIX_AXES, "exact"),
    ("ukf", "reaching, moving girdle", {"speed": 180, "girdle": True}, SIX_AXES, "calibrated"),
    ("zhou", "90°/s", {}, TWO, "exact"),
    ("zhou", "90°/s", {}, TWO, "calibrated"),
    *(
        (method, case, {"speed": 30} | subject, ROBOT | {"second_accelerometer": method == "mihelj"}, geometry)
        for method in ("gamma", "mihelj")
        for case, subject, geometry in (
            ("30°/s", {}, "exact"),
            ("30°/s", {}, "calibrated"),
            ("30°/s", {}, "imperfect"),
            ("90°/s", {"speed": 90}, "exact"),
            ("30°/s, moving girdle", {"girdle": True}, "calibrated"),
        )
    ),
]


def with_geometry(sim, kind, seed):
    """A calibration by `calibrate`, with the simulator's own geometry in place of what that found."""
    found = calibrate(sim)
    if kind == "calibrated":
        return found
    noise = np.random.default_rng(seed).normal(size=8) * (kind == "imperfect")
    sensors, subject = dict(found.sensors), sim.subject
    for segment, sensor in sensors.items():
        true = sim.imus[f"imu.{segment}"].mounting
        rotation = product(rotations.inverse(true.quat), rotations.exp(np.radians(2) * noise[:3] / np.sqrt(3)))
        north = sensor.mag_north_deg and (0.0, sensor.mag_north_deg[1])
        sensors[segment] = replace(sensor, rotation_wxyz=tuple(rotation), mag_north_deg=north)
    lengths = subject.upper_arm_length + 0.005 * noise[3], subject.forearm_length + 0.005 * noise[4]
    geometry = found.geometry | {"upper_arm_length": lengths[:1], "forearm_length": lengths[1:]}
    if sim.rig.robot:
        truth = sim.truth([0.0])
        shoulder = sim.read("robot", 0, 1)[0, :3] + truth.shoulder[0] - truth.wrist[0] + 0.01 * noise[5:] / np.sqrt(3)
        geometry |= {"shoulder": tuple(shoulder), "facing_deg": (0.0, 1.0)}
    facing = None if found.facing_deg is None else subject.facing
    return replace(found, sensors=sensors, geometry=geometry, facing_deg=facing, posture_deg=(0.0,) * 7)


def simulator(seed, subject, rig, cues=None):
    person = Subject.named(f"s{seed}", **{"trunk": "still", "girdle": False} | subject)
    return Simulator(person, SimRig(emg_channels=0, **rig), seed, cues or [Cue("pose", -5, 8)])


def streams_of(sim):
    return motion_streams({name: stream_info(stream) for name, stream in sim.streams.items()})


def one(case, seed, minutes):
    method, title, subject, rig, geometry = case
    planar = [Cue("pose", -5), *(Cue(PLANAR[k % 4], 3 + 15 * k) for k in range(4 * minutes))]
    sim = simulator(seed, subject, rig, planar if title.startswith("planar") else None)
    calibration = with_geometry(sim, geometry, seed)
    labels = label_simulated(sim, calibration, 60 * minutes, method)
    true = sim.angles(labels.time)
    errors = wrap(np.degrees(labels.angles - true))
    upper = [ik_core.forward(np.pad(angles[:, :3], ((0, 0), (0, 4))))[:, 1] for angles in (labels.angles, true)]
    turn = np.degrees(np.linalg.norm(rotations.log(product(upper[0], rotations.inverse(upper[1]))), axis=1))
    places = dict(zip(("elbow", "wrist"), sim.subject.reach(true), strict=True))
    cm = [100 * np.linalg.norm(labels.positions.get(name, np.nan) - place, axis=1) for name, place in places.items()]
    each = np.column_stack([rms(errors[:, :3], axis=1), turn, errors[:, 3], rms(errors[:, 4:], axis=1), *cm])
    given = np.isfinite(errors).any(axis=0)
    chunks = [{name: (t, v.astype(float)) for name, (t, v) in chunk.items()} for chunk in sim.chunks(60, 10)]
    made, started = estimator(streams_of(sim), calibration, method), time.process_time()
    for estimate in run(made, lambda: chunks):
        ik_core.solve(estimate.orientations)
    return (
        rms(each[labels.time < 120]),
        rms(each),
        np.isfinite(errors[:, given]).mean(axis=0).min(),
        60 / (time.process_time() - started),
    )


def simulated(seeds=3, minutes=20):
    rows = []
    with ProcessPoolExecutor() as pool:
        for case in CASES:
            early, whole, valid, speed = (
                np.median(part, axis=0)
                for part in zip(*pool.map(one, [case] * seeds, range(seeds), [minutes] * seeds), strict=True)
            )
            cells = [f"{a:.1f} / {b:.1f}" if b == b else "–" for a, b in zip(early, whole, strict=True)]
            rows.append([f"`{case[0]}`", case[1], case[4], *cells, f"{valid:.0%}", round(speed)])
    errors = ["shoulder angles °", "upper arm °", "elbow °", "pronation, wrist °", "elbow cm", "wrist cm"]
    table(["method", "case", "geometry", *errors, "valid", "× real time"], rows)


def printed_equations(sim, seconds):
    """Zhou's equations 6 to 9 at their closest reading, on true orientations: Ps = ∬a - Pe - λ Sb."""
    time = np.arange(seconds * 200) / 200
    truth, drifts = sim.truth(time), []
    for index, segment in ((1, "upper_arm"), (2, "forearm")):
        mounting, stamps = sim.imus[f"imu.{segment}"].mounting, sim.streams[f"imu.{segment}"].times(0, len(time))
        own = sim.truth(stamps)
        force = rotate(product(own.quats[:, index], mounting.quat), sim.read(f"imu.{segment}", 0, len(time))[:, :3])
        moved = cumulative_trapezoid(
            cumulative_trapezoid(force - (0, 0, 9.81), stamps, axis=0, initial=0), stamps, axis=0, initial=0
        )
        place = rotate(own.quats[:, index], mounting.lever) + (index - 1) * (own.elbow - own.shoulder)
        drifts.append(moved - place + place[0])
    still, apart = time < 2, drifts[1] - drifts[0]
    gain = np.sum(drifts[0][still] * apart[still], axis=0) / np.sum(apart[still] ** 2, axis=0)
    return np.linalg.norm(drifts[0] - gain * apart - (truth.shoulder - truth.shoulder[0]), axis=1)


def shrugs():
    runs = []
    for seed in range(3):
        sim = simulator(seed, {}, TWO, [Cue("rest", -5, 8), Cue("shrug", 3)])
        calibration, found = with_geometry(sim, "exact", seed), []
        for offline in (True, False):
            labels = label_simulated(sim, calibration, 120, "zhou", offline)
            shoulder = sim.truth(labels.time).shoulder
            true = rotate(rotations.inverse(rotations.UPRIGHT), shoulder - shoulder[0])
            found.append(np.linalg.norm(labels.positions["shoulder_shift"] - true, axis=1))
        found += [np.linalg.norm(true, axis=1), printed_equations(sim, 120)]
        runs.append([[100 * rms(error[: len(error) // 6]), 100 * rms(error)] for error in found])
    titles = ["bounded, `--offline`", "bounded, causal", "a fixed shoulder", "the printed equations"]
    table(
        ["8 cm shrugs, RMS cm", "20 s", "2 min"],
        [[title, *row] for title, row in zip(titles, np.median(runs, axis=0).tolist(), strict=True)],
    )


def real():
    rows = []
    with scratch() as folder:
        sessions = import_optical(folder)
        moves = [(name[5:], Span(path)) for name, path in sessions.items() if name.startswith("move")]
        calibration = calibrate_spans(Span(sessions["pose"]), moves)[0]
        for method in ("ukf", "zhou"):
            for name in (name for name in sessions if name.startswith("task")):
                label_session(sessions[name], calibration, method=method)
            errors, _, counted = (part[:, :5] for part in optical_errors(sessions))
            cells = zip(rms(errors), rms(wrap(errors - np.nanmean(errors, axis=0))), strict=True)
            rows.append(
                [
                    f"`{method}`",
                    *(f"{a:.1f} / {b:.1f}" for a, b in cells),
                    f"{(np.isfinite(errors).sum(0) / counted.sum(0)).min():.0%}",
                ]
            )
    table(["`rms` / `rms_offset`, °", *ANGLES[:5], "least coverage"], rows)


if __name__ == "__main__":
    parts = {"simulated": simulated, "shrugs": shrugs, "real": real, "validation": validation}
    for part in sys.argv[1:] or parts:
        parts[part]()
