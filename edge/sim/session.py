"""Simulated sessions on disk, calibrated and labelled from their own sensor data as a recording would be."""

import math
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from itertools import accumulate
from pathlib import Path

import numpy as np

import labeller
import storage
from edge.errors import UserError
from edge.labelling import label_session, store_calibration
from edge.sim.emg import RAIL
from edge.sim.script import CHANGE_S, Cue
from edge.sim.simulator import Simulator, Stream
from edge.sources.base import describe_stream
from storage import writer
from storage.calibration import CalibrationFile
from storage.durable import staged_folder
from storage.manifest import LabelInfo, Montage, Placement, StreamInfo, Take
from storage.study import place

#: What the subject does to calibrate, and for how many seconds once in position.
ROUTINE = (
    ("pose", 4.0),
    ("elbow", 7.5),
    ("pronation", 6.0),
    ("wrist_flexion", 6.0),
    ("wrist_deviation", 5.0),
    ("shoulder_flexion", 6.5),
    ("shoulder_abduction", 6.5),
    ("free", 20.0),
)
_TAPE_M = 0.005


def lead_in(reaction: float) -> float:
    """Seconds from a cue until the subject is in position."""
    return math.ceil((reaction + CHANGE_S) * 2) / 2


def in_turn(steps: Sequence[tuple[str, float]], reaction: float) -> list[Cue]:
    """Cues for doing each kind for its seconds, from the take's start. The subject begins in position for the first."""
    lead = lead_in(reaction)
    starts = accumulate((seconds + lead for _, seconds in steps), initial=-lead)
    cues = []
    for (name, seconds), start in zip(steps, starts, strict=False):
        kind, _, target = name.partition(":")
        cues.append(Cue(kind, start, seconds + lead, target or None))
    return cues


def calibrate(sim: Simulator, moves: bool = True) -> labeller.Calibration:
    """Calibrate from a take of its own, in which the subject holds the pose and, with `moves`, makes the moves.

    The segments' lengths are given as a tape would measure them, to 5 mm.
    """
    subject = sim.subject
    cues = in_turn(ROUTINE if moves else ROUTINE[:1], subject.reaction)
    take = Simulator(
        replace(subject, speed=min(subject.speed, 90.0)),
        replace(sim.rig, emg_channels=0),
        sim.seed,
        cues,
        take="calibration",
    )
    streams = [labeller.Stream(stream.name, stream.channels, stream.rate_hz) for stream in take.streams.values()]
    end = cues[-1].start + cues[-1].seconds
    whole = labeller.Take(streams, {name: (t, v.astype(float)) for name, (t, v) in next(take.chunks(end, end)).items()})
    takes = []
    for cue, (kind, seconds) in zip(cues, ROUTINE, strict=False):
        start = cue.start + lead_in(subject.reaction)
        takes.append((kind, labeller.Clip(whole, start, start + seconds)))
    lengths = {"upper_arm_length": subject.upper_arm_length, "forearm_length": subject.forearm_length}
    geometry = {name: (round(round(length / _TAPE_M) * _TAPE_M, 3),) for name, length in lengths.items()}
    return labeller.calibrate(takes[0][1], takes[1:], side=subject.side, geometry=geometry)


def calibration_for(sim: Simulator, moves: bool = True) -> CalibrationFile:
    """The result of `calibrate`, as a session keeps it."""
    return store_calibration(calibrate(sim, moves), subject=sim.subject.name, fitting=None)


def stream_info(stream: Stream) -> StreamInfo:
    """A simulated stream as a session describes it."""
    channels, source = list(stream.channels), {"device": "simulator"}
    if stream.scale is None:
        return describe_stream(channels, stream.rate_hz, source)
    return StreamInfo(
        channels=channels,
        units=["µV"] * len(channels),
        rate_hz=stream.rate_hz,
        dtype="int32",
        scale=[stream.scale] * len(channels),
        signal="raw",
        limits=dict.fromkeys(channels, RAIL * stream.scale),
        source=source,
    )


