"""WitMotion's standard protocol: for each sample, one 11-byte packet for each quantity, in the order of their types."""

import math
import struct
import time
from collections.abc import Iterator, Sequence

import serial

from edge.sources.base import LiveStream, describe_stream
from edge.sources.serial_port import SerialSource

#: The value of the register RRATE for each rate.
RATES = {10: 0x06, 20: 0x07, 50: 0x08, 100: 0x09, 200: 0x0B}
PACKET_BYTES = 11
#: For each type of packet: its channels, and what one count is.
_TYPES = {0x51: ("acc", 16 * 9.80665 / 32768), 0x52: ("gyr", math.radians(2000) / 32768), 0x54: ("mag", 1.0)}
_UNLOCK, _CONTENT, _RATE, _BANDWIDTH = 0x69, 0x02, 0x03, 0x1F


class WitMotionSource(SerialSource):
    def __init__(
        self, name: str, port: str, baud: int, segment: str, rate_hz: int, magnetometer: bool, latency_s: float
    ) -> None:
        self._types, self._rate = list(_TYPES)[: 2 + magnetometer], rate_hz
        channels = [f"{_TYPES[kind][0]}_{axis}" for kind in self._types for axis in "xyz"]
        info = describe_stream(channels, rate_hz, {"device": "witmotion", "port": port}, lost_exact=False)
        super().__init__(name, port, baud, f"imu.{segment}", LiveStream(info, has_counter=False, latency_s=latency_s))
        self._rest, self._last, self._count = b"", 0, 0
        self._sample: dict[int, list[float]] = {}

    def begin(self, port: serial.Serial) -> None:
        """The settings are not saved to its flash. Its own filter, 20 Hz by default, would delay the samples."""
        self._rest, self._last, self._sample = b"", 0, {}
        content = sum(1 << (kind - 0x50) for kind in self._types)
        bandwidth = 2 if self._rate > 100 else 3 if self._rate > 50 else 4  # 98, 42 and 20 Hz
        for register, value in (
            (_UNLOCK, 0xB588),
            (_CONTENT, content),
            (_RATE, RATES[self._rate]),
            (_BANDWIDTH, bandwidth),
        ):
            port.write(struct.pack("<BBBH", 0xFF, 0xAA, register, value))
            time.sleep(0.1)

    def parse(self, data: bytes) -> Iterator[tuple[int, Sequence[float]]]:
        data, at = self._rest + data, 0
        while 0 <= (at := data.find(b"\x55", at)) <= len(data) - PACKET_BYTES:
            kind = data[at + 1]
            if not 0x50 <= kind <= 0x5F or sum(data[at : at + 10]) & 0xFF != data[at + 10]:
                at += 1
                continue
            if kind in self._types:
                if kind <= self._last:
                    yield from self._complete()
                self._sample[kind] = [count * _TYPES[kind][1] for count in struct.unpack_from("<3h", data, at + 2)]
                self._last = kind
                if kind == self._types[-1]:
                    yield from self._complete()
            at += PACKET_BYTES
        self._rest = data[at:] if at >= 0 else b""

    def _complete(self) -> Iterator[tuple[int, Sequence[float]]]:
        """A quantity whose packet was damaged is NaN. The sample still counts, so the clock keeps step."""
        if self._sample:
            self._count += 1
            yield self._count, [value for kind in self._types for value in self._sample.get(kind, [math.nan] * 3)]
        self._sample, self._last = {}, 0
