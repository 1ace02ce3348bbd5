"""A session's report as one self-contained page."""

from collections.abc import Callable, Iterator
from html import escape

import numpy as np

import labeller
from edge.labelling import calibration_lines
from edge.report.measuring import EmgFacts, Facts, LabelFacts, measure
from edge.report.verdict import Finding, findings, total, verdict
from ik_core.model import RANGES
from storage import ANGLES, Session
from storage.assessment import keep_assessment
from training_export import plots
from training_export.plots import Series

_TITLES = {"good": "Good", "warning": "Usable, with warnings", "bad": "Not usable as it is"}
_MOST_ROWS, _MOST_PLOTTED = 200, 64


def assess(
    session: Session, labels: str | None = None, progress: Callable[[float], None] = lambda share: None
) -> tuple[Facts, list[Finding]]:
    """Measure and judge a session. The verdict on its default labels is kept for the study's overview."""
    found = findings(facts := measure(session, labels, progress))
    if labels is None:
        keep_assessment(session, *verdict(found))
    return facts, found


def _angles(session: Session, labels: LabelFacts) -> Iterator[str]:
    label_set, count = session.label_sets[labels.name], len(ANGLES)
    shown, rows, sds = np.flatnonzero(labels.histogram.any(axis=1)), [], labels.median_sd()
    curves, time = [], labels.angles.time
    for index in shown:
        band = Series(time, labels.band.low[:, index], labels.band.high[:, count + index], opacity=0.22)
        line = Series(time, labels.angles.low[:, index], labels.angles.high[:, index])
        curves.append(
            plots.plot(f"{ANGLES[index]}, °", [band, line], "s", [(s.start, s.end) for s in session.rejected_spans])
        )
        low, high = np.degrees(RANGES[index])
        edges = np.arange(72) * 5 - 180
        within = labels.histogram[index, (edges >= low) & (edges < high)]
        flags = ", ".join(
            f"{flag.lower()} {n[index] / label_set.rows:.0%}"
            for flag, n in labels.flags.items()
            if n[index] >= 0.005 * label_set.rows
        )
        reached = f"{np.nanmin(labels.angles.low[:, index]):.0f}° to {np.nanmax(labels.angles.high[:, index]):.0f}°"
        valid = f"{labels.histogram[index].sum() / label_set.rows:.0%}"
        covered = f"{np.mean(within >= 0.02 * label_set.rate_hz):.0%}"
        rows.append(
            [
                ANGLES[index],
                valid,
                f"±{sds[index]:.1f}°" if np.isfinite(sds[index]) else "unknown",
                reached,
                covered,
                flags,
            ]
        )
    about = (
        f"<p>Labels {escape(labels.name)}, by the method {escape(label_set.method)}. "
        "The pale band is one deviation to each side.</p>"
    )
    yield plots.section(
        "Angles",
        about,
        plots.table(["angle", "valid", "median deviation", "reached", "of the joint's range", "flags"], rows),
        plots=curves,
    )
    yield plots.section(
        "Range covered", plots=[plots.histogram(ANGLES[index], labels.histogram[index]) for index in shown]
    )


def _emg(session: Session, emg: EmgFacts) -> str:
    stream, pictures, rows = session.streams["emg"], [], []
    bands = np.array_split(np.arange(1, len(emg.hz)), min(max(len(emg.hz) - 1, 1), 250)) if len(emg.hz) > 2 else []
    for index, name in enumerate(stream.channels):
        own = {fault: spans for (channel, fault), spans in emg.faults.items() if channel == name}
        found = ", ".join(f"{fault} {total(spans):.3g} s" for fault, spans in own.items()) or "none"
        place = session.manifest.montage.channels.get(name)
        rows.append(
            [
                name,
                place.muscle if place else "",
                f"{emg.rms[index]:.3g}",
                "marked bad" if name in session.bad_channels else found,
            ]
        )
        if index < _MOST_PLOTTED:
            marked = [span for spans in own.values() for span in spans][:_MOST_ROWS] + [
                (s.start, s.end) for s in stream.invalid[:_MOST_ROWS] if not s.channels
            ]
            pictures.append(
                plots.plot(
                    f"{name}, µV",
                    [Series(emg.trace.time, emg.trace.low[:, index], emg.trace.high[:, index])],
                    "s",
                    marked,
                    105,
                )
            )
            peaks = [10 * np.log10(max(emg.power[band, index].max(), 1e-6)) for band in bands]
            pictures.append(
                plots.plot(
                    "spectrum, dB µV²/Hz",
                    [Series([emg.hz[band].mean() for band in bands], peaks, colour=plots.INK)],
                    "Hz",
                    height=105,
                )
            )
    about = (
        f"<p>{len(stream.channels)} channels of {'envelopes' if stream.signal == 'envelope' else 'raw EMG'} at "
        f"{stream.rate_hz:g} Hz.</p>"
    )
    return plots.section("EMG", about, plots.table(["channel", "muscle", "RMS, µV", "faults"], rows), plots=pictures)


