"""Calibrating and labelling sessions: joins `storage` to `labeller`."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np

import labeller
import storage
from edge.errors import UserError
from labeller.checks import Watch
from labeller.estimating import run
from labeller.values import Chunks, Estimator
from storage import ANGLES, Session
from storage.calibration import CalibrationFile
from storage.manifest import LabelInfo, StreamInfo
from storage.schema import GATEWAY
from storage.study import participant_of
from storage.writer import write_labels

_LONGEST_CLIP_S = 600.0
_ODD = np.uint16(labeller.Flag.OUT_OF_RANGE | labeller.Flag.HIGH_RESIDUAL | labeller.Flag.SLIPPED)
#: Clips of one session are filtered as one take if they lie within this many seconds, with a margin for settling.
_ONE_TAKE_S, _MARGIN_S = 300.0, 5.0


@dataclass(frozen=True)
class Span:
    """Some seconds of a session."""

    session: Path
    start: float = -math.inf
    end: float = math.inf

    @classmethod
    def parse(cls, text: str) -> Self:
        """`SESSION[@START:END]`. Either end may be left out."""
        name, at, times = text.rpartition("@")
        if not at or Path(text).exists():
            return cls(Path(text).expanduser())
        number = r"\s*([-+]?(?:\d+\.?\d*|\.\d+))?\s*"
        if not (found := re.fullmatch(f"{number}:{number}", times)):
            raise UserError(f"{text} is not SESSION@START:END. Give the seconds like {name}@2:6.5.")
        span = cls(Path(name).expanduser(), float(found[1] or -math.inf), float(found[2] or math.inf))
        if span.end <= span.start:
            raise UserError(f"{text} ends before it starts. Give START:END in session seconds.")
        return span


def motion_streams(streams: Mapping[str, StreamInfo]) -> list[labeller.Stream]:
    """The streams that a method can use."""
    wanted = (name for name in streams if name.startswith("imu.") or name in ("robot", "markers"))
    return [labeller.Stream(name, tuple(streams[name].channels), streams[name].rate_hz) for name in wanted]


def store_calibration(
    calibration: labeller.Calibration, subject: str | None, fitting: str | None, sessions: Sequence[str] = ()
) -> CalibrationFile:
    about = {"subject": subject, "side": calibration.side, "fitting": fitting, "sessions": list(sessions)}
    return CalibrationFile.model_validate(about | {"data": calibration.to_dict()})


def load_calibration(path: Path) -> CalibrationFile:
    """A calibration file, or the calibration that a session keeps."""
    if not path.is_dir():
        return CalibrationFile.load(path)
    if (kept := Session(path).calibration()) is None:
        raise UserError(f"{path} keeps no calibration. Give a file made by `myokin calibrate`.")
    return kept


def _clips(spans: Sequence[Span], sessions: Mapping[Path, Session]) -> list[labeller.Clip]:
    bounds = []
    for span in spans:
        first, last = sessions[span.session].span
        start, end = max(span.start, first), min(span.end, last)
        if end <= start:
            raise UserError(f"{span.session} runs from {first:g} to {last:g} s. Give START:END within that.")
        if end - start > _LONGEST_CLIP_S:
            raise UserError(f"{span.session} is {end - start:.0f} s long. Choose the seconds with SESSION@START:END.")
        bounds.append((start, end))
    groups: dict[tuple[str, float], list[int]] = defaultdict(list)
    for index in sorted(range(len(spans)), key=bounds.__getitem__):
        own = sessions[spans[index].session].id
        near = (key for key in groups if key[0] == own and bounds[index][1] - key[1] < _ONE_TAKE_S)
        groups[next(near, (own, bounds[index][0]))].append(index)
    clips: dict[int, labeller.Clip] = {}
    for (_, start), members in groups.items():
        session, end = sessions[spans[members[0]].session], max(bounds[index][1] for index in members)
        streams = motion_streams(session.streams)
        chunks = {s.name: session.read_whole(s.name, start - _MARGIN_S, end + _MARGIN_S) for s in streams}
        take = labeller.Take(streams, chunks)
        clips |= {index: labeller.Clip(take, *bounds[index]) for index in members}
    return [clips[index] for index in range(len(spans))]


def calibrate_spans(
    pose: Span,
    moves: Sequence[tuple[str, Span]],
    forward: str = "+z",
    geometry: Mapping[str, tuple[float, ...]] | None = None,
) -> tuple[CalibrationFile, list[str]]:
    """A calibration and warnings. Lengths that `geometry` lacks come from the study's list of participants."""
    spans = [pose, *(span for _, span in moves)]
    sessions = {span.session: Session(span.session) for span in spans}
    lead, warnings = sessions[pose.session], []
    subject = next((session.subject for session in sessions.values() if session.subject), None)
    for session in sessions.values():
        if session.side != lead.side or session.subject not in (None, subject):
            who = f"{session.subject or 'an unnamed person'}'s {session.side} arm"
            raise UserError(
                f"{session.path} is of {who}, and the pose is not. Use takes of one arm, or `myokin amend` them."
            )
        if session.fitting != lead.fitting:
            warnings.append(f"{session.path} is from another fitting than the pose. The sensors must not have moved.")
        warnings += [f"{session.path} was rejected by an amendment."] * session.rejected
    person = participant_of(lead.path, subject)
    entered = {"upper_arm_length": person.upper_arm_cm, "forearm_length": person.forearm_cm} if person else {}
    lengths = {name: (cm / 100,) for name, cm in entered.items() if cm} | dict(geometry or {})
    first, *others = _clips(spans, sessions)
    kinds = [kind for kind, _ in moves]
    made = labeller.calibrate(
        first, list(zip(kinds, others, strict=True)), side=lead.side, forward=forward, geometry=lengths
    )
    return store_calibration(
        made, subject, lead.fitting, list(dict.fromkeys(s.id for s in sessions.values()))
    ), warnings


