"""BIDS: each session's unfiltered EMG as BDF, and its angles as motion data on the same clock."""

import json
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from storage import ANGLES, Session
from storage.durable import sha256, staged_file, write_file
from storage.readers.model import library
from storage.writer import GAP_PERIODS
from training_export.description import Description, Shard
from training_export.errors import DatasetError
from training_export.quality import Floats
from training_export.rows import Job, Tally
from training_export.targets import LabelTrack

#: The axis of its segment that each angle mostly turns about. BIDS wants one.
_COMPONENTS = ("y", "x", "y", "z", "y", "z", "x")
_PARTICIPANT_UNITS = {
    "age": "year",
    "height_cm": "cm",
    "weight_kg": "kg",
    "upper_arm_cm": "cm",
    "forearm_cm": "cm",
    "hand_cm": "cm",
}


def labels_for(names: Iterable[str], fallback: str) -> dict[str, str]:
    """Letters and digits only, and still different."""
    labels: dict[str, str] = {}
    for name in sorted(set(names)):
        plain = re.sub(r"[^A-Za-z0-9]", "", name)[:40] or fallback
        taken = {label.lower() for label in labels.values()}
        labels[name] = next(
            label for n in range(len(labels) + 2) if (label := plain + f"x{n}" * (n > 0)).lower() not in taken
        )
    return labels


def stems(sessions: Mapping[str, Session]) -> dict[str, str]:
    people = labels_for((session.subject or "" for session in sessions.values()), "unnamed")
    tasks = labels_for((session.task or "" for session in sessions.values()), "arm")
    runs: Counter[str] = Counter()
    found = {}
    for name, session in sessions.items():
        runs[stem := f"sub-{people[session.subject or '']}_task-{tasks[session.task or '']}"] += 1
        found[name] = f"{stem}_run-{runs[stem]}"
    return found


def _cell(value: object) -> str:
    """Text stays text, in a spreadsheet too."""
    if not isinstance(value, str):
        return "n/a" if value is None else f"{value:.10g}"
    text = " ".join(value.replace('"', "'").split()) or "n/a"
    return "'" * text.startswith(("=", "+", "-", "@")) + text


