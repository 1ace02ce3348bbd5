"""Checking every byte of a session against its checksums."""

from collections.abc import Iterator
from os import PathLike
from pathlib import Path

from storage.amendments import amendment_path
from storage.calibration import kept_name
from storage.documents import Document
from storage.errors import StorageError
from storage.manifest import LABEL_MANIFEST, MANIFEST, Part
from storage.parts import check_part
from storage.session import Session


def _problems(session: Session) -> Iterator[str]:
    path, manifest = session.path, session.manifest
    documents: dict[Path, Document] = {path / MANIFEST: manifest}
    documents |= {amendment_path(path, n): amendment for n, amendment in enumerate(session.amendments, 1)}
    folders: dict[Path, list[Part]] = {path / "events": manifest.event_parts}
    for name, stream in manifest.streams.items():
        folders |= {path / "raw" / name: stream.parts, path / "clocks" / name: stream.clock_parts}
    for name, label_set in session.label_sets.items():
        documents[path / "labels" / name / LABEL_MANIFEST] = label_set
        folders[path / "labels" / name] = label_set.parts
        if label_set.amendments > len(session.amendments):
            yield f"{amendment_path(path, label_set.amendments)} is missing. Restore it from a copy."

    for file, document in documents.items():
        if not document.intact:
            yield f"{file} is damaged or was edited by hand. Restore it from a copy; `myokin amend` makes corrections."
    for folder, parts in folders.items():
        for part in parts:
            try:
                check_part(folder / part.file, part)
            except StorageError as error:
                yield str(error)
        for stray in sorted({file.name for file in folder.glob("[!.]*.parquet")} - {part.file for part in parts}):
            yield f"{folder / stray} is not part of the session, and other programs would read it as such. Move it."
    for kept in {manifest.calibration, *(label_set.calibration for label_set in session.label_sets.values())}:
        if kept and not ((file := path / "calibrations" / kept).is_file() and kept_name(file.read_bytes()) == kept):
            yield f"{file} is missing or damaged. Restore it from a copy."


def verify(path: str | PathLike[str]) -> list[str]:
    """What is wrong with the session at `path`, one message each. Empty if it is closed and whole."""
    try:
        return list(_problems(Session(path)))
    except StorageError as error:
        return [str(error)]
