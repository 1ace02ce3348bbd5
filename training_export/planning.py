"""From sessions and the user's choices to one job for each session."""

import hashlib
import os
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from storage import Session
from storage.study import participant_of
from training_export import bids, reference
from training_export.description import Source
from training_export.errors import DatasetError
from training_export.recipe import Wishes, choose
from training_export.rows import Job
from training_export.splits import Splitting, split


@dataclass(frozen=True)
class Choices:
    layout: str = "parquet"
    wishes: Wishes = field(default_factory=Wishes)
    splitting: Splitting = field(default_factory=Splitting)
    labels: str | None = None
    max_sd: float | None = None
    positions: bool = False
    publish: bool = False


@dataclass(frozen=True)
class Plan:
    jobs: list[Job]
    split_by: str
    participants: dict[str, dict[str, Any]]
    remarks: list[str]
    """What the dataset keeps. `private` is told to the user alone, since it names paths and people."""
    private: list[str]


def raw_checksum(session: Session) -> str:
    return hashlib.sha256("".join(part.sha256 for part in session.stream("emg").parts).encode()).hexdigest()[:16]


def _left_out(session: Session, choices: Choices) -> str | None:
    if session.rejected:
        return "it was rejected"
    if session.task in (reference.REFERENCE, reference.CALIBRATION):
        return f"it is a {session.task} take"
    if choices.publish and not getattr(participant_of(session.path, session.subject), "consent_to_share", False):
        return f"{session.subject or 'its subject'} has not consented (see `myokin study participant --consent`)"
    return None


def _names(sessions: Sequence[Session], publish: bool) -> dict[str, Session]:
    """A folder's name, with as much of its path as tells it apart. Published, the subject's id and a number."""
    if publish:
        counts: Counter[str | None] = Counter()
        ordered = sorted(sessions, key=lambda s: (s.subject or "", s.manifest.created, s.path.name, s.id))
        return {f"{s.subject}-{counts.update([s.subject]) or counts[s.subject]:03d}": s for s in ordered}
    paths = [Path(os.path.normpath(session.path.absolute())).parts for session in sessions]
    depth = next(n for n in range(1, 256) if len({parts[-n:] for parts in paths}) == len(paths))
    return dict(
        sorted(zip(("/".join(parts[-depth:]) for parts in paths), sessions, strict=True), key=lambda item: item[0])
    )


def _refuse_unlike(sessions: Sequence[Session]) -> None:
    first, ids = sessions[0], dict[str, Path]()
    for session in sessions:
        if ids.setdefault(session.id, session.path) != session.path:
            raise DatasetError(f"{session.path} and {ids[session.id]} are copies of one session. Give only one.")
        if "emg" not in session.streams:
            raise DatasetError(f"{session.path} has no EMG. Leave it out, or import it again with --emg.")
        ours, theirs = first.streams["emg"], session.streams["emg"]
        if ours.channels != theirs.channels:
            odd = ", ".join(sorted(set(ours.channels) ^ set(theirs.channels)))
            how = f"only one of them has {odd}" if odd else "they are in another order"
            raise DatasetError(
                f"The EMG channels of {session.path} differ from those of {first.path}: {how}. Export them apart."
            )
        if ours.signal != theirs.signal:
            raise DatasetError(
                f"{session.path} has {theirs.signal} EMG and {first.path} has {ours.signal}. Export them apart."
            )


def _public_channels(sessions: Sequence[Session]) -> list[str]:
    """A channel that is named after its file, or has a serial number or a date in its name, gets a plain one."""
    stems = {Path(file).stem for session in sessions for file in session.streams["emg"].source.get("files", ())}
    return [
        f"emg_{index:02d}" if re.search(r"\d{4}", name) or any(name.split(": ")[0] == stem for stem in stems) else name
        for index, name in enumerate(sessions[0].streams["emg"].channels, 1)
    ]


