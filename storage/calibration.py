"""The calibration file. What it says of the sensors is plain data here; the labeller gives it meaning."""

import hashlib
from pathlib import Path
from typing import Any

from storage.documents import Document
from storage.errors import StorageError
from storage.manifest import Side


class CalibrationFile(Document):
    KIND = "calibration"

    subject: str | None = None
    side: Side = "right"
    fitting: str | None = None
    sessions: list[str] = []
    """The ids of the sessions that it was made from."""
    data: dict[str, Any]

    def save_new(self, path: Path) -> None:
        """Write to `path`. An earlier calibration there is replaced; any other file is not."""
        if path.is_file() and path.stat().st_size and not CalibrationFile.sniff(path):
            raise StorageError(f"{path} exists and is not a calibration. Choose another name.")
        self.save(path)

    def keep_in(self, session: Path) -> str:
        """Store a copy in a session's folder, and give its name there."""
        name = kept_name(self.encode())
        self.save(session / "calibrations" / name)
        return name

    def is_of_another(self, subject: str | None, session: str | None = None) -> bool:
        """One that was made from the `session` of that id is its subject's, whatever they were called then."""
        differs = self.subject and subject and self.subject.casefold() != subject.casefold()
        return bool(differs) and session not in self.sessions

    def check_wearer(
        self, subject: str | None, side: Side, fitting: str | None, session: str | None = None
    ) -> list[str]:
        """Refuse a take of another person or arm. Give warnings for what may not fit."""
        if self.is_of_another(subject, session):
            raise StorageError(
                f"The calibration is of subject {self.subject!r}, but the take is of {subject!r}. Use that person's "
                "own calibration. If an id was mistyped, correct it with `myokin amend --subject` and calibrate again."
            )
        if self.side != side:
            raise StorageError(
                f"The calibration is of a {self.side} arm, but the take is of a {side} arm. Use that arm's "
                "calibration. If a side was mistaken, correct it with `myokin amend --side` and calibrate again."
            )
        if self.fitting != fitting:
            ours, theirs = (f"fitting {name!r}" if name else "an unnamed fitting" for name in (self.fitting, fitting))
            return [
                f"The calibration is from {ours} and the take from {theirs}. If the sensors were moved or put on "
                "again in between, the labels are wrong: calibrate from takes of the same fitting."
            ]
        return []


def kept_name(content: bytes) -> str:
    """A kept calibration is named after its checksum."""
    return f"{hashlib.sha256(content).hexdigest()[:16]}.json"
