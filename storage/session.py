"""Reading a session, with its clocks and amendments applied."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from os import PathLike
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from storage import amendments
from storage.calibration import CalibrationFile
from storage.clocks import Clock
from storage.errors import StorageError
from storage.manifest import LABEL_MANIFEST, MANIFEST, LabelSet, Manifest, Span, Stream
from storage.parts import read_parts
from storage.schema import Chunk, Event, Labels
from storage.tables import column, matrix, table_labels


def load_manifest(path: Path) -> Manifest:
    if not (path / MANIFEST).is_file():
        cause = f"is not a session: it has no {MANIFEST}" if path.exists() else "does not exist"
        raise StorageError(f"{path} {cause}. Give a folder made by `myokin record`, `import` or `simulate`.")
    return Manifest.load(path / MANIFEST)


def load_label_sets(path: Path) -> dict[str, LabelSet]:
    """A session's label sets, oldest first."""
    found = {folder.name: LabelSet.load(folder / LABEL_MANIFEST) for folder in path.glob("labels/[!.]*/")}
    return dict(sorted(found.items(), key=lambda item: (item[1].order, item[0])))


def _inside(time: NDArray[np.float64], span: Span) -> slice:
    return slice(np.searchsorted(time, span.start), np.searchsorted(time, span.end, side="right"))


