"""Keeping a device connected, and its streams on the gateway's clock."""

import threading
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edge.errors import describe
from edge.sources.base import LiveStream, Packet, Source
from labeller.clock import ClockFit
from storage import Chunk

_RETRY_S, _DEAD_S, _FIRST_S = 0.5, 2.5, 6.0


class Channel:
    """One live stream. Times are on `time.monotonic()`."""

    def __init__(self, live: LiveStream) -> None:
        self.info = live.info
        self.clock = ClockFit(
            live.info.rate_hz, live.counter_modulus, live.counter_step, live.has_counter, live.latency_s
        )
        self.received, self.heard = 0, -np.inf
        self.pause = 0.5
        """The longest that it has lately kept us waiting."""
        self._latency = live.latency_s
        self._scale = np.array(live.info.scale or [1.0])
        self._waiting: list[NDArray[Any]] = []

    def take(self, packet: Packet, now: float) -> Chunk | None:
        """The samples whose times are now known, in their units."""
        if (waited := now - self.heard) < 1:
            self.pause = max(waited, self.pause * (1 - waited / 2))
        self.received, self.heard = self.received + len(packet.counter), now
        self._waiting.append(packet.values)
        return self._release(self.clock.push(packet.counter, packet.arrival))

    def flush(self) -> Chunk | None:
        return self._release(self.clock.flush())

    def _release(self, times: NDArray[np.float64]) -> Chunk | None:
        if not len(times):
            return None
        values = self._waiting[0] if len(self._waiting) == 1 else np.concatenate(self._waiting)
        self._waiting = [values[len(times) :]] * (len(values) > len(times))
        return Chunk(times, values[: len(times)] * self._scale)

    def silent_until(self, now: float) -> float:
        """No sample before this time is still expected."""
        return now - self._latency - 2 * self.pause - 0.25

    def is_silent(self, now: float) -> bool:
        return bool(now - self.heard > 0.5 + self.pause + 2 / self.info.rate_hz)


class Link:
    """One device. It is opened on a thread of its own, so that it never holds up the others."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.problem: str | None = None
        self.tried = threading.Event()
        self._opened: Mapping[str, LiveStream] | None = None
        self._heard: float | None = None
        self._ending = threading.Event()
        self._connect()

    def _connect(self) -> None:
        def run() -> None:
            while not self._ending.is_set():
                with suppress(Exception):
                    self.source.close()
                try:
                    self._opened = self.source.open()
                except Exception as error:  # a driver may fail in any way
                    self.problem = describe(error) or repr(error)
                self.tried.set()
                if self._opened is not None or self._ending.wait(_RETRY_S):
                    return

        self._heard = None
        self._thread = threading.Thread(target=run, name=f"open {self.source.name}", daemon=True)
        self._thread.start()

    def poll(self, now: float) -> tuple[Mapping[str, LiveStream], list[Packet]]:
        """Its streams, if it has just connected; and what has arrived."""
        fresh: Mapping[str, LiveStream] = {}
        if self._heard is None:
            if self._opened is None:
                return fresh, []
            fresh, self._opened, self._heard = self._opened, None, now + _FIRST_S - _DEAD_S
        try:
            if packets := self.source.read():
                self._heard, self.problem = now, None
            if now - self._heard < _DEAD_S or self.source.punctual:
                return fresh, packets
            self.problem = f"{self.source.name} sends nothing. Check its cable, battery and settings."
        except Exception as error:
            self.problem = describe(error) or repr(error)
        self._connect()
        return fresh, []

    def close(self) -> None:
        self._ending.set()
        self._thread.join(10)
        with suppress(Exception):
            self.source.close()