def calibration_lines(calibration: labeller.Calibration) -> Iterator[str]:
    """How good each segment's result is, and what would improve it."""
    for segment, sensor in calibration.sensors.items():
        tilt, twist = max(sensor.sd_deg[::2]), sensor.sd_deg[1]
        grade = "good" if max(tilt, twist) <= 8 else "fair" if max(tilt, twist) <= 15 else "poor"
        levers = ", lever arms found" * bool(sensor.proximal_m or sensor.distal_m)
        yield f"{segment}: {grade}: tilt ±{tilt:.1f}°, twist ±{twist:.1f}°{levers}"
    yield from calibration.notes


def label_info(method: str, estimator: Estimator, offline: bool, remarks: Sequence[str]) -> LabelInfo:
    return LabelInfo(
        method=method,
        rate_hz=estimator.rate_hz,
        flag_names={flag.value: str(flag.name) for flag in labeller.Flag},
        positions=list(estimator.positions),
        settings={"offline": offline},
        remarks=[*estimator.remarks, *remarks],
    )


def stored(labels: labeller.Labels, solved_by: np.ndarray | None = None) -> storage.Labels:
    """Radians to degrees."""
    angles, sd, swing = (np.degrees(values) for values in (labels.angles, labels.sd, labels.swing))
    where = np.full(len(labels), GATEWAY) if solved_by is None else solved_by
    return storage.Labels(labels.time, angles, sd, labels.flags, swing, where, labels.positions)


def label_session(
    path: Path,
    calibration: CalibrationFile | None = None,
    *,
    method: str | None = None,
    offline: bool = False,
    name: str | None = None,
    nodes: Sequence[str] = (),
    baud: int = 115200,
    progress: Callable[[float], None] = lambda share: None,
) -> str:
    """Add a label set, and give its name. Without a calibration, the session's last one is used."""
    session = Session(path)
    streams = motion_streams(session.streams)
    if not streams and method is None and any(stream.startswith("angle.") for stream in session.streams):
        from edge.importing import label_from_angles

        return label_from_angles(session, name)
    if not streams:
        raise UserError(f"{path} has no IMU, robot or markers to label from. It has: {', '.join(session.streams)}.")
    imus = any(stream.name.startswith("imu.") for stream in streams)
    calibration = calibration or session.calibration()
    method = method or ("markers" if "markers" in session.streams and not (imus and calibration) else "ik")
    if calibration is None and method != "markers":
        raise UserError(f"{path} has no calibration yet. Make one with `myokin calibrate`, and give --calibration.")
    warnings = (
        calibration.check_wearer(session.subject, session.side, session.fitting, session.id) if calibration else []
    )
    mountings = (
        labeller.Calibration.from_dict(calibration.data) if calibration else labeller.Calibration(session.side, {})
    )
    (first, last), passes, watch = session.span, 0, Watch(streams)

    def source() -> Iterator[Chunks]:
        nonlocal passes
        for chunks in session.read_together([stream.name for stream in streams]):
            if not passes:
                watch.push(chunks)
            yield chunks
            reached = max((chunk.time[-1] for chunk in chunks.values() if len(chunk.time)), default=first)
            progress((passes + (reached - first) / max(last - first, 1e-9)) / (1 + offline))
        watch.refuse_wrong_units()
        passes += 1

    estimator = labeller.estimator(streams, mountings, method, source if offline else None)
    info = label_info(method, estimator, offline, [f"Warning: {warning}" for warning in warnings])
    with ExitStack() as stack:
        writer = stack.enter_context(write_labels(session, info, name=name, calibration=calibration))
        pool = None
        if nodes:
            from edge.nodes.pool import NodePool

            pool = stack.enter_context(NodePool(nodes, baud=baud))
        slipped = odd = 0
        for estimate in run(estimator, source):
            solution, where = pool.solve(estimate.orientations) if pool else (None, None)
            writer.append(stored(labels := labeller.to_labels(estimate, solution), where))
            odd += int((labels.flags & _ODD).any(axis=1).sum())
            slipped += int((estimate.flags & np.uint16(labeller.Flag.SLIPPED)).any(axis=1).sum())
        made = writer.label_set
        found = list(pool.remarks() if pool else ())
        # A push turns the upper arm more than the forearm too, but leaves the joints within what they can do.
        if odd > made.rows / 4 and (swapped := watch.swapped()):
            found.append(swapped)
        if slipped > made.rate_hz:
            found.append(
                f"For {slipped / made.rate_hz:.0f} s the joints do not move as the calibration says they can: a strap "
                "may have slipped, or the calibration is of another fitting. Those labels have wide deviations."
            )
        if not any(made.valid.get(angle) for angle in ANGLES):
            found.append(
                "No label is valid. Check that the sensors overlap in time, and that the take is not too short."
            )
        made.remarks += [f"Warning: {text}" for text in found]
    return writer.name
