"""Backing a study up, and the receipts that say which sessions have a verified copy."""

import errno
import hashlib
import shutil
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from pydantic import Field

from storage.calibration import CalibrationFile
from storage.copying import copy_file, copy_session, holds_another, is_whole_copy, same_on_disk
from storage.documents import Document
from storage.durable import PARTIAL, locked, make_folder, sha256, sync
from storage.errors import StorageError
from storage.manifest import now
from storage.session import Session
from storage.study import PARTICIPANTS, Participants, walk
from storage.summary import Digest, digest
from storage.verification import verify

_RECEIPTS = ".backups"
_FREEING = f".freeing{PARTIAL}"
_FULL = (errno.ENOSPC, errno.EDQUOT)


class Receipt(Document):
    """That one session was copied to one place and verified there. It outlives a freed session."""

    KIND = "receipt"

    session: str
    """The session's path within the study."""
    id: str
    revision: str
    copied_to: str
    verified: str = Field(default_factory=now)
    digest: Digest


@dataclass(frozen=True)
class Outcome:
    path: Path
    result: Literal["copied", "up to date", "freed", "failed"]
    problem: str = ""


def receipts(study: Path) -> list[Receipt]:
    """A damaged receipt proves nothing, and is left out."""
    found = map(Receipt.sniff, study.glob(f"{_RECEIPTS}/[!.]*.json"))
    return [receipt for receipt in found if receipt and receipt.intact]


def _prepare(study: Path, destination: Path) -> None:
    if not study.is_dir():
        raise StorageError(f"{study} is not a folder. Give the folder that holds the study's sessions.")
    if destination.resolve().is_relative_to(study.resolve()):
        raise StorageError(f"{destination} is inside the study. Back up to another disk or folder.")
    if not destination.absolute().parent.is_dir():
        raise StorageError(f"{destination.parent} does not exist. Is the disk plugged in and mounted?")
    make_folder(destination)


def _free(study: Path, session: Session, copy: Path) -> None:
    if session.path.is_symlink() or study.resolve() not in session.path.resolve().parents:
        raise StorageError("It was copied but not freed, since it is not a folder within the study.")
    doomed = study / f".{session.id}{_FREEING}"
    with locked(session.path):
        if not is_whole_copy(session.path, copy):
            raise StorageError("It was not freed, since it changed while it was copied. Run the backup again.")
        session.path.rename(doomed)  # At once, so that an interruption never leaves half a session in sight.
    shutil.rmtree(doomed)
    sync(study)


def _back_up_session(study: Path, path: Path, destination: Path, free: bool) -> Outcome:
    session = Session(path)
    relative = path.relative_to(study)
    copy = destination / (relative if relative.parts else path.resolve().name)
    if holds_another(copy, session.id):
        copy = copy.with_name(f"{copy.name}-{session.id[:8]}")
    if holds_another(copy, session.id):
        raise StorageError(f"{copy} holds something else. Move it away.")
    receipt = Receipt(
        session=str(relative),
        id=session.id,
        revision=session.revision,
        copied_to=str(copy.resolve()),
        digest=digest(session),
    )
    key = hashlib.sha256(ascii((receipt.id, receipt.session, receipt.copied_to)).encode()).hexdigest()[:16]
    receipt_path = study / _RECEIPTS / f"{key}.json"
    try:
        changed = copy_session(path, copy, session.id)
    except (StorageError, OSError):
        if verify(copy):
            receipt_path.unlink(missing_ok=True)
        raise
    if not free:
        receipt.save(receipt_path)
        return Outcome(path, "copied" if changed else "up to date")
    try:
        receipt.save(receipt_path)
    except OSError as error:
        if error.errno not in _FULL:  # A full card is the very reason to free it.
            raise
    _free(study, session, copy)
    receipt.save(receipt_path)
    return Outcome(path, "freed")


def _back_up_file(path: Path, copy: Path) -> Outcome:
    """A file that differs is kept beside the new one, unless it is a list of participants that has only grown."""
    if copy.is_file() and not same_on_disk(path, copy):
        old = Participants.sniff(copy)
        if not (old and old.people.keys() <= Participants.load(path).people.keys()):
            copy_file(copy, copy.with_name(f"{copy.stem}.before-{sha256(copy)[:8]}{copy.suffix}"))
    return Outcome(path, "copied" if copy_file(path, copy) else "up to date")


def _is_study_file(path: Path) -> bool:
    return path.name == PARTICIPANTS or path.suffix == ".toml" or CalibrationFile.sniff(path) is not None


def back_up(
    study: Path, destination: Path, *, free: bool = False, progress: Callable[[float], None] = lambda _: None
) -> Iterator[Outcome]:
    """Copy what `destination` lacks: sessions, participants, calibrations and rig files. Check what it has.

    With `free`, delete each session once its copy has been read back and found whole. One that fails does not stop
    the others, but a full disk does.
    """
    _prepare(study, destination)
    with locked(destination, busy=f"Another backup to {destination} is running. Wait for it."):
        for leftover in study.glob(f".*{_FREEING}"):
            shutil.rmtree(leftover)
        entries = [(path, is_session) for path, is_session in walk(study) if is_session or _is_study_file(path)]
        for done, (path, is_session) in enumerate(sorted(entries, key=lambda entry: entry[1])):
            progress(done / len(entries))
            try:
                if is_session:
                    yield _back_up_session(study, path, destination, free)
                else:
                    yield _back_up_file(path, destination / path.relative_to(study))
            except (StorageError, OSError) as error:
                if isinstance(error, OSError) and error.errno in _FULL:
                    full = min((study, destination), key=lambda folder: shutil.disk_usage(folder).free)
                    raise StorageError(
                        f"The disk of {full} filled up while {path.name} was copied. Nothing is lost. "
                        "Make room or use a larger disk, and run the backup again: it goes on where it stopped."
                    ) from None
                yield Outcome(path, "failed", str(error))