def write_session(
    sim: Simulator,
    path: Path,
    seconds: float,
    *,
    label: bool = True,
    moves: bool = True,
    progress: Callable[[float], None] = lambda share: None,
) -> None:
    """Make a session of the first `seconds` of `sim`, with the label set `truth`. It appears whole or not at all.

    With `label` it is also calibrated, from the pose and with `moves` from the moves, and labelled.
    """
    if not 0.1 <= seconds < math.inf:
        raise UserError(f"{seconds:g} seconds cannot be simulated; give at least 0.1")
    if not sim.streams:
        raise UserError("the rig has no sensor; give it an IMU or an EMG channel")
    label = label and bool(sim.imus)
    with staged_folder(path) as staging:
        fitting = place(Take(subject=sim.subject.name), path)[0].fitting
        calibration = calibration_for(sim, moves).model_copy(update={"fitting": fitting}) if label else None
        _write_raw(sim, staging, seconds, calibration, lambda share: progress(share * (0.8 if label else 1.0)))
        if label:
            label_session(staging, calibration, progress=lambda share: progress(0.8 + 0.2 * share))


def _write_raw(
    sim: Simulator, path: Path, seconds: float, calibration: CalibrationFile | None, progress: Callable[[float], None]
) -> None:
    subject, rig = sim.subject, sim.rig
    electrodes = {channel: Placement(muscle=muscle) for channel, muscle in rig.montage.items()}
    take = Take(
        subject=subject.name,
        side="left" if subject.side == "left" else "right",
        origin="simulate",
        rig={"simulator": {"seed": sim.seed, "subject": asdict(subject), "rig": asdict(rig)}},
        montage=Montage(channels=electrodes, mains_hz=rig.mains_hz),
    )
    rate = float(round(max(map(rig.rate_of, rig.segments), default=200.0)))
    grid, step = Stream("truth", (), rate, rate), 10.0
    with writer.write_session(path, place(take, path)[0]) as session:
        streams = {name: session.add_stream(name, stream_info(stream)) for name, stream in sim.streams.items()}
        points = ["elbow", "wrist"]
        info = LabelInfo(method="truth", rate_hz=rate, positions=points, can_be_default=False)
        truth = session.add_labels("truth", info)
        for index, chunk in enumerate(sim.chunks(seconds, step)):
            for name, (time, values) in chunk.items():
                streams[name].append(time, values)
            first, stop = (grid.count(min(end, seconds)) for end in (index * step, (index + 1) * step))
            time = grid.times(first, stop - first)
            angles = sim.angles(time)
            labels = storage.Labels.from_angles(time, np.degrees(angles), sd=0.0)
            truth.append(replace(labels, positions=dict(zip(points, subject.reach(angles), strict=True))))
            progress((index + 1) * step / seconds)
        session.events += _events(sim, seconds)
        if calibration:
            session.keep_calibration(calibration)


def _events(sim: Simulator, seconds: float) -> list[storage.Event]:
    """Each cue, for the time in which the subject is in position; and each scheduled fault, as a mark."""
    cues, lead = sim.script.cues, lead_in(sim.subject.reaction)
    spans = []
    for cue, following in zip(cues, [*(cue.start for cue in cues[1:]), math.inf], strict=False):
        text = f"{cue.kind}:{cue.target}" if cue.target else cue.kind
        spans.append((cue.start + lead, min(cue.start + cue.seconds, following), "cue", text))
    spans += [(f.start, f.end, "mark", f"simulated fault: {f.kind} on {f.target}") for f in sim.script.scheduled]
    spans = [(max(start, 0.0), min(end, seconds), kind, text) for start, end, kind, text in spans]
    return [storage.Event(start, kind, text, end - start) for start, end, kind, text in sorted(spans) if end > start]
