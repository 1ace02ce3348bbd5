"""The line protocol for home-made sensors: `counter,value,...*XX`, where XX is the XOR of the bytes before the star."""

from collections.abc import Iterator, Sequence
from functools import reduce
from operator import xor

import serial

from edge.sources.base import LiveStream, SourceError
from edge.sources.serial_port import SerialSource

_LONGEST, _PATIENCE = 4096, 100


class LineSource(SerialSource):
    def __init__(self, name: str, port: str, baud: int, stream: str, live: LiveStream, checksum: bool) -> None:
        super().__init__(name, port, baud, stream, live)
        self._width, self._checksum = len(live.info.channels), checksum
        self._rest: bytes | None = None
        self._bad = 0

    def begin(self, port: serial.Serial) -> None:
        self._rest, self._bad = None, 0

    def parse(self, data: bytes) -> Iterator[tuple[int, Sequence[float]]]:
        """A damaged line is dropped, and the counter then shows it as lost."""
        if self._rest is None:  # the port may have been opened in the middle of a line
            _, ended, data = data.partition(b"\n")
            if not ended:
                return
        *lines, rest = ((self._rest or b"") + data).split(b"\n")
        self._rest = rest[-_LONGEST:]
        for line in (line.strip() for line in lines):
            if line and not line.startswith(b"#"):
                sample = self._sample(line)
                self._bad = 0 if sample else self._bad + 1
                if sample:
                    yield sample
                elif self._bad > _PATIENCE:
                    form = f"a counter and {self._width} values" + ", then *XX" * self._checksum
                    raise SourceError(
                        f"{self.name} sends {line[:60]!r}, not {form}. Check `baud`, `channels` and `checksum`."
                    )

    def _sample(self, line: bytes) -> tuple[int, list[float]] | None:
        body, star, check = line.partition(b"*")
        counter, *cells = body.split(b",")
        try:
            if (star or self._checksum) and (len(check) != 2 or int(check, 16) != reduce(xor, body, 0)):
                return None
            number, values = int(counter), [float(cell) for cell in cells]
        except ValueError:
            return None
        sound = len(values) == self._width and 0 <= number < 2**62 and not any(abs(value) > 1e30 for value in values)
        return (number, values) if sound else None
