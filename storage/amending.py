"""Checking a correction against its session, and appending it."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

from storage.amendments import Amendment, amendment_path
from storage.durable import locked
from storage.errors import StorageError
from storage.manifest import clean_id
from storage.schema import SEGMENTS
from storage.session import Session


def _known(names: Collection[str], choices: Collection[str], what: str) -> None:
    for name in names:
        if name not in choices:
            raise StorageError(f"There is no {what} {name!r}. Choose from: {', '.join(choices) or 'none'}.")


def _check(session: Session, amendment: Amendment) -> None:
    channels = session.streams["emg"].channels if "emg" in session.streams else []
    _known([*amendment.bad_channels, *(amendment.swap_channels or ())], channels, "EMG channel")
    _known(amendment.swap_sensors or (), SEGMENTS, "segment")
    for pair in (amendment.swap_channels, amendment.swap_sensors):
        if pair and pair[0] == pair[1]:
            raise StorageError(f"{pair[0]!r} cannot be swapped with itself. Name two.")
    if amendment.swap_sensors and not any(f"imu.{segment}" in session.streams for segment in amendment.swap_sensors):
        raise StorageError(f"{session.path} has a sensor on neither {' nor '.join(amendment.swap_sensors)}.")
    first, last = session.span
    for start, end in amendment.reject_spans:
        if not (start < end and start <= last and end >= first):
            raise StorageError(
                f"{start:g}:{end:g} is not a span of {session.path}, which runs from {first:g} to {last:g} s. "
                "Give START:END in session seconds."
            )
    if (number := amendment.undo) is not None:
        if not 1 <= number <= len(session.amendments):
            raise StorageError(f"{session.path} has no amendment {number}. `myokin info` lists them.")
        if session.amendments[number - 1].undo or any(other.undo == number for other in session.amendments):
            raise StorageError(f"Amendment {number} is undone already, or is itself an undoing. Amend afresh instead.")
    if not amendment.describe():
        raise StorageError("The amendment changes nothing. Give a correction, such as a subject or a span to reject.")


def amend(path: Path, **changes: Any) -> Session:
    """Append a correction, given as the fields of `Amendment`, and give the session as it now reads."""
    Session(path)
    with locked(path):
        session = Session(path)
        for key in ("subject", "fitting", "task"):
            if isinstance(changes.get(key), str):
                changes[key] = clean_id(changes[key])
                if changes[key] is None:
                    raise StorageError(f"The {key} cannot be blank.")
        amendment = Amendment.entered(changes)
        _check(session, amendment)
        amendment.save(amendment_path(path, len(session.amendments) + 1))
    return Session(path)
