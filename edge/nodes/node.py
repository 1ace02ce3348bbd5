"""One node: its greeting, its packets in flight, and whether it is to be trusted."""

import os
import select
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edge.errors import UserError
from edge.nodes.ports import Emulator, SerialPort
from ik_core.firmware.wire import HELLO, REPLY, RESULT, SOLVE, Greeting, Message, Parser

_HELLO_S, _REOPEN_S = 0.25, 1.0


@dataclass(eq=False)
class Lot:
    """The frames of one packet."""

    joints: NDArray[np.float32]
    due: float
    results: NDArray[Any] | None = None
    solved_by: str = ""


class Node:
    """`patience_s` without a sound answer loses it its packets, until it greets again."""

    def __init__(self, name: str, port: SerialPort | Emulator, patience_s: float) -> None:
        self.name, self.port, self._patience = name, port, patience_s
        self.greeting: Greeting | None = None
        self.dropped: str | None = None
        """Why it is not used, whatever it sends."""
        self.wrong = False
        self.flying: dict[int, Lot] = {}
        self.ends: tuple[int, int] | None = None
        self._parser, self._unsent = Parser(), b""
        self._sequence, self._heard, self._tried = 0, 0.0, 0.0
        self._probe, self._owed = 0, set[int]()

    @property
    def state(self) -> str:
        return (
            f"dropped: {self.dropped}"
            if self.dropped
            else "ok"
            if self.greeting
            else "silent"
            if self.ends
            else "unplugged"
        )

    @property
    def has_room(self) -> bool:
        return bool(self.greeting and not self.dropped and len(self.flying) < self.greeting.window)

    def _next(self) -> int:
        self._sequence = self._sequence % 0xFFFF + 1
        return self._sequence

    def send(self, lot: Lot, now: float) -> None:
        self._heard = self._heard if self.flying else now
        self.flying[self._next()] = lot
        self._unsent += Message(SOLVE, self._sequence, lot.joints.astype("<f4").tobytes()).encode()

    def poll(self, now: float) -> Iterator[tuple[Lot, NDArray[Any] | None]]:
        """Packets that have been answered, and with None those that never will be."""
        if self.ends is None and now - self._tried > _REOPEN_S:
            self._tried = now
            try:
                self.ends = self.port.open()
            except UserError:
                return
        waiting = self.flying and not self._probe and now - self._heard > _HELLO_S
        if self.ends and (waiting or not self.greeting) and now - self._tried > _HELLO_S:
            # Its greeting comes after every answer that it owes, and so shows which packets were lost.
            self._tried, self._probe = now, self._next()
            self._owed = set(self.flying)
            self._unsent = self._unsent * bool(self.greeting) + b"\0" + Message(HELLO, self._probe, b"").encode()
        for message in self._parser.feed(self._exchange()):
            if message.kind == HELLO | REPLY:
                if not message.sequence:  # unasked: it was reset
                    yield from self._give_up()
                elif message.sequence == self._probe:
                    yield from ((self.flying.pop(sequence), None) for sequence in self._owed & set(self.flying))
                self._probe = 0
                self.greeting = Greeting.parse(message.body)
                self.dropped = self.greeting.refusal() or (self.dropped if self.wrong else None)
            elif message.kind == SOLVE | REPLY and message.sequence in self.flying:
                self._heard = now
                # It answers in order, so the packets before this one are lost.
                while (sequence := next(iter(self.flying))) != message.sequence:
                    yield self.flying.pop(sequence), None
                lot = self.flying.pop(sequence)
                yield (
                    lot,
                    np.frombuffer(message.body, RESULT)
                    if len(message.body) == len(lot.joints) * RESULT.itemsize
                    else None,
                )
        if not self.ends or (self.flying and now - self._heard > self._patience):
            self.greeting = None
            yield from self._give_up()

    def _give_up(self) -> Iterator[tuple[Lot, None]]:
        lots, self.flying = self.flying, {}
        return ((lot, None) for lot in lots.values())

    def _exchange(self) -> bytes:
        if self.ends is None:
            return b""
        with suppress(OSError):
            readable, writable, _ = select.select(self.ends[:1], self.ends[1:], [], 0)
            if writable and self._unsent:
                with suppress(BlockingIOError):
                    self._unsent = self._unsent[os.write(self.ends[1], self._unsent) :]
            if not readable:
                return b""
            if data := os.read(self.ends[0], 1 << 14):  # readable and empty is the end
                return data
        self.close()
        return b""

    def close(self) -> None:
        if self.ends:
            self.ends, self._unsent = None, b""
            self.port.close()
