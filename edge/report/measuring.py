"""One pass over a session, into a fixed number of bins of time."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from storage import ANGLES, Chunk, Session
from storage.writer import GAP_PERIODS
from training_export import plots, quality
from training_export.quality import Floats

BINS = 450
Spans = list[tuple[float, float]]


class Envelope:
    """The lowest and highest value of each column in each bin."""

    def __init__(self, span: tuple[float, float], columns: int, rate_hz: float) -> None:
        count = int(np.clip((span[1] - span[0]) * rate_hz / 2, 1, BINS))
        self._edges = np.linspace(span[0], span[1] + 1e-9, count + 1)
        self.time = (self._edges[1:] + self._edges[:-1]) / 2
        self.low, self.high = np.full((2, count, columns), np.nan)

    def add(self, time: Floats, values: Floats) -> None:
        cuts = np.searchsorted(time, self._edges)
        if len(bins := np.flatnonzero(np.diff(cuts))):
            self.low[bins] = np.fmin(self.low[bins], np.fmin.reduceat(values[: cuts[-1]], cuts[bins]))
            self.high[bins] = np.fmax(self.high[bins], np.fmax.reduceat(values[: cuts[-1]], cuts[bins]))


def extend(spans: Spans, start: float, end: float, near: float) -> None:
    spans.append((spans.pop()[0] if spans and start - spans[-1][1] <= near else start, end))


@dataclass
class EmgFacts:
    trace: Envelope
    hz: Floats
    power: Floats
    """(frequencies, channels), the mean of the blocks that were looked at in full."""
    rms: Floats
    faults: dict[tuple[str, str], Spans]


@dataclass
class LabelFacts:
    name: str
    angles: Envelope
    band: Envelope
    """Of the angle less and plus its deviation."""
    histogram: Floats = field(default_factory=lambda: np.zeros((len(ANGLES), 72)))
    sd_histogram: Floats = field(default_factory=lambda: np.zeros((len(ANGLES), 900)))
    flags: dict[str, Floats] = field(default_factory=dict)
    """For each flag, how many labels of each angle have it."""

    def median_sd(self) -> Floats:
        counts = self.sd_histogram.cumsum(axis=1)
        return np.where(counts[:, -1] > 0, ((counts < counts[:, -1:] / 2).sum(axis=1) + 0.5) / 10, np.nan)


@dataclass
class Facts:
    session: Session
    gaps: dict[str, Spans]
    emg: EmgFacts | None
    labels: LabelFacts | None


def _noting_gaps(session: Session, name: str, gaps: Spans) -> Iterator[Chunk]:
    last, longest = np.nan, GAP_PERIODS / session.streams[name].rate_hz
    for chunk in session.read(name, masked=False):
        time = np.concatenate([[last], chunk.time])
        for at in np.flatnonzero(np.diff(time) > longest):
            gaps.append((float(time[at]), float(time[at + 1])))
        last = time[-1]
        yield chunk


def _emg(session: Session, gaps: Spans, progress: Callable[[float], None]) -> EmgFacts:
    emg, mains = session.streams["emg"], session.manifest.montage.mains_hz
    start, end, size = emg.start or 0.0, emg.end or 0.0, max(round(emg.rate_hz), 24)
    trace, limits = Envelope((start, end), len(emg.channels), emg.rate_hz), quality.Limits.of(emg)
    faults: dict[tuple[str, str], Spans] = defaultdict(list)
    blanks = [span for span in (*emg.invalid, *session.rejected_spans) if not span.channels]
    # Dead samples are sought everywhere. Hum lasts, so spectra of some 600 blocks find it.
    every, seen, count = 1 + emg.samples // size // 600, 0, 0
    hz, power, squares = np.zeros(0), np.zeros((1, len(emg.channels))), np.zeros(len(emg.channels))
    for time, values in _noting_gaps(session, "emg", gaps):
        trace.add(time, values)
        kept = np.ones(len(time), bool)
        for span in blanks:
            kept &= (time < span.start) | (time > span.end)
        if (codes := quality.dead(values, limits)[0]) is not None:
            codes *= kept[:, None]
            for channel in np.flatnonzero(codes.any(axis=0)):
                edges = np.flatnonzero(np.diff(codes[:, channel], prepend=0, append=0))
                for a, b in ((a, b) for a, b in pairwise(edges) if codes[a, channel]):
                    extend(
                        faults[emg.channels[channel], quality.FAULTS[codes[a, channel] - 1]],
                        time[a],
                        time[b - 1] + 1 / emg.rate_hz,
                        0.1,
                    )
        for at in range(0, len(time) - min(size, emg.samples) + 1, size):
            seen += 1
            if seen % every == 0 and kept[at : at + size].all():
                found = quality.look(values[at : at + size], emg, mains)
                hz, power, squares, count = found.hz, power + found.power, squares + found.rms**2, count + 1
                for name, fault in zip(emg.channels, found.faults, strict=True):
                    if fault and fault not in quality.USELESS:
                        extend(faults[name, fault], time[at], min(time[at] + every, end), 1.5)
        progress((time[-1] - start) / max(end - start, 1e-9))
    return EmgFacts(trace, hz, power[: len(hz)] / max(count, 1), np.sqrt(squares / max(count, 1)), dict(faults))


def _labels(session: Session, name: str) -> LabelFacts:
    label_set = session.label_sets[name]
    span = (label_set.parts[0].first, label_set.parts[-1].last) if label_set.parts else (0.0, 0.0)
    facts = LabelFacts(name, *(Envelope(span, n * len(ANGLES), label_set.rate_hz) for n in (1, 2)))  # type: ignore[arg-type]
    for labels in session.labels(name):
        facts.angles.add(labels.time, labels.angles)
        facts.band.add(labels.time, np.hstack([labels.angles - labels.sd, labels.angles + labels.sd]))
        for index, (angle, sd) in enumerate(zip(labels.angles.T, labels.sd.T, strict=True)):
            facts.histogram[index] += plots.angle_counts(angle)
            facts.sd_histogram[index] += np.bincount(
                np.minimum(10 * sd[np.isfinite(sd)], 899).astype(int), minlength=900
            )
        present = np.bitwise_or.reduce(labels.flags, axis=None)
        for bit, flag in label_set.flag_names.items():
            if present & bit:
                facts.flags[flag] = facts.flags.get(flag, 0) + np.count_nonzero(labels.flags & bit, axis=0)
    return facts


def measure(
    session: Session, labels: str | None = None, progress: Callable[[float], None] = lambda share: None
) -> Facts:
    gaps: dict[str, Spans] = {name: [] for name in session.streams}
    for name in (name for name, stream in session.streams.items() if name != "emg" and (stream.lost or stream.clocked)):
        for _ in _noting_gaps(session, name, gaps[name]):
            pass
    emg = _emg(session, gaps["emg"], progress) if "emg" in session.streams and session.streams["emg"].samples else None
    chosen = session.label_set(labels)[0] if labels or session.default_labels else None
    return Facts(session, gaps, emg, _labels(session, chosen) if chosen else None)
