"""Simulated takes, labelled in memory."""

from dataclasses import replace
from functools import cache

import numpy as np

import labeller
from edge.sim import SimRig, Simulator, Subject
from edge.sim.session import calibrate, in_turn, lead_in
from labeller.estimating import run
from tests.helpers import wrap


def simulator(seed=0, cues=(), faults=(), subject=(), **rig):
    return Simulator(Subject.named("s", **dict(subject)), SimRig(emg_channels=0, **rig), seed, cues, faults)


@cache
def _calibration(subject, rig, seed):
    return calibrate(Simulator(subject, rig, seed))


def calibration_of(sim):
    hashable = not isinstance(sim.rig.imu_rate, dict)
    return _calibration(sim.subject, sim.rig, sim.seed) if hashable else calibrate(sim)


def take_of(sim, seconds):
    streams = [labeller.Stream(s.name, s.channels, s.rate_hz) for s in sim.streams.values()]
    return labeller.Take(streams, {n: (t, v.astype(float)) for n, (t, v) in next(sim.chunks(seconds, seconds)).items()})


def clips_of(sim, kinds, seconds=8.0):
    """The pose and the moves, each a take of its own."""
    lead = lead_in(sim.subject.reaction)
    takes = (
        sim.another_take(kind, in_turn([(kind, 3 * seconds + lead)], sim.subject.reaction)) for kind in ("pose", *kinds)
    )
    pose, *moves = (
        labeller.Clip(take_of(t, seconds * (3 if k == "free" else 1)))
        for k, t in zip(("pose", *kinds), takes, strict=True)
    )
    return pose, list(zip(kinds, moves, strict=True))


def changed(take, change):
    """`change(name, time, values)` gives each stream's new name, times and values."""
    chunks = {new: tuple(rest) for name, (t, v) in take.chunks.items() for new, *rest in [change(name, t, v.copy())]}
    return replace(take, chunks=chunks)


def label(take, calibration, method="ik", offline=False, step=5.0):
    end = max(time[-1] for time, _ in take.chunks.values())

    def source():
        for start in np.arange(0, end + step, step):
            inside = {name: (t >= start) & (t < start + step) for name, (t, _) in take.chunks.items()}
            yield {name: (t[inside[name]], v[inside[name]]) for name, (t, v) in take.chunks.items()}

    made = labeller.estimator(take.streams, calibration, method, source if offline else None)
    parts = [labeller.to_labels(estimate) for estimate in run(made, source)]
    fields = (np.concatenate([getattr(p, name) for p in parts]) for name in ("time", "angles", "swing", "sd", "flags"))
    return labeller.Labels(*fields, {n: np.concatenate([p.positions[n] for p in parts]) for n in made.positions})


def errors(sim, labels):
    return wrap(np.degrees(labels.angles - sim.angles(labels.time)))
