"""From what was measured to findings, each with its remedy."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from edge.report.measuring import Facts, LabelFacts, Spans
from storage import ANGLES, Session
from storage.assessment import Verdict
from training_export import quality
from training_export.reference import CALIBRATION, REFERENCE

_REMEDIES = {
    "GAP": "a sensor's samples were missing. Check its link and battery",
    "BAD_INPUT": "a sensor's samples were unusable or rejected",
    "CLIPPED": "a gyroscope was beyond its range. Raise the range, or move more slowly",
    "START_UP": "a heading was not yet known. Label with --offline, or begin takes with some movement",
    "UNLABELLED": "the live labeller skipped them. Run `myokin label`",
    "UNCERTAIN": "their deviation is too large. Calibrate with more moves",
}


class Finding(NamedTuple):
    level: Verdict
    text: str


def total(spans: Spans) -> float:
    return sum(end - start for start, end in spans)


def _of_emg(facts: Facts, seconds: float) -> Iterator[Finding]:
    assert facts.emg
    emg = facts.session.streams["emg"]
    for (channel, fault), spans in sorted(facts.emg.faults.items()):
        share = total(spans) / seconds
        if channel not in facts.session.bad_channels and (
            share > 0.1 if fault not in quality.USELESS else total(spans) > 0.02
        ):
            extent = f" for {total(spans):.3g} s, from {spans[0][0]:.1f} s" if share < 0.95 else " throughout"
            yield Finding(
                "bad" if share > 0.2 and fault in quality.USELESS else "warning",
                quality.name_fault(channel, fault, extent),
            )
    if blanks := [(span.start, span.end) for span in emg.invalid if not span.channels]:
        where = f"{total(blanks):.1f} s, first from {blanks[0][0]:.2f} to {blanks[0][1]:.2f} s"
        yield Finding(
            "warning" if total(blanks) > 0.02 * seconds else "good",
            f"The EMG is zero-filled for {where}. Export leaves that out.",
        )
    if emg.signal == "raw" and emg.rate_hz < 1000:
        yield Finding("warning", f"Raw EMG at {emg.rate_hz:g} Hz misses much of its band. Record at 1 kHz or more.")


def _of_labels(session: Session, labels: LabelFacts) -> Iterator[Finding]:
    label_set = session.label_sets[labels.name]
    rows, none = max(label_set.rows, 1), np.zeros(len(ANGLES))
    given = labels.histogram.any(axis=1) | ((labels.flags.get("NO_SENSOR", none) < rows) & bool(label_set.flag_names))
    if not labels.histogram.any():
        yield Finding("bad", "No label is valid. Check the calibration, and that the sensors overlap in time.")
    for flag, cause in _REMEDIES.items():
        counts = (
            np.maximum(labels.flags.get(flag, none) - labels.flags.get("POLE", none) * (flag == "UNCERTAIN"), 0) * given
        )
        if flag == "START_UP":
            counts = np.maximum(counts - labels.flags.get("GAP", none) - label_set.rate_hz, 0)
        if (share := counts.max() / rows) > 0.05:
            names = ", ".join(angle for angle, count in zip(ANGLES, counts, strict=True) if count > 0.05 * rows)
            yield Finding(
                "bad" if share > 0.5 else "warning", f"Up to {share:.0%} of the labels of {names} are invalid: {cause}."
            )
    if (slipped := labels.flags.get("SLIPPED", none).max() / rows) > 0.05:
        yield Finding(
            "warning", f"A strap seems to have slipped, in {slipped:.0%} of the take. Tighten it and calibrate again."
        )
    if wide := [f"{angle} ±{sd:.0f}°" for angle, sd in zip(ANGLES, labels.median_sd(), strict=True) if sd > 15]:
        yield Finding(
            "warning",
            f"These labels are uncertain: {', '.join(wide)}. Calibrate with all the moves, and label with --offline.",
        )
    for remark in label_set.remarks:
        yield Finding("warning" if remark.startswith("Warning") else "good", remark.removeprefix("Warning: "))


def findings(facts: Facts) -> list[Finding]:
    """The worst first. Those of the level `good` are only for the record."""
    session, (start, end) = facts.session, facts.session.span
    seconds, name = max(end - start, 1e-9), facts.labels.name if facts.labels else None
    found = [
        Finding("bad" if session.rejected or (name and session.outdated(name)) else "warning", text)
        for text in session.warnings(name)
    ]
    for remark in session.manifest.remarks:
        stale = "raw only" in remark and facts.labels
        grave = remark.startswith(("Warning", "Writing failed", "The take was interrupted")) or "damaged" in remark
        found += [Finding("warning" if grave else "good", remark.removeprefix("Warning: "))] * (not stale)
    for stream, gaps in facts.gaps.items():
        own = session.streams[stream]
        if not own.samples:
            found.append(Finding("bad", f"{stream} has no samples. Check its device with `myokin doctor`."))
        elif own.clocked and (missing := seconds - ((own.end or 0) - (own.start or 0))) > 2:
            found.append(
                Finding(
                    "bad" if missing > 0.2 * seconds else "warning",
                    f"{stream} is absent for {missing:.0f} s at an end of the take. Check its link.",
                )
            )
        if gaps:
            share = total(gaps) / seconds
            text = (
                f"{stream} has {len(gaps)} gaps of {total(gaps):.3g} s in all, the first at {gaps[0][0]:.2f} s. "
                "Check its cable or radio link."
            )
            found.append(
                Finding("bad" if share > 0.2 else "warning" if share > 0.002 or total(gaps) > 0.5 else "good", text)
            )
    found += (
        _of_emg(facts, max((session.streams["emg"].end or 0) - (session.streams["emg"].start or 0), 1e-9))
        if facts.emg
        else []
    )
    found += [Finding("good", "It has no EMG.")] * ("emg" not in session.streams)
    if facts.labels:
        found += _of_labels(session, facts.labels)
    elif session.task not in (CALIBRATION, REFERENCE):
        found.append(Finding("warning", "It has no labels. Run `myokin label` with a calibration."))
    return sorted(found, key=lambda finding: ("bad", "warning", "good").index(finding.level))


def verdict(found: list[Finding]) -> Finding:
    return found[0] if found and found[0].level != "good" else Finding("good", "No fault was found.")
