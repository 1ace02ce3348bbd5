"""Giving a verdict to each session of a study that has none."""

from collections.abc import Callable
from pathlib import Path

from edge.report.page import assess
from edge.study.overview import entries
from storage import Session, StorageError


def check_unchecked(study: Path, progress: Callable[[float], None]) -> list[str]:
    """Gives what could not be read."""
    waiting = [
        entry.session for entry in entries(study) if entry.digest.verdict == "unchecked" and entry.copy != "freed"
    ]
    problems = []
    for done, name in enumerate(waiting, 1):
        try:
            assess(Session(study / name))
        except StorageError as error:
            problems.append(str(error))
        progress(done / len(waiting))
    return problems
