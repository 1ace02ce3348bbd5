"""The verdict of a session's quality report, kept beside its data so that an overview need not read them."""

from contextlib import suppress
from typing import Literal

from storage.documents import Document
from storage.session import Session

ASSESSMENT = "assessment.json"
Verdict = Literal["good", "warning", "bad"]


class Assessment(Document):
    KIND = "assessment"

    verdict: Verdict
    headline: str
    revision: str


def keep_assessment(session: Session, verdict: Verdict, headline: str) -> None:
    """Remember a verdict, if the session can be written to. It can always be made again."""
    with suppress(OSError):
        Assessment(verdict=verdict, headline=headline, revision=session.revision).save(session.path / ASSESSMENT)


def kept_assessment(session: Session) -> Assessment | None:
    """The last verdict, unless the session has changed since."""
    assessment = Assessment.sniff(session.path / ASSESSMENT)
    return assessment if assessment and assessment.intact and assessment.revision == session.revision else None
