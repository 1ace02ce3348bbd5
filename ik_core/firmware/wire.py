"""The gateway's end of the wire protocol, which docs/nodes.md gives byte by byte."""

import struct
import zlib
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ik_core._native import MODEL_HASH

PROTOCOL = 1
HELLO, SOLVE, REPLY = 0x01, 0x02, 0x80
RESULT = np.dtype([("angles", "<f4", (7,)), ("residuals", "<f4", (3,)), ("flags", "u1", (7,))])
_HEADER, _GREETING = struct.Struct("<BH"), struct.Struct("<BIBB")
_LONGEST = 1 << 14


class Message(NamedTuple):
    kind: int
    sequence: int
    body: bytes

    def encode(self) -> bytes:
        """COBS, so that a zero byte only ever ends a packet."""
        data = _HEADER.pack(self.kind, self.sequence) + self.body
        runs = (data + zlib.crc32(data).to_bytes(4, "little")).split(b"\0")
        blocks = (run[at : at + 254] for run in runs for at in range(0, len(run) + 1, 254))
        return b"".join(bytes([len(block) + 1]) + block for block in blocks) + b"\0"


class Greeting(NamedTuple):
    protocol: int
    model: int
    most_frames: int
    window: int
    board: str

    @classmethod
    def parse(cls, body: bytes) -> "Greeting":
        protocol, model, most, window = _GREETING.unpack(body[: _GREETING.size].ljust(_GREETING.size, b"\0"))
        return cls(protocol, model, most, window, body[_GREETING.size :].decode("ascii", "replace"))

    def refusal(self) -> str | None:
        if self.protocol != PROTOCOL or not (self.most_frames and self.window):
            return f"it speaks protocol {self.protocol}, and this myokin {PROTOCOL}"
        return (
            f"its arm model is {self.model:08x}, and this myokin's {MODEL_HASH:08x}"
            if self.model != MODEL_HASH
            else None
        )


class Parser:
    def __init__(self) -> None:
        self._rest = b""

    def feed(self, data: bytes) -> Iterator[Message]:
        """The sound messages that `data` completes."""
        *packets, rest = (self._rest + data).split(b"\0")
        self._rest = rest[-_LONGEST:]
        for packet in filter(None, packets):
            plain, at = bytearray(), 0
            while at < len(packet):
                end = at + packet[at]
                plain += packet[at + 1 : end] + b"\0" * (packet[at] < 255 and end < len(packet))
                at = end
            if at == len(packet) and len(plain) >= 7 and zlib.crc32(plain[:-4]) == int.from_bytes(plain[-4:], "little"):
                yield Message(*_HEADER.unpack_from(plain), bytes(plain[3:-4]))  # type: ignore[call-arg]
