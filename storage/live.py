"""Writing a session while it is recorded.

Callers only queue, so they never wait for the disk. One thread writes and syncs the journal; another turns finished
journal files into Parquet, so that its work never widens the time at risk.
"""

import json
import os
import queue
import shutil
import threading
import time
from collections import defaultdict, deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from storage import journal, recovery
from storage.calibration import CalibrationFile
from storage.durable import locked, make_folder, staged_folder, sync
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
from storage.schema import ClockSegment, Event, Labels
from storage.tables import check_samples, clock_table, event_table, label_table, sample_table

LIVE_LABELS = "live"
SYNC_S = 0.25
_ROLL_S = 60.0
_ROLL_BYTES = 8 << 20


class LiveWriter:
    """A session being recorded. Any thread may add to it, but each stream from one thread only.

    Arrays that are handed over must not be changed afterwards. Watch `error`, and always call `close`.
    """

    def __init__(
        self,
        path: Path,
        take: Take,
        streams: Mapping[str, StreamInfo],
        *,
        labels: LabelInfo | None = None,
        calibration: CalibrationFile | None = None,
    ) -> None:
        self.path = path
        self.error: Exception | None = None
        """Why writing has failed, once it has. The take should then stop."""
        self._streams = {check_name(n, "a stream"): Stream(**s.model_dump(), clocked=True) for n, s in streams.items()}
        self._manifest = Manifest(**take.model_dump(), streams=dict(self._streams))
        self.id = self._manifest.id
        self._points = labels.positions if labels else None
        self._received: dict[str, int] = defaultdict(int)
        self._queue: deque[tuple[str, Any]] = deque()
        self._sealed: queue.SimpleQueue[int | None] = queue.SimpleQueue()
        self._wake, self._synced = threading.Event(), threading.Condition()
        self._stopping = self._journal_failed = False
        self._lock = ExitStack()
        try:
            with staged_folder(path) as staging:
                self._lock.enter_context(locked(staging))
                self._create(staging, labels, calibration)
        except BaseException:
            self._lock.close()
            raise
        self._journaller = self._start(self._write_journal)
        self._compactor = self._start(self._compact)

    def _create(self, folder: Path, labels: LabelInfo | None, calibration: CalibrationFile | None) -> None:
        kept = self._manifest.calibration = calibration.keep_in(folder) if calibration else None
        if labels:
            label_set = LabelSet(**labels.model_dump(), order=1, calibration=kept)
            label_set.save(folder / "labels" / LIVE_LABELS / LABEL_MANIFEST)
        self._manifest.save(folder / MANIFEST)
        make_folder(folder / "journal")
        self._roll_bytes = min(_ROLL_BYTES, shutil.disk_usage(folder).free // 8)
        with (folder / "journal" / recovery.RESERVE).open("wb") as reserve:
            for _ in range(32):
                reserve.write(bytes(self._roll_bytes // 16))

    def add_stream(self, name: str, info: StreamInfo) -> None:
        """Add a stream that was not known at the start."""
        self._streams[check_name(name, "a stream")] = stream = Stream(**info.model_dump(), clocked=True)
        self._queue.append((f"stream/{name}", stream.model_dump_json().encode()))

    def samples(self, name: str, counter: NDArray[Any], arrival: NDArray[np.float64], values: NDArray[Any]) -> int:
        """Add (n,) device counters, (n,) arrival times in session seconds, and (n, channels) values as stored.

        A stream's samples are numbered from 0 as they are received. Gives the number of the first of these.
        """
        check_samples(self._streams[name], len(counter), values)
        if len(arrival) != len(counter):
            raise ValueError("each sample needs one counter and one arrival time")
        first = self._received[name]
        if len(counter):
            self._received[name] += len(counter)
            self._queue.append((f"raw/{name}", (first, counter, arrival, values)))
        return first

    def clock(self, name: str, segments: Sequence[ClockSegment]) -> None:
        """Add to a stream's clock. Give a first guess with the first samples, and better ones as they come."""
        self._queue.extend((f"clocks/{name}", segment) for segment in segments)

    def labels(self, labels: Labels) -> None:
        if self._points is None:
            raise ValueError("this take was started without labels")
        if len(labels):
            self._queue.append((f"labels/{LIVE_LABELS}", labels))

    def event(self, event: Event) -> None:
        self._queue.append(("events", event))

    def remark(self, text: str) -> None:
        """Note something that the session's users should know, such as why it stopped."""
        self._queue.append(("remark", json.dumps(text).encode()))

    @property
    def backlog(self) -> int:
        """How many journal files wait to become Parquet."""
        return self._sealed.qsize()

    def flush(self) -> None:
        """Wait until all that was added is in the journal. For sources that run faster than real time."""
        with self._synced:
            self._wake.set()
            self._synced.wait_for(lambda: not self._queue or self._journal_failed)

    def close(self) -> Manifest:
        """Write what is left and close the session. After a failure it keeps all that reached the journal."""
        with self._lock:
            self._stopping = True
            self._wake.set()
            self._journaller.join()
            self._sealed.put(None)
            self._compactor.join()
            try:
                manifest = recovery.close(self.path, interrupted=self._journal_failed)
                if self.error:
                    manifest.remarks.append(f"Writing failed, and the take was stopped: {self.error}")
                    manifest.save(self.path / MANIFEST)
            except OSError as error:
                raise StorageError(
                    f"{self.path} could not be closed: {error.strerror or error}. What was recorded is in its "
                    "journal. Free some space or copy the folder to a sound disk, then run `myokin recover` on it."
                ) from error
        return manifest

    def _start(self, work: Callable[[], None]) -> threading.Thread:
        def run() -> None:
            try:
                work()
            except Exception as error:
                self.error = self.error or error

        thread = threading.Thread(target=run, name=f"storage{work.__name__}", daemon=True)
        thread.start()
        return thread

    def _records(self) -> Iterator[tuple[str, bytes]]:
        """Empty the queue, into one record for each table. Small, vital ones are written twice."""
        batches: dict[str, list[Any]] = defaultdict(list)
        for _ in range(len(self._queue)):
            name, item = self._queue.popleft()
            batches[name].append(item)
        # Clocks go before the samples that they time, so that a torn tail never leaves samples without them.
        for name in sorted(batches, key=lambda name: name.startswith(("raw/", "labels/"))):
            items = batches[name]
            kind, _, stream = name.partition("/")
            if kind == "raw":
                firsts, counters, arrivals, values = zip(*items, strict=True)
                counter = np.concatenate(counters).astype(np.int64)
                sample = firsts[0] + np.arange(len(counter), dtype=np.int64)
                keys = {"sample": sample, "counter": counter, "arrival": np.concatenate(arrivals, dtype=np.float64)}
                yield name, journal.table_bytes(sample_table(self._streams[stream], keys, np.concatenate(values)))
            elif kind == "labels":
                yield name, journal.table_bytes(label_table(items, self._points or []))
            else:
                if kind in ("clocks", "events"):
                    items = [journal.table_bytes(clock_table(items) if stream else event_table(items))]
                for body in items:
                    yield from [(name, body)] * 2

    def _write_journal(self) -> None:
        try:
            number = 0
            while self._fill(number):
                self._sealed.put(number)
                number += 1
        except Exception:
            with self._synced:
                self._journal_failed = True
                self._queue = deque(maxlen=0)
                self._synced.notify_all()
            raise

    def _fill(self, number: int) -> bool:
        """Write one journal file. True if another must follow."""
        path, salt = journal.journal_path(self.path, number), journal.salt(self.id, number)
        with path.open("xb") as file:
            # Beside the first write, not before it: on a slow card two stalls in a row would risk more than a second.
            naming = self._start(lambda: sync(path.parent))
            opened = time.monotonic()
            while True:
                started, last = time.monotonic(), self._stopping
                with self._synced:
                    self._wake.clear()
                    for name, body in self._records():
                        file.write(journal.encode(name, body, salt))
                    file.flush()
                    self._synced.notify_all()
                os.fsync(file.fileno())
                naming.join()
                if last or file.tell() >= self._roll_bytes or started - opened >= _ROLL_S:
                    return not last
                if not self._stopping:
                    self._wake.wait(started + SYNC_S - time.monotonic())

    def _compact(self) -> None:
        manifest = self._manifest.model_copy(deep=True)
        while (number := self._sealed.get()) is not None:
            recovery.compact(self.path, manifest, number)
