"""What the benchmarks share."""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np

import labeller
from edge.labelling import motion_streams
from edge.sim.session import stream_info
from ik_core import SEGMENTS
from labeller.estimating import run

SHARED = Path(os.environ.get("MYOKIN_SHARED", Path(__file__).parents[2] / "shared"))
MYOKIN = [sys.executable, "-m", "edge"]


@contextmanager
def scratch():
    with tempfile.TemporaryDirectory(prefix="myokin-benchmark-") as folder:
        yield Path(folder)


def myokin(*arguments):
    """Run a command, and give what it printed."""
    done = subprocess.run([*MYOKIN, *map(str, arguments)], capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    return done.stdout


def measure(*command):
    """Wall seconds, CPU seconds and peak MB of a program. A small parent starts it, since the peak is inherited."""
    starter = (
        "import os, subprocess, sys; p = subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL);"
        "_, status, used = os.wait4(p.pid, 0); print(used.ru_utime + used.ru_stime, used.ru_maxrss); "
        "sys.exit(status > 0)"
    )
    start = time.perf_counter()
    done = subprocess.run([sys.executable, "-c", starter, *map(str, command)], capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    cpu, peak = map(float, done.stdout.split())
    return time.perf_counter() - start, cpu, peak / 1024


def table(header, rows):
    """Print Markdown."""
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(f"{cell:.1f}" if isinstance(cell, float) else str(cell) for cell in row) + " |")
    print(flush=True)


def wrap(degrees):
    return (degrees + 180) % 360 - 180


def rms(values, axis=0):
    known = np.isfinite(values)
    with np.errstate(invalid="ignore"):
        return np.sqrt(np.sum(np.where(known, values, 0) ** 2, axis) / known.sum(axis))


def label_simulated(sim, calibration, seconds, method="ik", offline=False):
    """Labels of a simulated take, without a session in between, thinned to a fifth."""
    streams = motion_streams({name: stream_info(stream) for name, stream in sim.streams.items()})

    def source():
        for chunk in sim.chunks(seconds):
            yield {s.name: (chunk[s.name][0], chunk[s.name][1].astype(float)) for s in streams}

    estimator = labeller.estimator(streams, calibration, method, source if offline else None)
    parts = [labeller.to_labels(estimate) for estimate in run(estimator, source)]
    fields = (
        np.concatenate([getattr(p, name) for p in parts])[::5] for name in ("time", "angles", "swing", "sd", "flags")
    )
    places = {name: np.concatenate([p.positions[name] for p in parts])[::5] for name in estimator.positions}
    return labeller.Labels(*fields, places)


def import_optical(folder):
    """Import every take of the recording with an optical reference. Gives the sessions by name."""
    from edge.importing import import_files
    from storage.importing.request import Request
    from storage.manifest import Take

    takes = sorted(path for path in (SHARED / "data/arm-imu-optical").iterdir() if path.is_dir())
    for take in takes:
        import_files(Request(imu={s: take / f"{s}.csv" for s in SEGMENTS}), folder / take.name, Take())
    return {take.name: folder / take.name for take in takes}


def with_only(groups, sessions, folder):
    """The same takes as cheaper sensors would give them: with these groups of channels alone."""
    from edge.importing import import_files
    from storage import Session
    from storage.importing.request import Request
    from storage.manifest import Take

    channels = [f"{group}_{axis}" for group in groups for axis in "xyz"]
    folder.mkdir()
    for name, path in sessions.items():
        session, files = Session(path), {segment: folder / f"{segment}.csv" for segment in SEGMENTS}
        for segment, file in files.items():
            times, values = session.read_whole(stream := f"imu.{segment}")
            kept = values[:, [session.streams[stream].channels.index(channel) for channel in channels]]
            np.savetxt(file, np.c_[times, kept], "%.7f", ",", header=",".join(["time", *channels]), comments="")
        import_files(Request(imu=files), folder / name, Take())
    return {name: folder / name for name in sessions}


def optical_errors(sessions):
    """Errors and stated deviations (n, 7) in degrees of the tasks' default labels; and which samples count.

    A sample counts as in the reference's own scorer: `elv_angle` only at a `shoulder_elv` of 30° to 150°.
    """
    from storage import Session

    errors, sds, counted = [], [], []
    for name, path in sessions.items():
        if name.startswith("task"):
            reference = np.loadtxt(SHARED / "data/arm-imu-optical" / name / "reference.csv", delimiter=",", skiprows=1)
            chunks = list(Session(path).labels())
            time, angles, sd = (np.concatenate([getattr(c, key) for c in chunks]) for key in ("time", "angles", "sd"))
            nearest = np.searchsorted((time[1:] + time[:-1]) / 2, reference[:, 0])
            far = np.abs(time[nearest] - reference[:, 0])[:, None] > 0.02
            counted.append(np.ones((len(nearest), 7), bool))
            counted[-1][:, 0] = np.abs(reference[:, 2] - 90) <= 60
            errors.append(np.where(far | ~counted[-1], np.nan, wrap(angles[nearest] - reference[:, 1:])))
            sds.append(sd[nearest])
    return np.concatenate(errors), np.concatenate(sds), np.concatenate(counted)


def honesty(errors, sd):
    """The share within two deviations, the median deviation, and the error of the widest third over the narrowest."""
    known = np.isfinite(errors)
    errors, sd = errors[known], sd[known]
    thirds = np.array_split(errors[np.argsort(sd)], 3)
    return f"{np.mean(np.abs(errors) <= 2 * sd):.0%}", float(np.median(sd)), float(rms(thirds[2]) / rms(thirds[0]))
