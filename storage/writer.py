"""Writing what can be made again if it is interrupted: a session from files or the simulator, and label sets.

Either appears whole when its block ends, or not at all.
"""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from storage.calibration import CalibrationFile
from storage.durable import locked, staged_folder
from storage.errors import StorageError
from storage.manifest import (
    LABEL_MANIFEST,
    MANIFEST,
    LabelInfo,
    LabelSet,
    Manifest,
    Stream,
    StreamInfo,
    Take,
    check_name,
)
from storage.parts import PartWriter, write_part
from storage.schema import ANGLES, Event, Labels
from storage.session import Session, load_label_sets
from storage.tables import check_samples, event_table, label_table, sample_table

GAP_PERIODS = 1.5
"""Two samples further apart than this many sample periods have a gap between them."""


def _steps(time: NDArray[np.float64], previous: float | None, what: str) -> NDArray[np.float64]:
    """The time from each sample's predecessor to it. Readers search by time, so it must never fall."""
    steps = np.diff(time, prepend=time[0] if previous is None else previous)
    if not (np.isfinite(steps) & (steps >= 0)).all():
        wrong = time[np.argmin(np.isfinite(steps) & (steps >= 0))]
        raise StorageError(f"The time of {what} goes backwards or is not a number, at {wrong:g} s. Check its source.")
    return steps


class StreamWriter:
    """Takes one stream's samples. Until the session ends, `stream` may be changed: its `invalid` spans, say."""

    def __init__(self, folder: Path, info: StreamInfo) -> None:
        self.stream = Stream(**info.model_dump())
        self._name = folder.name
        self._parts = PartWriter(folder)

    def append(self, time: NDArray[np.float64], values: NDArray[Any], counter: NDArray[Any] | None = None) -> None:
        """Add (n,) session seconds, (n, channels) values as they are to be stored, and the device's own counter."""
        stream = self.stream
        check_samples(stream, len(time), values)
        if not len(time):
            return
        periods = _steps(time, stream.end, self._name) * stream.rate_hz
        stream.lost += int((np.rint(periods[periods > GAP_PERIODS]) - 1).sum())
        stream.samples += len(time)
        stream.start = float(time[0]) if stream.start is None else stream.start
        stream.end = float(time[-1])
        keys = {"time": time.astype(np.float64)} | ({} if counter is None else {"counter": counter.astype(np.int64)})
        self._parts.append(sample_table(stream, keys, values.astype(stream.dtype, order="F")))


class LabelWriter:
    """Takes one set's labels. Until the set ends, `label_set` may be changed: its `remarks`, say."""

    def __init__(self, folder: Path, name: str, label_set: LabelSet) -> None:
        self.name, self.label_set = name, label_set
        self._parts = PartWriter(folder)
        self._end: float | None = None

    def append(self, labels: Labels) -> None:
        if len(labels):
            _steps(labels.time, self._end, "the labels")
            self._end = float(labels.time[-1])
            table = label_table([labels], self.label_set.positions)
            count_labels(self.label_set, table)
            self._parts.append(table)


def count_labels(label_set: LabelSet, table: pa.Table) -> None:
    """Add a table of labels to the totals of its set."""
    label_set.rows += table.num_rows
    for angle in ANGLES:
        label_set.valid[angle] = label_set.valid.get(angle, 0) + table.num_rows - table[angle].null_count
    for entry in table["solved_by"].value_counts().to_pylist():
        label_set.solved_by[entry["values"]] = label_set.solved_by.get(entry["values"], 0) + entry["counts"]


@contextmanager
def _label_folder(
    session: Path, name: str, info: LabelInfo, calibration: CalibrationFile | None, amendments: int
) -> Iterator[LabelWriter]:
    folder = session / "labels" / check_name(name, "a label set")
    if folder.exists():
        raise StorageError(f"{session} already has labels called {name!r}. Choose another name.")
    with ExitStack() as lock, staged_folder(folder) as staging:
        writer = LabelWriter(staging, name, LabelSet(**info.model_dump(), amendments=amendments))
        try:
            yield writer
            writer.label_set.parts = writer._parts.finish()
        finally:
            writer._parts.abandon()
        lock.enter_context(locked(folder.parent))
        writer.label_set.calibration = calibration.keep_in(session) if calibration else None
        writer.label_set.order = 1 + max((other.order for other in load_label_sets(session).values()), default=0)
        writer.label_set.save(staging / LABEL_MANIFEST)


@contextmanager
def write_labels(
    session: Session, info: LabelInfo, *, name: str | None = None, calibration: CalibrationFile | None = None
) -> Iterator[LabelWriter]:
    """Add a label set to a session, which keeps the calibration. By default it is named after its method."""
    if name is None:
        names = (info.method if number == 1 else f"{info.method}-{number}" for number in count(1))
        name = next(free for free in names if not (session.path / "labels" / free).exists())
    with _label_folder(session.path, name, info, calibration, len(session.amendments)) as writer:
        yield writer
    vars(session).pop("label_sets", None)


class SessionWriter:
    """Fills a new session. Until it ends, `manifest` may be changed: its `remarks`, say."""

    def __init__(self, folder: Path, manifest: Manifest, open_sets: ExitStack) -> None:
        self.manifest = manifest
        self.events: list[Event] = []
        self._folder, self._open_sets = folder, open_sets
        self._streams: list[StreamWriter] = []

    def add_stream(self, name: str, info: StreamInfo) -> StreamWriter:
        if check_name(name, "a stream") in self.manifest.streams:
            raise StorageError(f"The stream {name} is given twice. Give it once.")
        writer = StreamWriter(self._folder / "raw" / name, info)
        self.manifest.streams[name] = writer.stream
        self._streams.append(writer)
        self._open_sets.callback(writer._parts.abandon)
        return writer

    def add_labels(self, name: str, info: LabelInfo, calibration: CalibrationFile | None = None) -> LabelWriter:
        """Start a label set. Of several, the one that is added first becomes the default."""
        return self._open_sets.enter_context(_label_folder(self._folder, name, info, calibration, 0))

    def keep_calibration(self, calibration: CalibrationFile) -> None:
        self.manifest.calibration = calibration.keep_in(self._folder)

    def _finish(self) -> None:
        for writer in self._streams:
            writer.stream.parts = writer._parts.finish()
        if self.events:
            self.manifest.event_parts = [write_part(self._folder / "events", 0, event_table(self.events))]
        self.manifest.closed = True
        self.manifest.save(self._folder / MANIFEST)


@contextmanager
def write_session(path: Path, take: Take) -> Iterator[SessionWriter]:
    """Make a new session at `path`."""
    with staged_folder(path) as staging, ExitStack() as open_sets:
        writer = SessionWriter(staging, Manifest(**take.model_dump()), open_sets)
        yield writer
        writer._finish()