def _tsv(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    write_file(path, "".join("\t".join(map(_cell, row)) + "\n" for row in (header, *rows)).encode())


def _json(path: Path, content: Mapping[str, Any]) -> None:
    write_file(path, json.dumps(content, indent=1).encode() + b"\n")


def _filled(session: Session, rate: float) -> Iterator[tuple[Floats, Floats]]:
    """The EMG with NaN rows for the samples that were lost."""
    last = None
    for time, values in session.read("emg"):
        steps = np.diff(time, prepend=time[0] if last is None else last)
        edges = [0, *np.flatnonzero(steps * rate > GAP_PERIODS), len(time)]
        for index, (a, b) in enumerate(pairwise(edges)):
            lost = round(steps[a] * rate) - 1 if index else 0
            for done in range(0, lost, 1 << 16):
                back = np.arange(lost - done, max(lost - done - (1 << 16), 0), -1)
                yield time[a] - back / rate, np.full((len(back), values.shape[1]), np.nan)
            if b > a:
                yield time[a:b], values[a:b]
        last = time[-1]


def write_session(folder: Path, job: Job, tally: Tally) -> None:
    session, stem = Session(job.path), job.bids_stem
    emg, labels, subject = session.stream("emg"), session.label_sets[job.source.labels], stem.split("_")[0]
    base, motion = (
        folder / subject / "emg" / stem,
        folder / subject / "motion" / stem.replace("_run", "_tracksys-myokin_run"),
    )
    # BDF holds whole records, whose length is given to 10 µs.
    size = min(
        range(max(round(emg.rate_hz / 4), 1), round(emg.rate_hz) + 2),
        key=lambda n: round(abs(round(n / emg.rate_hz, 5) * emg.rate_hz / n - 1), 9),
    )
    duration = round(size / emg.rate_hz, 5)
    rate, every = size / duration, max(1, round(emg.rate_hz / labels.rate_hz))
    peaks = np.ones(len(emg.channels))
    for chunk in session.read("emg"):
        peaks = np.fmax(peaks, np.fmax.reduce(np.abs(chunk.values), axis=0))
    if peaks.max() > 9e6:
        raise DatasetError(
            f"{job.path} has EMG of over 9 V, which BDF cannot hold. Import it with the right --emg-unit."
        )
    short = _bdf_names(job.recipe.channels)
    track, marks = LabelTrack(session.labels(job.source.labels), labels.rate_hz, job.max_sd), []
    done, held, holes = 0, np.empty((0, len(short))), list[list[int]]()
    with (
        staged_file(Path(f"{base}_emg.bdf")) as bdf,
        staged_file(Path(f"{motion}_motion.tsv")) as tsv,
        tsv.open("w") as text,
        _bdf(bdf, short, np.ceil(peaks), rate, duration) as writer,
    ):
        for time, values in _filled(session, emg.rate_hz):
            if len(ticks := time[-done % every :: every]):
                angles = track.at(ticks)[: len(ANGLES)].T
                text.write(
                    (("\t".join(["%.4f"] * len(ANGLES)) + "\n") * len(angles) % tuple(angles.ravel().tolist())).replace(
                        "nan", "n/a"
                    )
                )
            bad = np.isnan(values[:, [c not in session.bad_channels for c in emg.channels]]).any(axis=1)
            for a, b in np.flatnonzero(np.diff(bad, prepend=False, append=False)).reshape(-1, 2) + done:
                holes.append([holes.pop()[0] if holes and holes[-1][1] == a else int(a), int(b)])
            marks.append((time[0], done))
            done, held = done + len(time), np.concatenate([held, np.nan_to_num(values)])
            for at in range(0, len(held) - size + 1, size):
                writer.blockWritePhysicalSamples(held[at : at + size].T.ravel())
            held = held[len(held) // size * size :]
        marks.append((time[-1], done - 1))
        if len(held):
            writer.blockWritePhysicalSamples(np.pad(held, ((0, size - len(held)), (0, 0))).T.ravel())
            holes.append([done, done + size - len(held)])

    def onset(time: float) -> float:
        return round(float(np.interp(time, *zip(*marks, strict=True))) / rate, 6)

    events: list[tuple[float, float, str, str]] = [(a / rate, (b - a) / rate, "BAD_no_data", "") for a, b in holes]
    kept = (event for event in session.events() if event.kind == "cue" or (event.kind == "mark" and not job.published))
    events += [(onset(event.time), event.duration, event.kind, event.text) for event in kept]
    events += [(onset(b.start), onset(b.end) - onset(b.start), "split", b.split) for b in job.source.blocks]
    _tsv(Path(f"{base}_events.tsv"), ["onset", "duration", "trial_type", "value"], sorted(events))
    _sidecars(base, motion, job, session, short, rate, every)
    for block in job.source.blocks:
        tally.reach[block.split] = max(block.start, marks[0][0]), min(block.end, marks[-1][0])
        tally.seconds[block.split] = tally.reach[block.split][1] - tally.reach[block.split][0]
    for path in (Path(f"{base}_emg.bdf"), Path(f"{motion}_motion.tsv")):
        splits = "+".join(block.split for block in job.source.blocks)
        tally.shards.append(Shard(file=str(path.relative_to(folder)), split=splits, rows=done, sha256=sha256(path)))


def _bdf_names(channels: Sequence[str]) -> list[str]:
    """At most 16 plain characters each."""
    plain = [re.sub(r"[^A-Za-z0-9]+", "_", channel).strip("_") for channel in channels]
    fits = [bool(name) and len(name) <= 16 and plain.count(name) == 1 for name in plain]
    return [name if ok else f"{name[:12]}_{index}" for index, (name, ok) in enumerate(zip(plain, fits, strict=True), 1)]


def _bdf(path: Path, names: Sequence[str], peaks: Floats, rate: float, duration: float) -> Any:
    import warnings

    pyedflib = library("pyedflib", Path("--format bids"))
    writer = pyedflib.EdfWriter(str(path), len(names), pyedflib.FILETYPE_BDFPLUS)
    digital = {"digital_min": 1 - 2**23, "digital_max": 2**23 - 1, "dimension": "uV", "sample_frequency": rate}
    with warnings.catch_warnings(action="ignore"):  # it warns of any record length that it did not choose
        writer.record_duration, writer._enforce_record_duration = duration, True
        writer.channels = [
            own | digital | {"label": name, "physical_min": -int(peak), "physical_max": int(peak)}
            for own, name, peak in zip(writer.channels, names, peaks, strict=True)
        ]
        writer.setStartdatetime(datetime(1985, 1, 1))  # the format's own stand-in for a date that is withheld
    return writer


def _sidecars(
    base: Path, motion: Path, job: Job, session: Session, short: Sequence[str], rate: float, every: int
) -> None:
    montage, emg = session.manifest.montage, session.stream("emg")
    task = {"TaskName": session.task or "arm"}
    places = [montage.channels.get(channel) for channel in emg.channels]
    _json(
        Path(f"{base}_emg.json"),
        task
        | {
            "SamplingFrequency": rate,
            "RecordingType": "continuous",
            "EMGChannelCount": len(short),
            "EMGPlacementScheme": "Other",
            "EMGPlacementSchemeDescription": (
                f"On the {session.side} arm. channels.tsv has what was entered of each place."
            ),
            "EMGReference": montage.reference or "n/a",
            "PowerLineFrequency": montage.mains_hz or "n/a",
            "SoftwareFilters": {"Envelope": {"Description": "Imported as envelopes."}}
            if emg.signal == "envelope"
            else "n/a",
        },
    )
    rows = [
        [
            name,
            "EMG",
            "uV",
            full,
            place and place.muscle,
            place and place.placement,
            "bad" if own in session.bad_channels else "good",
        ]
        for name, full, own, place in zip(short, job.recipe.channels, emg.channels, places, strict=True)
    ]
    header = ["name", "type", "units", "description", "target_muscle", "placement_description", "status"]
    _tsv(Path(f"{base}_channels.tsv"), header, rows)
    facts = {
        "SamplingFrequency": rate / every,
        "JNTANGChannelCount": len(ANGLES),
        "TrackingSystemName": "myokin",
        "MissingValues": "n/a",
    }
    _json(Path(f"{motion}_motion.json"), task | facts)
    joints = zip(ANGLES, _COMPONENTS, ["shoulder"] * 3 + ["elbow"] * 2 + ["wrist"] * 2, strict=True)
    rows = [[angle, axis, "JNTANG", f"{session.side}_{joint}", "deg"] for angle, axis, joint in joints]
    _tsv(Path(f"{motion}_channels.tsv"), ["name", "component", "type", "tracked_point", "units"], rows)


def write_top(folder: Path, description: Description) -> None:
    about = {"Name": "EMG with the arm's joint angles", "BIDSVersion": "1.11.0", "DatasetType": "raw"}
    _json(folder / "dataset_description.json", about | {"GeneratedBy": [{"Name": "myokin"}]})
    write_file(folder / ".bidsignore", b"dataset.json\ncoverage.svg\n")
    labels = labels_for((source.subject or "" for source in description.sources), "unnamed")
    keys = list(dict.fromkeys(key for person in description.participants.values() for key in person))
    splits = {
        name: sorted({b.split for s in description.sources if (s.subject or "") == name for b in s.blocks})
        for name in labels
    }
    rows = [
        [f"sub-{label}", *(description.participants.get(name, {}).get(key) for key in keys), "+".join(splits[name])]
        for name, label in labels.items()
    ]
    _tsv(folder / "participants.tsv", ["participant_id", *keys, "split"], rows)
    columns = {
        key: {"Description": key.replace("_", " "), "Units": _PARTICIPANT_UNITS[key]}
        for key in keys
        if key in _PARTICIPANT_UNITS
    }
    _json(
        folder / "participants.json", columns | {"split": {"Description": "The splits that hold this person's data."}}
    )
