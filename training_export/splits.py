"""Which session, or which part of one, goes to which split."""

import hashlib
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from storage import Session
from training_export.description import SPLITS, Block, Description
from training_export.errors import DatasetError

_ALWAYS = 1e12
#: Of every seven numbered ids, as s01 to s07, the second is for testing and the third for validation.
_ROUND = ("train", "train", "test", "validation", "train", "train", "train")


@dataclass(frozen=True)
class Splitting:
    """What the user asked for."""

    by: str | None = None
    given: Mapping[str, str] = field(default_factory=dict)
    """The split of a subject or a session, by its name."""
    fold: tuple[int, int] | None = None
    """Fold k, from 1, of n."""
    like: Description | None = None
    """An earlier dataset, whose subjects or sessions stay where they were."""


def person(session: Session) -> str:
    """Ids that differ only in letter case are one person's."""
    return (session.subject or "").casefold()


def _place(name: str) -> tuple[int, str]:
    """A number that depends on the name alone, so that adding others moves nobody."""
    digest = hashlib.sha256(name.encode(errors="replace")).hexdigest()
    numbered = re.fullmatch(r"\D*(\d{1,6})\D*", name)
    return int(numbered[1]) if numbered else int(digest[:8], 16), digest


def _assign(names: Sequence[str], what: str, wish: Splitting, notes: list[str]) -> dict[str, str]:
    order = sorted(names, key=_place)
    given = {name.casefold(): split for name, split in wish.given.items()}
    for name, split in given.items():
        if name not in names or split not in SPLITS:
            choices = ", ".join(SPLITS if name in names else sorted(names))
            raise DatasetError(f"--split {name}={split} does not name a {what} and a split. Choose from: {choices}.")
    if wish.fold:
        fold, folds = wish.fold
        if not 1 <= fold <= folds <= len(names) or folds < 2:
            raise DatasetError(
                f"--fold {fold}/{folds} cannot be made of {len(names)} {what}s. Give K/N with 2 ≤ N ≤ {len(names)}."
            )
        turn = {(fold - 1) % folds: "test"} | ({fold % folds: "validation"} if folds > 2 else {})
        return {name: turn.get(index % folds, "train") for index, name in enumerate(order)} | given
    chosen = {name: _ROUND[_place(name)[0] % len(_ROUND)] for name in order}
    if wish.like:
        earlier = {
            (s.subject or "" if what == "subject" else s.name).casefold(): s.blocks[0].split for s in wish.like.sources
        }
        given = {name: split for name, split in earlier.items() if name in chosen} | given
    else:  # whoever names those held out for a split names all of them
        named = set(given.values()) - {"train"}
        chosen = {name: "train" if split in named else split for name, split in chosen.items()}
    chosen |= given
    for split in ("train", "test", "validation"):
        sizes = list(chosen.values())
        spare = [name for name in order if name not in given and sizes.count(chosen[name]) > 1]
        spare = spare or [name for name in order if name not in given and chosen[name] == "validation" != split]
        if split not in sizes and spare:
            chosen[moved := min(spare, key=lambda name: _place(split + name)[1])] = split
            notes.append(
                f"The {what} {moved or '(unnamed)'} was moved to {split}, which would have been empty. "
                "To keep that as more are added, export with --splits-like THIS_DATASET."
            )
    return chosen


def _usable(session: Session, labels: str) -> tuple[float, float]:
    """From the first to the last moment that has both EMG and labels."""
    emg, parts = session.streams["emg"], session.label_sets[labels].parts
    start, end = max(emg.start or 0.0, parts[0].first), min(emg.end or 0.0, parts[-1].last)
    holes = sorted((s for s in (*emg.invalid, *session.rejected_spans) if not s.channels), key=lambda span: span.start)
    for span in holes:
        start = max(start, span.end) if span.start <= start else start
    for span in sorted(holes, key=lambda span: -span.end):
        end = min(end, span.start) if span.end >= end else end
    return start, end


def _blocks(start: float, end: float, guard: float) -> list[Block]:
    tenth = (end - start - 2 * guard) / 10
    if tenth < guard / 2:
        return [Block(split="train", start=-_ALWAYS, end=_ALWAYS)]
    first, second = round(start + 8 * tenth, 3), round(start + 9 * tenth + guard, 3)
    edges = [(-_ALWAYS, first), (first + guard, second), (second + guard, _ALWAYS)]
    return [Block(split=split, start=a, end=b) for split, (a, b) in zip(SPLITS, edges, strict=True)]


def split(
    sessions: Mapping[str, Session], labels: Mapping[str, str], wish: Splitting, guard_s: float
) -> tuple[str, dict[str, list[Block]], list[str]]:
    """What is split by, each session's blocks, and what the user should be told."""
    people, notes = {person(session) for session in sessions.values()}, []
    by = (
        wish.by
        or (wish.like and wish.like.split_by)
        or ("subject" if len(people) > 1 else "session" if len(sessions) > 1 else "time")
    )
    if by not in ("subject", "session", "time"):
        raise DatasetError(f"--split-by cannot take {by!r}. Choose from: subject, session, time.")
    if by == "time":
        if wish.given or wish.fold:
            raise DatasetError("--split and --fold need several subjects or sessions, or --split-by session.")
        blocks = {name: _blocks(*_usable(session, labels[name]), guard_s) for name, session in sessions.items()}
        notes.append(
            f"Split by time: 80% train, 10% validation and 10% test, in that order, with guards of {guard_s:g} s."
        )
        notes += [f"{name} is too short to split, and is all in train." for name in blocks if len(blocks[name]) == 1]
        return by, blocks, notes
    keys = {name: person(session) if by == "subject" else name.casefold() for name, session in sessions.items()}
    if by == "subject" and "" in people and len(people) > 1:
        unnamed = ", ".join(name for name, key in keys.items() if not key)
        raise DatasetError(
            f"No subject is named in {unnamed}, so that person could be in two splits. Use `myokin amend --subject`."
        )
    chosen = _assign(sorted(set(keys.values())), by, wish, notes)
    members: dict[str, dict[str, None]] = defaultdict(dict)
    for name, key in keys.items():
        members[chosen[key]][sessions[name].subject or "(unnamed)" if by == "subject" else name] = None
    notes.insert(0, f"Split by {by}: " + "; ".join(f"{s}: {', '.join(members[s]) or 'none'}" for s in SPLITS) + ".")
    return by, {name: [Block(split=chosen[key], start=-_ALWAYS, end=_ALWAYS)] for name, key in keys.items()}, notes


def audit(reach: Sequence[tuple[str, str, str, float, float]]) -> str:
    """Prove that no raw sample is in two splits.

    Each entry is a recording's checksum, a session, a split, and the first and last raw time that the rows written
    to that split depend on.
    """
    recordings = defaultdict(list)
    for raw, *rest in reach:
        recordings[raw].append(rest)
    for entries in recordings.values():
        for name, own, first, last in entries:
            for other, theirs, start, end in entries:
                if own != theirs and first <= end and start <= last:  # type: ignore[operator]
                    raise DatasetError(
                        f"The audit failed: {name} in {own} and {other} in {theirs} hold the same raw samples. "
                        "Leave one out: they are copies or imports of one recording."
                    )
    return (
        f"Audit: no raw sample is in two splits, filter context included ({len(reach)} spans of {len(recordings)} "
        "recordings)."
    )
