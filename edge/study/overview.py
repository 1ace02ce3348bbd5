"""Participants by tasks: usable minutes, verdicts and copies."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from edge.errors import UserError
from edge.text import table
from storage import Session, StorageError
from storage.backup import Receipt, receipts
from storage.study import load_participants, walk
from storage.summary import Digest, digest

_NONE = "(none)"


@dataclass(frozen=True)
class Entry:
    """One session of a study."""

    session: str
    digest: Digest
    copy: str
    """`verified`; `older` if it has changed since; `none`; `freed` if only the copy is left."""
    copied_to: tuple[str, ...] = ()


def _entry(study: Path, path: Path, copies: dict[tuple[str, str], list[Receipt]]) -> Entry:
    name = str(path.relative_to(study))
    try:
        session = Session(path, allow_unclosed=True)
        own = copies.pop((name, session.id), [])
        current = [receipt for receipt in own if receipt.revision == session.revision]
        state = "verified" if current else "older" if own else "none"
        return Entry(name, digest(session), state, tuple(receipt.copied_to for receipt in current or own))
    except (StorageError, OSError) as error:
        unknown = Digest(subject=None, task=None, fitting=None, usable_s=0, verdict="damaged", reason=str(error))
        own = [receipt for key in [key for key in copies if key[0] == name] for receipt in copies.pop(key)]
        return Entry(name, unknown, "older" if own else "none", tuple(receipt.copied_to for receipt in own))


def entries(study: Path) -> Iterator[Entry]:
    """The study's sessions, and then those that are left only as copies. No samples are read."""
    if not study.is_dir():
        raise UserError(f"{study} is not a folder. Give the folder that holds the study's sessions.")
    copies: dict[tuple[str, str], list[Receipt]] = defaultdict(list)
    for receipt in receipts(study):
        copies[receipt.session, receipt.id].append(receipt)
    yield from (_entry(study, path, copies) for path, is_session in walk(study) if is_session)
    for (name, _), own in sorted(copies.items()):
        latest = max(own, key=lambda receipt: receipt.verified)
        yield Entry(name, latest.digest, "freed", tuple(receipt.copied_to for receipt in own))


def overview(study: Path) -> dict[str, Any]:
    """Plain data, as `myokin study overview --json` prints it."""
    found, participants = list(entries(study)), load_participants(study)
    groups: dict[tuple[str | None, str | None], list[Entry]] = defaultdict(list)
    for entry in found:
        groups[entry.digest.subject, entry.digest.task].append(entry)
    return {
        "participants": {
            subject: {**person.model_dump(), "fitting": participants.fitting(subject)}
            for subject, person in sorted(participants.people.items())
        },
        "cells": [
            {
                "subject": subject,
                "task": task,
                "sessions": len(group),
                "usable_minutes": sum(entry.digest.usable_s for entry in group) / 60,
                "verdicts": dict(Counter(entry.digest.verdict for entry in group)),
                "without_copy": sum(entry.copy in ("none", "older") for entry in group),
            }
            for (subject, task), group in groups.items()
        ],
        "sessions": [
            {"session": entry.session, **entry.digest.model_dump(), "copy": entry.copy, "copied_to": entry.copied_to}
            for entry in found
        ],
    }


def _cell(cell: dict[str, Any] | None) -> str:
    if cell is None:
        return "-"
    verdicts = ", ".join(f"{count} {verdict}" for verdict, count in sorted(cell["verdicts"].items()))
    return f"{cell['usable_minutes']:.1f} min ({verdicts})"


def overview_lines(data: dict[str, Any], *, each_session: bool = False) -> Iterator[str]:
    """The result of `overview` for a terminal."""
    people, sessions = data["participants"], data["sessions"]
    cells = {(cell["subject"] or _NONE, cell["task"] or _NONE): cell for cell in data["cells"]}
    tasks = sorted({task for _, task in cells})
    rows = [["participant", "consent", *(f"task {task}" if task == _NONE else task for task in tasks), "copied"]]
    for subject in sorted({*people, *(subject for subject, _ in cells)}):
        own = [cells.get((subject, task)) for task in tasks]
        total, bare = (sum(cell[key] for cell in own if cell) for key in ("sessions", "without_copy"))
        consent = "not listed" if subject not in people else "yes" if people[subject]["consent_to_share"] else "no"
        rows.append([subject, consent, *map(_cell, own), f"{total - bare} of {total}"])
    yield from table(rows)
    yield ""
    if each_session:
        keys = ["session", "subject", "task", "fitting", "verdict", "copy"]
        yield from table(
            [
                [*keys, "usable"],
                *([*(s[key] or "-" for key in keys), f"{s['usable_s'] / 60:.1f} min"] for s in sessions),
            ]
        )
        yield ""
    for session in sessions:
        if session["reason"] and session["verdict"] != "good" and (each_session or session["verdict"] != "warning"):
            yield f"{session['session']}: {session['verdict']}. {session['reason']}"
    bare = sum(cell["without_copy"] for cell in data["cells"])
    minutes = sum(cell["usable_minutes"] for cell in data["cells"])
    yield f"{len(sessions)} sessions, {minutes:.1f} usable minutes, {bare} without a verified copy."
    if unchecked := sum(session["verdict"] == "unchecked" for session in sessions):
        yield f"{unchecked} have no verdict yet: add --check to read them."
