"""One session as the rows of a dataset."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from storage import Session
from storage.documents import Record
from training_export import plots, quality
from training_export.conditioning import Conditioner, Piece, windows
from training_export.description import Format, Shard, Source
from training_export.recipe import Recipe
from training_export.targets import Cues, LabelTrack, target_names

SEQUENCE_S = 4.0
_BATCH_VALUES = 1 << 20


class Job(Record):
    """All that decides a session's shards."""

    path: Path
    revision: str
    number: int
    source: Source
    task: str | None
    recipe: Recipe
    layout: Format
    windowed: bool
    max_sd: float | None
    points: list[str]
    gains: list[float] | None
    published: bool
    bids_stem: str = ""


class Tally(Record):
    """What a job wrote."""

    shards: list[Shard] = []
    reach: dict[str, tuple[float, float]] = {}
    """For each split, the first and last raw time that its rows depend on."""
    seconds: dict[str, float] = {}
    sums: list[list[float]] = []
    """Of the training split's channels: count, sum, sum of squares."""
    target_sums: list[list[float]] = []
    histogram: list[list[int]] = []
    """Of each angle, in steps of 5° from −180°."""
    rest: float | None = None
    remarks: list[str] = []


@dataclass(frozen=True)
class Rows:
    """Rows of equal length, from one run."""

    split: str
    run: int
    first: NDArray[np.int64]
    start: quality.Floats
    end: quality.Floats
    cue: list[str]
    sound: NDArray[np.bool_]
    emg: NDArray[np.float32]
    """(rows, channels, samples)."""
    targets: NDArray[np.float32]
    """(targets, rows) for windows, (targets, rows, samples) for sequences. NaN where masked."""


def _sequences(pieces: Iterable[Piece], length: int, cues: Cues) -> Iterator[Piece]:
    """The runs, cut at every `length` samples and wherever the cue changes."""

    def join(parts: list[Piece]) -> Iterator[Piece]:
        if parts:
            time, emg = np.concatenate([p.time for p in parts]), np.concatenate([p.emg for p in parts], axis=1)
            lead = parts[0]
            for a, b in pairwise(np.unique([0, *np.searchsorted(time, cues.starts), len(time)])):
                yield Piece(lead.run, lead.since, lead.first + int(a), time[a:b], emg[:, a:b], lead.sound)

    held: list[Piece] = []
    for piece in pieces:
        for a, b in pairwise(np.unique([0, *range(-piece.first % length, len(piece.time), length), len(piece.time)])):
            if held and (held[0].run != piece.run or (piece.first + a) % length == 0):
                yield from join(held)
                held = []
            held.append(
                Piece(piece.run, piece.since, piece.first + int(a), piece.time[a:b], piece.emg[:, a:b], piece.sound)
            )
    yield from join(held)


def rest_level(levels: Iterable[float]) -> float | None:
    """The quiet end of many short stretches' amplitudes."""
    known = [level for level in levels if level > 0]
    return float(f"{np.quantile(known, 0.1):.4g}") if known else None


def amplitude(piece: Piece) -> float:
    return float(np.median(np.abs(piece.emg[piece.sound, :2000]).mean(axis=1)))


def rows(job: Job, tally: Tally) -> Iterator[Rows]:
    """Rows without a single valid target are left out. `tally` is complete once the rows are."""
    session, recipe, source = Session(job.path), job.recipe, job.source
    emg, cues = session.stream("emg"), Cues(session.events())
    conditioner = Conditioner(recipe, emg, source.cuts, None if job.gains is None else np.array(job.gains))
    track = LabelTrack(session.labels(source.labels), session.label_sets[source.labels].rate_hz, job.max_sd, job.points)
    sums, target_sums = np.zeros((3, len(recipe.channels))), np.zeros((2, len(target_names(job.points))))
    histogram, levels, seconds = np.zeros((7, 72), np.int64), [], defaultdict[str, float](float)
    lead, pieces = recipe.lead_ms / 1000, conditioner.pieces(session.read("emg"))

    def made(piece: Piece, starts: NDArray[np.intp], values: NDArray[np.float32], targets: NDArray[np.float32]) -> Rows:
        split = next(block.split for block in source.blocks if piece.since < block.end)
        start, end = piece.time[starts], piece.time[starts + values.shape[2] - 1]
        tally.reach[split] = tally.reach.get(split, (piece.since,))[0], float(end[-1]) + 8 / emg.rate_hz
        fresh = values[:, :, -recipe.stride :] if job.windowed else values
        seconds[split] += len(starts) * fresh.shape[2] / recipe.rate_hz
        levels.append(amplitude(piece))
        flat = targets.reshape(len(targets), -1)[:, :: 1 if job.windowed else 10]
        for counts, angle in zip(histogram, flat, strict=False):
            counts += plots.angle_counts(angle)
        if split == "train":
            squares = np.einsum("rcs,rcs->c", fresh, fresh, dtype=np.float64)
            sums[:] += [piece.sound * len(starts) * fresh.shape[2], fresh.sum(axis=(0, 2), dtype=np.float64), squares]
            target_sums[:] += [np.isfinite(flat).sum(axis=1), np.nansum(flat, axis=1, dtype=np.float64)]
        return Rows(split, piece.run, piece.first + starts, start, end, cues.at(end), piece.sound, values, targets)

    if job.windowed:
        step = max(1, _BATCH_VALUES // (recipe.window * len(recipe.channels)))
        for cut in windows(pieces, recipe.window, recipe.stride):
            targets = track.at(cut.piece.time[cut.ends] + lead)
            kept = np.flatnonzero(np.isfinite(targets).any(axis=0))
            for some in (kept[at : at + step] for at in range(0, len(kept), step)):
                yield made(cut.piece, cut.starts[some], cut.emg[some], targets[:, some])
    else:
        length, waiting = round(SEQUENCE_S * recipe.rate_hz), list[Piece]()
        for next_piece in _sequences(pieces, length, cues):  # a run that is shorter than a window is of no use
            waiting = [*(piece for piece in waiting if piece.run == next_piece.run), next_piece]
            while waiting and next_piece.first + len(next_piece.time) >= recipe.window:
                piece = waiting.pop(0)
                if np.isfinite(targets := track.at(piece.time + lead)).any():
                    yield made(piece, np.zeros(1, np.intp), piece.emg[None], targets[:, None])

    tally.sums, tally.target_sums, tally.histogram = sums.tolist(), target_sums.tolist(), histogram.tolist()
    tally.seconds, tally.rest = dict(seconds), rest_level(levels)
    unsaid = {(channel, "missing") for channel in emg.channels} if emg.invalid or session.rejected_spans else set()
    for (channel, fault), count in sorted(conditioner.faults.items()):
        name = recipe.channels[emg.channels.index(channel)] if channel in emg.channels else channel
        if count and (channel, fault) not in unsaid and channel not in session.bad_channels:
            tally.remarks.append(
                f"{source.name}: " + quality.name_fault(name, fault, f" for {count / emg.rate_hz:.3g} s, and masked")
            )
    tally.remarks += [
        f"{source.name}: EMG channel {name} was marked bad, and is masked." for name in session.bad_channels
    ]
    flat = {name for span in emg.invalid for name in span.channels}
    tally.remarks += [
        f"{source.name}: " + quality.name_fault(name, "flat", " (zero-filled) at times, and masked")
        for name in sorted(flat)
    ]
