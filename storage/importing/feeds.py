"""Choosing a file's signals for a stream, and bringing them into the stream's units."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import Literal

import numpy as np

from storage.errors import StorageError
from storage.importing import screening
from storage.importing.merging import Follower, side_by_side
from storage.importing.timeline import Rows, Timeline, Timing
from storage.manifest import RESERVED_COLUMNS, StreamInfo
from storage.readers import names
from storage.readers.model import Floats, Recording, Signal


@dataclass
class Lane:
    """Signals of one track. `shift` is the session time of its first sample."""

    recording: Recording
    signals: Sequence[Signal]
    timeline: Timeline
    scale: Floats
    shift: float = 0.0

    def rows(self) -> Iterator[Rows]:
        for time, values, counter in self.timeline.rows():
            scaled = values if (self.scale == 1).all() else values * self.scale
            yield Rows(np.round(time + self.shift, 9) if self.shift else time, scaled, counter)

    @property
    def sample(self) -> Floats:
        return self.timeline.sample * self.scale


@dataclass
class Feed:
    """All that goes into one stream."""

    lanes: list[Lane]
    channels: list[str]
    units: list[str]
    convert: Callable[[Floats], Floats] = lambda values: values
    signal: Literal["raw", "envelope"] | None = None
    follow: bool = False
    """Whether the lanes after the first are read at its times, not merged with it. EMG is interpolated there."""
    notes: list[str] = field(default_factory=list)

    @property
    def rate_hz(self) -> float:
        return self.lanes[0].timeline.rate_hz

    def info(self) -> StreamInfo:
        files = {str(lane.recording.path): lane.recording.format for lane in self.lanes}
        source = {"files": list(files), "formats": list(files.values())}
        return StreamInfo(
            channels=self.channels, units=self.units, rate_hz=self.rate_hz, signal=self.signal, source=source
        )

    def rows(self) -> Iterator[Rows]:
        if self.follow:
            others = [Follower(lane.rows(), len(lane.signals), lane.timeline.rate_hz) for lane in self.lanes[1:]]
            reads = [other.between if self.signal else other.nearest for other in others]
            for time, values, counter in self.lanes[0].rows():
                yield Rows(time, self.convert(np.hstack([values, *(read(time) for read in reads)])), counter)
            return
        try:
            yield from side_by_side(
                [lane.rows() for lane in self.lanes], [len(lane.signals) for lane in self.lanes], self.rate_hz
            )
        except ValueError:
            files = ", ".join(dict.fromkeys(str(lane.recording.path) for lane in self.lanes))
            raise StorageError(f"The samples of {files} do not fall on the same times. Import them apart.") from None


@dataclass(frozen=True)
class Units:
    """The units that the user gave, by quantity."""

    given: Mapping[str, str]

    def scale(self, recording: Recording, signal: Signal, quantity: str) -> float:
        """The first unit of a quantity is the one that sessions store, and the one assumed."""
        known, option = names.UNITS[quantity], f"--{quantity}-unit"
        unit = self.given.get(quantity) or signal.unit
        if unit is None or (unit != signal.unit and signal.unit):
            assumed = f"no unit is stated, so {next(iter(known))} is assumed; {option} says otherwise"
            what = f"{option} {unit} is used in place of the stated {signal.unit}" if unit else assumed
            if (note := f"{recording.path.name}: {what}.") not in recording.notes:
                recording.notes.append(note)
        if unit and unit not in known:
            raise StorageError(
                f"{recording.path}: {signal.name} is in {unit}, which is not one of {', '.join(known)}. "
                f"Choose another channel, or give {option}."
            )
        return known[unit] if unit else 1.0


def lanes(recording: Recording, chosen: Sequence[Signal], scales: Sequence[float], timing: Timing) -> list[Lane]:
    """One for each track that has any of `chosen`, in their order."""
    found: dict[int, list[tuple[Signal, float]]] = {}
    owner = {id(signal): index for index, track in enumerate(recording.tracks) for signal in track.signals}
    for signal, scale in zip(chosen, scales, strict=True):
        found.setdefault(owner[id(signal)], []).append((signal, scale))
    made = []
    for index, pairs in found.items():
        signals = [signal for signal, _ in pairs]
        timeline = Timeline(recording, recording.tracks[index], signals, timing)
        made.append(Lane(recording, signals, timeline, np.array([scale for _, scale in pairs], np.float64)))
    return made


def matches(name: str, patterns: Sequence[str]) -> bool:
    """Whether `name` is or fits one of the patterns, or of their comma-separated parts, in any letter case."""
    parts = [part.strip().lower() for pattern in patterns for part in (pattern, *pattern.split(","))]
    return any(name.lower() == part or fnmatchcase(name.lower(), part) for part in parts)


def listed(items: Sequence[str]) -> str:
    return ", ".join(items[:24]) + f" and {len(items) - 24} more" * (len(items) > 24)


def emg_feeds(
    recordings: Sequence[Recording],
    patterns: Sequence[str],
    units: Units,
    timing: Timing,
    signal: str | None,
    resample: bool,
) -> dict[str, Feed]:
    """The stream `emg`; and with `resample`, one for each lane that had to be interpolated, as it was."""
    found: list[Lane] = []
    channels: list[str] = []
    for recording in recordings:
        named = {id(s): s.name for s in recording.signals}
        if len(named) == 1 and recording.format in ("plain CSV", "Noraxon"):
            named = dict.fromkeys(named, recording.path.stem)
        wanted = [s for s in recording.signals if matches(s.name, patterns) or matches(named[id(s)], patterns)]
        chosen = wanted if patterns else [s for s in recording.signals if s.emg]
        if not chosen and not (patterns and len(recordings) > 1):
            what = f"no channel like {', '.join(patterns)}" if patterns else "nothing that looks like EMG"
            raise StorageError(
                f"{recording.path} has {what}. With --emg-channels choose from: {listed([*named.values()])}."
            )
        if left := [named[id(s)] for s in recording.signals if s not in chosen and not s.role and not patterns]:
            recording.notes.append(f"{recording.path.name}: not taken for EMG: {listed(left)}. See --emg-channels.")
        own = lanes(recording, chosen, [units.scale(recording, s, "emg") for s in chosen], timing)
        for name in (named[id(s)] for lane in own for s in lane.signals):
            taken = {*channels, *RESERVED_COLUMNS, ""}
            spare = [f"{recording.path.stem}: {name}"] * (len(recordings) > 1)
            spare += (f"{name} ({n})" for n in range(2, len(channels) + 3))
            channels.append(next(free for free in (name, *spare) if free not in taken))
        found += own
    if not found:
        raise StorageError(f"No EMG file has a channel like {', '.join(patterns)}. See `myokin import --list FILE`.")
    mixed = any(abs(lane.timeline.rate_hz / found[0].timeline.rate_hz - 1) > 1e-3 for lane in found)
    if mixed and not resample:
        rates = "; ".join(f"{lane.timeline.rate_hz:g} Hz: {listed([s.name for s in lane.signals])}" for lane in found)
        raise StorageError(
            f"The EMG channels differ in rate ({rates}). Choose those of one rate with --emg-channels, "
            "or bring all to the highest with --emg-resample."
        )
    titles = iter(channels)
    alone = [Feed([lane], [next(titles) for _ in lane.signals], ["µV"] * len(lane.signals)) for lane in found]
    if mixed:
        alone.sort(key=lambda own: -own.rate_hz)
    feed = Feed(
        [own.lanes[0] for own in alone],
        [n for own in alone for n in own.channels],
        ["µV"] * len(channels),
        follow=mixed,
    )
    originals = {f"original.emg{number}": own for number, own in enumerate(alone[1:], 1) if mixed}
    feed.notes += [
        f"Interpolated from {own.rate_hz:g} to {feed.rate_hz:g} Hz, and kept in {name}: {listed(own.channels)}."
        for name, own in originals.items()
    ]
    kinds = {screening.emg_signal(lane.sample, lane.timeline.rate_hz) for lane in found}
    if len(kinds) > 1 and not signal:
        raise StorageError(
            "Some EMG files look raw and some like envelopes. Give one kind, or say which with --emg-signal."
        )
    feed.signal = "envelope" if (signal or kinds.pop()) == "envelope" else "raw"
    if not signal:
        feed.notes.append(
            f"The EMG is taken for {'raw' if feed.signal == 'raw' else 'envelopes'}; --emg-signal says otherwise."
        )
    for lane in found:
        if doubt := screening.emg_doubt(lane.sample):
            feed.notes.append(f"Warning: {lane.recording.path.name}: {doubt}. See --emg-unit.")
    return {"emg": feed} | originals


def angle_feed(recording: Recording, angle: str, column: str | None, units: Units, timing: Timing) -> Feed:
    """The lone column, or the one called `column`, or the one named after the angle."""
    signals = recording.signals
    chosen = [s for s in signals if matches(s.name, [column] if column else [angle, f"{angle}_[rl]"])]
    chosen = chosen or signals * (len(signals) == 1 and not column)
    if len(chosen) != 1:
        raise StorageError(
            f"{recording.path}: which column is {angle}? Give --angle-column {angle}=COLUMN, "
            f"one of: {listed([s.name for s in chosen or signals])}."
        )
    feed = Feed(lanes(recording, chosen, [units.scale(recording, chosen[0], "angle")], timing), [angle], ["deg"])
    values = feed.lanes[0].sample
    if (
        not (chosen[0].unit or units.given.get("angle"))
        and np.ptp(np.nan_to_num(values)) > 0.3
        and not (np.abs(values) > np.pi).any()
    ):
        feed.notes.append(
            f"Warning: {recording.path.name}: the angle stays within ±π, so it may be in radians. See --angle-unit."
        )
    return feed


def robot_feed(recording: Recording, units: Units, timing: Timing) -> Feed:
    places = {re.sub(r"^(pos(ition)?|p)", "", names.squeezed(s.name)): s for s in recording.signals}
    turns = {s.role: s for s in recording.signals}
    if not set("xyz") <= set(places):
        raise StorageError(
            f"{recording.path} has no columns x, y and z. It has: {listed([s.name for s in recording.signals])}."
        )
    quat = [f"quat_{axis}" for axis in "wxyz"]
    quat *= set(quat) <= set(turns)
    chosen = [places[axis] for axis in "xyz"] + [turns[role] for role in quat]
    scales = [units.scale(recording, s, "length") for s in chosen[:3]] + [1.0] * len(quat)
    feed = Feed(lanes(recording, chosen, scales, timing), [*"xyz", *quat], ["m"] * 3 + [""] * len(quat), follow=True)
    if (np.abs(feed.lanes[0].sample[:, :3]) > 20).any():
        feed.notes.append(
            f"Warning: {recording.path.name}: positions of over 20 m are a likely unit mistake. See --length-unit."
        )
    return feed


def marker_feed(recording: Recording, units: Units, timing: Timing) -> Feed:
    chosen = [
        s
        for s in recording.signals
        if re.search(r"[_:. ][xyzXYZ]$", s.name) and not (s.role and s.unit is None and not s.sensor)
    ]
    channels = [f"{s.name[:-2]}_{s.name[-1].lower()}" for s in chosen]
    if not chosen or len(set(channels)) < len(channels):
        raise StorageError(
            f"{recording.path} has no markers, or two of one name. Give a .trc or C3D file, or CSV columns NAME_x..z."
        )
    scales = [units.scale(recording, s, "length") for s in chosen]
    return Feed(lanes(recording, chosen, scales, timing), channels, ["m"] * len(channels))
