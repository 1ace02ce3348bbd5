"""Accuracy, honesty, speed and memory of the default labels: `python benchmarks/labels.py [real|simulated|speed]`."""

import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from common import (
    MYOKIN,
    honesty,
    import_optical,
    label_simulated,
    measure,
    myokin,
    optical_errors,
    rms,
    scratch,
    table,
    with_only,
    wrap,
)

from edge.labelling import Span, calibrate_spans, label_session
from edge.sim import SimRig, Simulator, Subject
from edge.sim.session import calibrate
from ik_core import ANGLES

HONESTY = ["within 2 sd", "median sd", "widest / narrowest third"]
CASES = {
    "rigid, exact pose": {},
    "soft tissue, sloppy pose": {"soft_tissue": True, "sloppy": True},
    "the same, still trunk": {"soft_tissue": True, "sloppy": True, "trunk": "still"},
}


def real():
    with scratch() as folder:
        whole, rows, honest = import_optical(folder), [], []
        for title, sessions, moved, offline in (
            ("pose only", whole, False, False),
            ("moves, causal", whole, True, False),
            ("moves, offline", whole, True, True),
            ("the same, 9 axes", with_only(("acc", "gyr", "mag"), whole, folder / "9"), True, True),
            ("the same, 6 axes", with_only(("acc", "gyr"), whole, folder / "6"), True, True),
        ):
            moves = [(name[5:], Span(path)) for name, path in sessions.items() if moved and name.startswith("move")]
            calibration = calibrate_spans(Span(sessions["pose"]), moves)[0]
            for name in (name for name in sessions if name.startswith("task")):
                label_session(sessions[name], calibration, offline=offline)
            errors, sd, counted = optical_errors(sessions)
            offset = np.degrees(np.angle(np.nanmean(np.exp(1j * np.radians(errors)), axis=0)))
            plain, centred = rms(errors), rms(wrap(errors - offset))
            cells = [
                f"{a:.1f} / {b:.1f}" for a, b in zip([*plain, plain.mean()], [*centred, centred.mean()], strict=True)
            ]
            rows.append([title, *cells, f"{(np.isfinite(errors).sum(0) / counted.sum(0)).min():.0%}"])
            honest.append([title, *honesty(errors, sd)])
    table(["`rms` / `rms_offset`, °", *ANGLES, "mean", "least coverage"], rows)
    table(["", *HONESTY], honest)


def one_seed(seed, changes, minutes):
    rig = SimRig(magnetometer=False, mounting="random", emg_channels=0)
    sim = Simulator(Subject.named(f"s{seed}", **changes), rig, seed)
    labels = label_simulated(sim, calibrate(sim), 60 * minutes)
    return wrap(np.degrees(labels.angles - sim.angles(labels.time))), np.degrees(labels.sd)


def simulated(seeds=10, minutes=30):
    rows, honest = [], []
    with ProcessPoolExecutor() as pool:
        for title, changes in CASES.items():
            runs = list(pool.map(one_seed, range(seeds), [changes] * seeds, [minutes] * seeds))
            each = np.array([rms(errors) for errors, _ in runs])
            errors, sd = map(np.concatenate, zip(*runs, strict=True))
            thirds = [np.concatenate([np.array_split(e, 3)[k] for e, _ in runs]).ravel() for k in (0, 2)]
            cells = [f"{a:.1f} ({b:.1f})" for a, b in zip(rms(errors), each.max(axis=0), strict=True)]
            coverage = min(np.isfinite(e).mean(axis=0).min() for e, _ in runs)
            rows.append([title, *cells, f"{coverage:.0%}", " → ".join(f"{rms(third):.1f}" for third in thirds)])
            honest.append([title, *honesty(errors, sd)])
    table(["RMS (worst seed), °", *ANGLES, "least coverage", "first → last third"], rows)
    table(["", *HONESTY], honest)


def speed():
    rows = []
    with scratch() as folder:
        for minutes in (20, 60, 200):
            myokin("simulate", "--out", folder / str(minutes), "--seconds", 60 * minutes, "--emg-channels", 0)
            for options in ([], ["--offline"]):
                _, cpu, peak = measure(*MYOKIN, "label", folder / str(minutes), *options)
                rows.append([minutes, "offline" if options else "causal", round(60 * minutes / cpu), round(peak)])
    table(["minutes", "", "× real time, by CPU time", "peak MB"], rows)


if __name__ == "__main__":
    for part in sys.argv[1:] or ("real", "simulated", "speed"):
        {"real": real, "simulated": simulated, "speed": speed}[part]()