def plan(paths: Sequence[Path], choices: Choices) -> Plan:
    if choices.layout not in ("parquet", "webdataset", "bids"):
        raise DatasetError(f"There is no format {choices.layout!r}. Choose from: parquet, webdataset, bids.")
    if choices.layout == "bids" and (choices.wishes != Wishes() or choices.positions):
        raise DatasetError(
            "BIDS holds the EMG as it was recorded, and the angles. Leave out the preprocessing's options."
        )
    if choices.max_sd is not None and not choices.max_sd > 0:
        raise DatasetError(f"--max-sd {choices.max_sd:g} would mask every label. Give degrees above 0.")
    given = [Session(path) for path in paths]
    reasons = [_left_out(session, choices) for session in given]
    private = [
        f"{session.path} is left out: {reason}." for session, reason in zip(given, reasons, strict=True) if reason
    ]
    if not (kept := [session for session, reason in zip(given, reasons, strict=True) if not reason]):
        raise DatasetError("\n".join(["No session is left to export.", *private]))
    _refuse_unlike(kept)
    sessions, labels = _names(kept, choices.publish), {}
    for name, session in sessions.items():
        labels[name], label_set = session.label_set(choices.labels)
        if outdated := session.outdated(labels[name]):
            raise DatasetError(outdated)
        if not label_set.parts or not session.streams["emg"].parts:
            raise DatasetError(f"{session.path} has no EMG samples or no labels. Leave it out, or run `myokin label`.")
        doubts = (
            text.removeprefix("Warning: ")
            for text in (*session.manifest.remarks, *label_set.remarks)
            if text.startswith("Warning")
        )
        private += [f"Warning: {session.path}: {text}" for text in (*session.warnings(labels[name]), *doubts)]
    points = [
        p
        for p in kept[0].label_set(choices.labels)[1].positions
        if all(p in s.label_set(choices.labels)[1].positions for s in kept)
    ]
    if choices.positions and not points:
        raise DatasetError(
            "Not all of these labels hold positions. Label with a --method that gives them, or leave out --positions."
        )
    recipe = choose(
        [s.streams["emg"] for s in sessions.values()], [s.manifest.montage.mains_hz for s in kept], choices.wishes
    )
    references = [session for session in given if session.task == reference.REFERENCE]
    gains = {
        name: reference.gains(reference.reference_of(session, references), recipe, session.subject).tolist()
        for name, session in sessions.items()
        if choices.wishes.by_reference
    }
    if choices.publish:
        public = _public_channels(kept)
        private += [
            f"The channel {a} is published as {b}." for a, b in zip(recipe.channels, public, strict=True) if a != b
        ]
        recipe = recipe.model_copy(update={"channels": public})
    guard = round(max(0.5, (recipe.window_ms + abs(recipe.lead_ms)) / 1000, 20 / recipe.source_rates_hz[0]), 3)
    split_by, blocks, remarks = split(sessions, labels, choices.splitting, guard)
    stems = bids.stems(sessions)
    jobs = [
        Job.model_validate(
            {
                "path": session.path.absolute(),
                "revision": session.revision,
                "number": number,
                "source": Source(
                    name=name,
                    id=session.id,
                    subject=session.subject,
                    raw=raw_checksum(session),
                    labels=labels[name],
                    blocks=blocks[name],
                ),
                "task": session.task,
                "recipe": recipe,
                "layout": choices.layout,
                "windowed": choices.wishes.window_ms is not None,
                "max_sd": choices.max_sd,
                "points": points * choices.positions,
                "gains": gains.get(name),
                "published": choices.publish,
                "bids_stem": stems[name],
            }
        )
        for number, (name, session) in enumerate(sessions.items())
    ]
    people = {s.subject: participant_of(s.path, s.subject) for s in sessions.values() if s.subject}
    entered = {
        name: p.model_dump(exclude_none=True, exclude={"consent_to_share"}) for name, p in sorted(people.items()) if p
    }
    origins = Counter(session.manifest.origin for session in kept)
    remarks += [f"{origins['simulate']} of the {len(kept)} sessions are simulated."] * bool(origins["simulate"])
    return Plan(jobs, split_by, entered, remarks, private)
