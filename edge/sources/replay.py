"""A recorded session, played as a device."""

import time
from collections.abc import Iterator, Mapping
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edge.sources.base import LiveStream, Packet, Source
from storage import Session
from storage.calibration import CalibrationFile

_Rows = tuple[NDArray[np.float64], NDArray[np.int64], NDArray[Any]]
#: The first sample comes after this pause, so that a take can start before it.
_LEAD_S = 0.5


class ReplaySource(Source):
    punctual = True

    def __init__(self, name: str, session: Path, loop: bool = False) -> None:
        self.name, self._session, self._loop = name, Session(session), loop
        self._readers: dict[str, Iterator[_Rows]] = {}
        self._ahead: dict[str, _Rows] = {}
        self._start = 0.0

    def _rows(self, name: str) -> Iterator[_Rows]:
        """Seconds into the replay, a counter that skips what was lost, and the values as they were stored."""
        stream, (first, last), number, before = self._session.streams[name], self._session.span, 0, None
        for lap in count() if self._loop and stream.samples else [0]:
            for times, values in self._session.read(name):
                times = times - first + lap * (last - first + 1)
                steps = np.diff(times, prepend=times[0] if before is None else before) * stream.rate_hz
                numbers = number + np.cumsum(np.maximum(np.rint(steps), 1).astype(np.int64))
                number, before = int(numbers[-1]), times[-1]
                yield times, numbers, values.astype(np.float32)

    def open(self) -> Mapping[str, LiveStream]:
        if not self._readers:
            self._readers = {name: self._rows(name) for name in self._session.streams}
            self._ahead = {name: rows for name, reader in self._readers.items() if (rows := next(reader, None))}
            self._start = time.monotonic() + _LEAD_S
        plain = {"dtype": "float32", "scale": None, "source": {"device": "replay", "session": self._session.id}}
        return {
            name: LiveStream(stream.info().model_copy(update=plain)) for name, stream in self._session.streams.items()
        }

    def read(self) -> list[Packet]:
        now, packets = time.monotonic() - self._start, []
        for name, (times, numbers, values) in list(self._ahead.items()):
            if cut := int(np.searchsorted(times, now)):
                packets.append(Packet(name, numbers[:cut], times[:cut] + self._start, values[:cut]))
                if (
                    rest := (times[cut:], numbers[cut:], values[cut:])
                    if cut < len(times)
                    else next(self._readers[name], None)
                ):
                    self._ahead[name] = rest
                else:
                    del self._ahead[name]
        self.finished = not self._ahead and not packets
        return packets

    def close(self) -> None:
        """It holds nothing open, and goes on from where it was."""

    def calibration(self) -> CalibrationFile | None:
        return self._session.calibration()
