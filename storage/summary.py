"""What a session holds, from its descriptions alone."""

from typing import Any

from storage.assessment import kept_assessment
from storage.documents import Record
from storage.schema import GATEWAY
from storage.session import Session


def summary(session: Session) -> dict[str, Any]:
    """Plain data, as `myokin info --json` prints it."""
    manifest, (start, end) = session.manifest, session.span
    return {
        "path": str(session.path),
        "version": manifest.VERSION,
        **manifest.model_dump(mode="json", exclude={"streams", "event_parts"}),
        **{key: getattr(session, key) for key in ("subject", "side", "fitting", "task", "rejected", "bad_channels")},
        "start": start,
        "end": end,
        "streams": {
            name: stream.model_dump(mode="json", exclude={"parts", "clock_parts"})
            for name, stream in session.streams.items()
        },
        "default_labels": session.default_labels,
        "labels": {
            name: {
                **label_set.model_dump(mode="json", exclude={"parts"}),
                "solved_by": {GATEWAY: 0} | label_set.solved_by,
                "outdated": session.outdated(name),
            }
            for name, label_set in session.label_sets.items()
        },
        "events": sum(part.rows for part in manifest.event_parts),
        "amendments": [
            {"number": number, "change": amendment.describe(), **amendment.model_dump(mode="json")}
            for number, amendment in enumerate(session.amendments, 1)
        ],
        "warnings": session.warnings(),
    }


class Digest(Record):
    """A session in one line of a study's overview."""

    subject: str | None
    task: str | None
    fitting: str | None
    usable_s: float
    verdict: str
    """The report's `good`, `warning` or `bad`; or `unchecked`, `unlabelled`, `outdated`, `rejected`, `unclosed`."""
    reason: str = ""


def _usable_s(session: Session) -> float:
    """The time that has EMG and a valid angle, less what was rejected.

    Only totals are known here, so a span that is both invalid and rejected counts against it twice.
    """
    if (emg := session.streams.get("emg")) is None or len(session.bad_channels) == len(emg.channels):
        return 0.0
    labels = session.label_set()[1]
    seconds = min(emg.samples / emg.rate_hz, max(labels.valid.values(), default=0) / labels.rate_hz)
    covered, last = session.span
    unusable = [*session.rejected_spans, *(s for s in emg.invalid if len(s.channels) in (0, len(emg.channels)))]
    for span in sorted(unusable, key=lambda span: span.start):
        seconds -= max(0.0, min(span.end, last) - max(span.start, covered))
        covered = max(covered, span.end)
    return max(seconds, 0.0)


def digest(session: Session) -> Digest:
    usable_s, reason = 0.0, ""
    if not session.manifest.closed:
        verdict, reason = "unclosed", "It is being recorded, or needs `myokin recover`."
    elif session.rejected:
        verdict = "rejected"
    elif session.default_labels is None:
        verdict = "unlabelled"
    elif outdated := session.outdated():
        verdict, reason = "outdated", outdated
    else:
        usable_s, assessment = _usable_s(session), kept_assessment(session)
        verdict, reason = (assessment.verdict, assessment.headline) if assessment else ("unchecked", "")
    who = {"subject": session.subject, "task": session.task, "fitting": session.fitting}
    return Digest(**who, usable_s=usable_s, verdict=verdict, reason=reason)