class Session:
    """A closed session on disk. Its attributes and data are as amended; `manifest` is as recorded."""

    def __init__(self, path: str | PathLike[str], *, allow_unclosed: bool = False) -> None:
        self.path = Path(path)
        self.manifest = load_manifest(self.path)
        if not (self.manifest.closed or allow_unclosed):
            raise StorageError(
                f"{self.path} is not closed: it is still being recorded, or was interrupted. "
                "Stop the take, or run `myokin recover` on it."
            )
        self.amendments = amendments.load_all(self.path)
        self._facts = facts = amendments.apply(self.manifest, self.amendments)
        self.id = self.manifest.id
        self.subject, self.side, self.fitting, self.task = facts.subject, facts.side, facts.fitting, facts.task
        self.rejected, self.rejected_spans = facts.rejected, facts.rejected_spans
        self.bad_channels = [name for name, stored in facts.channels.items() if stored in facts.bad_stored_channels]
        self.streams: dict[str, Stream] = {name: self.manifest.streams[s] for name, s in facts.streams.items()}
        self._clocks: dict[str, Clock] = {}

    @property
    def span(self) -> tuple[float, float]:
        """The times of the first and the last sample of any stream."""
        ends = [end for stream in self.streams.values() for end in (stream.start, stream.end) if end is not None]
        return (min(ends), max(ends)) if ends else (0.0, 0.0)

    @property
    def revision(self) -> str:
        """Changes whenever the session does: it can only gain amendments and label sets."""
        return " ".join([self.id, str(len(self.amendments)), *self.label_sets])

    def stream(self, name: str) -> Stream:
        if name not in self.streams:
            raise StorageError(f"{self.path} has no stream {name!r}. It has: {', '.join(self.streams) or 'none'}.")
        return self.streams[name]

    def clock(self, name: str) -> Clock:
        """The clock of a live stream."""
        if name not in self._clocks:
            stream = self.stream(name)
            self._clocks[name] = Clock.load(self.path, self._facts.streams[name], stream)
        return self._clocks[name]

    def read(self, name: str, start: float = -np.inf, end: float = np.inf, *, masked: bool = True) -> Iterator[Chunk]:
        """A stream's samples with `start <= time < end`, a few MB at a time.

        Invalid spans, rejected spans and bad channels are NaN, unless `masked` is false.
        """
        stream = self.stream(name)
        if not stream.parts:
            return
        stored = [self._facts.channels[c] for c in stream.channels] if name == "emg" else stream.channels
        scale = stream.scale and np.array([stream.scale[stream.channels.index(channel)] for channel in stored])
        clock = self.clock(name) if stream.clocked else None
        bounds = clock.sample_bounds(start, end) if clock else (start, end)
        for table in read_parts(self.path / "raw" / self._facts.streams[name], stream.parts, *bounds):
            time = clock.times(column(table, "sample")) if clock else column(table, "time")
            first, last = np.searchsorted(time, [start, end])
            if first >= last:
                continue
            chunk = Chunk(time[first:last].copy(), matrix(table.slice(first, last - first), stored))
            if scale is not None:
                np.multiply(chunk.values, scale, out=chunk.values)
            if masked:
                for span in (*stream.invalid, *self.rejected_spans):
                    if span.end >= chunk.time[0] and span.start <= chunk.time[-1]:
                        columns = [stored.index(channel) for channel in span.channels or stored]
                        chunk.values[_inside(chunk.time, span), columns] = np.nan
                if name == "emg":
                    chunk.values[:, [stream.channels.index(channel) for channel in self.bad_channels]] = np.nan
            yield chunk

    def read_whole(self, name: str, start: float = -np.inf, end: float = np.inf, *, masked: bool = True) -> Chunk:
        """The same as `read`, in one piece."""
        return _join(self.read(name, start, end, masked=masked), len(self.stream(name).channels))

    def read_together(
        self,
        names: Sequence[str],
        start: float = -np.inf,
        end: float = np.inf,
        *,
        seconds: float = 10.0,
        masked: bool = True,
    ) -> Iterator[dict[str, Chunk]]:
        """Several streams in step: each item holds the same `seconds` of all. A stream's chunk may be empty."""
        readers = {name: self.read(name, start, end, masked=masked) for name in names}
        ahead = {name: next(reader, None) for name, reader in readers.items()}
        while starts := [chunk.time[0] for chunk in ahead.values() if chunk]:
            step = {}
            for name, reader in readers.items():
                pieces = []
                while chunk := ahead[name]:
                    cut = np.searchsorted(chunk.time, min(starts) + seconds)
                    pieces.append(Chunk(chunk.time[:cut], chunk.values[:cut]))
                    if cut < len(chunk.time):
                        ahead[name] = Chunk(chunk.time[cut:], chunk.values[cut:])
                        break
                    ahead[name] = next(reader, None)
                step[name] = _join(pieces, len(self.streams[name].channels))
            yield step

    def events(self) -> list[Event]:
        tables = read_parts(self.path / "events", self.manifest.event_parts)
        return sorted((Event(**row) for table in tables for row in table.to_pylist()), key=lambda event: event.time)

    @cached_property
    def label_sets(self) -> dict[str, LabelSet]:
        """By name, oldest first."""
        return load_label_sets(self.path)

    @property
    def default_labels(self) -> str | None:
        return next((name for name, labels in reversed(self.label_sets.items()) if labels.can_be_default), None)

    def label_set(self, name: str | None = None) -> tuple[str, LabelSet]:
        """The set of that name, or the default one, with its name."""
        chosen = self.default_labels if name is None else name
        if chosen is None or chosen not in self.label_sets:
            others = f"Choose from: {', '.join(self.label_sets)}. Or make" if self.label_sets else "Make"
            called = "" if name is None else f" called {name!r}"
            raise StorageError(f"{self.path} has no labels{called}. {others} them with `myokin label`.")
        return chosen, self.label_sets[chosen]

    def labels(self, name: str | None = None, start: float = -np.inf, end: float = np.inf) -> Iterator[Labels]:
        """The labels with `start <= time < end`, a few MB at a time. Rejected spans are NaN."""
        name, label_set = self.label_set(name)
        for table in read_parts(self.path / "labels" / name, label_set.parts, start, end):
            first, last = np.searchsorted(column(table, "time"), [start, end])
            if first < last:
                labels = table_labels(table.slice(first, last - first), label_set.positions)
                for span in self.rejected_spans:
                    for values in (labels.angles, labels.sd, labels.swing, *labels.positions.values()):
                        values[_inside(labels.time, span)] = np.nan
                yield labels

    def outdated(self, name: str | None = None) -> str | None:
        """Why an amendment has made a label set wrong, or None if none has."""
        name, label_set = self.label_set(name)
        then = amendments.apply(self.manifest, self.amendments[: label_set.amendments])
        if label_set.calibration is None or (then.side, then.streams) == (self.side, self._facts.streams):
            return None
        changed = "side was" if then.side != self.side else "sensors were"
        return (
            f"The labels {name!r} of {self.path} are outdated: the {changed} amended after they were made. "
            "Run `myokin label` again, with a calibration that fits."
        )

    def calibration(self, name: str | None = None) -> CalibrationFile | None:
        """The calibration of the label set `name`; without one, the last that was used or recorded with."""
        sets = [self.label_set(name)[1]] if name else reversed(self.label_sets.values())
        file = next((s.calibration for s in sets if s.calibration), None if name else self.manifest.calibration)
        return CalibrationFile.load(self.path / "calibrations" / file) if file else None

    def warnings(self, labels: str | None = None) -> list[str]:
        """What anyone who uses this session, with these labels or its default ones, must be told."""
        found = [f"{self.path} was rejected by an amendment."] * self.rejected
        if not all(document.intact for document in (self.manifest, *self.amendments)):
            found.append(f"The description of {self.path} is damaged or was edited by hand. Run `myokin verify` on it.")
        if name := labels or self.default_labels:
            if outdated := self.outdated(name):
                found.append(outdated)
            if self.amendments and (used := self.calibration(name)) and used.is_of_another(self.subject, self.id):
                made_for = used.subject
                found.append(
                    f"The labels {name!r} of {self.path} may be outdated: their calibration is of {made_for!r} and the "
                    f"subject is now {self.subject!r}. If those are two people, label again with the right calibration."
                )
        return found


def _join(chunks: Iterable[Chunk], channels: int) -> Chunk:
    pieces = [Chunk(np.empty(0), np.empty((0, channels))), *chunks]
    return Chunk(np.concatenate([piece.time for piece in pieces]), np.concatenate([piece.values for piece in pieces]))


def open_session(path: str | PathLike[str]) -> Session:
    """Open the closed session in the folder `path`."""
    return Session(path)
