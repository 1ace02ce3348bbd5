"""Labelling as samples arrive, on a thread that the raw data never waits for."""

import queue
import threading
import time
from collections import deque
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

import numpy as np

import labeller
import storage
from edge.labelling import stored
from labeller.values import Chunks, Estimate, Estimator

if TYPE_CHECKING:
    from edge.nodes.pool import NodePool

#: A labeller that is this many seconds behind skips to the present.
_BEHIND_S = 2.0
_MOST_FAULTS = 5
_Item = tuple[float, Chunks, Mapping[str, float]]


class LiveLabels:
    """Labels from `zero` on, in seconds after it. Frames that it had to skip are given too, as `UNLABELLED`."""

    def __init__(
        self,
        make: Callable[[], Estimator],
        zero: float,
        deliver: Callable[[storage.Labels], None],
        pool: "NodePool | None" = None,
    ) -> None:
        self.estimator = make()
        self.problems: list[str] = []
        self._latencies = np.zeros(10_000, np.int64)  # how often each tenth of a millisecond was met
        self._make, self._zero, self._deliver, self._pool = make, zero, deliver, pool
        self._queue: queue.SimpleQueue[_Item | None] = queue.SimpleQueue()
        self._solving: deque[tuple[float, Estimate]] = deque()
        self._next, self._reached, self._faults = 0, 0.0, 0
        self._lock, self._ended = threading.Lock(), False
        self._thread = threading.Thread(target=self._run, name="labels", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def push(self, arrived: float, chunks: Chunks, silent: Mapping[str, float]) -> None:
        self._reached = max([self._reached, *(float(time[-1]) - self._zero for time, _ in chunks.values())])
        if self._queue.qsize() < 1000:
            self._queue.put((arrived, chunks, silent))
        else:
            self._note("The labeller hung.")

    def finish(self) -> None:
        self._queue.put(None)
        self._thread.join(2 * _BEHIND_S)
        with self._lock:
            if self.problems or self._thread.is_alive():
                self._note("Some live labels are missing and flagged. `myokin label` makes them all.")
                self._fill(self._reached)
            self._ended = True

    def latency_ms(self, share: float = 0.99) -> float:
        """Within which that share of the lots of samples had their labels, from their arrival."""
        counts = self._latencies.cumsum()
        return int(np.searchsorted(counts, share * counts[-1]) + 1) / 10

    def _note(self, problem: str) -> None:
        if problem not in self.problems:
            self.problems.append(problem)

    def _run(self) -> None:
        if self._pool:
            self._pool.forget()
        item: _Item | None = (0.0, {}, {})
        while item is not None and not self._ended:
            try:
                while self._solving and self._queue.empty():
                    self._collect(0.002)
                item = self._queue.get()
                if self._faults < _MOST_FAULTS:
                    self._label(item)
            except Exception as error:  # whatever it is, the raw data must go on
                self._faults += 1
                self._note(f"The labeller failed: {error!r}.")
                self._restart()
            if item is not None and time.monotonic() - item[0] > _BEHIND_S:
                self._note("The labeller could not keep up.")
                while item is not None and not self._queue.empty():
                    item = self._queue.get()
                self._restart()

    def _restart(self) -> None:
        self.estimator = self._make()
        self._solving.clear()
        if self._pool:
            self._pool.forget()

    def _label(self, item: _Item | None) -> None:
        if item is None:
            arrived, estimate = time.monotonic(), self.estimator.finish()
        else:
            arrived, zero = item[0], self._zero
            chunks = {name: (times - zero, values) for name, (times, values) in item[1].items()}
            estimate = self.estimator.push(chunks, {name: until - zero for name, until in item[2].items()})
        if len(estimate) and self._pool:
            self._pool.submit(estimate.orientations)
            self._solving.append((arrived, estimate))
        elif len(estimate):
            self._give(arrived, stored(labeller.to_labels(estimate)))
        if self._pool:
            self._collect(0.0)
        while item is None and self._solving:
            self._collect(0.002)

    def _collect(self, wait_s: float) -> None:
        assert self._pool
        for solution, where in self._pool.collect(wait_s):
            arrived, estimate = self._solving.popleft()
            self._give(arrived, stored(labeller.to_labels(estimate, solution), where))

    def _give(self, arrived: float, labels: storage.Labels) -> None:
        rate = self.estimator.rate_hz
        with self._lock:
            if first := int(np.searchsorted(labels.time, (self._next - 0.5) / rate)):
                labels = labels[first:]
            if len(labels) and not self._ended:
                if self.problems:
                    self._fill(float(labels.time[0]) - 0.5 / rate)
                self._next = round(labels.time[-1] * rate) + 1
                self._deliver(labels)
        self._latencies[min(max(int((time.monotonic() - arrived) * 1e4), 0), len(self._latencies) - 1)] += 1

    def _fill(self, until: float) -> None:
        rate = self.estimator.rate_hz
        while self._next <= until * rate:
            frames = np.arange(self._next, min(int(until * rate) + 1, self._next + 10_000))
            labels = storage.Labels.from_angles(frames / rate, np.full((len(frames), 7), np.nan))
            labels.flags[:] = labeller.Flag.UNLABELLED
            self._next += len(frames)
            self._deliver(labels)
