"""A study: a folder of sessions, with one file that lists its participants."""

import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from storage.documents import Document, Record
from storage.durable import locked, make_folder
from storage.errors import StorageError
from storage.manifest import MANIFEST, Take, clean_id

PARTICIPANTS = "participants.json"


class Participant(Record):
    """What was entered for a person. The bounds catch a value in another unit."""

    age: int | None = Field(default=None, ge=0, le=120)
    sex: Literal["female", "male", "other"] | None = None
    handedness: Literal["right", "left", "ambidextrous"] | None = None
    height_cm: float | None = Field(default=None, ge=40, le=260)
    weight_kg: float | None = Field(default=None, ge=2, le=400)
    upper_arm_cm: float | None = Field(default=None, ge=5, le=60)
    forearm_cm: float | None = Field(default=None, ge=5, le=60)
    hand_cm: float | None = Field(default=None, ge=3, le=35)
    consent_to_share: bool = False


class Participants(Document):
    KIND = "participants"

    people: dict[str, Participant] = {}
    fittings: dict[str, int] = {}
    """How many times each person has been fitted with the sensors."""

    def fitting(self, subject: str | None) -> str | None:
        """The name of the fitting that a person wears now."""
        return f"{subject}-{self.fittings[subject]}" if subject in self.fittings else None


def load_participants(study: Path) -> Participants:
    return Participants.load(study / PARTICIPANTS) if (study / PARTICIPANTS).exists() else Participants()


def study_of(session: Path) -> Path | None:
    """The nearest folder above a session, made yet or not, that has a list of participants."""
    folders = (*Path(os.path.normpath(session.absolute())).parents, *session.resolve().parents)
    return next((folder for folder in folders if (folder / PARTICIPANTS).is_file()), None)


def participant_of(session: Path, subject: str | None) -> Participant | None:
    """What the study around a session says of `subject`."""
    study = study_of(session)
    return load_participants(study).people.get(subject or "") if study else None


def _coded_id(text: str) -> str:
    if (subject := clean_id(text)) is None:
        raise StorageError("A participant's id cannot be blank. Use a code, such as s01.")
    return subject


def set_participant(study: Path, subject: str, fields: dict[str, Any]) -> Participant:
    """Add a participant, or change the given fields of one. `None` clears a field."""
    subject = _coded_id(subject)
    changes = Participant.entered(fields).model_dump(include=set(fields))
    make_folder(study)
    with locked(study):
        participants = load_participants(study)
        for other in participants.people:
            if other != subject and other.casefold() == subject.casefold():
                raise StorageError(f"{study} already has {other!r}. Type it the same way, or choose another code.")
        person = participants.people[subject] = participants.people.get(subject, Participant()).model_copy(
            update=changes
        )
        participants.save(study / PARTICIPANTS)
    return person


def remove_participant(study: Path, subject: str) -> None:
    """Strike a person from the list. Their sessions stay."""
    with locked(study):
        participants = load_participants(study)
        subject = _listed(study, participants, subject)
        del participants.people[subject]
        participants.save(study / PARTICIPANTS)


def _listed(study: Path, participants: Participants, text: str) -> str:
    if (subject := _coded_id(text)) not in participants.people:
        raise StorageError(f"{subject!r} is not a participant of {study}. Add them with `myokin study participant`.")
    return subject


def start_fitting(study: Path, subject: str) -> str:
    """Note that a person's sensors were put on afresh. Their next takes belong to the fitting named."""
    with locked(study):
        participants = load_participants(study)
        subject = _listed(study, participants, subject)
        participants.fittings[subject] = participants.fittings.get(subject, 0) + 1
        participants.save(study / PARTICIPANTS)
    return str(participants.fitting(subject))


def place(take: Take, session: Path) -> tuple[Take, list[str]]:
    """A take about to be stored at `session`, in its subject's current fitting unless it names one; and warnings.

    It never fails: a fault in the study's list must not cost a recording.
    """
    try:
        if (study := study_of(session)) is None:
            return take, []
        participants = load_participants(study)
    except (StorageError, OSError) as error:
        return take, [str(error)]
    if take.subject not in participants.people:
        who = f"{take.subject!r} is not a participant of" if take.subject else "This take names no participant of"
        return take, [f"{who} {study}. If that is a slip, correct it with `myokin amend --subject`."]
    return take.model_copy(update={"fitting": take.fitting or participants.fitting(take.subject)}), []


def free_name(study: Path, subject: str | None, task: str | None) -> Path:
    """A folder for the next take. Takes are numbered, since a gateway's date cannot be trusted."""
    from storage.backup import receipts

    # A session that was freed keeps its number, since its copy has that name.
    taken = [*(path.name for path in study.glob("[0-9]*")), *(receipt.session for receipt in receipts(study))]
    last = max((int(found[1]) for name in taken if (found := re.match(r"(\d{4,9})-", name))), default=0)
    words = (re.sub(r"\W+", "_", text or "").strip("_")[:32] for text in (subject, task or "take"))
    return study / "-".join([f"{last + 1:04d}", *filter(None, words)])


def walk(folder: Path) -> Iterator[tuple[Path, bool]]:
    """Each session below `folder`, with True, and each other folder and file, with False. Hidden ones are left out."""
    seen: set[tuple[int, int]] = set()

    def below(path: Path) -> Iterator[tuple[Path, bool]]:
        status = path.stat()
        if (identity := (status.st_dev, status.st_ino)) in seen:
            return
        seen.add(identity)
        is_session = (path / MANIFEST).exists() or _lost_its_manifest(path)
        yield path, is_session
        if not is_session:
            for entry in sorted(path.iterdir()):
                if not entry.name.startswith(".") and entry.name != "lost+found":
                    yield from below(entry) if entry.is_dir() else [(entry, False)]

    return below(folder)


def _lost_its_manifest(path: Path) -> bool:
    return any(path.glob("raw/*/part-*.parquet")) or any(path.glob("journal/*.journal"))


def find_sessions(paths: Iterable[Path]) -> list[Path]:
    """The sessions among `paths` and in the folders among them, each once."""
    found: dict[Path, Path] = {}
    for path in paths:
        sessions = [entry for entry, is_session in walk(path) if is_session] if path.is_dir() else []
        if not sessions:
            cause = "is not a session and holds none" if path.exists() else "does not exist"
            raise StorageError(f"{path} {cause}. Give a folder made by `myokin record`, `import` or `simulate`.")
        for session in sessions:
            found.setdefault(session.resolve(), session)
    return list(found.values())
