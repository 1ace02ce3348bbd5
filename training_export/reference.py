"""The take of rest and reference contractions, by which EMG can be normalised."""

from collections.abc import Iterable

import numpy as np

from storage import Session
from training_export.conditioning import Conditioner
from training_export.errors import DatasetError
from training_export.quality import Floats
from training_export.recipe import Recipe

#: The tasks of the guided protocol's own takes, which are never exported or scored.
REFERENCE, CALIBRATION = "reference", "calibration"


def levels(session: Session, recipe: Recipe) -> tuple[Floats, Floats]:
    """Each channel's RMS at rest and in its own reference contraction, in µV. NaN where there was none."""
    emg = session.stream("emg")
    found = np.full((2, len(emg.channels)), np.nan)
    muscles = [
        (channel, getattr(session.manifest.montage.channels.get(channel), "muscle", "")) for channel in emg.channels
    ]
    for cue in session.events():
        kind, _, target = cue.text.partition(":")
        if cue.kind == "cue" and kind in ("rest", "contraction"):
            chunks = session.read("emg", cue.time, cue.time + cue.duration)
            if pieces := list(Conditioner(recipe, emg).pieces(chunks)):
                squares = sum(np.sum(piece.emg.astype(np.float64) ** 2, axis=1) for piece in pieces)
                counts = sum(piece.sound * len(piece.time) for piece in pieces)
                own = np.array([not target or target in names for names in muscles]) & (np.asarray(counts) > 0)
                found[int(kind != "rest"), own] = np.sqrt(np.asarray(squares)[own] / np.asarray(counts)[own])
    return found[0], found[1]


def gains(reference: Session, recipe: Recipe, subject: str | None) -> Floats:
    """What each channel is multiplied by, so that its reference contraction has an RMS of 1."""
    if subject and reference.subject and subject != reference.subject:
        raise DatasetError(
            f"{reference.path} is of {reference.subject!r}, not of {subject!r}. Give that person's reference take."
        )
    recipe.refuse_mismatch(reference.stream("emg"), str(reference.path), resample=True)
    strong = levels(reference, recipe)[1]
    if lacking := [channel for channel, level in zip(recipe.channels, strong, strict=True) if not level > 0]:
        raise DatasetError(
            f"{reference.path} has no reference contraction for {', '.join(lacking)}. Run `myokin protocol` again."
        )
    return 1 / strong


def reference_of(session: Session, candidates: Iterable[Session]) -> Session:
    """The last reference take of the same person and fitting."""
    own = (session.subject, session.side, session.fitting)
    fitting = [
        other for other in candidates if (other.subject, other.side, other.fitting) == own and not other.rejected
    ]
    if not fitting:
        raise DatasetError(f"No reference take of the same subject and fitting as {session.path} was given. Add it.")
    return max(fitting, key=lambda other: (other.manifest.created, other.path.name))