def _streams(facts: Facts) -> str:
    session, rows = facts.session, []
    for name, stream in session.streams.items():
        fit = "the file's own times"
        if stream.clocked and stream.samples:
            clock = session.clock(name)
            ppm = (1 / np.median(clock.period) / stream.rate_hz - 1) * 1e6
            fit = f"fitted: {ppm:+.0f} ppm, {len(clock.period)} segments"
        elif session.manifest.origin == "simulate":
            fit = "the simulator's true times"
        gaps = ", ".join(f"{a:.2f}–{b:.2f} s" for a, b in facts.gaps[name][:5]) + " …" * (len(facts.gaps[name]) > 5)
        rows.append(
            [
                name,
                f"{stream.rate_hz:g} Hz",
                stream.samples,
                f"{stream.lost}{'' if stream.lost_exact else ' (estimate)'}",
                gaps or "none",
                fit,
            ]
        )
    return plots.section(
        "Streams, gaps and clocks", plots.table(["stream", "rate", "samples", "lost", "gaps", "clock"], rows)
    )


def _sections(facts: Facts, found: list[Finding]) -> Iterator[str]:
    session, level = facts.session, verdict(found).level
    faults = [finding.text for finding in found if finding.level != "good"][:_MOST_ROWS]
    yield plots.section(f"Verdict: {_TITLES[level]}", plots.bullets(faults or [verdict(found).text]), kind=level)
    origin = {"record": "recorded", "import": "imported", "simulate": "simulated"}[session.manifest.origin]
    about = {"subject": session.subject, "arm": session.side, "task": session.task, "fitting": session.fitting}
    about |= {
        "length": f"{session.span[1] - session.span[0]:.1f} s",
        origin: session.manifest.created,
        "notes": session.manifest.notes,
    }
    known = {key: value for key, value in about.items() if value}
    yield plots.section(
        "Session",
        plots.table(list(known), [list(known.values())]),
        plots.bullets(f.text for f in found if f.level == "good"),
    )
    if facts.labels:
        yield from _angles(session, facts.labels)
    if facts.emg:
        yield _emg(session, facts.emg)
    yield _streams(facts)
    if kept := session.calibration(facts.labels.name if facts.labels else None):
        calibration = labeller.Calibration.from_dict(kept.data)
        source = f"From the pose and {', '.join(calibration.moves)}." if calibration.moves else "No moves were used."
        yield plots.section("Calibration", plots.bullets([source, *calibration_lines(calibration)]))
    if session.amendments:
        rows = ([number, a.created, a.describe(), a.reason] for number, a in enumerate(session.amendments, 1))
        yield plots.section("Amendments", plots.table(["", "made", "change", "reason"], rows))
    if events := session.events():
        title = "Events" + f", the first {_MOST_ROWS} of {len(events)}" * (len(events) > _MOST_ROWS)
        yield plots.section(
            title,
            plots.table(["s", "kind", "text"], ([f"{e.time:.2f}", e.kind, e.text[:200]] for e in events[:_MOST_ROWS])),
        )


def html(facts: Facts, found: list[Finding]) -> str:
    return plots.page(f"myokin report: {facts.session.path.resolve().name}", _sections(facts, found))
