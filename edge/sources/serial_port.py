"""What sensors on a serial port share."""

import time
from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import serial

from edge.sources.base import LiveStream, Packet, Source, SourceError


def open_port(port: str, baud: int, what: str) -> serial.Serial:
    """For reading without waiting, and for this program alone."""
    try:
        return serial.Serial(port, baud, timeout=0, write_timeout=1, exclusive=True)
    except (OSError, ValueError) as error:
        remedy = {
            2: "Plug it in, or correct its port.",
            13: "Add the user to the group dialout.",
            11: "Another program uses it.",
        }
        cause = remedy.get(getattr(error, "errno", None) or 0, f"{error}.")
        raise SourceError(f"{what} cannot be opened on {port}. {cause}") from None


class SerialSource(Source):
    """One stream. A subclass turns bytes into samples."""

    def __init__(self, name: str, port: str, baud: int, stream: str, live: LiveStream) -> None:
        self.name, self._where, self._stream, self._live = name, (port, baud), stream, live
        self._port: serial.Serial | None = None

    @abstractmethod
    def begin(self, port: serial.Serial) -> None:
        """Forget any half-read sample, and send the settings."""

    @abstractmethod
    def parse(self, data: bytes) -> Iterator[tuple[int, Sequence[float]]]:
        """The counter and values of each sample that `data` completes."""

    def open(self) -> Mapping[str, LiveStream]:
        self._port = open_port(*self._where, self.name)
        self.begin(self._port)
        self._port.reset_input_buffer()
        return {self._stream: self._live}

    def read(self) -> list[Packet]:
        assert self._port
        try:
            data = self._port.read(1 << 16)
        except OSError:
            raise SourceError(f"{self.name} on {self._where[0]} was unplugged. Plug it in again.") from None
        arrival = time.monotonic()
        if not (samples := list(self.parse(data))):
            return []
        counters, values = zip(*samples, strict=True)
        return [
            Packet(
                self._stream, np.array(counters, np.int64), np.full(len(samples), arrival), np.array(values, np.float32)
            )
        ]

    def close(self) -> None:
        if self._port:
            self._port.close()
            self._port = None
